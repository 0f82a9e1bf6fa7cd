"""Changes to the basis forest that both pivot rules make."""

from ..jit import inline, wide
from ..machine import at
from .layouts import NONE, Network, arc_range, head, next_child_arc, reverse, toggle_child


@inline
def parent_arc(net: Network, node: int) -> int:
    return wide(net.parent[at(node)])


@inline
def detach(net: Network, node: int) -> None:
    """Make a node the root of its subtree."""
    arc = parent_arc(net, node)
    if arc != NONE:
        toggle_child(net, head(net, node, arc), reverse(net, arc))
        net.parent[at(node)] = NONE


@inline
def rehang(net: Network, top: int, node: int, arc: int) -> None:
    """Re-root the subtree of `top` at `node`, and hang it by that node's `arc` (NONE leaves it a tree of its own)."""
    while True:
        old_arc = parent_arc(net, node)
        net.parent[at(node)] = arc
        if arc != NONE:
            toggle_child(net, head(net, node, arc), reverse(net, arc))
        if old_arc == NONE:
            return
        old_parent, arc = head(net, node, old_arc), reverse(net, old_arc)
        toggle_child(net, old_parent, arc)
        if node == top:
            return
        node = old_parent


@inline
def append_children(net: Network, node: int, last: int) -> int:
    """Chain a node's children through `link` after `last`, and return the new end of the chain."""
    arc = next_child_arc(net, node, arc_range(net, node)[0])
    while arc != NONE:
        child = head(net, node, arc)
        net.link[at(last)] = child
        last = child
        arc = next_child_arc(net, node, arc + 1)
    net.link[at(last)] = NONE
    return last
