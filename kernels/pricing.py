"""The check that comes before the word "optimal": what the labels pay, against what the flow has filled.

For integers the two must be equal. For floats their gap, with all that rounding could hide, must be a small share of
what the labels pay. The kernels add to a block's subtotals.
"""

from typing import Any

import numpy as np

from .jit import by_type, inline, is_float_type, kernel, scalar_kernel, wide
from .machine import at, stack_array
from .rounding import Scale, excess_of, in_units, times_power_of_two
from .simplex.layouts import FINAL, Network, arc_range, excess, head, residual
from .state import Block, State
from .sums import Total, add, rounding_error

STRETCH, INT32S = 512, np.dtype(np.int32)
EPSILON = 2.0**-52
TOLERANCE = 2.5e-10  # a quarter of the contract's, which leaves some for the rounding of a stored certificate
PLAIN_ERROR = 4 * EPSILON  # the relative error of a sum of costs that were in normal form as given


@by_type(lambda *types: _float_total if is_float_type(types[0].dtype) else _integer_total)
def total_for(costs: np.ndarray, first: float, second: float, size: float) -> Any:
    """A block's subtotal, as a total of such costs."""


def _float_total(costs: np.ndarray, first: float, second: float, size: float) -> Total:
    return first, second, size


def _integer_total(costs: np.ndarray, first: float, second: float, size: float) -> Total:
    return wide(first), wide(second)


@inline
def paid_so_far(block: Block, costs: np.ndarray) -> Total:
    return total_for(costs, block.paid_first, block.paid_second, block.paid_size)


@inline
def set_paid(block: Block, total: Total) -> None:
    block.paid_first, block.paid_second, block.paid_size = total[0], total[1], total[-1]


@kernel
def pay_nodes(block: Block, labels: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> None:
    total = paid_so_far(block, cost0)
    for node in range(labels.size):
        zero, one = cost0[at(node)], cost1[at(node)]
        total = add(total, one if labels[at(node)] else zero)
    set_paid(block, total)


@kernel
def pay_plane(block: Block, labels: np.ndarray, later: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> None:
    total = paid_so_far(block, forward)
    for start in range(0, later.size, 64):  # most stretches have no cut edge, which a vector compare shows
        stop, differs = min(start + 64, later.size), np.uint8(0)
        for node in range(start, stop):
            differs = np.uint8(differs | (labels[at(node)] ^ later[at(node)]))
        for node in range(start, stop if differs else start):
            first, onward, back = labels[at(node)], forward[at(node)], backward[at(node)]
            total = add(total, 0 if first == later[at(node)] else back if first else onward)
    set_paid(block, total)


@scalar_kernel
def pay_edges(block: Block, labels: np.ndarray, edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]) -> None:
    """The cut edges of a stretch are listed first, with no branch, so that only their costs are read."""
    (tail, head, forward, backward), listed = edges, stack_array(STRETCH, INT32S)
    total = paid_so_far(block, forward)
    for start in range(0, tail.size, STRETCH):
        count = 0
        for edge in range(start, min(start + STRETCH, tail.size)):
            listed[at(count)] = edge
            count += labels[at(tail[at(edge)])] ^ labels[at(head[at(edge)])]
        for edge in listed[:count]:
            onward, back = forward[at(edge)], backward[at(edge)]
            total = add(total, back if labels[at(tail[at(edge)])] else onward)
    set_paid(block, total)


@kernel
def bound_nodes(
    block: Block, values: np.ndarray, stride: int, cost0: np.ndarray, cost1: np.ndarray, scale: Scale
) -> None:
    """The two parts of a flow's lower bound: each node's cheaper cost, and the units of deficit that it has filled."""
    cheaper, filled = total_for(cost0, 0.0, 0.0, 0.0), (0, 0)
    for node in range(cost0.size):
        zero, one = cost0[at(node)], cost1[at(node)]
        cheaper = add(cheaper, min(zero, one))
        filled = add(filled, min(wide(values[at(node * stride)]), 0) - min(in_units(excess_of(one, zero), scale), 0))
    block.cheaper_first, block.cheaper_second, block.cheaper_size = cheaper[0], cheaper[1], cheaper[-1]
    block.filled_high, block.filled_low = filled


@kernel
def sum_blocks(state: State, blocks: np.ndarray) -> None:
    state.paid_high = state.paid_low = state.cheaper_high = state.cheaper_low = state.filled_high = state.filled_low = 0
    state.paid_sum = state.paid_error = state.paid_size = 0.0
    state.cheaper_sum = state.cheaper_error = state.cheaper_size = 0.0
    for place in range(blocks.size):
        block = blocks[place]
        state.filled_high += block.filled_high
        state.filled_low += block.filled_low
        if state.integer:
            state.paid_high += wide(block.paid_first)
            state.paid_low += wide(block.paid_second)
            state.cheaper_high += wide(block.cheaper_first)
            state.cheaper_low += wide(block.cheaper_second)
        else:
            state.paid_error += block.paid_second + rounding_error(state.paid_sum, block.paid_first)
            state.cheaper_error += block.cheaper_second + rounding_error(state.cheaper_sum, block.cheaper_first)
            state.paid_sum, state.paid_size = state.paid_sum + block.paid_first, state.paid_size + block.paid_size
            state.cheaper_sum += block.cheaper_first
            state.cheaper_size += block.cheaper_size


@inline
def error_bound(paid_size: float, moved_size: float, flow: float, relative_error: float) -> float:
    """`moved_size` is that of the costs that the bound holds beside the flow."""
    return relative_error * (moved_size + abs(flow)) + EPSILON * paid_size


@inline
def is_proved(gap: float, error: float, paid_size: float) -> bool:
    return abs(gap) + error <= TOLERANCE * paid_size < np.inf


@kernel
def judge(state: State) -> None:
    """Whether the totals prove that the labels minimise the costs."""
    if state.integer:
        high = state.paid_high - state.cheaper_high - state.filled_high
        low = state.paid_low - state.cheaper_low - state.filled_low
        state.proved = state.exponent == 0 and high + (low >> 32) == 0 and (low & 0xFFFFFFFF) == 0
        return
    flow = times_power_of_two(state.filled_high * 2.0**32 + state.filled_low, state.exponent)
    state.lower_bound = state.cheaper_sum + state.cheaper_error + flow
    error = error_bound(state.paid_size, state.cheaper_size, flow, PLAIN_ERROR)
    state.proved = is_proved(state.paid_sum + state.paid_error - state.lower_bound, error, state.paid_size)


@scalar_kernel
def add_gap(total: Total, net: Network, start: int, stop: int) -> Total:
    """What parts the objective from the bound: excess at label 1, and deficit at label 0."""
    for node in range(start, stop):
        held = excess(net, node)
        total = add(total, max(held - held, -held if net.level[at(node)] == FINAL else held))
    return total


@scalar_kernel
def add_open_cut(total: Total, net: Network, start: int, stop: int) -> Total:
    """The residuals from label 0 to label 1, which a basis has only between slabs."""
    for node in range(start, stop):
        first, end = arc_range(net, node)
        for arc in range(first, end if net.level[at(node)] == FINAL else first):
            total = add(total, residual(net, node, arc) * (net.level[at(head(net, node, arc))] != FINAL))
    return total
