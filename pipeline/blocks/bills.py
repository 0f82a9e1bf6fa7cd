"""The energy of the final labels, added up exactly and without reading the costs again.

A tile's *bill* has what its cells pay, and what the edges pay whose earlier cell is one of them.
"""

import math
from fractions import Fraction

import numpy as np

from ...formats.host.progress import steps as in_steps
from ...formats.model.exact import exact_sum
from ...formats.model.tiling import Shape
from ...formats.stored.block_tiles import Bill
from ...kernels.reductions.enclosure import OPEN
from .cells import Cells, LabelsAt
from .grid_costs import clash_at


def _total(costs: np.ndarray) -> Fraction:
    return sum((exact_sum(costs[part]) for part in in_steps(costs.size, "summing")), Fraction(0))


def _total_of_cut(weights: np.ndarray, tails: np.ndarray, shape: Shape) -> Fraction:
    """Decided labels cut an infinite edge only if every labelling pays an infinite cost."""
    if weights.max(initial=0) == math.inf:
        raise clash_at(int(tails[weights.argmax()]), shape)
    return _total(weights)


def first_bill(tile: Cells, forward: list[np.ndarray], labels: np.ndarray, shape: Shape) -> Bill:
    """After a tile's first cut. `tile.around` must show its labels, and `forward` has the weights as they were read."""
    steps = len(forward)
    own = labels.ravel()
    later = tile.around[:steps]
    ways, places = np.divmod(np.flatnonzero((later != own) | (later == OPEN)), own.size)
    weights = np.empty(places.size, tile.weights.dtype)
    for way, given in enumerate(forward):
        weights[ways == way] = given[np.unravel_index(places[ways == way], labels.shape)]
    is_settled = (own[places] != OPEN) & (later[ways, places] != OPEN)
    unary = np.where(own, tile.unary[1], tile.unary[0])
    unary[own == OPEN] = 0
    paid = _total(unary) + _total_of_cut(weights[is_settled], tile.ids[places[is_settled]], shape)
    is_pending = ~is_settled & (weights != 0)
    return Bill(paid, tile.ids[places[is_pending]], ways[is_pending], weights[is_pending])


def final_total(bill: Bill, left: Cells, offsets: list[int], labels_at: LabelsAt, shape: Shape) -> Fraction:
    """`left` are the cells that the first cut left undecided."""
    heads = bill.tails + np.array(offsets, np.int64)[bill.steps]
    labels = labels_at(np.concatenate((left.ids, bill.tails, heads)))
    of_left, of_tails, of_heads = np.split(labels, [left.ids.size, left.ids.size + heads.size])
    is_cut = of_tails != of_heads
    unary = np.where(of_left, left.unary[1], left.unary[0])
    return bill.paid + _total(unary) + _total_of_cut(bill.weights[is_cut], bill.tails[is_cut], shape)
