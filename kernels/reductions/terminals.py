"""Between a graph whose sources and sinks are nodes, and a network with terminal capacities."""

import numpy as np

from ..compiler.jit import kernel, wide
from ..compiler.machine import at

FREE, SOURCE, SINK = range(3)


@kernel
def gather_edges(
    arcs: tuple[np.ndarray, np.ndarray, np.ndarray],
    roles: np.ndarray,
    supplies: np.ndarray,
    edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    places: np.ndarray,
    cursors: np.ndarray,
) -> int:
    """Add what sources feed each node and what it drains into sinks to `supplies`, and make edges of the other arcs.

    Among arcs in the order of their ends, one joins the edge of its reverse. `places` gets each arc's edge plus 1,
    negated if it runs backward; `cursors`, like it, must start as zeros. Returns the count of edges.
    """
    tail, head, forward, backward = edges
    count = 0
    for arc in range(arcs[0].size):
        u = wide(arcs[0][arc])
        v = wide(arcs[1][arc])
        capacity = arcs[2][arc]
        if roles[at(u)] | roles[at(v)]:
            if roles[at(u)] == SOURCE and roles[at(v)] != SOURCE:
                supplies[0, at(v)] += capacity
            elif roles[at(u)] == FREE and roles[at(v)] == SINK:
                supplies[1, at(u)] += capacity
            continue
        edge = wide(cursors[at(v)]) - 1  # the first of v's edges that an arc may still join
        if v < u and edge >= 0:
            while edge < count and tail[at(edge)] == v and head[at(edge)] < u:
                edge += 1
            joins = edge < count and tail[at(edge)] == v and head[at(edge)] == u
            cursors[at(v)] = edge + 1 + joins
            if joins:
                backward[at(edge)], places[arc] = capacity, -1 - edge
                continue
        tail[at(count)], head[at(count)], forward[at(count)], backward[at(count)] = u, v, capacity, 0
        places[arc] = count = count + 1
        if cursors[at(u)] == 0:
            cursors[at(u)] = count
    return count


@kernel
def share_out(amounts: np.ndarray, nodes: np.ndarray, capacities: np.ndarray) -> None:
    """Replace each capacity by as much of its node's amount as it holds and those before it have left."""
    for arc in range(nodes.size):
        capacities[arc] = max(0, min(capacities[arc], amounts[at(nodes[arc])]))
        amounts[at(nodes[arc])] -= capacities[arc]
