"""A grid's division into boxes of one size. Cells and tiles are both numbered in C order."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .grid import Window

Shape = tuple[int, ...]


def shape_of(box: Window) -> Shape:
    return tuple(part.stop - part.start for part in box)


def moved(box: Window, step: Shape) -> Window:
    return tuple(slice(part.start + move, part.stop + move) for part, move in zip(box, step, strict=True))


def within(box: Window, outer: Window) -> Window:
    """A box, counted from the corner of another."""
    return moved(box, tuple(-part.start for part in outer))


def cell_at(cell: int, shape: Shape) -> Shape:
    return tuple(map(int, np.unravel_index(cell, shape)))


def grouped(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each value of an array of integers, with the places that hold it, in rising order."""
    if keys.size:
        order = np.argsort(keys, kind="stable")
        for places in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            yield int(keys[places[0]]), places


class Tiling(NamedTuple):
    shape: Shape  # of the grid
    tile: Shape  # of each tile but the last on an axis, which may be shorter

    @property
    def counts(self) -> Shape:
        """Of the tiles along each axis."""
        return tuple(-(-size // side) for size, side in zip(self.shape, self.tile, strict=True))

    @property
    def tile_count(self) -> int:
        return math.prod(self.counts)

    def box(self, tile: int) -> Window:
        places = cell_at(tile, self.counts)
        return tuple(
            slice(place * side, min(place * side + side, size))
            for place, side, size in zip(places, self.tile, self.shape, strict=True)
        )

    def cell_count(self, tile: int) -> int:
        return math.prod(shape_of(self.box(tile)))

    def cells_in(self, tile: int) -> np.ndarray:
        cells = np.zeros(1, np.int64)
        for part, size in zip(self.box(tile), self.shape, strict=True):
            cells = np.add.outer(cells * size, np.arange(part.start, part.stop)).ravel()
        return cells

    def tiles_of(self, cells: np.ndarray) -> np.ndarray:
        places = np.unravel_index(cells, self.shape)
        return np.ravel_multi_index([place // side for place, side in zip(places, self.tile, strict=True)], self.counts)

    def index_in(self, tile: int, cells: np.ndarray) -> tuple[np.ndarray, ...]:
        """What picks some of a tile's cells from an array of its shape."""
        places = np.unravel_index(cells, self.shape)
        return tuple(place - part.start for place, part in zip(places, self.box(tile), strict=True))
