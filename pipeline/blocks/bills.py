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
    own = labels.ravel()
    is_undecided = own == OPEN
    unary = np.where(own, tile.unary[1], tile.unary[0])
    unary[is_undecided] = 0
    paid = _total(unary)
    tails, steps, pending = [tile.ids[:0]], [tile.ids[:0]], [unary[:0]]
    for step, given in enumerate(forward):
        weights = given.ravel()
        is_open = is_undecided | (tile.around[step] == OPEN)
        cut = np.flatnonzero((tile.around[step] != own) & ~is_open)
        paid += _total_of_cut(weights[cut], tile.ids[cut], shape)
        places = np.flatnonzero(is_open & (weights != 0))
        tails.append(tile.ids[places])
        steps.append(np.full(places.size, step))
        pending.append(weights[places])
    return Bill(paid, np.concatenate(tails), np.concatenate(steps), np.concatenate(pending))


def final_total(bill: Bill, left: Cells, own_at: LabelsAt, of_heads: np.ndarray, shape: Shape) -> Fraction:
    """`left` are the cells that the first cut left undecided, and `of_heads` the labels at the bill's later cells."""
    is_cut = own_at(bill.tails) != of_heads
    unary = np.where(own_at(left.ids), left.unary[1], left.unary[0])
    return bill.paid + _total(unary) + _total_of_cut(bill.weights[is_cut], bill.tails[is_cut], shape)
