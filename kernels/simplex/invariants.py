"""What must hold of a network, its forest and its levels. Each kernel only reads, and names the first node at fault.

They take the view in which FINAL means label 0.
"""

from typing import Any

import numpy as np

from ..compiler.jit import inline, scalar_kernel, wide
from ..compiler.machine import at, lowest_bit, require
from ..rounding import Scale, excess_of, in_units
from ..sources.diffusion import Lattice16, edges_of
from .counters import Lane
from .forest import current_child, parent_arc, parent_of
from .layouts import FINAL, NEXT_SIBLING, NONE, Network, arc_range, excess, head, mark, residual, residual_back, reverse
from .level import FIRST, POPULATION
from .order import Order
from .thesis import ThesisState, scramble


@scalar_kernel
def network_checksum(net: Network, may_overload: bool) -> int:
    """A hash of each node's excess less its residuals. Moving flow along an edge changes neither end's value."""
    total = 0
    for node in range(net.parent.size):
        balance = wide(excess(net, node))
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            require(may_overload or residual(net, node, arc) >= 0, "no residual is negative", node)
            balance -= residual(net, node, arc)
        total += scramble(node) * balance
    return total


@scalar_kernel
def node_checksum(cost0: np.ndarray, cost1: np.ndarray, scale: Scale) -> int:
    """What the nodes' costs add to `network_checksum`."""
    total = 0
    for node in range(cost0.size):
        total += scramble(node) * in_units(excess_of(cost1[at(node)], cost0[at(node)]), scale)
    return total


@scalar_kernel
def edge_checksum(edges: tuple[Any, Any, Any, Any], offsets: np.ndarray, scale: Scale) -> int:
    """What the capacities take from `network_checksum`. They are planes if there are `offsets`."""
    tail, head, forward, backward = edges
    total = 0
    for edge in range(forward.size):
        if offsets.size:
            plane, u = divmod(edge, forward.size // offsets.size)
            v = u + offsets[plane]
        else:
            u, v = wide(tail[at(edge)]), wide(head[at(edge)])
        if u != v:
            total += scramble(u) * in_units(forward[at(edge)], scale)
            total += scramble(v) * in_units(backward[at(edge)], scale)
    return total


@inline
def child_after(net: Network, node: int, child: int) -> int:
    """A node's next child, or its first after NONE."""
    if net.degree:
        seen = 0 if child == NONE else reverse(net, parent_arc(net, child)) + 1
        later = wide(net.children[at(node)]) >> seen << seen
        return node + net.offsets[at(lowest_bit(later))] if later else NONE
    if child == NONE:
        return current_child(net, node)
    following = wide(net.marks[mark(child, NEXT_SIBLING)])
    return NONE if following == current_child(net, node) else following


@inline
def count_tree(net: Network, root: int) -> int:
    """Walk a tree by its lists of children, and compare those with the parents."""
    size = 1
    node, child = root, child_after(net, root, NONE)
    while child != NONE or node != root:
        if child == NONE:
            node, child = parent_of(net, node), child_after(net, parent_of(net, node), node)
            continue
        require(net.start <= child < net.stop and parent_arc(net, child) != NONE, "a child is no root", node)
        require(head(net, child, parent_arc(net, child)) == parent_of(net, child) == node, "a child agrees", child)
        require((net.level[at(child)] == FINAL) == (net.level[at(node)] == FINAL), "a tree has one label", child)
        require(size < net.parent.size, "no child is listed twice", child)
        size += 1
        node, child = child, child_after(net, child, NONE)
    return size


@scalar_kernel
def check_basis(net: Network, is_feasible: bool, is_settled: bool, is_optimal: bool) -> None:
    """The parents form a forest of the labels. Each flag asks for more."""
    reached = 0
    for node in range(net.start, net.stop):
        up = parent_arc(net, node)
        is_zero = net.level[at(node)] == FINAL
        misplaced = -excess(net, node) if is_zero else +excess(net, node)
        require(not is_optimal or misplaced <= 0, "no node is active", node)
        if up == NONE:
            reached += count_tree(net, node)
        elif is_settled:
            upward = residual_back(net, node, up) if is_zero else residual(net, node, up)
            require(misplaced == 0 or (misplaced > 0 and upward == 0), "excess waits only below a full edge", node)
        first, stop = arc_range(net, node)
        for arc in range(first, stop if is_feasible and is_zero else first):
            is_cut = net.level[at(head(net, node, arc))] != FINAL
            require(not is_cut or residual(net, node, arc) == 0, "each arc from label 0 to label 1 is full", node)
    require(reached == net.stop - net.start, "every node hangs under a root", reached)


@inline
def check_node_level(net: Network, node: int) -> None:
    level = net.level[at(node)]
    if parent_arc(net, node) == NONE:
        require(level == 0 or excess(net, node) > 0, "a root that is not active has level 0", node)
    else:
        require(level >= net.level[at(parent_of(net, node))], "no child is below its parent", node)
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        descends_far = net.level[at(head(net, node, arc))] < level - 1
        require(not descends_far or residual(net, node, arc) == 0, "a residual arc descends one level at most", node)


@scalar_kernel
def check_levels(net: Network, buckets: np.ndarray, lane: Lane, members: np.ndarray) -> None:
    """The level rule's invariants, among the `members` if there are any, and else among all nodes in view."""
    active = level_hash = 0
    for place in range(members.size or net.stop - net.start):
        node = wide(members[at(place)]) if members.size else net.start + place
        if net.level[at(node)] != FINAL:
            check_node_level(net, node)
            active += excess(net, node) > 0
            level_hash += scramble(net.level[at(node)])
    require(active == lane.active, "the lane counts its active nodes", active)
    for level in range(lane.ready_levels):
        level_hash -= scramble(level) * buckets[at(3 * level + POPULATION)]
        node = buckets[at(3 * level + FIRST)] - 1
        while node != NONE:
            is_due = excess(net, node) > 0 and net.level[at(node)] == level <= lane.top_level
            require(is_due and active > 0, "a queue holds active nodes of its level, once each", node)
            active -= 1
            node = wide(net.link[at(node)])
    require(active == 0, "every active node is in a queue", active)
    require(level_hash == 0, "each level's count is right", lane.start)


@scalar_kernel
def check_heap(net: Network, rule: ThesisState) -> None:
    """Under the thesis rule, only roots hold excess, and the heap has each violated reduced cost."""
    heap = rule.heap
    for node in range(net.parent.size):
        up = parent_arc(net, node)
        if up == NONE:
            violation = -excess(net, node) if net.level[at(node)] == FINAL else +excess(net, node)
        else:
            require(excess(net, node) == 0, "only roots hold excess", node)
            violation = -min(residual(net, node, up), residual_back(net, node, up))
        require(heap.key[at(node)] == max(violation, 0), "a node's key is its violation", node)
        require(violation <= 0 or heap.order[at(heap.place[at(node)])] == node, "each violation is in the heap", node)
        require(violation <= 0 or violation <= heap.key[at(heap.order[0])], "the largest violation is first", node)


@scalar_kernel
def check_short_copy(lattice: Lattice16, has_widths: bool) -> None:
    """Before the first pass, the second half of each plane holds the residuals back, and not yet the widths."""
    for plane in range(lattice.offsets.size):
        for half in range(2 if lattice.offsets[plane] == 1 else 1):
            onward, width, _ = edges_of(lattice, plane, half, 0, lattice.excess.size)
            for edge in range(onward.size):
                least = onward[edge] if has_widths else 0
                require(onward[edge] >= 0 and width[edge] >= least, "the copy's flow is within its capacities", edge)


@scalar_kernel
def check_short_edges(onward: np.ndarray, width: np.ndarray) -> None:
    for edge in range(onward.size):
        require(0 <= onward[edge] <= width[edge], "the copy's flow is within its capacities", edge)


@scalar_kernel
def check_order(net: Network, order: Order, reach: int) -> None:
    for node in range(net.parent.size):
        place = order.places[at(node)]
        require(0 <= place < net.parent.size and order.nodes[at(place)] == node, "each node has its own place", node)
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            require(order.places[at(head(net, node, arc))] - place <= reach, "no edge is longer than the reach", node)


@scalar_kernel
def check_fewest_ones(net: Network, labels: np.ndarray, ties: int) -> None:
    """The labels, exchanged if `ties` is 1, cut the network at no gap, and each 1 has a reason."""
    for node in range(net.parent.size):
        is_one = labels[at(node)] != ties
        leads_to_one = False
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            leads_to_one |= residual(net, node, arc) > 0 and labels[at(head(net, node, arc))] != ties
        require(labels[at(node)] <= 1, "a label is 0 or 1", node)
        require(is_one == (leads_to_one or excess(net, node) < 0), "label 1 is for nodes that reach a deficit", node)
        require(not is_one or excess(net, node) <= 0, "no excess reaches a deficit", node)
