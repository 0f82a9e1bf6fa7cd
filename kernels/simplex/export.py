"""Between a network's arcs and the input's edges. Edge e is arc `arcs[e]` of `tail[e]`, or NONE if it was left out."""

from typing import Any

import numpy as np

from ..compiler.jit import kernel, scalar_kernel, wide
from ..compiler.machine import at
from .forest import parent_arc
from .layouts import NONE, Network, arc_slot, head, reverse, reverse_slot


@kernel
def find_edge_slots(net: Network, tail: np.ndarray, arcs: np.ndarray, there: np.ndarray, back: np.ndarray) -> None:
    for edge in range(tail.size):
        node, arc = wide(tail[edge]), wide(arcs[edge])
        if arc != NONE:
            there[edge], back[edge] = arc_slot(net, node, arc), reverse_slot(net, node, arc)


@kernel
def find_lattice_arcs(offsets: np.ndarray, tail: np.ndarray, head: np.ndarray, arcs: np.ndarray) -> None:
    for edge in range(tail.size):
        offset, found = wide(head[edge]) - tail[edge], NONE
        for arc in range(offsets.size):
            found = arc if offsets[arc] == offset else found
        arcs[edge] = found


@kernel
def find_flows(net: Network, mirrored: bool, edges: tuple[Any, Any, Any, Any], flow: np.ndarray, shared: bool) -> None:
    """Each edge's flow, within its capacities. Repeated pairs that have `shared` a slot use up its residual in turn."""
    tail, arcs, forward, backward = edges
    for edge in range(tail.size):
        node, arc = wide(tail[edge]), wide(arcs[edge])
        if arc == NONE:
            flow[edge] = 0
            continue
        onward = head(net, node, arc) > node
        slot = arc_slot(net, node, arc) if onward != bool(mirrored) else reverse_slot(net, node, arc)
        part = min(max(wide(net.values[slot]), 0), forward[edge] + backward[edge])
        flow[edge] = forward[edge] - part if onward else part - backward[edge]
        if shared:
            net.values[slot] -= part


@scalar_kernel
def find_first_arcs(first: np.ndarray, ends: np.ndarray, seen: np.ndarray, first_arcs: np.ndarray) -> bool:
    """On arc arrays, whether a pair is repeated. `seen` has NONE for each node, and is scratch space.

    Unless `first_arcs` is empty, it gets for each arc the first one with the same two ends.
    """
    is_repeated = False
    for node in range(seen.size):
        for arc in range(first[at(node)], first[at(node + 1)]):
            other = at(ends[at(2 * arc)])
            if other == node:  # the arc is hidden in a seam
                other = at(ends[at(2 * ends[at(2 * arc + 1)])])
            if seen[other] < first[at(node)]:
                seen[other] = arc
            is_repeated |= seen[other] != arc
            if first_arcs.size:
                first_arcs[at(arc)] = seen[other]
    return is_repeated


@scalar_kernel
def share_net_flows(net_flows: np.ndarray, pairs: np.ndarray, flow: np.ndarray) -> None:
    """Each copy of a pair keeps as much of its flow as is left of that pair's net flow."""
    for edge in range(flow.size):
        own, left = flow[at(edge)], net_flows[at(pairs[at(edge)])]
        flow[at(edge)] = kept = min(max(left, min(own, 0)), max(own, 0))
        net_flows[at(pairs[at(edge)])] = left - kept


@kernel
def add_capacities(net: Network, tail: np.ndarray, arcs: np.ndarray, forward: np.ndarray, backward: np.ndarray) -> None:
    for edge in range(tail.size):
        if arcs[edge] != NONE:
            net.values[arc_slot(net, wide(tail[edge]), wide(arcs[edge]))] += forward[edge]
            net.values[reverse_slot(net, wide(tail[edge]), wide(arcs[edge]))] += backward[edge]


@kernel
def find_parent_edges(net: Network, first: int, tail: np.ndarray, arcs: np.ndarray, parent_edge: np.ndarray) -> None:
    """Note each edge, numbered from `first`, at the node that hangs by it, unless an earlier repeat is noted there."""
    for edge in range(tail.size):
        node, arc = wide(tail[edge]), wide(arcs[edge])
        if arc != NONE and parent_arc(net, node) != arc:
            node, arc = head(net, node, arc), reverse(net, arc)
        if arc != NONE and parent_arc(net, node) == arc and parent_edge[at(node)] == NONE:
            parent_edge[at(node)] = first + edge


@kernel
def find_depths(parent: np.ndarray, depth: np.ndarray) -> None:
    """Fill `depth`, which holds -1, from a forest's array of parent nodes."""
    for start in range(parent.size):
        node, steps = start, 0
        while depth[node] < 0 and parent[node] != NONE:
            node, steps = parent[node], steps + 1
        known = max(depth[node], 0)
        node = start
        for below in range(steps, -1, -1):
            depth[node] = known + below
            node = parent[node]


@kernel
def find_listed_arcs(cursors: np.ndarray, tail: np.ndarray, head: np.ndarray, arcs: np.ndarray) -> None:
    """Each node's arcs are in the order of its edges. `cursors` starts as each node's first arc."""
    for edge in range(tail.size):
        u, v = at(tail[edge]), at(head[edge])
        arcs[edge] = NONE if u == v else cursors[u]
        cursors[u] += u != v
        cursors[v] += u != v
