"""Sums over a labelling. Each kernel adds to a wide `total` and returns it."""

from typing import Any

import numpy as np

from .jit import inline, kernel
from .machine import at
from .sums import Total, add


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
