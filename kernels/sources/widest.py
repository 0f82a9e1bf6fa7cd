"""Labels for a graph with few terminals, from widest paths.

Each terminal's excess spreads as far as the edges could carry it, and a node takes the side with the greater
*bottleneck value*, which is positive towards label 0. These only steer the start, so float32 is enough.
"""

import ctypes
from typing import Any

import numpy as np

from ..compiler.jit import inline, kernel, record, wide
from ..compiler.machine import at

Border = tuple[int, int, float]  # the edges between the two sides, those that are no bottleneck, and their capacity
MAX_OPEN_BORDER = 0.1  # the share of a guessed cut's edges that may be no bottleneck


@record
class Probe(ctypes.Structure):
    supply: float  # what the terminals of label 0 could send, and those of label 1 take
    demand: float
    border: int  # this and the next two are a Border
    open_border: int
    border_capacity: float
    is_trusted: bool  # whether the labels that it has found are the guess


@inline
def is_nearly_a_cut(border: int, open_border: int) -> bool:
    return open_border < MAX_OPEN_BORDER * border


@kernel
def start_bottlenecks(values: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> None:
    for node in range(values.size):
        values[at(node)] = np.float64(cost1[at(node)]) - np.float64(cost0[at(node)])


@inline
def exchange(values: np.ndarray, u: int, v: int, forward: Any, backward: Any, border: Border) -> Border:
    """Offer each end the other's value, as far as the edge carries it.

    An edge between the sides is no bottleneck if it is at least half as wide as the weaker value.
    """
    onward = np.float32(forward)
    back = np.float32(backward)
    first = values[at(u)]
    second = values[at(v)]
    to_second, to_first = min(max(first, -back), onward), min(max(second, -onward), back)
    if abs(to_first) > abs(first):
        values[at(u)] = to_first
    elif abs(to_second) > abs(second):
        values[at(v)] = to_second
    elif first * second < 0:
        width = onward if first > 0 else back
        is_open = width + width > min(abs(first), abs(second))
        return border[0] + wide(width > 0), border[1] + wide(is_open), border[2] + float(width)
    return border


@kernel
def spread_along_edges(
    values: np.ndarray, edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray], step: int
) -> tuple[int, int, float]:
    """Over every `step`th edge, backwards if that is negative."""
    tail, head, forward, backward = edges
    border = (0, 0, 0.0)
    for edge in range(0, tail.size, step) if step > 0 else range(tail.size - 1, -1, step):
        border = exchange(values, tail[at(edge)], head[at(edge)], forward[at(edge)], backward[at(edge)], border)
    return border


@kernel
def spread_along_planes(
    values: np.ndarray, planes: tuple[np.ndarray, np.ndarray, np.ndarray], start: int, stop: int, step: int
) -> tuple[int, int, float]:
    offsets, forward, backward = planes
    border = (0, 0, 0.0)
    for node in range(start, stop, 1) if step > 0 else range(stop - 1, start - 1, -1):
        for plane in range(offsets.size):
            other, cell = node + offsets[plane], at(plane * values.size + node)
            if other < values.size:
                border = exchange(values, node, other, forward[cell], backward[cell], border)
    return border


@kernel
def count_sides(values: np.ndarray) -> tuple[int, int]:
    zeros = ones = 0
    for node in range(values.size):
        zeros += values[at(node)] > 0
        ones += values[at(node)] < 0
    return zeros, ones


@kernel
def label_sides(values: np.ndarray, labels: np.ndarray, otherwise: int) -> None:
    for node in range(values.size):
        labels[at(node)] = values[at(node)] <= 0 if otherwise else values[at(node)] < 0
