"""Reparametrisation to normal form."""

from typing import Any

import numpy as np

from .compiler.jit import by_type, inline, is_float_type, kernel
from .compiler.machine import at
from .sums import Total, add, rounding_error

SHAVED = 1 - 2.0**-51  # takes off more than two roundings can add


def _integer_capacity(cut: Any, uncut: Any, flow: Any) -> Any:
    return max(0, cut - uncut - flow)


def _float_capacity(cut: Any, uncut: Any, flow: Any) -> Any:
    limit = cut - uncut
    left = limit - flow
    rounded_up = rounding_error(cut, -uncut) + rounding_error(limit, -flow) < 0
    return max(0.0, left * SHAVED if rounded_up else left)


@by_type(lambda *types: _float_capacity if is_float_type(types[0]) else _integer_capacity)
def capacity(cut: Any, uncut: Any, flow: Any) -> Any:
    """`cut − uncut − flow`, never rounded up: a flow that fills a huge edge in a circle must still be a certificate."""
    return (_float_capacity if isinstance(cut, float) else _integer_capacity)(cut, uncut, flow)


@inline
def split_table(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any, Any]:
    """The table's flow nearest to zero, the costs that it moves to label 1 of tail and head, and the two capacities.

    Only differences of entries are taken, so a huge entry cannot swallow the others. Where the range of flows has
    closed up, the larger of B and C is the one left to rounding; if the table is not submodular, that one is raised.
    """
    low, high, nothing = a - c, b - d, a - a
    if (abs(b) >= abs(c)) if low >= high else (low > 0):
        flow, to_tail, to_head = low, c - a, d - c
    elif low >= high or high < 0:
        flow, to_tail, to_head = high, d - b, b - a
    else:
        flow, to_tail, to_head = nothing, nothing, d - a
    return flow, to_tail, to_head, capacity(b, d, flow), capacity(c, a, -flow)


@kernel
def reparametrize(
    constant: Total,
    tail: np.ndarray,
    head: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rounding: float,
    cost0: np.ndarray,
    cost1: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    base_flow: np.ndarray,
) -> tuple[Total, float, int]:
    """Split each table (A, B, C, D) into two capacities, costs on its nodes' worse labels, and a constant.

    A and D must be finite. Adds to `cost0` and `cost1`, and writes the last three arrays: `base_flow` is the flow by
    input edge that a zero flow in the network stands for. Returns the constant, the size of all that was moved, and
    the first pair that is not submodular beyond `rounding` times its size, or -1.
    """
    moved = 0.0
    for edge in range(tail.size):
        a, b, c, d = tables[0][edge] + 0, tables[1][edge] + 0, tables[2][edge] + 0, tables[3][edge] + 0
        low, high = a - c, b - d
        if low > high and low - high > rounding * max(max(abs(a), abs(b)), max(abs(c), abs(d))):
            return constant, moved, edge
        flow, to_tail, to_head, forward[edge], backward[edge] = split_table(a, b, c, d)
        base_flow[edge] = flow
        (cost1 if to_tail > 0 else cost0)[at(tail[edge])] += abs(to_tail)
        (cost1 if to_head > 0 else cost0)[at(head[edge])] += abs(to_head)
        if to_tail < 0:
            left = d if to_head < 0 else c if flow == low else d - to_head
        else:
            left = a if to_head >= 0 else b if flow == high else d - to_tail
        constant = add(constant, left)
        moved += abs(np.float64(to_tail)) + abs(np.float64(to_head)) + abs(np.float64(left))
    return constant, moved, -1
