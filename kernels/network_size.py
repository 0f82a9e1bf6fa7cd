"""The bytes that the arrays of a network and of its basis take."""

from typing import NamedTuple

from .compiler.jit import INT64, UINT8, UINT32, UNSIGNED, inline
from .simplex.layouts import MARKS

LEVELS_PAST_NODES = 5  # a slab's buckets go this much further than its count of nodes
THESIS_BYTES = 32  # a node; that rule's arrays take the place of the buckets
ORDER_BYTES = 8  # a node, for the breadth-first order of arc arrays


class NetworkBytes(NamedTuple):
    labels: int
    marks: int
    first: int
    ends: int
    values: int
    level: int
    link: int
    parent: int
    children: int
    buckets: int


@inline
def children_kind(degree: int) -> int:
    """The integer with a bit for each arc of a lattice's node."""
    return UINT8 if degree <= 8 else UINT32 if degree <= 32 else INT64


@inline
def value_count(nodes: int, arcs: int, degree: int) -> int:
    return (nodes + 1) * (degree + 1) + arcs


@inline
def graph_copy_bytes(nodes: int, edges: int) -> int:
    """Of the diffusion's copy of arc arrays. It begins in the place of the basis."""
    return 2 * nodes + 14 * edges


@inline
def network_bytes(nodes: int, arcs: int, degree: int, value_bytes: int) -> NetworkBytes:
    """On a lattice of that degree, or on arc arrays if it is 0."""
    values = value_count(nodes, arcs, degree) * value_bytes
    level = 4 * (nodes + 1)
    buckets = 12 * nodes
    if degree:
        children = nodes * (children_kind(degree) % UNSIGNED)
        return NetworkBytes(nodes + 1, 0, 0, 0, values, level, 4 * nodes, nodes, children, buckets)
    marks = 4 * MARKS * nodes
    return NetworkBytes(nodes + 1, marks, 4 * (nodes + 1), 8 * arcs, values, level, 4 * nodes, 4 * nodes, 0, buckets)
