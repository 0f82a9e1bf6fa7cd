"""The two memory layouts of a network, behind one set of accessors.

Each edge is two arcs, one from each end. An arc is named by its node and a number; its residual and each node's
excess have a *slot* in `values`. Both layouts also hold the basis forest and the level rule's state:

    parent[u]   the arc from u to its parent, or NONE at a root
    level[u]    its level, or FINAL once it has the other label
    link[u]     the next node in its queue; scratch space for nodes that are not active

A lattice's `degree` is Fixed, and so is `mirror`, which is 1 in the view that exchanges the labels (excess negated,
arcs reversed).
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import Fixed, by_type, inline, wide
from .machine import at, lowest_bit

NONE = -1
FINAL = 2**31 - 1
LAST_ARC, LAST_CHILD, CHILDREN = range(3)  # a node's entries in `marks`


class Lattice(NamedTuple):
    """Arc k of node u leads to `u + offsets[k]`, and arc K−1−k leads back.

    A node's record in `values` is its K residuals and its excess. One extra node, with no residuals and the level
    FINAL, stands for every neighbour beyond the ends. `children[u]` has a bit for each arc that leads to a child.
    """

    values: np.ndarray
    parent: np.ndarray
    level: np.ndarray
    link: np.ndarray
    children: np.ndarray
    offsets: np.ndarray
    degree: int
    mirror: int = Fixed(0)

    def arc_range(self, node: int) -> tuple[int, int]:
        return 0, self.degree

    def arcs_behind(self, node: int) -> tuple[int, int]:
        """A range that holds all arcs to earlier nodes."""
        return 0, self.degree // 2

    def head(self, node: int, arc: int) -> int:
        return wide(min(at(node + self.offsets[at(arc)]), at(self.parent.size)))

    def reverse(self, arc: int) -> int:
        return self.degree - 1 - arc

    def arc_slot(self, node: int, arc: int) -> int:
        return at(node * (self.degree + 1) + arc)

    def excess_slot(self, node: int) -> int:
        return at(node * (self.degree + 1) + self.degree)

    def toggle_child(self, node: int, arc: int) -> None:
        self.children[at(node)] ^= 1 << arc

    def next_child_arc(self, node: int, arc: int) -> int:
        rest = wide(self.children[at(node)]) >> arc
        return arc + lowest_bit(rest) if rest else NONE

    def find_child(self, node: int, level: int) -> int:
        mask = wide(self.children[at(node)])
        while mask:
            child = node + self.offsets[at(lowest_bit(mask))]
            if self.level[at(child)] == level:
                return child
            mask &= mask - 1
        return NONE

    def find_arc_to_level(self, node: int, level: int) -> int:
        mask = 0
        for arc in range(self.degree):
            mask |= wide((self.level[at(head(self, node, arc))] == level) & (residual(self, node, arc) > 0)) << arc
        return lowest_bit(mask) if mask else NONE

    def rewind(self, node: int) -> None:
        pass


class Arcs(NamedTuple):
    """Any graph. Node u owns the arcs `first[u]` to `first[u+1]`, and `ends[a]` is arc a's head and reverse.

    `values` holds all residuals and then all excesses. `children[a]` says whether arc a leads to a child.
    `marks[u]` is where the last searches for an arc and for a child ended, counted from the node's first arc, and
    the number of its children.
    """

    values: np.ndarray
    parent: np.ndarray
    level: np.ndarray
    link: np.ndarray
    children: np.ndarray
    first: np.ndarray
    ends: np.ndarray
    marks: np.ndarray
    mirror: int = Fixed(0)

    def arc_range(self, node: int) -> tuple[int, int]:
        return wide(self.first[at(node)]), wide(self.first[at(node + 1)])

    def arcs_behind(self, node: int) -> tuple[int, int]:
        return arc_range(self, node)

    def head(self, node: int, arc: int) -> int:
        return wide(self.ends[at(2 * arc)])

    def reverse(self, arc: int) -> int:
        return wide(self.ends[at(2 * arc + 1)])

    def arc_slot(self, node: int, arc: int) -> int:
        return at(arc)

    def excess_slot(self, node: int) -> int:
        return at(self.children.size + node)

    def toggle_child(self, node: int, arc: int) -> None:
        self.children[at(arc)] ^= 1
        self.marks[at(3 * node + CHILDREN)] += 2 * wide(self.children[at(arc)]) - 1

    def next_child_arc(self, node: int, arc: int) -> int:
        for candidate in range(arc, self.first[at(node + 1)] if self.marks[at(3 * node + CHILDREN)] else 0):
            if self.children[at(candidate)]:
                return candidate
        return NONE

    def find_child(self, node: int, level: int) -> int:
        # Going round from the mark keeps a hub's many children from being passed over again and again.
        start, stop = arc_range(self, node)
        arc, unseen = start + self.marks[at(3 * node + LAST_CHILD)], wide(self.marks[at(3 * node + CHILDREN)])
        while unseen:
            if self.children[at(arc)]:
                if self.level[at(head(self, node, arc))] == level:
                    self.marks[at(3 * node + LAST_CHILD)] = arc - start
                    return head(self, node, arc)
                unseen -= 1
            arc = arc + 1 if arc + 1 < stop else start
        return NONE

    def find_arc_to_level(self, node: int, level: int) -> int:
        # An arc that was passed over stays useless until the node's level rises.
        start, stop = arc_range(self, node)
        for arc in range(start + self.marks[at(3 * node + LAST_ARC)], stop):
            if (self.level[at(head(self, node, arc))] == level) & (residual(self, node, arc) > 0):
                self.marks[at(3 * node + LAST_ARC)] = arc - start
                return arc
        self.marks[at(3 * node + LAST_ARC)] = stop - start
        return NONE

    def rewind(self, node: int) -> None:
        self.marks[at(3 * node + LAST_ARC)] = 0


Network = Lattice | Arcs


def _per_layout(name: str) -> Any:
    """A function that kernels call with a network first, compiled to that layout's method."""

    def accessor(*arguments: Any) -> Any:
        return getattr(arguments[0], name)(*arguments[1:])

    def choose(*arguments: Any) -> Any:
        return getattr(arguments[0].instance_class, name)

    return by_type(choose)(accessor)


arc_range = _per_layout("arc_range")
arcs_behind = _per_layout("arcs_behind")
head = _per_layout("head")
reverse = _per_layout("reverse")
arc_slot = _per_layout("arc_slot")
excess_slot = _per_layout("excess_slot")
toggle_child = _per_layout("toggle_child")
next_child_arc = _per_layout("next_child_arc")
find_child = _per_layout("find_child")
find_arc_to_level = _per_layout("find_arc_to_level")
rewind = _per_layout("rewind")


@inline
def reverse_slot(net: Network, node: int, arc: int) -> int:
    return arc_slot(net, head(net, node, arc), reverse(net, arc))


@inline
def residual(net: Network, node: int, arc: int) -> Any:
    return net.values[reverse_slot(net, node, arc) if net.mirror else arc_slot(net, node, arc)]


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
def set_residuals(net: Network, node: int, arc: int, onward: Any, homeward: Any) -> None:
    net.values[arc_slot(net, node, arc)] = homeward if net.mirror else onward
    net.values[reverse_slot(net, node, arc)] = onward if net.mirror else homeward
