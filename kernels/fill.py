"""Filling a network's arrays from costs in normal form. Loops are left out."""

import numpy as np

from .compiler.jit import inline, kernel, scalar_kernel, wide
from .compiler.machine import at, prefetch
from .rounding import Scale, excess_of, in_units

Edges = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # tail, head, and the capacities forward and backward
Range = tuple[int, int]
NO_ARC = 255
EDGES_AHEAD = 24  # an edge's arcs lie far apart in memory, so their places are fetched this early


@kernel
def fill_excess(values: np.ndarray, stride: int, cost0: np.ndarray, cost1: np.ndarray, scale: Scale) -> None:
    """`values` starts at the first node's excess."""
    for node in range(cost0.size):
        values[at(node * stride)] = in_units(excess_of(cost1[at(node)], cost0[at(node)]), scale)


@kernel
def add_plane(values: np.ndarray, stride: int, capacities: np.ndarray, scale: Scale) -> None:
    """`values` starts at the first node's slot for this arc."""
    for node in range(capacities.size):
        values[at(node * stride)] += in_units(capacities[at(node)], scale)


@inline
def add_to_slots(
    values: np.ndarray, degree: int, arcs: np.ndarray, edges: Edges, scale: Scale, start: int, stop: int, owns_all: bool
) -> bool:
    tail, head, forward, backward = edges
    met = 0
    for edge in range(tail.size):
        u, v = wide(tail[at(edge)]), wide(head[at(edge)])
        arc = wide(arcs[at(arcs.size // 2 + v - u)])
        if arc != NO_ARC:
            there, back = at(u * (degree + 1) + arc), at(v * (degree + 1) + degree - 1 - arc)
            prefetch(values, wide(back) + EDGES_AHEAD * (degree + 1))
            if owns_all or start <= u < stop:
                met |= values[there]
                values[there] += in_units(forward[at(edge)], scale)
            if owns_all or start <= v < stop:
                met |= values[back]
                values[back] += in_units(backward[at(edge)], scale)
    return met != 0


@kernel
def add_edges(
    values: np.ndarray, degree: int, arcs: np.ndarray, edges: Edges, scale: Scale, nodes: Range, owns_all: bool
) -> bool:
    """Add to a lattice's slots at a range of nodes, and return whether one held capacity already.

    If the range `owns_all` ends, no end is tested. The middle of `arcs` is for head − tail = 0.
    """
    if owns_all:
        return add_to_slots(values, degree, arcs, edges, scale, 0, 0, True)
    return add_to_slots(values, degree, arcs, edges, scale, nodes[0], nodes[1], False)


@kernel
def place_arcs(first: np.ndarray, front: np.ndarray, back: np.ndarray) -> None:
    """From two lanes' counts to each node's range of arcs, and the lanes' cursors at its two ends."""
    arc = first[0] = 0
    for node in range(front.size):
        start = arc
        arc += front[at(node)] + back[at(node)]
        front[at(node)], back[at(node)] = start, arc - 1
        first[at(node + 1)] = arc


@scalar_kernel
def fill_arcs(values: np.ndarray, ends: np.ndarray, cursors: np.ndarray, edges: Edges, scale: Scale, step: int) -> None:
    """With a step of −1, from the last edge and the last arcs, so two lanes leave the order that one does."""
    tail, head, forward, backward = edges
    edge = 0 if step > 0 else tail.size - 1
    for left in range(tail.size, 0, -1):
        later = at(edge + step * min(EDGES_AHEAD, left - 1))
        for place in (wide(cursors[at(tail[later])]), wide(cursors[at(head[later])])):
            prefetch(ends, 2 * place)
            prefetch(values, place)
        u, v = tail[at(edge)], head[at(edge)]
        if u != v:
            there, back = cursors[at(u)], cursors[at(v)]
            cursors[at(u)], cursors[at(v)] = there + step, back + step
            ends[at(2 * there)], ends[at(2 * there + 1)] = v, back
            ends[at(2 * back)], ends[at(2 * back + 1)] = u, there
            values[at(there)] = in_units(forward[at(edge)], scale)
            values[at(back)] = in_units(backward[at(edge)], scale)
        edge += step
