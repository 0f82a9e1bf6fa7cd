"""What labels pay, what a flow has filled, and the test that comes before the word "optimal".

For integers the two must be equal. For floats their gap, with all that rounding could hide, must be a small share of
what the labels pay.
"""

import ctypes
from typing import Any

import numpy as np

from .compiler.jit import by_type, inline, is_float_type, kernel, record, scalar_kernel, wide
from .compiler.machine import at, lowest_bit
from .overflow import EPSILON
from .rounding import Scale, excess_of, in_units
from .simplex.layouts import FINAL
from .sums import Total, add, rounding_error, zero_for

EDGES_PER_WORD = 63  # one for each bit but the sign
TOLERANCE = 2.5e-10  # a quarter of the contract's, which leaves some for the rounding of a stored certificate


@record
class Subtotal(ctypes.Structure):
    """A wide total of either kind; see sums.py. That of integers is exact in these floats for up to 2²¹ terms."""

    first: float
    second: float
    size: float


SUBTOTAL = np.dtype(Subtotal)


def _float_total(subtotal: Subtotal, costs: np.ndarray) -> Total:
    return subtotal.first, subtotal.second, subtotal.size


def _integer_total(subtotal: Subtotal, costs: np.ndarray) -> Total:
    return wide(subtotal.first), wide(subtotal.second)


@by_type(lambda *types: _float_total if is_float_type(types[1].dtype) else _integer_total)
def so_far(subtotal: Subtotal, costs: np.ndarray) -> Any:
    """The subtotal, as a total of such costs."""


@inline
def store(subtotal: Subtotal, total: Total) -> None:
    subtotal.first, subtotal.second, subtotal.size = total[0], total[1], total[-1]


@kernel
def price_nodes(paid: Subtotal, labels: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> None:
    total = so_far(paid, cost0)
    for node in range(labels.size):
        zero, one = cost0[at(node)], cost1[at(node)]
        total = add(total, one if labels[at(node)] else zero)
    store(paid, total)


@kernel
def sum_node_costs(subtotals: tuple[Subtotal, Subtotal, Subtotal], cost0: np.ndarray, cost1: np.ndarray) -> None:
    """Of label 0, of label 1, and of each node's cheaper label."""
    zeros = ones = cheaper = zero_for(cost0)
    for node in range(cost0.size):
        zero, one = cost0[at(node)], cost1[at(node)]
        zeros = add(zeros, zero)
        ones = add(ones, one)
        cheaper = add(cheaper, min(zero, one))
    store(subtotals[0], zeros)
    store(subtotals[1], ones)
    store(subtotals[2], cheaper)


@kernel
def price_plane(paid: Subtotal, labels: np.ndarray, later: np.ndarray, forward: np.ndarray, back: np.ndarray) -> None:
    """`later` has the labels at the edges' other ends. Most stretches have no cut edge, as a vector compare shows."""
    total = so_far(paid, forward)
    for start in range(0, later.size, 64):
        stop = min(start + 64, later.size)
        differs = np.uint8(0)
        for node in range(start, stop):
            differs = np.uint8(differs | (labels[at(node)] ^ later[at(node)]))
        for node in range(start, stop if differs else start):
            label, cost01, cost10 = labels[at(node)], forward[at(node)], back[at(node)]
            total = add(total, 0 if label == later[at(node)] else cost10 if label else cost01)
    store(paid, total)


@scalar_kernel
def price_edges(paid: Subtotal, labels: np.ndarray, edges: tuple[Any, Any, Any, Any], uncut: bool) -> None:
    """Add the edges whose ends differ, or with `uncut` those whose ends agree. The tail's label picks one of two costs.

    The edges that pay are first marked in the bits of a word, with no branch, so that only their costs are read.
    The marking goes backwards, which leaves the first edge in the lowest bit.
    """
    tail, head, at_zero, at_one = edges
    total = so_far(paid, at_zero)
    for start in range(0, tail.size, EDGES_PER_WORD):
        paying = 0
        for edge in range(min(start + EDGES_PER_WORD, tail.size) - 1, start - 1, -1):
            pays = labels[at(tail[at(edge)])] ^ labels[at(head[at(edge)])] ^ uncut
            paying = 2 * paying + wide(pays)
        while paying:
            edge = start + lowest_bit(paying)
            paying &= paying - 1
            zero, one = at_zero[at(edge)], at_one[at(edge)]
            total = add(total, one if labels[at(tail[at(edge)])] else zero)
    store(paid, total)


@inline
def filled_deficit(held: Any, zero: Any, one: Any, scale: Scale) -> int:
    """The units by which the flow has lowered a node's deficit."""
    return min(wide(held), 0) - min(in_units(excess_of(one, zero), scale), 0)


@kernel
def bound_nodes(
    subtotals: tuple[Subtotal, Subtotal], values: np.ndarray, stride: int, cost0: Any, cost1: Any, scale: Scale
) -> None:
    """The two parts of a flow's lower bound: each node's cheaper cost, and the units of deficit that it has filled."""
    cheaper = zero_for(cost0)
    filled = (0, 0)
    for node in range(cost0.size):
        zero, one = cost0[at(node)], cost1[at(node)]
        cheaper = add(cheaper, min(zero, one))
        filled = add(filled, filled_deficit(values[at(node * stride)], zero, one, scale))
    store(subtotals[0], cheaper)
    store(subtotals[1], filled)


@kernel
def bound_and_gap(
    subtotals: tuple[Subtotal, Subtotal],
    nodes: tuple[Any, int, Any, int],
    cost0: Any,
    cost1: Any,
    scale: Scale,
    gap: tuple[int, int],
) -> tuple[int, int]:
    """The same at any basis. It adds to its `gap` the excess at label 1 and the deficit at label 0.

    One loop takes both, since its time goes to fetching the excesses. `nodes` has those, their stride, the levels, and
    whether FINAL means label 0.
    """
    values, stride, level, final_is_zero = nodes
    cheaper = zero_for(cost0)
    filled = (0, 0)
    for node in range(cost0.size):
        zero, one, held = cost0[at(node)], cost1[at(node)], wide(values[at(node * stride)])
        cheaper = add(cheaper, min(zero, one))
        filled = add(filled, filled_deficit(held, zero, one, scale))
        sign = 1 - 2 * wide((level[at(node)] == FINAL) == bool(final_is_zero))
        if sign * held > 0:
            gap = add(gap, sign * held)
    store(subtotals[0], cheaper)
    store(subtotals[1], filled)
    return gap


@inline
def add_up_integers(subtotals: Any) -> tuple[int, int]:
    high = low = 0
    for place in range(len(subtotals)):
        high += int(subtotals[place].first)
        low += int(subtotals[place].second)
    return high, low


@inline
def add_up_floats(subtotals: Any) -> tuple[float, float, float]:
    rounded = error = size = 0.0
    for place in range(len(subtotals)):
        subtotal = subtotals[place]
        error += subtotal.second + rounding_error(rounded, subtotal.first)
        rounded += subtotal.first
        size += subtotal.size
    return rounded, error, size


@inline
def error_bound(paid_size: float, moved_size: float, flow: float, relative_error: float) -> float:
    """`moved_size` is that of the costs that the bound holds beside the flow."""
    return relative_error * (moved_size + abs(flow)) + EPSILON * paid_size


@inline
def is_proved(gap: float, error: float, paid_size: float) -> bool:
    return abs(gap) + error <= TOLERANCE * paid_size < np.inf
