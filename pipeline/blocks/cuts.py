"""Deciding the labels of a block, by the one cut."""

import math

import numpy as np

from ...formats.errors import InfeasibleError
from ...formats.host.progress import report
from ...formats.model.energy import Energy
from ...formats.model.normal import overflow_error
from ...formats.model.tiling import Shape
from ...kernels.overflow import INT32_MAX, LOAD_BITS
from ...kernels.reductions import enclosure
from ...kernels.reductions.enclosure import INSIDE, OPEN, Resolution
from ..core.problem import prepare
from ..core.workspace import Workspace
from ..solver.optimum import Stoppable, minimize
from .cells import Block, Cells
from .grid_costs import MAX_WEIGHT_SUM, clash_at

MAX_EXPONENT = 900  # of a float's unit, either way; so the ceiling and the unit's inverse are finite


def _report_slice() -> bool:
    """A reporter raises if the block is no longer wanted."""
    report("cutting", 0, 1)
    return False


def _cut(energy: Energy, ties: int) -> np.ndarray:
    workspace = Workspace.of(prepare(energy), ties)
    workspace, _ = minimize(workspace, Stoppable(workspace, _report_slice))
    return workspace.copy_labels(None).view(np.int8)


def _without_huge_integers(unary: np.ndarray) -> np.ndarray:
    """Only the difference of a cell's two costs moves the optimum, and only until it outweighs the cell's edges."""
    if unary.dtype != np.int64:
        return unary
    zero, one = unary
    half = (one >> 1) - (zero >> 1)  # the whole difference may overflow
    excess = np.where(abs(half) <= MAX_WEIGHT_SUM, one - zero, np.sign(half) * 2 * MAX_WEIGHT_SUM)
    return np.stack((np.zeros_like(excess), excess))


def _resolution_for(cells: Cells) -> Resolution:
    """The smallest unit at which no cell's stake is clipped. Any other would give right labels too, but fewer."""
    terms = len(cells.weights) + 1  # of one excess
    ceiling_bits = LOAD_BITS - (3 * terms).bit_length()  # a load is an excess, and each edge's capacity twice
    clip_bits = ceiling_bits - (terms * cells.ids.size).bit_length() - 1
    stake = enclosure.largest_stake(cells.unary[0], cells.unary[1], cells.weights, cells.around)
    exponent = math.frexp(min(stake, 2.0**MAX_EXPONENT))[1] + 1 - clip_bits if stake else -MAX_EXPONENT
    return Resolution(max(exponent, 0), 2.0 ** max(exponent, -MAX_EXPONENT), 1 << clip_bits, 1 << ceiling_bits)


def _network_type(cells: Cells) -> type[np.signedinteger]:
    """Narrow columns are faster to make and to cut."""
    if cells.unary.dtype != np.int32:
        return np.int64
    spread = int(cells.unary.max()) - int(cells.unary.min())
    return np.int32 if spread + len(cells.weights) * int(cells.weights.max()) <= INT32_MAX else np.int64


def _cut_twice(block: Block, ties: int) -> np.ndarray:
    """Once as if every OPEN neighbour had label 0, and once label 1. Where the cuts agree, the label is final.

    Each cut's costs are rounded the same way as its neighbours pull; see enclosure.py.
    """
    cells = block.cells
    resolution = _resolution_for(cells)
    steps = len(cells.weights) // 2
    number = _network_type(cells)
    low, high = np.empty((2, cells.ids.size), number)
    capacities = np.empty((steps, cells.ids.size), number)
    enclosure.start_excesses(cells.unary[0], cells.unary[1], resolution, low, high)
    for way in reversed(range(2 * steps)):  # the steps come last, so the capacities that stay are theirs
        enclosure.add_direction(cells.weights[way], cells.around[way], resolution, low, high, capacities[way % steps])
    edges = block.edges(capacities)
    del capacities
    zeros = np.zeros(cells.ids.size, number)
    lower, upper = (_cut(Energy.from_columns(zeros, excess, edges), ties) for excess in (high, low))
    return np.where(lower == upper, lower, np.int8(OPEN))


def _cut_once(block: Block, shape: Shape, ties: int) -> np.ndarray:
    """With no OPEN neighbour the block is an independent problem. Edges to decided cells become node costs."""
    cells = block.cells
    costs = cells.unary.astype(np.result_type(cells.unary, np.int64))
    try:
        with np.errstate(over="raise"):
            for weights, around in zip(cells.weights, cells.around, strict=True):
                for label, cost in enumerate(costs):
                    np.add(cost, weights, out=cost, where=around == 1 - label)
    except FloatingPointError:
        raise overflow_error() from None
    forward = slice(len(cells.weights) // 2)
    edges = block.edges(np.where(cells.around[forward] == INSIDE, cells.weights[forward], 0))
    try:
        return _cut(Energy.from_columns(costs[0], costs[1], edges), ties)
    except InfeasibleError as error:
        raise clash_at(int(cells.ids[error.node]), shape) from None


def decide(block: Block, shape: Shape, ties: int) -> np.ndarray:
    """Each cell's label in the optimum of the whole grid, or OPEN where that depends on undecided cells outside."""
    block = block._replace(cells=block.cells._replace(unary=_without_huge_integers(block.cells.unary)))
    return _cut_twice(block, ties) if block.cells.has_open_edge else _cut_once(block, shape, ties)
