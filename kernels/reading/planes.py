"""Between an edge list and planes. An edge's *code* is 2·(node·planes + plane), plus 1 if its tail is the later node.

A *run* is a row (first code, stride, count) of edges in order.
"""

import numpy as np

from ..compiler.jit import kernel, wide
from ..compiler.machine import at


@kernel
def gather_planes(
    edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    planes: tuple[np.ndarray, np.ndarray, np.ndarray],
    taken: np.ndarray,
    runs: np.ndarray,
) -> int:
    """Put edges into planes and mark their cells, up to an edge with no cell. Lists their runs, and counts them."""
    tail, head, cost01, cost10 = edges
    offsets, forward, backward = planes
    count = last = stride = length = 0
    for edge in range(tail.size):
        u = wide(tail[edge])
        v = wide(head[edge])
        plane = -1
        for candidate in range(offsets.size):
            plane = candidate if offsets[candidate] == abs(v - u) else plane
        cell = min(u, v) * offsets.size + plane
        if plane < 0:
            break
        taken[at(cell)] = True
        forward[at(plane), at(min(u, v))] = cost01[edge] if u < v else cost10[edge]
        backward[at(plane), at(min(u, v))] = cost10[edge] if u < v else cost01[edge]
        code = 2 * cell + (v < u)
        if length == 1 or (length > 0 and code - last == stride):
            stride, length = code - last, length + 1
        else:
            runs[at(count), 0], count, stride, length = code, count + 1, 0, 1
        runs[at(count - 1), 1], runs[at(count - 1), 2], last = stride, length, code
    return count


@kernel
def mark_cells(runs: np.ndarray, taken: np.ndarray) -> None:
    """Set `taken[node·planes + plane]` for each edge of runs whose codes are in range."""
    for run in range(runs.shape[0]):
        first, stride = runs[run, 0], runs[run, 1]
        for step in range(runs[run, 2]):
            taken[at((first + step * stride) >> 1)] = True
