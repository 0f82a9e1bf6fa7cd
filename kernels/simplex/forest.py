"""The basis forest: each node's parent and children in either layout, and the changes that both pivot rules make."""

from ..compiler.jit import inline, wide
from ..compiler.machine import at, lowest_bit
from .layouts import (
    CURRENT_CHILD,
    NEXT_SIBLING,
    NONE,
    PARENT,
    PREVIOUS_SIBLING,
    Network,
    head,
    mark,
    reset_current_arc,
    reverse,
)


@inline
def parent_arc(net: Network, node: int) -> int:
    return wide(net.parent[at(node)])


@inline
def parent_of(net: Network, node: int) -> int:
    """Of a node that is no root."""
    return node + net.offsets[at(parent_arc(net, node))] if net.degree else wide(net.marks[mark(node, PARENT)])


@inline
def current_child(net: Network, node: int) -> int:
    return wide(net.marks[mark(node, CURRENT_CHILD)]) - 1


@inline
def has_children(net: Network, node: int) -> bool:
    return net.children[at(node)] != 0 if net.degree else current_child(net, node) != NONE


@inline
def attach(net: Network, node: int, arc: int) -> None:
    """Hang a root by one of its arcs."""
    parent, marks = head(net, node, arc), net.marks
    net.parent[at(node)] = arc
    if net.degree:
        net.children[at(parent)] |= 1 << reverse(net, arc)
        return
    following = previous = node
    if has_children(net, parent):
        following = current_child(net, parent)
        previous = wide(marks[mark(following, PREVIOUS_SIBLING)])
    marks[mark(node, NEXT_SIBLING)], marks[mark(node, PREVIOUS_SIBLING)] = following, previous
    marks[mark(previous, NEXT_SIBLING)] = marks[mark(following, PREVIOUS_SIBLING)] = node
    marks[mark(node, PARENT)], marks[mark(parent, CURRENT_CHILD)] = parent, node + 1


@inline
def detach(net: Network, node: int) -> None:
    """Make a node the root of its subtree."""
    arc, marks = parent_arc(net, node), net.marks
    if arc == NONE:
        return
    parent, net.parent[at(node)] = parent_of(net, node), NONE
    if net.degree:
        net.children[at(parent)] ^= 1 << reverse(net, arc)
        return
    following, previous = wide(marks[mark(node, NEXT_SIBLING)]), wide(marks[mark(node, PREVIOUS_SIBLING)])
    marks[mark(previous, NEXT_SIBLING)], marks[mark(following, PREVIOUS_SIBLING)] = following, previous
    marks[mark(parent, CURRENT_CHILD)] = (following + 1) * (following != node)


@inline
def forget_tree_edges(net: Network, node: int) -> None:
    """Make a node a tree of its own. The same must be done to all its tree."""
    net.parent[at(node)] = NONE
    reset_current_arc(net, node)
    if net.degree:
        net.children[at(node)] = 0
    else:
        net.marks[mark(node, CURRENT_CHILD)] = 0


@inline
def rehang(net: Network, top: int, node: int, arc: int) -> None:
    """Re-root the subtree of `top` at `node`, and hang it by that node's `arc` (NONE leaves it a tree of its own)."""
    while True:
        old_arc = parent_arc(net, node)
        old_parent = node if node == top else parent_of(net, node)
        detach(net, node)
        if arc != NONE:
            attach(net, node, arc)
        if node == top:
            return
        node, arc = old_parent, reverse(net, old_arc)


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
    # Going round from the one seen last keeps a hub's many children from being passed over again and again.
    child = first = current_child(net, node)
    while child != NONE:
        if net.level[at(child)] == level:
            net.marks[mark(node, CURRENT_CHILD)] = child + 1
            return child
        child = wide(net.marks[mark(child, NEXT_SIBLING)])
        if child == first:
            break
    return NONE


@inline
def append_children(net: Network, node: int, last: int) -> int:
    """Chain a node's children through `link` after `last`, and return the new end of the chain."""
    if net.degree:
        mask = wide(net.children[at(node)])
        while mask:
            net.link[at(last)] = child = node + net.offsets[at(lowest_bit(mask))]
            last, mask = child, mask & (mask - 1)
    else:
        child = first = current_child(net, node)
        while child != NONE:
            net.link[at(last)] = child
            last = child
            child = wide(net.marks[mark(child, NEXT_SIBLING)])
            if child == first:
                break
    net.link[at(last)] = NONE
    return last
