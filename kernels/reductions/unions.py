"""The connected pieces of an undirected graph, by union and find."""

import numpy as np

from ..compiler.jit import inline, scalar_kernel
from ..compiler.machine import at


@inline
def _root(parent: np.ndarray, node: int) -> int:
    """Halves the path on its way."""
    while parent[at(node)] != node:
        parent[at(node)] = parent[at(parent[at(node)])]
        node = parent[at(node)]
    return node


@scalar_kernel
def join_ends(parent: np.ndarray, tail: np.ndarray, head: np.ndarray) -> None:
    """No parent is a later node than its child, so one pass in order then leads every node to its root."""
    for edge in range(tail.size):
        one = _root(parent, tail[at(edge)])
        other = _root(parent, head[at(edge)])
        parent[at(max(one, other))] = min(one, other)
    for node in range(parent.size):
        parent[at(node)] = parent[at(parent[at(node)])]


def first_of_piece(nodes: int, tail: np.ndarray, head: np.ndarray) -> np.ndarray:
    """For each node, the first node that it is connected to."""
    parent = np.arange(nodes, dtype=np.int64)
    join_ends(parent, np.ascontiguousarray(tail, np.int64), np.ascontiguousarray(head, np.int64))
    return parent
