"""Cells that are cut together, with all that their cut needs to know of the rest of the grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...formats.model.energy import Pairs
from ...formats.model.grid import Planes, Stencil, Step, flat_offset, window
from ...formats.model.tiling import Shape
from ...kernels.reductions.enclosure import INSIDE, OPEN
from .grid_costs import TileCosts

LabelsAt = Callable[[np.ndarray], np.ndarray]  # the stored labels of any cells of the grid


def both_ways(steps: tuple[Step, ...]) -> tuple[Step, ...]:
    """The *directions*: each step, and then the opposite of each."""
    return (*steps, *(tuple(-move for move in step) for step in steps))


def offsets_of(shape: Shape, steps: tuple[Step, ...]) -> list[int]:
    return [flat_offset(shape, step) for step in both_ways(steps)]


def _seen_from_each_cell(labels: np.ndarray, steps: tuple[Step, ...]) -> np.ndarray:
    """For each step, the label of each cell's neighbour in a tile, or OPEN if the neighbour is outside the tile."""
    seen = np.full((len(steps), *labels.shape), OPEN, np.int8)
    for row, step in zip(seen, steps, strict=True):
        row[window(labels.shape, step)] = labels[window(labels.shape, tuple(-move for move in step))]
    return seen.reshape(len(steps), labels.size)


class Cells(NamedTuple):
    """Each array has a column for each cell. An edge of weight 0 is no edge."""

    ids: np.ndarray  # the cells' numbers in the whole grid, rising
    unary: np.ndarray  # a row for each label
    weights: np.ndarray  # a row for each direction
    around: np.ndarray  # likewise: the neighbour's label, or OPEN, or INSIDE if it is one of these cells

    @property
    def open_edges(self) -> np.ndarray:
        return (self.around == OPEN) & (self.weights != 0)

    @property
    def has_open_edge(self) -> bool:
        return any(weights[around == OPEN].any() for weights, around in zip(self.weights, self.around, strict=True))

    def at(self, places: np.ndarray) -> "Cells":
        return Cells(*(np.take(column, places, -1) for column in self))

    @classmethod
    def joined(cls, parts: list["Cells"]) -> "Cells":
        """Empties the list, so that its memory is free for the cut."""
        cells = cls._make(np.concatenate(columns, -1) for columns in zip(*parts, strict=True))
        parts.clear()
        return cells.at(np.argsort(cells.ids, kind="stable"))


class Block(NamedTuple):
    cells: Cells
    edges: Callable[[np.ndarray], Planes | Pairs]  # those among the cells, from a row of capacities for each step


def whole_tile(costs: TileCosts, ids: np.ndarray, steps: tuple[Step, ...]) -> Block:
    """A lattice. Forced cells stay in it to keep it a box, but have no edges."""
    shape = costs.forced.shape
    weights = np.empty((2 * len(steps), ids.size), costs.unary.dtype)
    for row, given in zip(weights, (*costs.forward, *costs.backward), strict=True):
        row.reshape(shape)[...] = given
    weights[:, np.flatnonzero(costs.forced != OPEN)] = 0
    around = _seen_from_each_cell(np.where(costs.forced == OPEN, np.int8(INSIDE), costs.forced), both_ways(steps))
    unary = np.ascontiguousarray(np.moveaxis(costs.unary, -1, 0)).reshape(2, ids.size)
    stencil = Stencil.unchecked(shape, steps)

    def edges(capacities: np.ndarray) -> Planes:
        kept = capacities if len(stencil.kept) == len(steps) else capacities[list(stencil.kept)]
        return stencil.planes(kept, kept)

    return Block(Cells(ids, unary, weights, around), edges)


def with_labels(tile: Cells, labels: np.ndarray, steps: tuple[Step, ...]) -> Cells:
    """A whole tile whose `around` shows its labels. All undecided neighbours are OPEN again."""
    return tile._replace(around=_seen_from_each_cell(labels, both_ways(steps)))


class Links(NamedTuple):
    """The edges among some cells."""

    step: np.ndarray
    tail: np.ndarray
    head: np.ndarray

    def with_capacities(self, capacities: np.ndarray) -> Pairs:
        own = capacities[self.step, self.tail]
        return Pairs(self.tail, self.head, own, own)


def link(cells: Cells, offsets: list[int]) -> tuple[Cells, Links]:
    """Find the OPEN neighbours that are among these cells, and mark them INSIDE."""
    steps = len(offsets) // 2
    is_open = cells.open_edges
    around = cells.around.copy()
    links = [np.empty((3, 0), np.int32)]
    for step in range(steps):
        tail = np.flatnonzero(is_open[step])
        wanted = cells.ids[tail] + offsets[step]
        head = np.searchsorted(cells.ids[:-1], wanted)  # never past the last cell
        is_found = cells.ids[head] == wanted
        tail, head = tail[is_found], head[is_found]
        around[step, tail] = around[steps + step, head] = INSIDE
        links.append(np.array([np.full(tail.size, step), tail, head], np.int32))
    return cells._replace(around=around), Links(*np.concatenate(links, 1))


def look_up_labels(cells: Cells, offsets: list[int], labels_at: LabelsAt) -> None:
    """Put into `around` the labels that OPEN neighbours have got by now."""
    ways, places = np.nonzero(cells.open_edges)
    cells.around[ways, places] = labels_at(cells.ids[places] + np.array(offsets, np.int64)[ways])
