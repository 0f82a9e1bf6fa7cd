"""The clock of every reported time and every time limit. It leaves out the compiling and loading of kernels.

Each thread has its own, so that one solve's compilation does not shorten another's time. A helper thread shares the
clock of the thread that it helps.
"""

import contextlib
import threading
import time
from collections.abc import Iterator


class Lag:
    """How far a clock has fallen behind the system's."""

    seconds = 0.0
    cpu_seconds = 0.0

    def __init__(self) -> None:
        self.pauses: dict[int, tuple[float, float]] = {}  # by thread that is in one: the readings to go back to


class _OfThread(threading.local):
    def __init__(self) -> None:
        self.lag = Lag()


this_thread = _OfThread()


def seconds() -> float:
    return time.perf_counter() - this_thread.lag.seconds


def cpu_seconds() -> float:
    """Of all threads of the process."""
    return time.process_time() - this_thread.lag.cpu_seconds


def paused_seconds() -> float:
    """Since the thread began."""
    return this_thread.lag.seconds


@contextlib.contextmanager
def paused() -> Iterator[None]:
    """At its end, the clock is set back to its start. If another thread is in a pause already, that start counts."""
    lag, thread = this_thread.lag, threading.get_ident()
    lag.pauses[thread] = seconds(), cpu_seconds()
    reading, cpu_reading = lag.pauses[thread] = min(lag.pauses.copy().values())
    try:
        yield
    finally:
        lag.seconds = max(lag.seconds, time.perf_counter() - reading)
        lag.cpu_seconds = max(lag.cpu_seconds, time.process_time() - cpu_reading)
        lag.pauses.pop(thread, None)
