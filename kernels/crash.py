"""A starting basis from a guess at the labels.

Each terminal's pull spreads along its widest paths, and a node takes the side that pulls it hardest. A node's `pull`
is positive towards label 0. Pulls only steer the start, so float32 is enough.
"""

from typing import Any

import numpy as np

from .forest import parent_arc
from .jit import inline, kernel, wide
from .machine import at
from .layouts import FINAL, NONE, Network, arc_range, excess, head, residual, reverse, toggle_child
from .warm import move

Border = tuple[int, int]  # the edges between the two sides, and those of them that are loose


@kernel
def start_pulls(pull: np.ndarray, cost0: np.ndarray, cost1: np.ndarray) -> None:
    for node in range(pull.size):
        pull[node] = cost1[node] - cost0[node]


@inline
def exchange(pull: np.ndarray, u: int, v: int, forward: Any, backward: Any, border: Border) -> Border:
    """Offer each end the other's pull, as far as the edge carries it.

    An edge between the sides is loose if it is at least half as wide as the weaker pull: no valley holds it there.
    """
    onward, homeward, first, second = np.float32(forward), np.float32(backward), pull[at(u)], pull[at(v)]
    to_second, to_first = min(max(first, -homeward), onward), min(max(second, -onward), homeward)
    if abs(to_first) > abs(first):
        pull[at(u)] = to_first
    elif abs(to_second) > abs(second):
        pull[at(v)] = to_second
    elif first * second < 0:
        width = onward if first > 0 else homeward
        return border[0] + wide(width > 0), border[1] + wide(width + width > min(abs(first), abs(second)))
    return border


@kernel
def spread_along_edges(
    pull: np.ndarray, edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray], backwards: bool, border: Border
) -> Border:
    tail, head, forward, backward = edges
    for place in range(tail.size):
        edge = at(tail.size - 1 - place if backwards else place)
        border = exchange(pull, tail[edge], head[edge], forward[edge], backward[edge], border)
    return border


@kernel
def spread_along_planes(
    pull: np.ndarray,
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: int,
    stop: int,
    backwards: bool,
    border: Border,
) -> Border:
    offsets, forward, backward = planes
    for place in range(start, stop):
        node = start + stop - 1 - place if backwards else place
        for plane in range(offsets.size):
            other = node + offsets[plane]
            if other < pull.size:
                border = exchange(pull, node, other, forward[plane, at(node)], backward[plane, at(node)], border)
    return border


@kernel
def list_deficits(net: Network, among_final: bool, queue: np.ndarray, size: int, start: int, stop: int) -> int:
    """Append those of a range that have the view's label 1, which are FINAL or else the rest."""
    for node in range(start, stop):
        if (net.level[at(node)] == FINAL) == among_final and excess(net, node) < 0:
            queue[at(size)] = node
            size += 1
    return size


@kernel
def grow_forest(net: Network, among_final: bool, queue: np.ndarray, size: int, start: int, stop: int) -> int:
    """Breadth first: hang under each of `queue[start:stop]` the single nodes of its label that can send it flow."""
    for place in range(start, stop):
        node = wide(queue[at(place)])
        first, end = arc_range(net, node)
        for arc in range(first, end):
            other, back = head(net, node, arc), reverse(net, arc)
            free = other < net.parent.size and parent_arc(net, other) == NONE
            own = free and (net.level[at(other)] == FINAL) == among_final
            if own and excess(net, other) >= 0 and residual(net, other, back) > 0:
                net.parent[at(other)] = back
                toggle_child(net, node, arc)
                queue[at(size)] = other
                size += 1
    return size


@kernel
def drain_forest(net: Network, children: np.ndarray) -> None:
    """From the last to the first, pass each node's excess to its parent as far as it fits."""
    for place in range(children.size - 1, -1, -1):
        node = wide(children[at(place)])
        if excess(net, node) > 0:
            arc = parent_arc(net, node)
            move(net, node, arc, min(excess(net, node), residual(net, node, arc)))
