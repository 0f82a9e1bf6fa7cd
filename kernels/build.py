"""Filling a network's arrays from columns in normal form. Loops are left out."""

import numpy as np

from .jit import kernel, wide
from .machine import at, prefetch
from .survey import NODES_A_BLOCK
from .units import Scale, in_units

EDGES_AHEAD = 24  # an edge's arcs lie anywhere in memory, so their places are fetched this early


@kernel
def fill_lattice(
    values: np.ndarray,
    degree: int,
    keys: np.ndarray,
    arcs: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    scale: Scale,
    overlap: bool,
) -> bool:
    """Put each edge's capacities into its slots; `arcs` has, for each key, the arc onward and the arc back.

    Returns whether an edge met capacity that was there, which is only looked for if edges may `overlap`.
    """
    tail, head, forward, backward = edges
    shared = False
    for edge in range(tail.size):
        u, v = wide(tail[edge]), wide(head[edge])
        arc = arcs[at(2 * wide(keys[at(abs(v - u))]) + (v < u))]
        if arc >= 0:
            there, back = at(u * (degree + 1) + arc), at(v * (degree + 1) + degree - 1 - arc)
            onward, homeward = in_units(forward[edge], scale), in_units(backward[edge], scale)
            if overlap:
                shared |= (values[there] | values[back]) != 0
                onward, homeward = onward + values[there], homeward + values[back]
            values[there], values[back] = onward, homeward
    return shared


@kernel
def fill_lattice_from_planes(
    values: np.ndarray,
    degree: int,
    arcs: np.ndarray,
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    scale: Scale,
    start: int,
    stop: int,
) -> None:
    """Fill the records of a range of nodes. Plane p is arc `arcs[p]`, or has no capacity if that is negative."""
    offsets, forward, backward = planes
    for block in range(start, stop, NODES_A_BLOCK):
        end = min(block + NODES_A_BLOCK, stop)
        for plane in range(offsets.size):
            arc, offset = arcs[plane], offsets[plane]
            if arc >= 0:
                for node in range(block, end):
                    values[at(node * (degree + 1) + arc)] += in_units(forward[plane, at(node)], scale)
                for node in range(max(block, offset), end):
                    capacity = in_units(backward[plane, at(node - offset)], scale)
                    values[at(node * (degree + 1) + degree - 1 - arc)] += capacity


@kernel
def fill_excess(out: np.ndarray, start: int, stride: int, cost0: np.ndarray, cost1: np.ndarray, scale: Scale) -> None:
    for node in range(cost0.size):
        out[at(start + node * stride)] = in_units(cost1[node] - cost0[node], scale)


@kernel
def fill_arcs(
    values: np.ndarray,
    cursors: np.ndarray,
    ends: np.ndarray,
    edge_arcs: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    scale: Scale,
) -> None:
    """`cursors` holds the place of each node's next arc."""
    tail, head, forward, backward = edges
    for edge in range(tail.size):
        later = at(min(edge + EDGES_AHEAD, tail.size - 1))
        for place in (wide(cursors[at(tail[later])]), wide(cursors[at(head[later])])):
            prefetch(ends, 2 * place)
            prefetch(values, place)
        u, v = tail[edge], head[edge]
        if u == v:
            edge_arcs[edge] = -1
            continue
        there, back = cursors[at(u)], cursors[at(v)]
        cursors[at(u)], cursors[at(v)] = there + 1, back + 1
        ends[at(2 * there)], ends[at(2 * there + 1)] = v, back
        ends[at(2 * back)], ends[at(2 * back + 1)] = u, there
        values[at(there)], values[at(back)] = in_units(forward[edge], scale), in_units(backward[edge], scale)
        edge_arcs[edge] = there
