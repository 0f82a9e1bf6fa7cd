"""How many cores there are to use, and work that is shared among them."""

import contextlib
import itertools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from . import progress
from .limits import cpu_quota

T = TypeVar("T")
MOST_SHARES = 4  # a pass over columns is bound by memory, and gains nothing from more
_core_limit: ContextVar[int] = ContextVar("core_limit", default=1 << 30)


def machine_cores() -> int:
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, cpu_quota())


def usable_cores() -> int:
    return 1 if (limit := _core_limit.get()) == 1 else min(limit, machine_cores())


@contextlib.contextmanager
def limited_cores(threads: int | None) -> Iterator[None]:
    """Keep reading and solving on this thread to so many cores."""
    token = _core_limit.set(min(threads or 1 << 30, _core_limit.get()))
    try:
        yield
    finally:
        _core_limit.reset(token)


class _Abandoned(Exception):
    """Ends a job at its next step, once another has failed."""


def side_by_side(jobs: Sequence[Callable[[], T]], halt: Callable[[], object] = lambda: None) -> list[T]:
    """Do the first job on this thread and each other on its own. If one fails, `halt` is to end the rest."""
    if len(jobs) == 1:
        return [jobs[0]()]
    errors: list[BaseException] = []
    results: dict[int, T] = {}

    def guarded(job: Callable[[], object]) -> None:
        try:
            job()
        except BaseException as error:
            errors.append(error)
            halt()

    def heed_errors(*step: object) -> None:
        if errors:
            raise _Abandoned

    def do(place: int) -> None:
        with limited_cores(1), progress.reporting(heed_errors) if place not in own else contextlib.nullcontext():
            results[place] = jobs[place]()

    helpers = [threading.Thread(target=guarded, args=(partial(do, at),), daemon=True) for at in range(1, len(jobs))]
    own = [0]
    for place, helper in enumerate(helpers, 1):
        try:
            helper.start()
        except RuntimeError:  # no room for its stack
            own.append(place)
    for place in own:
        if not errors:
            guarded(partial(do, place))
    for helper in helpers:
        while helper.is_alive():
            guarded(helper.join)
    if errors:
        raise errors[0]
    return [results[place] for place in range(len(jobs))]


def equal_parts(total: int, count: int) -> list[slice]:
    return list(itertools.starmap(slice, itertools.pairwise(total * part // count for part in range(count + 1))))


def share_count(total: int) -> int:
    """How many cores a pass over so many items should have. Starting a thread costs about as much as a step."""
    return 1 if total <= MOST_SHARES * progress.STEP else min(MOST_SHARES, usable_cores())


def _map_shared(work: Callable[[slice], T], parts: list[slice], total: int, phase: str) -> list[T]:
    def each(own: list[slice]) -> list[T]:
        return [work(part) for step in progress.steps(len(own), phase, progress.STEP) for part in own[step]]

    jobs = [partial(each, parts[share]) for share in equal_parts(len(parts), share_count(total))]
    return [result for results in side_by_side(jobs) for result in results]


def map_blocks(work: Callable[[slice], T], total: int, phase: str) -> list[T]:
    """`work` on each block of `total` items, in order. The blocks, and so sums of them, do not depend on the cores."""
    if total <= MOST_SHARES * progress.STEP:
        return [work(slice(0, total))]
    blocks = equal_parts(total, MOST_SHARES * -(-total // (MOST_SHARES * progress.STEP)))
    return _map_shared(work, blocks, total, phase)


def map_slices(work: Callable[[slice], T], volume: Any, phase: str, slab: int = 1) -> list[T]:
    """`work` on each range of an array's first axis, in order. A range is of whole slabs, whatever the cores."""
    slices = slab * max(1, progress.STEP // (slab * volume[0].size))
    parts = [slice(start, start + slices) for start in range(0, len(volume), slices)]
    return _map_shared(work, parts, volume.size, phase)
