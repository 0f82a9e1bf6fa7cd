"""What a worker does. Any task may be run again, since it only stores labels that are final.

Tasks that run at the same time write to different tiles.
"""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...formats.errors import InputError
from ...formats.model.grid import Step
from ...formats.model.tiling import Tiling, grouped
from ...formats.stored.block_tiles import UNDECIDED, Record, TileLabels, checksum_of_labels, read_record, write_record
from ...kernels.reductions.enclosure import OPEN
from ...kernels.reductions.unions import first_of_piece
from .bills import final_total, first_bill
from .cells import Block, Cells, link, look_up_labels, offsets_of, whole_tile, with_labels
from .cuts import decide
from .grid_costs import TileReader
from .pieces import Choice, Survey


class TileState(NamedTuple):
    checksum: int  # of its costs
    undecided: int


class TilePrice(NamedTuple):
    label_checksum: int
    paid: Fraction


class UnusableOutputError(InputError):
    """An output that this run cannot go on with."""

    @classmethod
    def holding(cls, what: str = "a run on other costs") -> Self:
        return cls(f"it holds {what}; choose another output, or remove this one")

    @classmethod
    def lost_labels(cls) -> Self:
        return cls("labels that were stored have gone; run it again to restore them")


def checksum_of_costs(tile: int, reader: TileReader) -> int:
    return reader.read().checksum


def _require_decided(labels: np.ndarray) -> np.ndarray:
    if labels.min(initial=0) == UNDECIDED:
        raise UnusableOutputError.lost_labels()
    return labels


class Tasks(NamedTuple):
    """What all tasks of a run share."""

    labels: TileLabels
    records: Path
    ticket: Path  # a file that exists until another call takes the output over
    steps: tuple[Step, ...]
    dtype: np.dtype
    ties: int

    @property
    def tiling(self) -> Tiling:
        return self.labels.tiling

    @property
    def offsets(self) -> list[int]:
        return offsets_of(self.tiling.shape, self.steps)

    def _require_ticket(self) -> None:
        """A cluster may still run the tasks of a call that has died, and those must not write into the next one's."""
        if not self.ticket.exists():
            raise UnusableOutputError("it was removed, or another run has taken it over")

    def _stored_state(self, tile: int) -> TileState | None:
        """None unless the tile's first cut was stored whole: its record must list all that its labels leave open."""
        try:
            record = read_record(self.records, tile, self.dtype)
            is_open = self.labels.read_as_written(tile) == UNDECIDED
        except InputError:
            return None
        listed = int(np.count_nonzero(is_open[self.tiling.index_in(tile, record.cells[0])]))
        return TileState(record.checksum, listed) if listed == np.count_nonzero(is_open) else None

    def recall(self, tile: int, reader: TileReader) -> TileState | None:
        """What an earlier run has made of a tile."""
        state = self._stored_state(tile)
        if state and state.checksum != reader.read().checksum:
            raise UnusableOutputError.holding()
        return state

    def cut_tile(self, tile: int, reader: TileReader) -> TileState:
        """A tile's first cut, in which all cells round it count as undecided."""
        costs = reader.read()
        block = whole_tile(costs, self.tiling.cells_in(tile), self.steps)
        labels = decide(block, self.tiling.shape, self.ties).reshape(costs.forced.shape)
        np.copyto(labels, costs.forced, where=costs.forced != OPEN)
        cells = with_labels(block.cells, labels, self.steps)
        left = cells.at(np.flatnonzero(labels == OPEN))
        record = Record(costs.checksum, left, first_bill(cells, costs.forward, labels, self.tiling.shape))
        state = self._stored_state(tile)
        if state and state.checksum == costs.checksum:  # a second copy of this task must not undo later rounds
            return state
        self._require_ticket()
        # The record comes last, so labels with no record count for nothing.
        self.labels.write(tile, labels)
        write_record(self.records, tile, record)
        return TileState(costs.checksum, left.ids.size)

    def _undecided(self, tile: int) -> Cells:
        cells = Cells(*read_record(self.records, tile, self.dtype).cells)
        labels = self.labels.read(tile)[self.tiling.index_in(tile, cells.ids)]
        return cells.at(np.flatnonzero(labels == UNDECIDED))

    def _chosen(self, tile: int, fragments: np.ndarray | None) -> Cells:
        cells = self._undecided(tile)
        if fragments is None:
            return cells
        _, links = link(cells, self.offsets)
        first = first_of_piece(cells.ids.size, links.tail, links.head)
        return cells.at(np.flatnonzero(np.isin(cells.ids[first], fragments)))

    def _cut(self, cells: Cells) -> dict[int, int]:
        if not cells.ids.size:
            return {}
        cells, links = link(cells, self.offsets)
        look_up_labels(cells, self.offsets, self.labels.at)
        labels = decide(Block(cells, links.with_capacities), self.tiling.shape, self.ties)
        self._require_ticket()
        return self.labels.fill_in(cells.ids, labels)

    def cut_block(self, choice: Choice) -> dict[int, int]:
        """Returns how many cells each of its tiles has left undecided."""
        left = self._cut(Cells.joined([self._chosen(tile, fragments) for tile, fragments in choice.items()]))
        for tile in choice.keys() - left.keys():
            left[tile] = int(np.count_nonzero(self.labels.read(tile) == UNDECIDED))
        return left

    def cut_inner_and_survey(self, tile: int) -> Survey:
        """End the pieces that lie within a tile, and describe its fragments of the others."""
        cells = self._undecided(tile)
        linked, links = link(cells, self.offsets)
        look_up_labels(linked, self.offsets, self.labels.at)
        first = first_of_piece(cells.ids.size, links.tail, links.head)
        open_edges = linked.open_edges
        leaders = np.unique(first[open_edges.any(axis=0)])
        reaches_out = np.isin(first, leaders)
        self._cut(cells.at(np.flatnonzero(~reaches_out)))
        seams = {}
        for way, offset in enumerate(self.offsets):
            places = np.flatnonzero(open_edges[way])
            fragments = np.searchsorted(leaders, first[places])
            for other, edges in grouped(self.tiling.tiles_of(cells.ids[places] + offset)):
                earlier, later = (tile, other) if way < len(self.steps) else (other, tile)
                seams[way % len(self.steps), earlier, later] = fragments[edges]
        return Survey(cells.ids[leaders], np.bincount(first)[leaders], seams)

    def price(self, tile: int) -> TilePrice:
        record = read_record(self.records, tile, self.dtype)
        labels = _require_decided(self.labels.read(tile))
        heads = record.bill.tails + np.array(self.offsets, np.int64)[record.bill.steps]
        of_heads = _require_decided(self.labels.at(heads))

        def own_at(cells: np.ndarray) -> np.ndarray:
            return labels[self.tiling.index_in(tile, cells)]

        paid = final_total(record.bill, Cells(*record.cells), own_at, of_heads, self.tiling.shape)
        return TilePrice(checksum_of_labels(labels), paid)
