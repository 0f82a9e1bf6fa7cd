"""How many cores there are to use, and work that is shared among them."""

import _thread
import contextlib
import functools
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar, copy_context
from functools import partial
from typing import Any, Generic, TypeVar

from ...kernels.compiler import clock
from ...kernels.compiler.jit import INTERPRETING
from . import progress
from .limits import cpu_quota

T = TypeVar("T")
MAX_SHARES = 4  # a pass over columns is bound by memory, and gains nothing from more
_core_limit: ContextVar[int] = ContextVar("core_limit", default=1 << 30)


def machine_cores() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, cpu_quota())


def usable_cores() -> int:
    limit = 1 if INTERPRETING else _core_limit.get()
    return 1 if limit == 1 else min(limit, machine_cores())


@contextlib.contextmanager
def limited_cores(threads: int | None) -> Iterator[None]:
    """Keep reading and solving on this thread to so many cores."""
    outer = _core_limit.get()
    try:
        _core_limit.set(min(threads or outer, outer))
        yield
    finally:
        _core_limit.set(outer)


def _on_one_core(job: Callable[[], T]) -> T:
    """In a context of its own, which no Ctrl-C can leave in force."""
    context = copy_context()
    context.run(_core_limit.set, 1)
    return context.run(job)


class _Abandoned(Exception):
    """Ends a job at its next step, once another has failed."""


class _Helper(Generic[T]):
    """A job on a thread of its own.

    `threading.Thread` will not do: if Ctrl-C interrupts its `start` or its `join`, nobody can tell whether it runs.
    """

    result: T

    def __init__(self, job: Callable[[], T], errors: list[BaseException], halt: Callable[[], object]) -> None:
        self.job = job
        self.errors = errors  # of all jobs
        self.halt = halt
        self.lag = clock.this_thread.lag
        self.thread: list[int] = []  # its id, once it has been started
        self.has_ended = False
        self.running = _thread.allocate_lock()
        self.running.acquire()

    def _heed_errors(self, *step: object) -> None:
        if self.errors:
            raise _Abandoned

    def _work(self) -> None:
        try:
            clock.this_thread.lag = self.lag
            with progress.reporting(self._heed_errors):
                self.result = _on_one_core(self.job)
        except BaseException as error:
            self.errors.append(error)
            self.halt()
        finally:
            self.has_ended = True
            self.running.release()

    def start(self) -> None:
        """One call into C both starts the thread and notes that, so no signal handler can come between the two."""
        with contextlib.suppress(RuntimeError):  # there is no memory for its stack
            self.thread.extend(map(_thread.start_new_thread, [self._work], [()]))

    def join(self) -> None:
        """This may be interrupted and called again."""
        while self.thread and not self.has_ended:
            self.running.acquire()


def side_by_side(jobs: Sequence[Callable[[], T]], halt: Callable[[], object] = lambda: None) -> list[T]:
    """Do the first job on this thread and each other on its own. However the call ends, those threads have ended.

    `halt` is for jobs that only wait for work. It is called once the first job has ended, or any has failed.
    """
    if len(jobs) == 1:
        return [jobs[0]()]
    errors: list[BaseException] = []
    helpers = [_Helper(job, errors, halt) for job in jobs[1:]]
    try:
        for helper in helpers:
            helper.start()
        first = _on_one_core(jobs[0])
        halt()
        for helper in helpers:
            if not helper.thread:
                helper.result = _on_one_core(helper.job)
    except BaseException as error:
        errors.append(error)
    finally:
        while True:
            try:
                halt()
                for helper in helpers:
                    helper.join()
                break
            except BaseException as error:  # Ctrl-C has to wait until the helpers have ended
                errors.append(error)
    if errors:
        raise errors[0]
    return [first, *(helper.result for helper in helpers)]


def equal_parts(total: int, count: int) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise(total * part // count for part in range(count + 1))))


def share_count(total: int) -> int:
    """How many cores a pass over so many items should have. Starting a thread costs about as much as a step."""
    return 1 if total <= MAX_SHARES * progress.STEP else min(MAX_SHARES, usable_cores())


def _map_shared(work: Callable[[slice], T], parts: list[slice], total: int, phase: str) -> list[T]:
    def each(own: list[slice]) -> list[T]:
        return [work(part) for step in progress.steps(len(own), phase, progress.STEP) for part in own[step]]

    jobs = [partial(each, parts[share]) for share in equal_parts(len(parts), share_count(total))]
    return [result for results in side_by_side(jobs) for result in results]


def map_blocks(work: Callable[[slice], T], total: int, phase: str) -> list[T]:
    """`work` on each block of `total` items, in order. The blocks, and so sums of them, do not depend on the cores."""
    if total <= MAX_SHARES * progress.STEP:
        return [work(slice(0, total))]
    blocks = equal_parts(total, MAX_SHARES * -(-total // (MAX_SHARES * progress.STEP)))
    return _map_shared(work, blocks, total, phase)


def map_slices(work: Callable[[slice], T], volume: Any, phase: str, slab: int = 1) -> list[T]:
    """`work` on each range of an array's first axis, in order. A range is of whole slabs, whatever the cores."""
    slices = slab * max(1, progress.STEP // (slab * volume[0].size))
    parts = [slice(start, start + slices) for start in range(0, len(volume), slices)]
    return _map_shared(work, parts, volume.size, phase)


def _processor_model() -> str:
    if sys.platform == "win32":
        import winreg

        with winreg.OpenKey(winreg.HKEY_LOCAL_MACHINE, r"HARDWARE\DESCRIPTION\System\CentralProcessor\0") as key:
            return winreg.QueryValueEx(key, "ProcessorNameString")[0]
    if sys.platform == "darwin":
        import subprocess

        question = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
        return subprocess.run(question, capture_output=True, text=True).stdout
    with open("/proc/cpuinfo", errors="replace") as facts:
        return next((line.partition(":")[2] for line in facts if line.startswith("model name")), "")


@functools.cache
def processor_name() -> str:
    """The model as its maker names it, where the system tells that."""
    import platform

    with contextlib.suppress(OSError):
        if words := _processor_model().split():
            return " ".join(words)
    return platform.machine()
