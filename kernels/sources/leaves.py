"""Labels and a flow for trees, by peeling their leaves. On a forest they are optimal, and take linear time.

A leaf passes its excess to its one neighbour as far as the edge carries it. If some is left, that decides its label,
and otherwise it has its neighbour's. `level` counts each node's neighbours; of a peeled node it holds the complement
of the last one. `link` lists the leaves in order.
"""

import numpy as np

from ..compiler.jit import inline, scalar_kernel, wide
from ..compiler.machine import at
from ..simplex.counters import Lane
from ..simplex.layouts import NONE, Network, arc_range, excess, head, move, residual, residual_back


@inline
def is_edge(net: Network, node: int, arc: int) -> bool:
    return (residual(net, node, arc) | residual_back(net, node, arc)) != 0


@inline
def count_neighbors(net: Network, node: int, seen_by: np.ndarray) -> int:
    """Repeated pairs count once."""
    count = 0
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        if is_edge(net, node, arc) and (net.degree or seen_by[at(head(net, node, arc))] != node):
            count += 1
            if not net.degree:
                seen_by[at(head(net, node, arc))] = node
    return count


@scalar_kernel
def may_be_forest(net: Network, samples: int) -> bool:
    """Whether a sample of the nodes that have neighbours has about two each, or fewer."""
    nodes = neighbors = 0
    for node in range(0, net.parent.size, net.parent.size // samples | 1):
        first, stop = arc_range(net, node)
        last = NONE
        before_last = NONE
        for arc in range(first, min(stop, first + 64)):
            other = head(net, node, arc)
            if other != last and other != before_last and is_edge(net, node, arc):
                neighbors += 1
                last, before_last = other, last
        nodes += last != NONE
    return neighbors <= 2.25 * nodes


@inline
def peel_leaf(net: Network, leaf: int, size: int) -> int:
    """Returns the size of the list."""
    neighbor = leaf
    first, stop = arc_range(net, leaf)
    for arc in range(first, stop):
        if is_edge(net, leaf, arc) and net.level[at(head(net, leaf, arc))] >= 0:
            neighbor = head(net, leaf, arc)
            move(net, leaf, arc, min(residual(net, leaf, arc), max(excess(net, leaf), -residual_back(net, leaf, arc))))
    net.level[at(leaf)] = ~neighbor
    if neighbor != leaf:
        net.level[at(neighbor)] -= 1
        if net.level[at(neighbor)] == 1:
            net.link[at(size)] = neighbor
            size += 1
    return size


@scalar_kernel
def peel(net: Network, labels: np.ndarray, label: int, flip: int, lane: Lane, budget: int) -> None:
    """Count, peel, and label from the last leaf back. What is no tree gets `label`. `parent` must be all NONE."""
    nodes = net.parent.size
    cursor, size = (lane.cursor, lane.size) if lane.unfinished else (0, 0)
    stop = cursor + budget
    while cursor < min(stop, nodes):
        labels[at(cursor)] = label
        net.level[at(cursor)] = count_neighbors(net, cursor, net.parent)
        if net.level[at(cursor)] <= 1:
            net.link[at(size)] = cursor
            size += 1
        cursor += 1
    while nodes <= cursor < min(stop, nodes + size):
        size = peel_leaf(net, wide(net.link[at(cursor - nodes)]), size)
        cursor += 1
    while nodes + size <= cursor < min(stop, nodes + 2 * size):
        leaf = wide(net.link[at(nodes + 2 * size - 1 - cursor)])
        held, neighbor = excess(net, leaf), ~net.level[at(leaf)]
        labels[at(leaf)] = wide(held < 0) ^ flip if held else wide(labels[at(neighbor)])
        cursor += 1
    lane.cursor, lane.size = cursor, size
    lane.unfinished = cursor < nodes + 2 * size
