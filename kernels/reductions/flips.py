"""The binary energy in which each node keeps its label (0) or flips it (1), bounded from above by a submodular one."""

from typing import Any

import numpy as np

from ..compiler.jit import scalar_kernel
from ..compiler.machine import at
from ..normal import split_table


@scalar_kernel
def build_flips(
    unary: np.ndarray,
    ends: np.ndarray,
    tables: np.ndarray,
    labels: np.ndarray,
    ranks: np.ndarray,
    network: tuple[Any, ...],
) -> None:
    """In normal form. A pair's shortfall goes to the entry in which just its end of the higher rank flips.

    The bound is exact for no flip, so its minimum cannot raise the energy.
    """
    cost0, cost1, forward, backward = network
    for node in range(labels.size):
        cost0[at(node)], cost1[at(node)] = unary[at(node), labels[at(node)]], unary[at(node), 1 - labels[at(node)]]
    for edge in range(forward.size):
        u, v = at(ends[0, edge]), at(ends[1, edge])
        now = 2 * labels[u] + labels[v]
        a = tables[edge, at(now)]
        b = tables[edge, at(now ^ 1)]
        c = tables[edge, at(now ^ 2)]
        d = tables[edge, at(now ^ 3)]
        shortfall, tail_pays = max(0, (a - c) - (b - d)), ranks[u] > ranks[v]
        _, to_tail, to_head, forward[at(edge)], backward[at(edge)] = split_table(
            a + 0, b + shortfall * (not tail_pays), c + shortfall * tail_pays, d + 0
        )
        cost1[u] += to_tail
        cost1[v] += to_head
