"""Handing a phase's tasks to the workers, within the memory and the time limit."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...formats.model.tiling import Tiling
from . import plan
from .grid_costs import GridCosts
from .watch import Watch
from .workers import Task, Workers

UNLIMITED_PHASES = ("checking", "pricing")  # they store nothing, so a stop would lose all their work


class Stopped(Exception):
    """Its text says why, and what would finish the run."""


def _gigabytes_above(size: int) -> str:
    """With two digits."""
    unit = 10 ** max(0, len(str(size)) - 2)
    return np.format_float_positional((size // unit + 1) * unit / 1e9, trim="-")


class Dispatcher:
    """Capacities are counts of cells."""

    def __init__(self, costs: GridCosts, workers: Workers, watch: Watch) -> None:
        self.costs = costs
        self.workers = workers
        self.watch = watch
        self.cell_bytes = plan.cell_bytes(len(costs.steps), costs.dtype)
        self.capacity = max(1, min(workers.block_memory // self.cell_bytes, plan.max_cells(len(costs.steps))))
        self.shared_capacity = max(1, self.capacity // workers.sharing)  # of a block, if every thread has one

    def memory_option(self, cells: int) -> str:
        """What a user has to give for a block of that size."""
        return f"--memory {_gigabytes_above(self.workers.budget_for(cells * self.cell_bytes))}"

    def results(self, phase: str, tasks: Iterator[tuple[Any, Task]], count: int, cells: int) -> Iterator[Any]:
        """The keys and results of `count` tasks, of which none takes more than a block of `cells`.

        At the time limit the tasks in hand are finished, and then Stopped is raised.
        """

        def in_time() -> Iterator[tuple[Any, Task]]:
            while (phase in UNLIMITED_PHASES or not self.watch.is_out_of_time) and (task := next(tasks, None)):
                yield task

        if not count:
            return
        done = 0
        with self.watch.during(phase, count) as count_task:
            for result in self.workers.results(in_time(), count, cells * self.cell_bytes):
                yield result
                count_task()
                done += 1
        if done < count:
            raise Stopped("the time limit has come; run it again to go on")

    def for_tiles(self, phase: str, task: Callable[[int], Any], tiling: Tiling, tiles: Sequence[int]) -> Iterator[Any]:
        """Each tile with the result of `task(tile)`."""
        tasks = ((tile, partial(task, tile)) for tile in tiles)
        return self.results(phase, tasks, len(tiles), math.prod(tiling.tile))

    def with_costs(self, phase: str, task: Callable[..., Any], tiling: Tiling, tiles: Sequence[int]) -> Iterator[Any]:
        """Each tile with the result of `task(tile, reader)`, where the reader gives the tile's costs."""
        readers = (self.costs.reader(tiling.box(tile), self.workers.is_remote) for tile in tiles)
        tasks = ((tile, partial(task, tile, reader)) for tile, reader in zip(tiles, readers, strict=True))
        return self.results(phase, tasks, len(tiles), math.prod(tiling.tile))
