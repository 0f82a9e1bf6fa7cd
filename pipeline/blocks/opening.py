"""Beginning a run, or making sure that an output is of these costs and taking over its tiles. Nothing is written."""

import hashlib
import math
from collections.abc import Iterable, Sequence

import numpy as np

from ...formats.model.tiling import Tiling
from ...formats.stored.block_output import BlockOutput, RunState
from ...formats.stored.block_tiles import checksum_of_labels, recorded_tiles
from . import plan
from .dispatch import Dispatcher
from .tasks import Tasks, TileState, UnusableOutputError, checksum_of_costs

# A sample of the costs has at least so many tiles and so many cells. It detects most other costs early.
SAMPLE_TILES = 8
SAMPLE_CELLS = 1 << 22


def digest(checksums: Iterable[int]) -> str:
    return hashlib.sha256(np.fromiter(checksums, "<u4").tobytes()).hexdigest()


def _digest_of_costs(dispatcher: Dispatcher, tiling: Tiling, tiles: Sequence[int]) -> str:
    checksums = dict(dispatcher.with_costs("checking", checksum_of_costs, tiling, tiles))
    return digest(checksums[tile] for tile in tiles)


def _sample_digest(dispatcher: Dispatcher, tiling: Tiling) -> str:
    """Of tiles that are spread evenly, from the first to the last."""
    count = min(tiling.tile_count, max(SAMPLE_TILES, SAMPLE_CELLS // math.prod(tiling.tile)))
    tiles = [place * (tiling.tile_count - 1) // max(1, count - 1) for place in range(count)]
    return _digest_of_costs(dispatcher, tiling, tiles)


def new_state(dispatcher: Dispatcher, ties: int) -> RunState:
    costs = dispatcher.costs
    capacity = min(dispatcher.shared_capacity, dispatcher.capacity // plan.MIN_TILES_IN_MEMORY)
    tile = plan.tile_shape(costs.shape, costs.chunks, capacity)
    sample = _sample_digest(dispatcher, Tiling(costs.shape, tile))
    return RunState(list(costs.shape), list(tile), list(map(list, costs.steps)), ties, costs.dtype.name, sample)


def require_like_run(dispatcher: Dispatcher, ties: int, stored: RunState) -> None:
    """By its header, and a sample of the costs."""
    costs = dispatcher.costs
    steps = tuple(map(tuple, stored.steps))
    if (stored.tiling.shape, steps, stored.cost_type) != (costs.shape, costs.steps, costs.dtype.name):
        raise UnusableOutputError.holding()
    if stored.ties != ties:
        raise UnusableOutputError.holding(f"a run with ties={stored.ties}")
    cells = math.prod(stored.tile)
    if cells > dispatcher.capacity:
        option = dispatcher.memory_option(cells)
        raise UnusableOutputError(f"it was begun with larger blocks than fit now; go on with {option}")
    if stored.sample_digest != _sample_digest(dispatcher, stored.tiling):
        raise UnusableOutputError.holding()


def confirm_finished(dispatcher: Dispatcher, output: BlockOutput, state: RunState) -> None:
    tiling = state.tiling
    tiles = range(tiling.tile_count)
    if _digest_of_costs(dispatcher, tiling, tiles) != state.cost_digest:
        raise UnusableOutputError.holding()
    with output.published_labels() as labels:
        found = digest(checksum_of_labels(labels[tiling.box(tile)]) for tile in tiles)
    if found != state.label_digest:
        raise UnusableOutputError.holding("labels that were changed after their run")


class TileTable:
    """What is known of each tile."""

    def __init__(self, count: int) -> None:
        self.is_cut = np.zeros(count, bool)  # whether it has had its first cut
        self.checksums = np.zeros(count, np.uint32)  # of its costs
        self.undecided = np.zeros(count, np.int64)  # 0 until it is cut

    def note(self, tile: int, state: TileState) -> None:
        self.is_cut[tile] = True
        self.checksums[tile] = state.checksum
        self.undecided[tile] = state.undecided

    def uncut(self) -> list[int]:
        return np.flatnonzero(~self.is_cut).tolist()


def recalled_tiles(dispatcher: Dispatcher, tasks: Tasks, cost_digest: str | None) -> TileTable:
    """After round 1 there is a `cost_digest`. Damaged tiles must match it too, since other tiles depend on them."""
    tiling = tasks.tiling
    table = TileTable(tiling.tile_count)
    for tile, state in dispatcher.with_costs("checking", tasks.recall, tiling, recorded_tiles(tasks.records)):
        if state:
            table.note(tile, state)
    if cost_digest:
        for tile, checksum in dispatcher.with_costs("checking", checksum_of_costs, tiling, table.uncut()):
            table.checksums[tile] = checksum
        if digest(table.checksums) != cost_digest:
            raise UnusableOutputError.holding()
    return table
