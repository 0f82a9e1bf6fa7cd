"""How large tiles and blocks are, and which tiles are cut together."""

import math
from collections.abc import Iterable

import numpy as np

from ...formats.host.limits import MAX_EDGES, MAX_NODES
from ...formats.model.tiling import Shape, Tiling
from .pieces import Choice

RESERVED_BYTES = 250_000_000  # for Python and the libraries
MIN_TILES_IN_MEMORY = 4  # so that later blocks can outgrow a tile, even if it has no decided cell

# A tile's shape minimises the time for each cell. These are in units of the time that it takes to read one.
RIM_TIME = 30  # what a cell on the tile's surface costs later rounds
TILE_TIME = 200_000  # what a tile costs, however small
CACHE_CELLS = 3_000_000  # each so many cells in a tile slow every cell down by one unit


def cell_bytes(steps: int, dtype: np.dtype) -> int:
    """The memory that a cut takes for each cell of a block, at its peak."""
    return 40 + 16 * dtype.itemsize + steps * (48 + 6 * dtype.itemsize)


def max_cells(steps: int) -> int:
    return min(MAX_NODES, MAX_EDGES // max(1, steps))


def memory_for_blocks(budget: int) -> int:
    """The budget less the reserve, but at least half the budget."""
    return max(budget - RESERVED_BYTES, budget // 2)


def budget_for(block_memory: int) -> int:
    """The inverse of `memory_for_blocks`."""
    return min(block_memory + RESERVED_BYTES, 2 * block_memory)


def _time_per_cell(tile: Shape, shape: Shape, chunks: list[Shape]) -> float:
    reading = [
        math.prod(max(1, min(*sizes) / side) for side, *sizes in zip(tile, own, shape, strict=True)) for own in chunks
    ]
    rim = sum(2 / side for side, size in zip(tile, shape, strict=True) if side < size)
    cells = math.prod(tile)
    return sum(reading) / len(reading) + RIM_TIME * rim + TILE_TIME / cells + cells / CACHE_CELLS


def _longer(side: int, chunk: int, size: int) -> int:
    """About twice the side: the next of a chunk's halves, quarters and so on, or of its doubles."""
    longer = 2 * side if side >= chunk else chunk
    while -(-longer // 2) > side:
        longer = -(-longer // 2)
    return min(longer, size)


def tile_shape(shape: Shape, chunks: list[Shape], capacity: int) -> Shape:
    """A tile grows along the axis that gains the most, while it gains and has at most `capacity` cells.

    `chunks` has those of each array, and the tile is aligned with the first.
    """
    tile = (1,) * len(shape)
    while True:
        grown = [
            (*tile[:axis], _longer(side, chunks[0][axis], size), *tile[axis + 1 :])
            for axis, (side, size) in enumerate(zip(tile, shape, strict=True))
            if side < size
        ]
        choices = [tile, *(each for each in reversed(grown) if math.prod(each) <= capacity)]
        best = min(choices, key=lambda each: _time_per_cell(each, shape, chunks))
        if best == tile:
            return tile
        tile = best


def neighboring_tiles(tiling: Tiling, undecided: np.ndarray, capacity: int, seed: int) -> list[tuple[Choice, int]]:
    """Boxes of tiles with at most `capacity` undecided cells, each with its count of those.

    The grid is split at random places until the parts fit. So most of one round's seams lie inside the next one's
    blocks.
    """
    random = np.random.default_rng(seed)
    blocks: list[tuple[Choice, int]] = []
    parts = [np.flatnonzero(undecided)] if undecided.any() else []
    while parts:
        tiles = parts.pop()
        cells = int(undecided[tiles].sum())
        if cells <= capacity or tiles.size == 1:
            blocks.append((dict.fromkeys(tiles.tolist()), cells))
            continue
        places = np.array(np.unravel_index(tiles, tiling.counts))
        lengths = np.ptp(places, axis=1) * tiling.tile * random.uniform(1, 2, len(places))
        along = places[lengths.argmax()]
        is_earlier = along < along.min() + random.uniform(0.2, 0.8) * np.ptp(along)
        parts += [tiles[~is_earlier], tiles[is_earlier]]
    return blocks


def in_waves(blocks: Iterable[tuple[Choice, int]]) -> list[list[tuple[Choice, int]]]:
    """The blocks of one wave share no tile, so they can be cut at the same time."""
    waves: list[tuple[set[int], list[tuple[Choice, int]]]] = []
    for choice, cells in blocks:
        wave = next((each for each in waves if each[0].isdisjoint(choice)), None)
        if wave is None:
            wave = (set(), [])
            waves.append(wave)
        wave[0].update(choice)
        wave[1].append((choice, cells))
    return [members for _, members in waves]
