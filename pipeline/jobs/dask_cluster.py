"""The connection to a Dask scheduler, and what it knows of its workers."""

import contextlib
import math
import time
from collections.abc import Iterator
from typing import Any

from ...formats.errors import InputError, require_extra
from ...formats.host.limits import format_bytes
from ...formats.host.progress import note

CONNECT_SECONDS = 10
POLL_SECONDS = 1.0
REMINDER_SECONDS = 60
PAUSED_SECONDS = 30


class DaskWorkers:
    """What the scheduler knows of its workers. Each change that holds work up is told, and a wait is told again."""

    def __init__(self, client: Any, work: str, remedy: str) -> None:
        """For the messages, `work` names what tasks are of, and `remedy` what helps a lack of memory."""
        self.client = client
        self.work = work
        self.remedy = remedy
        self.known: dict[str, dict[str, Any]] = {}
        self.names: set[str] = set()
        self.polled_at = self.told_at = -math.inf
        self.able_at, self.limit = time.monotonic(), 0

    @property
    def threads(self) -> int:
        return sum(worker["nthreads"] for worker in self.known.values() if worker["status"] == "running")

    @property
    def stalled(self) -> bool:
        """Whether all have long been paused with nothing to do: no task will end and free their memory."""
        return time.monotonic() > self.able_at + PAUSED_SECONDS

    def placing_for(self, memory: int) -> dict[str, Any]:
        """Arguments for Dask's `submit` that prefer the workers with enough memory, if only some have it."""
        able = [address for address, worker in self.known.items() if memory <= (worker["memory_limit"] or math.inf)]
        return {"workers": able, "allow_other_workers": True} if 0 < len(able) < len(self.known) else {}

    def _tell_changes(self, workers: dict[str, dict[str, Any]]) -> None:
        for address in self.known.keys() - workers.keys():
            note(f"the Dask worker at {address} was lost; its {self.work} go to other workers")
        for address, worker in workers.items():
            if address not in self.known and (name := str(worker["nanny"] or worker["name"])) in self.names:
                note(
                    f"the Dask worker {name} was restarted, as Dask does near its memory limit; it is now at {address}"
                )
            if worker["status"] == "paused" != self.known.get(address, {}).get("status"):
                used, limit = (
                    format_bytes(size or 0) for size in (worker["metrics"]["memory"], worker["memory_limit"])
                )
                note(f"the Dask worker at {address} is paused, with {used} of its {limit} in use; {self.remedy}")
        self.names |= {str(worker["nanny"] or worker["name"]) for worker in workers.values()}

    def look(self) -> None:
        if self.client.status != "running":
            raise ConnectionError("the connection closed")
        workers = self.client.sync(self.client.scheduler.identity, callback_timeout=6 * CONNECT_SECONDS)["workers"]
        self._tell_changes(workers)
        self.known = workers

    def poll(self) -> None:
        if (now := time.monotonic()) < self.polled_at + POLL_SECONDS:
            return
        self.look()
        workers, self.polled_at = self.known, now
        self.limit = max((worker["memory_limit"] or 0 for worker in workers.values()), default=self.limit)
        busy = any(worker["metrics"].get("task_counts", {}).get("executing") for worker in workers.values())
        self.able_at = now if self.threads or busy or not workers else self.able_at
        if not (self.threads or busy) and now > self.told_at + REMINDER_SECONDS:
            note("waiting for a Dask worker" + (" to resume" if workers else "; start one with 'dask worker ADDRESS'"))
            self.told_at = now


@contextlib.contextmanager
def connected(address: str, if_lost: str, *also: type[Exception]) -> Iterator[Any]:
    """A client. `if_lost` tells the user what to do, should the connection break: on an OSError, or one of `also`."""
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with 'dask scheduler', and try again"
        ) from None
    try:
        with client:
            yield client
    except InputError:
        raise
    except Exception as error:
        if not isinstance(error, (OSError, *also)):
            raise
        raise InputError(f"the Dask scheduler at {address} was lost ({error}); {if_lost}") from None
