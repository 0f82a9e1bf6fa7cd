"""What a sample of the costs says about the start.

The level rule has to carry every node of the final source side to the other label, and barely visits the rest.
So the best start label is the one that most nodes keep.
"""

from typing import Any

import numpy as np

from ..compiler.jit import estimating_kernel, kernel, wide
from ..compiler.machine import at
from ..rounding import bits_of, power_of_two

SAMPLES = 1024
MIN_EDGE_STRIDE = 16
MIN_MEETING_SHARE = 0.002


@kernel
def typical_capacity(forward: np.ndarray, backward: np.ndarray) -> float:
    """A geometric mean, which a few huge ones cannot sway."""
    bits = count = 0
    for edge in range(0, forward.size, forward.size // 32 | 1):
        width = np.float64(max(forward[at(edge)], backward[at(edge)]))
        if width > 0:
            bits += min(max(bits_of(width), -900), 900)
            count += 1
    return power_of_two(bits // count) if count else 0.0


@estimating_kernel
def weigh_terminals(
    cost0: np.ndarray, cost1: np.ndarray, counts: tuple[np.ndarray, np.ndarray], degree: int, capacity: float
) -> tuple[float, float, int, int]:
    """The supply, the demand, and how many nodes have each. `counts` add up to each node's arcs, if `degree` is 0.

    A huge cost often stands for a constraint, so each is cut to what its node's arcs could carry.
    """
    supply = demand = 0.0
    sources = sinks = 0
    for node in range(cost0.size):
        amount = np.float64(cost1[at(node)]) - np.float64(cost0[at(node)])
        limit = capacity * (degree or np.int32(counts[0][at(node)] + counts[1][at(node)]))
        size = abs(amount) if abs(amount) < limit else limit
        supply += size if amount > 0 else 0.0
        demand += size if amount < 0 else 0.0
        sources += wide(amount > 0)
        sinks += wide(amount < 0)
    return supply, demand, sources, sinks


@kernel
def sample_terminals(cost0: np.ndarray, cost1: np.ndarray, limit: float) -> tuple[float, bool]:
    """On a lattice, the supply less the demand, and whether most nodes have either."""
    total = 0.0
    lead_of_terminals = 0  # over the nodes that have none
    for node in range(0, cost0.size, cost0.size // SAMPLES | 1):
        amount = np.float64(cost1[at(node)]) - np.float64(cost0[at(node)])
        total += min(max(amount, -limit), limit)
        lead_of_terminals += 1 if amount != 0 else -1
    return total, lead_of_terminals > 0


@kernel
def terminals_meet(cost0: np.ndarray, cost1: np.ndarray, edges: tuple[Any, Any, Any, Any], offsets: np.ndarray) -> bool:
    """Whether a sample has many edges that join an excess to a deficit and carry flow both ways.

    Much of the flow then stays near its terminals. The edges are planes if there are `offsets`.
    """
    tail, head, forward, backward = edges
    stride = max(MIN_EDGE_STRIDE, forward.size // (2 * SAMPLES)) | 1
    meetings = 0
    for edge in range(0, forward.size, stride):
        if forward[edge] > 0 and backward[edge] > 0:
            u = edge % cost0.size if offsets.size else wide(tail[edge])
            v = u + offsets[edge // cost0.size] if offsets.size else wide(head[edge])
            meetings += cost0[u] != cost1[u] and cost0[v] != cost1[v] and (cost0[u] < cost1[u]) != (cost0[v] < cost1[v])
    return meetings * stride > MIN_MEETING_SHARE * forward.size
