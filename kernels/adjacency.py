"""Each node's edges, for code that needs no residuals.

Node u has the arcs from `first[u]` to `first[u + 1]`. Each arc is two entries of `arcs`: its other node, and twice its
edge, plus 1 if that other node is the edge's tail.
"""

import numpy as np

from .compiler.jit import scalar_kernel, wide
from .compiler.machine import at


@scalar_kernel
def list_arcs(first: np.ndarray, arcs: np.ndarray, ends: np.ndarray) -> int:
    """`first` starts as zeros, two more than the nodes. Returns the first loop or edge out of range, or -1."""
    for edge in range(ends.shape[0]):
        u, v = wide(ends[edge, 0]), wide(ends[edge, 1])
        if u == v or max(at(u), at(v)) >= at(first.size - 2):
            return edge
        first[at(u + 2)] += 1
        first[at(v + 2)] += 1
    for node in range(2, first.size):
        first[at(node)] += first[at(node - 1)]
    for edge in range(ends.shape[0]):
        for end in range(2):
            cursor = at(wide(ends[edge, end]) + 1)
            arc = wide(first[cursor])
            arcs[at(2 * arc)] = ends[edge, 1 - end]
            arcs[at(2 * arc + 1)] = 2 * edge + end
            first[cursor] += 1
    return -1


def adjacency_of(ends: np.ndarray, nodes: int) -> tuple[np.ndarray, np.ndarray] | None:
    """`first` and `arcs` for rows of a tail and a head; None if one is a loop, or names no node."""
    first, arcs = np.zeros(nodes + 2, np.int32), np.empty(2 * ends.size, np.int32)
    return (first, arcs) if list_arcs(first, arcs, np.ascontiguousarray(ends)) < 0 else None


@scalar_kernel
def spread(reached: np.ndarray, first: np.ndarray, arcs: np.ndarray, stack: np.ndarray, size: int) -> None:
    """Mark all that the `size` marked nodes on `stack` lead to, along edges from tail to head."""
    while size:
        size -= 1
        node = at(stack[size])
        for arc in range(first[node], first[node + at(1)]):
            other = arcs[at(2 * arc)]
            if arcs[at(2 * arc + 1)] & 1 == 0 and not reached[at(other)]:
                reached[at(other)] = True
                stack[size] = other
                size += 1
