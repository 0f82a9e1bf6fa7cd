"""Sums over a labelling or a flow. Each kernel adds to a wide `total` and returns it."""

from typing import Any

import numpy as np

from .jit import inline, kernel, wide
from .machine import at
from .layouts import FINAL, Network, arc_range, excess, residual
from .sums import Total, add
from .units import Scale, in_units


@kernel
def add_node_costs(total: Total, labels: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> Total:
    for node in range(labels.size):
        zero, one = cost0[node], cost1[node]
        total = add(total, one if labels[node] else zero)
    return total


@inline
def cut_cost(first: int, second: int, cost01: Any, cost10: Any) -> Any:
    """Both costs are loaded beforehand, so that this compiles to selections and not to branches."""
    return 0 if first == second else cost10 if first else cost01


@kernel
def add_cut_costs(
    total: Total, labels: np.ndarray, tail: np.ndarray, head: np.ndarray, cost01: np.ndarray, cost10: np.ndarray
) -> Total:
    for edge in range(tail.size):
        first, second = labels[at(tail[edge])], labels[at(head[edge])]
        total = add(total, cut_cost(first, second, cost01[edge], cost10[edge]))
    return total


@kernel
def add_uncut_costs(
    total: Total, labels: np.ndarray, tail: np.ndarray, head: np.ndarray, cost00: np.ndarray, cost11: np.ndarray
) -> Total:
    for edge in range(tail.size):
        first, second = labels[at(tail[edge])], labels[at(head[edge])]
        if first == second:
            total = add(total, cost11[edge] if first else cost00[edge])
    return total


@kernel
def add_plane_costs(
    total: Total,
    labels: np.ndarray,
    offsets: np.ndarray,
    forward: np.ndarray,
    backward: np.ndarray,
    start: int,
    stop: int,
) -> Total:
    for plane in range(offsets.size):
        offset = offsets[plane]
        for node in range(start, min(stop, labels.size - offset)):
            first, second = labels[at(node)], labels[at(node + offset)]
            cost01, cost10 = forward[plane, at(node)], backward[plane, at(node)]
            total = add(total, cut_cost(first, second, cost01, cost10))
    return total


@kernel
def add_node_bounds(
    cheaper: Total, values: np.ndarray, start: int, stride: int, cost0: np.ndarray, cost1: np.ndarray, scale: Scale
) -> tuple[Total, Total]:
    """The two parts of a flow's lower bound: each node's cheaper cost, and the units of deficit that it has filled."""
    filled: Total = (0, 0)
    for node in range(cost0.size):
        zero, one = cost0[node], cost1[node]
        cheaper = add(cheaper, min(zero, one))
        filled = add(filled, min(wide(values[at(start + node * stride)]), 0) - min(in_units(one - zero, scale), 0))
    return cheaper, filled


@kernel
def add_misplaced_excess(total: Total, net: Network) -> Total:
    """Excess at nodes labelled 1 and deficit at those labelled 0: what parts the objective from the bound."""
    for node in range(net.parent.size):
        held = excess(net, node)
        total = add(total, max(held - held, -held if net.level[node] == FINAL else held))
    return total


@kernel
def add_overflows(total: Total, net: Network) -> Total:
    """How far flows exceed their capacities, as the thesis rule lets them on tree edges."""
    for node in range(net.parent.size):
        start, stop = arc_range(net, node)
        for arc in range(start, stop):
            if residual(net, node, arc) < 0:
                total = add(total, -residual(net, node, arc))
    return total
