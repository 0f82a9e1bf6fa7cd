"""A network in either of two layouts, behind one set of accessors.

Each edge is two arcs, one from each end. An arc is named by its node and a number; its residual and each node's
excess have a *slot* in `values`. `degree` and `mirror` are Fixed, so each accessor compiles to one of its branches.

On a **lattice**, arc k of node u leads to `u + offsets[k]`, and arc `degree − 1 − k` leads back. A node's record in
`values` is its residuals and its excess, and `children[u]` has a bit for each arc that leads to a child. One extra
node, with no residuals and the level FINAL, stands for every neighbour outside the range in view.

With **arc arrays**, `degree` is 0. Node u owns the arcs `first[u]` to `first[u+1]`, and `ends` has each arc's head and
reverse. `values` holds all residuals and then all excesses, and `children[a]` says whether arc a leads to a child.
"""

from typing import Any, NamedTuple

from ..jit import Choice, inline, wide
from ..machine import at, lowest_bit

NONE = -1
FINAL = 2**31 - 1
# A node's entries in `marks`: where its searches for an arc and for a child ended, and how many children it has.
CURRENT_ARC, CURRENT_CHILD, CHILDREN = range(3)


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
def fixed(net: Network) -> Network:
    """A kernel's network, as it has to be passed to another kernel if that is to be compiled for its layout too."""
    values, parent, level, link, children, offsets, first, ends, marks, degree, mirror, start, stop = net
    return Network(
        values, parent, level, link, children, offsets, first, ends, marks, Choice(degree), Choice(mirror), start, stop
    )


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
def arc_slot(net: Network, node: int, arc: int) -> int:
    return at(node * (net.degree + 1) + arc if net.degree else arc)


@inline
def excess_slot(net: Network, node: int) -> int:
    return at(node * (net.degree + 1) + net.degree if net.degree else net.children.size + node)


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
def set_residuals(net: Network, node: int, arc: int, onward: Any, back: Any) -> None:
    net.values[arc_slot(net, node, arc)] = back if net.mirror else onward
    net.values[reverse_slot(net, node, arc)] = onward if net.mirror else back


@inline
def toggle_child(net: Network, node: int, arc: int) -> None:
    if net.degree:
        net.children[at(node)] ^= 1 << arc
    else:
        net.children[at(arc)] ^= 1
        net.marks[at(3 * node + CHILDREN)] += 2 * wide(net.children[at(arc)]) - 1


@inline
def has_children(net: Network, node: int) -> bool:
    return net.children[at(node)] != 0 if net.degree else net.marks[at(3 * node + CHILDREN)] != 0


@inline
def next_child_arc(net: Network, node: int, arc: int) -> int:
    if net.degree:
        rest = wide(net.children[at(node)]) >> arc
        return arc + lowest_bit(rest) if rest else NONE
    for candidate in range(arc, net.first[at(node + 1)] if has_children(net, node) else 0):
        if net.children[at(candidate)]:
            return candidate
    return NONE


@inline
def find_child(net: Network, node: int, level: int) -> int:
    if net.degree:
        mask = wide(net.children[at(node)])
        while mask:
            child = node + net.offsets[at(lowest_bit(mask))]
            if net.level[at(child)] == level:
                return child
            mask &= mask - 1
        return NONE
    # Going round from the mark keeps a hub's many children from being passed over again and again.
    start, stop = arc_range(net, node)
    arc, unseen = start + net.marks[at(3 * node + CURRENT_CHILD)], wide(net.marks[at(3 * node + CHILDREN)])
    while unseen:
        if net.children[at(arc)]:
            if net.level[at(head(net, node, arc))] == level:
                net.marks[at(3 * node + CURRENT_CHILD)] = arc - start
                return head(net, node, arc)
            unseen -= 1
        arc = arc + 1 if arc + 1 < stop else start
    return NONE


@inline
def find_arc_to_level(net: Network, node: int, level: int) -> int:
    if net.degree:
        mask = 0
        for arc in range(net.degree):
            mask |= wide((net.level[at(head(net, node, arc))] == level) & (residual(net, node, arc) > 0)) << arc
        return lowest_bit(mask) if mask else NONE
    # An arc that was passed over stays useless until the node is relabelled.
    start, stop = arc_range(net, node)
    for arc in range(start + net.marks[at(3 * node + CURRENT_ARC)], stop):
        if (net.level[at(head(net, node, arc))] == level) & (residual(net, node, arc) > 0):
            net.marks[at(3 * node + CURRENT_ARC)] = arc - start
            return arc
    net.marks[at(3 * node + CURRENT_ARC)] = stop - start
    return NONE


@inline
def reset_current_arc(net: Network, node: int) -> None:
    if not net.degree:
        net.marks[at(3 * node + CURRENT_ARC)] = 0
