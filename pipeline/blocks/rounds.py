"""The order of a run's work: every tile, then ever fewer cells in blocks and pieces, and last the energy."""

import contextlib
import hashlib
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...formats.model.arrays import Number
from ...formats.model.normal import overflow_error
from ...formats.model.tiling import Tiling
from ...formats.stored.block_output import BlockOutput, RunState
from ...formats.stored.block_tiles import checksum_of_labels, recorded_tiles
from . import plan
from .grid_costs import GridCosts
from .pieces import Census, Choice, Pieces
from .tasks import Tasks, TileState, UnusableOutputError, checksum_of_costs
from .watch import Watch
from .workers import Task, Workers

SAMPLE_TILES, SAMPLE_CELLS = 8, 1 << 22  # a sample of the costs has at least so many of both
ROUNDS_PER_TURN = 2  # a *turn* is so many rounds, after which the size of the blocks is chosen again
SMALL_BLOCKS_SHARE = 0.1  # blocks stay small while a turn leaves at most this share of the undecided cells
STALLED_SHARE = 0.95  # the run gives up if a turn of the largest blocks leaves more


class Stopped(Exception):
    """Its text says why, and what would finish the run."""


def _digest(checksums: Iterable[int]) -> str:
    return hashlib.sha256(np.fromiter(checksums, "<u4").tobytes()).hexdigest()


def _gigabytes_above(size: int) -> str:
    unit = 10 ** max(0, len(str(size)) - 2)
    return np.format_float_positional((size // unit + 1) * unit / 1e9, trim="-")


class Rounds:
    """One call's work on an output. It writes only once all that the output holds is known to be of these costs."""

    state: RunState
    tasks: Tasks

    def __init__(self, costs: GridCosts, ties: int, output: BlockOutput, workers: Workers, watch: Watch) -> None:
        self.costs = costs
        self.ties = ties
        self.output = output
        self.workers = workers
        self.watch = watch
        self.cell_bytes = plan.cell_bytes(len(costs.steps), costs.dtype)
        self.capacity = max(1, min(workers.block_memory // self.cell_bytes, plan.max_cells(len(costs.steps))))
        self.shared_capacity = max(1, self.capacity // workers.sharing)  # of a block, if every thread has one

    def _results(self, phase: str, tasks: Iterator[tuple[Any, Task]], count: int, cells: int) -> Iterator[Any]:
        """At the time limit the tasks in hand are finished, and then Stopped is raised. Reading has no such limit."""
        is_limited = phase not in ("checking", "pricing")

        def in_time() -> Iterator[tuple[Any, Task]]:
            while not (is_limited and self.watch.is_out_of_time) and (task := next(tasks, None)):
                yield task

        if not count:
            return
        with self.watch.during(phase, count) as count_task:
            for result in self.workers.results(in_time(), count, cells * self.cell_bytes):
                yield result
                count_task()
                count -= 1
        if count:
            raise Stopped("the time limit has come; run it again to go on")

    def _read_tiles(self, phase: str, task: Callable[..., Any], tiles: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """For the tasks that are given the tile's costs."""
        boxes = ((tile, self.tiling.box(tile)) for tile in tiles)
        tasks = ((tile, partial(task, tile, self.costs.reader(box, self.workers.is_remote))) for tile, box in boxes)
        return self._results(phase, tasks, len(tiles), math.prod(self.tiling.tile))

    def _digest_of_costs(self, tiles: Sequence[int]) -> str:
        return _digest(checksum for _, checksum in sorted(self._read_tiles("checking", checksum_of_costs, tiles)))

    def _memory_option(self, cells: int) -> str:
        return f"--memory {_gigabytes_above(self.workers.budget_for(cells * self.cell_bytes))}"

    def _choose_tiling(self, stored: RunState | None) -> None:
        """Take the tiles of an earlier run, if its costs look like ours; or else choose them."""
        costs = self.costs
        steps = [list(step) for step in costs.steps]
        if stored and (stored.shape, stored.steps, stored.cost_type) != (list(costs.shape), steps, costs.dtype.name):
            raise UnusableOutputError.holding()
        if stored and stored.ties != self.ties:
            raise UnusableOutputError.holding(f"a run with ties={stored.ties}")
        tile_cells = min(self.shared_capacity, self.capacity // plan.MIN_TILES_IN_MEMORY)
        self.tiling = (
            stored.tiling if stored else Tiling(costs.shape, plan.tile_shape(costs.shape, costs.chunks, tile_cells))
        )
        cells = math.prod(self.tiling.tile)
        if cells > self.capacity:
            raise UnusableOutputError(
                f"it was begun with larger blocks than fit now; go on with {self._memory_option(cells)}"
            )
        count = min(self.tiling.tile_count, max(SAMPLE_TILES, SAMPLE_CELLS // cells))
        sample = self._digest_of_costs(
            [place * (self.tiling.tile_count - 1) // max(1, count - 1) for place in range(count)]
        )
        if stored and stored.sample_digest != sample:
            raise UnusableOutputError.holding()
        self.state = stored or RunState(
            list(costs.shape), list(self.tiling.tile), steps, self.ties, costs.dtype.name, sample
        )

    def _confirm_finished(self) -> None:
        tiles = range(self.tiling.tile_count)
        if self._digest_of_costs(tiles) != self.state.cost_digest:
            raise UnusableOutputError.holding()
        with self.output.published_labels() as labels:
            found = _digest(checksum_of_labels(labels[self.tiling.box(tile)]) for tile in tiles)
        if found != self.state.label_digest:
            raise UnusableOutputError.holding("labels that were changed after their run")

    def _save_state(self, **changes: Any) -> None:
        self.state = self.state._replace(status="running", undecided=None, **changes)
        self.output.keep(self.state)

    def _note_tile(self, tile: int, state: TileState) -> None:
        self.checksums[tile] = state.checksum
        self.undecided[tile] = state.undecided
        self.is_cut[tile] = True

    def _load_cut_tiles(self) -> int:
        """Take over the tiles that earlier calls have cut. Returns how many cells those have decided."""
        self.checksums = np.zeros(self.tiling.tile_count, np.uint32)
        self.undecided = np.zeros(self.tiling.tile_count, np.int64)  # in the tiles that are cut
        self.is_cut = np.zeros(self.tiling.tile_count, bool)
        decided = 0
        for tile, state in self._read_tiles("checking", self.tasks.recall, recorded_tiles(self.output.work)):
            if state:
                self._note_tile(tile, state)
                decided += self.tiling.cell_count(tile) - state.undecided
        if self.state.cost_digest:  # later rounds may have built on a tile that has been damaged since
            for tile, checksum in self._read_tiles(
                "checking", checksum_of_costs, np.flatnonzero(~self.is_cut).tolist()
            ):
                self.checksums[tile] = checksum
            if _digest(self.checksums) != self.state.cost_digest:
                raise UnusableOutputError.holding()
        return decided

    def _cut_tiles(self) -> None:
        for tile, state in self._read_tiles("tiles", self.tasks.cut_tile, np.flatnonzero(~self.is_cut).tolist()):
            self._note_tile(tile, state)
            self.watch.gain(self.tiling.cell_count(tile) - state.undecided)
            self.watch.has_gained = True
        self._save_state(cost_digest=_digest(self.checksums))

    def _note_left(self, left: dict[int, int]) -> None:
        for tile, count in left.items():
            self.watch.gain(int(self.undecided[tile]) - count)
            self.undecided[tile] = count

    def _cut_blocks(self, phase: str, blocks: list[tuple[Choice, int]]) -> None:
        tasks = ((None, partial(self.tasks.cut_block, choice)) for choice, _ in blocks)
        largest = max([math.prod(self.tiling.tile), *(cells for _, cells in blocks)])
        for _, left in self._results(phase, tasks, len(blocks), largest):
            self._note_left(left)

    def _cut_rounds(self, capacity: int) -> None:
        for _ in range(ROUNDS_PER_TURN):
            if self.watch.undecided:
                self._save_state(rounds=self.state.rounds + 1)
                self.watch.round = self.state.rounds
                blocks = plan.neighboring_tiles(self.tiling, self.undecided, capacity, seed=self.state.rounds)
                self._cut_blocks("blocks", blocks)

    def _find_pieces(self) -> Pieces:
        census = Census()
        tiles = np.flatnonzero(self.undecided).tolist()
        tasks = ((tile, partial(self.tasks.cut_inner_and_survey, tile)) for tile in tiles)
        for tile, survey in self._results("survey", tasks, len(tiles), math.prod(self.tiling.tile)):
            census.add(tile, survey)
            self._note_left({tile: int(survey.sizes.sum())})
        return census.pieces()

    def _cut_pieces(self) -> int:
        """Cut each piece that fits. Returns the size of the largest of all."""
        pieces = self._find_pieces()
        for wave in plan.in_waves(pieces.blocks(self.capacity, self.shared_capacity)):
            self._cut_blocks("pieces", wave)
        return int(pieces.sizes.max(initial=0))

    def _give_up(self, largest: int) -> Exception:
        if largest <= self.capacity:  # then every piece was cut, and yet cells are left
            return UnusableOutputError.lost_labels()
        cause = f"the largest connected piece of undecided cells has {largest:,}"
        if largest > plan.max_cells(len(self.costs.steps)):
            return Stopped(f"{cause}, which no memory lets one cut take; add seeds or node costs there")
        each = " on each worker" * self.workers.is_remote
        return Stopped(f"{cause}; run it again with {self._memory_option(largest)} (GB of memory{each}) to finish it")

    def _cut_small_blocks(self) -> None:
        """They take the memory of a tile, however large the grid is. The first round counts as a turn.

        A listed cell takes about twice the memory of one in a lattice.
        """
        before = self.watch.cells
        while 0 < self.watch.undecided <= SMALL_BLOCKS_SHARE * before:
            before = self.watch.undecided
            self._cut_rounds(math.prod(self.tiling.tile) // 2)

    def _cut_large_blocks(self) -> None:
        """The threads share the memory for as long as each turn halves what is undecided. Then one block has it all."""
        capacity = self.shared_capacity
        while before := self.watch.undecided:
            largest = self._cut_pieces()
            self._cut_rounds(capacity)
            if capacity == self.capacity and self.watch.undecided > STALLED_SHARE * before:
                raise self._give_up(largest)
            if self.watch.undecided > before / 2:
                capacity = self.capacity

    def _price(self) -> tuple[Number, str]:
        """The energy, and the digest of the labels."""
        total = Fraction(0)
        label_checksums = np.zeros(self.tiling.tile_count, np.uint32)
        tasks = ((tile, partial(self.tasks.price, tile)) for tile in range(self.tiling.tile_count))
        for tile, price in self._results("pricing", tasks, self.tiling.tile_count, math.prod(self.tiling.tile)):
            label_checksums[tile] = price.label_checksum
            total += price.paid
        with contextlib.suppress(OverflowError):
            return float(total) if self.costs.dtype.kind == "f" else int(total), _digest(label_checksums)
        raise overflow_error()

    def _finish(self) -> str | None:
        """Go on from what the output holds, and publish how far that gets."""
        if not self.state.rounds:
            self._save_state()
        elif not self.output.work.is_dir():
            raise UnusableOutputError.holding(f"a run whose folder {self.output.work.name} is missing")
        labels = self.output.labels(self.tiling)
        ticket = self.output.new_ticket()
        self.tasks = Tasks(labels, self.output.work, ticket, self.costs.steps, self.costs.dtype, self.ties)
        decided = self._load_cut_tiles()
        self._save_state(rounds=max(1, self.state.rounds))
        self.output.issue(ticket)
        self.watch.begin_cutting(self.watch.cells - decided, self.state.rounds)
        reason = None
        try:
            self._cut_tiles()
            self._cut_small_blocks()
            self._cut_large_blocks()
            energy, label_digest = self._price()
            self.state = self.state._replace(status="optimal", energy=energy, label_digest=label_digest, undecided=0)
        except Stopped as stop:
            reason = f"{self.watch.undecided:,} cells are undecided: {stop}"
            self.state = self.state._replace(status="stopped", undecided=self.watch.undecided)
        self.output.publish(self.state)
        self.watch.write_row(self.state.status)
        return reason

    def run(self, stored: RunState | None) -> str | None:
        """Returns why the run has stopped, if it has."""
        self._choose_tiling(stored)
        reason = None
        if self.state.status == "optimal":
            self._confirm_finished()
        else:
            reason = self._finish()
        if reason is None:
            self.output.remove_work()
        return reason
