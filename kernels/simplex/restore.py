"""Putting a stored basis into a network that was just built. Nothing stored is trusted."""

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at
from .counters import Lane
from .forest import attach, parent_arc
from .layouts import FINAL, NONE, Network, arc_range, excess, head, move, residual, residual_back
from .level import FIRST, POPULATION, clear_buckets, enqueue


@inline
def find_arc(net: Network, node: int, offset: int, likely: int) -> int:
    """The arc to the node so much later, or NONE. On a lattice, the `likely` one is tried first."""
    if not 0 <= node + offset < net.parent.size:
        return NONE
    if likely < net.degree and net.offsets[at(likely)] == offset:
        return likely
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        if head(net, node, arc) == node + offset:
            return arc
    return NONE


@scalar_kernel
def adopt_by_offset(net: Network, start: int, offsets: np.ndarray, residuals: np.ndarray, parents: np.ndarray) -> None:
    """Move the flow that leaves these residuals, as far as it fits, and set the parents. A row is a node.

    `residuals[row, k]` is to the node `offsets[k]` later. `parents[row]` is 0 at a root, k + 1 if the parent is that
    node, and −(k + 1) if it lies as much earlier.
    """
    half = net.degree // 2
    for row in range(parents.size):
        node, parent = start + row, parents[at(row)]
        if parent > 0:
            net.parent[at(node)] = find_arc(net, node, offsets[at(parent - 1)], half + parent - 1)
        elif parent < 0:
            net.parent[at(node)] = find_arc(net, node, -offsets[at(-parent - 1)], max(0, half + parent))
        for column in range(offsets.size):
            arc = find_arc(net, node, offsets[at(column)], half + column)
            if arc != NONE:
                onward, wanted = residual(net, node, arc), residuals[at(row), at(column)]
                if onward != wanted:
                    move(net, node, arc, onward - min(max(wanted, 0), onward + residual_back(net, node, arc)))


@scalar_kernel
def add_flows(net: Network, tail: np.ndarray, arcs: np.ndarray, flow: np.ndarray) -> None:
    for edge in range(tail.size):
        if arcs[edge] != NONE:
            move(net, wide(tail[edge]), wide(arcs[edge]), flow[edge])


@scalar_kernel
def find_children(net: Network, start: int, stop: int) -> bool:
    """From `parent`, in a range. False unless each parent is in view, with its child's label."""
    for node in range(start, stop):
        arc = parent_arc(net, node)
        net.link[at(node)] = NONE
        if arc != NONE:
            parent = head(net, node, arc)
            if parent == net.parent.size or (net.level[at(node)] == FINAL) != (net.level[at(parent)] == FINAL):
                return False
            attach(net, node, arc)
    return True


@scalar_kernel
def walk_to_roots(net: Network, start: int, stop: int) -> bool:
    """False if a walk from a range of the forest meets itself. `link` keeps which walk first passed a node."""
    for walker in range(start, stop):
        node = walker
        while parent_arc(net, node) != NONE and net.link[at(node)] == NONE:
            net.link[at(node)] = walker
            node = head(net, node, parent_arc(net, node))
        if net.link[at(node)] == walker:
            return False
    return True


@scalar_kernel
def levels_are_valid(net: Network, buckets: np.ndarray, lane: Lane, start: int, stop: int) -> bool:
    """Whether the levels of a range keep the level rule's invariants, given a sound forest. Counts them too."""
    valid = True
    for node in range(start, stop):
        level = wide(net.level[at(node)])
        if level == FINAL:
            continue
        clear_buckets(buckets, lane, level + 1)
        buckets[at(3 * level + POPULATION)] += 1
        arc = parent_arc(net, node)
        floor = 0 if arc == NONE else wide(net.level[at(head(net, node, arc))])
        valid &= (floor <= level) & ((excess(net, node) > 0) | (level <= floor + (arc != NONE)))
        first, end = arc_range(net, node)
        for arc in range(first, end if level > 1 else first):
            valid &= (residual(net, node, arc) <= 0) | (net.level[at(head(net, node, arc))] >= level - 1)
    return valid


@scalar_kernel
def fill_queues(net: Network, buckets: np.ndarray, lane: Lane, active: np.ndarray) -> None:
    for node in active:
        enqueue(net, buckets, wide(node), wide(net.level[at(node)]), False)
        lane.top_level = max(lane.top_level, net.level[at(node)])


@kernel
def list_queues(link: np.ndarray, buckets: np.ndarray, top_level: int, out: np.ndarray) -> None:
    """Write the active nodes to `out` in the order that `fill_queues` restores."""
    size = 0
    for level in range(top_level + 1):
        node = buckets[3 * level + FIRST] - 1
        while node != NONE:
            out[size] = node
            size += 1
            node = link[node]
