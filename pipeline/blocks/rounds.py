"""The order of a run's work: every tile, then ever fewer cells in blocks and pieces, and last the energy."""

import contextlib
import math
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from ...formats.model.arrays import Number
from ...formats.model.normal import overflow_error
from ...formats.stored.block_output import BlockOutput, RunState
from . import plan
from .dispatch import Dispatcher, Stopped
from .opening import digest, recalled_tiles
from .pieces import Census, Choice, Pieces
from .tasks import Tasks, UnusableOutputError

ROUNDS_PER_TURN = 2  # a *turn* is so many rounds, after which the size of the blocks is chosen again
SMALL_BLOCKS_SHARE = 0.1  # blocks stay small while a turn leaves at most this share of the undecided cells
STALLED_SHARE = 0.95  # the run gives up if a turn of the largest blocks leaves more


class Rounds:
    """One call's work on an unfinished output."""

    def __init__(self, dispatcher: Dispatcher, output: BlockOutput, state: RunState) -> None:
        """Raises, before it has written anything, if the output's tiles are of other costs."""
        self.dispatcher = dispatcher
        self.costs = dispatcher.costs
        self.watch = dispatcher.watch
        self.output = output
        self.state = state
        self.tiling = state.tiling
        if not state.rounds:  # it has no tiles yet, and perhaps no folders
            self._save_state()
        elif not output.work.is_dir():
            raise UnusableOutputError.holding(f"a run whose folder {output.work.name} is missing")
        labels = output.labels(self.tiling)
        self.tasks = Tasks(labels, output.work, output.new_ticket(), self.costs.steps, self.costs.dtype, state.ties)
        self.tiles = recalled_tiles(dispatcher, self.tasks, state.cost_digest)

    def _save_state(self, **changes: Any) -> None:
        self.state = self.state._replace(status="running", undecided=None, **changes)
        self.output.keep(self.state)

    def _cut_tiles(self) -> None:
        for tile, state in self.dispatcher.with_costs("tiles", self.tasks.cut_tile, self.tiling, self.tiles.uncut()):
            self.tiles.note(tile, state)
            self.watch.gain(self.tiling.cell_count(tile) - state.undecided)
            self.watch.has_gained = True
        self._save_state(cost_digest=digest(self.tiles.checksums))

    def _note_left(self, left: dict[int, int]) -> None:
        for tile, count in left.items():
            self.watch.gain(int(self.tiles.undecided[tile]) - count)
            self.tiles.undecided[tile] = count

    def _cut_blocks(self, phase: str, blocks: list[tuple[Choice, int]]) -> None:
        tasks = ((None, partial(self.tasks.cut_block, choice)) for choice, _ in blocks)
        largest = max([math.prod(self.tiling.tile), *(cells for _, cells in blocks)])
        for _, left in self.dispatcher.results(phase, tasks, len(blocks), largest):
            self._note_left(left)

    def _cut_rounds(self, capacity: int) -> None:
        for _ in range(ROUNDS_PER_TURN):
            if self.watch.undecided:
                self._save_state(rounds=self.state.rounds + 1)
                self.watch.round = self.state.rounds
                blocks = plan.neighboring_tiles(self.tiling, self.tiles.undecided, capacity, seed=self.state.rounds)
                self._cut_blocks("blocks", blocks)

    def _find_pieces(self) -> Pieces:
        census = Census()
        tiles = np.flatnonzero(self.tiles.undecided).tolist()
        for tile, survey in self.dispatcher.for_tiles("survey", self.tasks.cut_inner_and_survey, self.tiling, tiles):
            census.add(tile, survey)
            self._note_left({tile: int(survey.sizes.sum())})
        return census.pieces()

    def _cut_pieces(self) -> int:
        """Cut each piece that fits. Returns the size of the largest of all."""
        pieces = self._find_pieces()
        for wave in plan.in_waves(pieces.blocks(self.dispatcher.capacity, self.dispatcher.shared_capacity)):
            self._cut_blocks("pieces", wave)
        return int(pieces.sizes.max(initial=0))

    def _give_up(self, largest: int) -> Exception:
        if largest <= self.dispatcher.capacity:  # then every piece was cut, and yet cells are left
            return UnusableOutputError.lost_labels()
        cause = f"a connected piece of up to {largest:,} cells does not fit"
        if largest > plan.max_cells(len(self.costs.steps)):
            return Stopped(f"{cause} into one cut, with any memory; add seeds or node costs there")
        each = " on each worker" * self.dispatcher.workers.is_remote
        option = self.dispatcher.memory_option(largest)
        return Stopped(f"{cause}; run it again with {option} (GB of memory{each}) to finish it")

    def _cut_small_blocks(self) -> None:
        """They take the memory of a tile, however large the grid is. The first round counts as a turn.

        Later blocks take twice a tile's memory for each cell, so they get half the cells.
        """
        before = self.watch.cells
        while 0 < self.watch.undecided <= SMALL_BLOCKS_SHARE * before:
            before = self.watch.undecided
            self._cut_rounds(math.prod(self.tiling.tile) // 2)

    def _cut_large_blocks(self) -> None:
        """The threads share the memory for as long as each turn halves what is undecided. Then one block has it all."""
        capacity = self.dispatcher.shared_capacity
        while before := self.watch.undecided:
            largest = self._cut_pieces()
            self._cut_rounds(capacity)
            if capacity == self.dispatcher.capacity and self.watch.undecided > STALLED_SHARE * before:
                raise self._give_up(largest)
            if self.watch.undecided > before / 2:
                capacity = self.dispatcher.capacity

    def _price(self) -> tuple[Number, str]:
        """The energy, and the digest of the labels."""
        total = Fraction(0)
        label_checksums = np.zeros(self.tiling.tile_count, np.uint32)
        tiles = range(self.tiling.tile_count)
        for tile, price in self.dispatcher.for_tiles("pricing", self.tasks.price, self.tiling, tiles):
            label_checksums[tile] = price.label_checksum
            total += price.paid
        with contextlib.suppress(OverflowError):
            return float(total) if self.costs.dtype.kind == "f" else int(total), digest(label_checksums)
        raise overflow_error()

    def run(self) -> str | None:
        """Get as far as may be, and publish that. Returns why the run has stopped, if it has."""
        self._save_state(rounds=max(1, self.state.rounds))
        self.output.issue(self.tasks.ticket)
        cut = np.flatnonzero(self.tiles.is_cut).tolist()
        uncut_cells = self.costs.cell_count - sum(map(self.tiling.cell_count, cut))
        self.watch.begin_cutting(uncut_cells + int(self.tiles.undecided.sum()), self.state.rounds)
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
