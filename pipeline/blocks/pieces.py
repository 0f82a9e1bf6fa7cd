"""Finding the pieces of the whole grid from its *fragments*: the connected sets of undecided cells within one tile."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...formats.model.tiling import grouped
from ...kernels.reductions.unions import first_of_piece

Seam = tuple[int, int, int]  # the edges of one step that lead from one tile to another: the step, and the two tiles
Choice = dict[int, np.ndarray | None]  # a block: for each tile its fragments' names, or None for all that is undecided


class Survey(NamedTuple):
    """The fragments of one tile."""

    names: np.ndarray  # the id of each one's first cell
    sizes: np.ndarray
    seams: dict[Seam, np.ndarray]  # which fragment each open edge touches. Both tiles list the edges in one order.


class Pieces(NamedTuple):
    sizes: np.ndarray  # of each piece
    piece: np.ndarray  # this and the next two have an item for each fragment
    tile: np.ndarray
    name: np.ndarray

    def blocks(self, largest: int, capacity: int) -> Iterator[tuple[Choice, int]]:
        """Blocks, with their counts of cells, for all pieces of up to `largest` cells. Small ones share `capacity`."""
        is_chosen = self.sizes <= largest
        ends = np.cumsum(np.where(is_chosen, self.sizes, 0))
        block_of = np.empty(ends.size, np.int64)
        cells: list[int] = []
        start = packed = 0
        while start < ends.size:
            stop = max(start + 1, int(np.searchsorted(ends, packed + capacity, "right")))
            block_of[start:stop] = len(cells)
            cells.append(int(ends[stop - 1]) - packed)
            start = stop
            packed += cells[-1]
        fragments = np.flatnonzero(is_chosen[self.piece])
        for block, places in grouped(block_of[self.piece[fragments]]):
            own = fragments[places]
            yield {tile: self.name[own[part]] for tile, part in grouped(self.tile[own])}, cells[block]


class Census:
    """Joins the surveys as they come. A seam is held only until the tile on its other side has come."""

    def __init__(self) -> None:
        self.count = 0  # of the fragments, which are numbered as they come
        self.fragments = [np.empty((3, 0), np.int64)]  # rows of sizes, tiles and names
        self.pairs = [np.empty(0, np.int64)]  # of fragments that touch, each in 32 bits
        self.waiting: dict[Seam, np.ndarray] = {}

    def add(self, tile: int, survey: Survey) -> None:
        for seam, own in survey.seams.items():
            other = self.waiting.pop(seam, None)
            if other is None:
                self.waiting[seam] = (own + self.count).astype(np.int32)
            elif other.size == own.size:  # or else a lost worker has written meanwhile; the next census will see it
                self.pairs.append(np.unique((own + self.count) << 32 | other))
        self.fragments.append(np.array([survey.sizes, np.full(survey.sizes.size, tile), survey.names], np.int64))
        self.count += survey.sizes.size

    def pieces(self) -> Pieces:
        sizes, tiles, names = np.concatenate(self.fragments, 1)
        first = first_of_piece(self.count, *np.divmod(np.concatenate(self.pairs), 1 << 32))
        piece = np.unique(first, return_inverse=True)[1]
        return Pieces(np.bincount(piece, sizes).astype(np.int64), piece, tiles, names)
