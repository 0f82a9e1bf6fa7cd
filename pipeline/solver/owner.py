"""One call at a time in a solver's workspace."""

import contextlib
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

from ...formats.errors import BusyError
from ...formats.host.cores import limited_cores

T = TypeVar("T")
HANDOVER_SECONDS = 0.001
ANY_CORES = contextlib.nullcontext()  # a run is held for each slice, and this costs far less than a limit


class Owner:
    """A workspace is at rest, or held by one call. A run lets go of it between two slices."""

    def __init__(self, threads: int | None) -> None:
        self._threads = threads  # the most cores that a call may use
        self._lock = threading.RLock()
        self._is_held = False
        self._callers = 0  # that hold it or wait for it

    def hold(self, work: Callable[..., T], *arguments: Any) -> T:
        """Another thread waits. A signal handler cannot, since the call that it has interrupted would never go on.

        This is no context manager, because Ctrl-C could come between the `finally` of one and the block that it guards.
        """
        if self._callers and not self._is_held:
            time.sleep(HANDOVER_SECONDS)  # locks are not fair, and a run would take this one again at once
        try:
            self._callers += 1
            with limited_cores(self._threads) if self._threads else ANY_CORES, self._lock:
                if self._is_held:
                    raise BusyError(
                        "the solver is in the middle of a call, which a signal handler has interrupted; let the "
                        "handler raise an exception, and use the solver once that call has ended"
                    )
                try:
                    self._is_held = True
                    return work(*arguments)
                finally:
                    self._is_held = False
        finally:
            self._callers -= 1
