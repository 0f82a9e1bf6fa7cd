"""A network in either of two layouts, behind one set of accessors.

Each edge is two arcs, one from each end. An arc is named by its node and a number; its residual and each node's
excess have a *slot* in `values`. Where `degree` and `mirror` are Fixed, an accessor compiles to one of its branches.

On a **lattice**, arc k of node u leads to `u + offsets[k]`, and arc `degree − 1 − k` leads back. A node's record in
`values` is its residuals and its excess, and `children[u]` has a bit for each arc that leads to a child. One extra
node, with no residuals and the level FINAL, stands for every neighbour outside the range in view.

With **arc arrays**, `degree` is 0. Node u owns the arcs `first[u]` to `first[u+1]`, and `ends` has each arc's head and
reverse. `values` holds all residuals and then all excesses. A node's children form a ring in `marks`.
"""

from typing import Any, NamedTuple

from ..compiler.jit import Choice, inline, wide
from ..compiler.machine import at, atomic_add, lowest_bit, prefetch
from ..overflow import INT32_MAX

NONE = -1
FINAL = INT32_MAX
ANY_NODE = 0  # for an accessor on arc arrays, where the number alone names an arc
NODES_AHEAD = 6
# A node's entries in `marks`: where its search for an arc ended; its child that was seen last, plus one; its two
# neighbours in the ring of its parent's children; and that parent.
CURRENT_ARC, CURRENT_CHILD, NEXT_SIBLING, PREVIOUS_SIBLING, PARENT, MARKS = range(6)


class Network(NamedTuple):
    """A driver holds this with Columns for the arrays and Choices for the Fixed numbers."""

    values: Any
    parent: Any  # the arc to a node's parent, or NONE at a root
    level: Any  # FINAL if the node has the label that is not being worked on
    link: Any  # the next node in a queue; scratch space for nodes that are in none
    children: Any
    offsets: Any
    first: Any
    ends: Any
    marks: Any
    degree: Any
    mirror: Any  # 1 in the view that exchanges the labels: excess negated, arcs reversed
    start: int  # the range of nodes in view, which on a lattice may be a slab
    stop: int


@inline
def fixed_view(net: Network, mirror: int) -> Network:
    """A view of a kernel's network, as it has to be passed to another kernel if that is to be compiled for it too."""
    values, parent, level, link, children, offsets, first, ends, marks, degree, _, start, stop = net
    return Network(
        values, parent, level, link, children, offsets, first, ends, marks, Choice(degree), Choice(mirror), start, stop
    )


@inline
def unfixed(net: Network) -> Network:
    """A driver's network, for a kernel that is too seldom run to be worth compiling for each layout."""
    values, parent, level, link, children, offsets, first, ends, marks, degree, mirror, start, stop = net
    return Network(
        values, parent, level, link, children, offsets, first, ends, marks, degree.value, mirror.value, start, stop
    )


@inline
def items_per_node(net: Network) -> int:
    """A node and its share of the edges."""
    return 1 + (net.degree + net.ends.size // 2 // max(1, net.parent.size)) // 2


@inline
def node_at(order: Any, place: int) -> int:
    """An empty order is that of the nodes' numbers."""
    return wide(order[at(place)]) if order.size else place


@inline
def prefetch_arcs(net: Network, nodes: Any, place: int, end: int) -> None:
    """For a loop over a list of nodes that lie far apart: fetch in stages what the next ones will need."""
    if not net.degree:
        prefetch(net.first, wide(nodes[at(min(place + 2 * NODES_AHEAD, end - 1))]))
        arc = wide(net.first[at(nodes[at(min(place + NODES_AHEAD, end - 1))])])
        prefetch(net.ends, 2 * arc)
        prefetch(net.values, arc)


@inline
def arc_range(net: Network, node: int) -> tuple[int, int]:
    if net.degree:
        return 0, net.degree
    return wide(net.first[at(node)]), wide(net.first[at(node + 1)])


@inline
def head(net: Network, node: int, arc: int) -> int:
    if net.degree:
        other = node + net.offsets[at(arc)]
        return other if at(other - net.start) < at(net.stop - net.start) else net.parent.size
    return wide(net.ends[at(2 * arc)])


@inline
def reverse(net: Network, arc: int) -> int:
    return net.degree - 1 - arc if net.degree else wide(net.ends[at(2 * arc + 1)])


@inline
def far_end(net: Network, node: int, arc: int) -> int:
    """The head of an arc, even if it is hidden in a seam; see order.py."""
    other = head(net, node, arc)
    return other if net.degree or other != node else head(net, node, reverse(net, arc))


@inline
def arc_slot(net: Network, node: int, arc: int) -> int:
    return at(node * (net.degree + 1) + arc if net.degree else arc)


@inline
def excess_slot(net: Network, node: int) -> int:
    return at(node * (net.degree + 1) + net.degree if net.degree else net.ends.size // 2 + node)


@inline
def reverse_slot(net: Network, node: int, arc: int) -> int:
    return arc_slot(net, head(net, node, arc), reverse(net, arc))


@inline
def residual(net: Network, node: int, arc: int) -> Any:
    return net.values[reverse_slot(net, node, arc) if net.mirror else arc_slot(net, node, arc)]


@inline
def residual_back(net: Network, node: int, arc: int) -> Any:
    return net.values[arc_slot(net, node, arc) if net.mirror else reverse_slot(net, node, arc)]


@inline
def excess(net: Network, node: int) -> Any:
    stored = net.values[excess_slot(net, node)]
    return -stored if net.mirror else +stored


@inline
def set_excess(net: Network, node: int, amount: Any) -> None:
    net.values[excess_slot(net, node)] = -amount if net.mirror else +amount


@inline
def send(net: Network, node: int, arc: int, amount: Any) -> None:
    """Add flow to an arc. The excesses at its ends are the caller's to keep."""
    signed = -amount if net.mirror else +amount
    net.values[arc_slot(net, node, arc)] -= signed
    net.values[reverse_slot(net, node, arc)] += signed


@inline
def move(net: Network, node: int, arc: int, amount: Any) -> None:
    """Add flow to an arc and keep the excesses at its ends."""
    other = head(net, node, arc)
    send(net, node, arc, amount)
    set_excess(net, node, excess(net, node) - amount)
    set_excess(net, other, excess(net, other) + amount)


@inline
def move_atomically(net: Network, node: int, arc: int, amount: Any) -> None:
    """The same, while other threads move flow on other edges of these nodes."""
    signed = -amount if net.mirror else +amount
    send(net, node, arc, amount)
    atomic_add(net.values, excess_slot(net, node), -signed)
    atomic_add(net.values, excess_slot(net, head(net, node, arc)), signed)


@inline
def set_residuals(net: Network, node: int, arc: int, onward: Any, back: Any) -> None:
    net.values[arc_slot(net, node, arc)] = back if net.mirror else onward
    net.values[reverse_slot(net, node, arc)] = onward if net.mirror else back


@inline
def mark(node: int, entry: int) -> int:
    return at(MARKS * node + entry)


@inline
def find_arc_to_level(net: Network, node: int, level: int) -> int:
    if net.degree:
        mask = 0
        for arc in range(net.degree):
            mask |= wide((net.level[at(head(net, node, arc))] == level) & (residual(net, node, arc) > 0)) << arc
        return lowest_bit(mask) if mask else NONE
    # An arc that was passed over stays useless until the node is relabelled.
    start, stop = arc_range(net, node)
    for arc in range(start + net.marks[mark(node, CURRENT_ARC)], stop):
        if (net.level[at(head(net, node, arc))] == level) & (residual(net, node, arc) > 0):
            net.marks[mark(node, CURRENT_ARC)] = arc - start
            return arc
    net.marks[mark(node, CURRENT_ARC)] = stop - start
    return NONE


@inline
def reset_current_arc(net: Network, node: int) -> None:
    if not net.degree:
        net.marks[mark(node, CURRENT_ARC)] = 0
