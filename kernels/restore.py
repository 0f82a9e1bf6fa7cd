"""Putting a stored basis into a network that was just built. Nothing stored is trusted."""

import numpy as np

from .forest import parent_arc
from .jit import kernel, wide
from .machine import at
from .layouts import FINAL, NONE, Lattice, Network, arc_range, excess, head, residual, reverse, toggle_child
from .warm import move


@kernel
def adopt_residuals(net: Lattice, start: int, stored: np.ndarray) -> None:
    """Move the flow that leaves these residuals, as far as it fits, on the arcs to later nodes. A row is a node."""
    for row in range(stored.shape[0]):
        for column in range(stored.shape[1]):
            node, arc = start + row, net.degree // 2 + column
            onward, wanted = residual(net, node, arc), stored[at(row), at(column)]
            if onward != wanted:
                width = onward + residual(net, head(net, node, arc), reverse(net, arc))
                move(net, node, arc, onward - min(max(wanted, 0), width))


@kernel
def add_flows(net: Network, tail: np.ndarray, arcs: np.ndarray, flow: np.ndarray) -> None:
    for edge in range(tail.size):
        if arcs[edge] != NONE:
            move(net, wide(tail[edge]), wide(arcs[edge]), flow[edge])


@kernel
def plant_forest(net: Network, slab: tuple[int, int], start: int, stop: int) -> bool:
    """Find the children from `parent`, in a range. False unless each parent is in the slab, with its child's label."""
    for node in range(start, stop):
        arc, (first, end) = parent_arc(net, node), arc_range(net, node)
        net.link[at(node)] = NONE
        if arc != NONE:
            if not (first <= arc < end and slab[0] <= head(net, node, arc) < slab[1]):
                return False
            if (net.level[at(node)] == FINAL) != (net.level[at(head(net, node, arc))] == FINAL):
                return False
            toggle_child(net, head(net, node, arc), reverse(net, arc))
    return True


@kernel
def walk_to_roots(net: Network, start: int, stop: int) -> bool:
    """False if a walk from a range of a planted forest meets itself. `link` keeps which walk first passed a node."""
    for walker in range(start, stop):
        node = walker
        while parent_arc(net, node) != NONE and net.link[at(node)] == NONE:
            net.link[at(node)] = walker
            node = head(net, node, parent_arc(net, node))
        if net.link[at(node)] == walker:
            return False
    return True


@kernel
def fill_cut(net: Network, start: int, stop: int) -> None:
    """Saturate the edges from FINAL nodes to the others, as a basis must."""
    for node in range(start, stop):
        first, end = arc_range(net, node)
        for arc in range(first, end if net.level[at(node)] == FINAL else first):
            if (net.level[at(head(net, node, arc))] != FINAL) & (residual(net, node, arc) > 0):
                move(net, node, arc, residual(net, node, arc))


@kernel
def levels_are_valid(net: Network, start: int, stop: int, populations: np.ndarray) -> bool:
    """Whether the levels of a range keep the level rule's invariants, given a sound forest. Counts them too."""
    valid = True
    for node in range(start, stop):
        level = wide(net.level[at(node)])
        if level == FINAL:
            continue
        populations[at(level)] += 1
        arc = parent_arc(net, node)
        floor = 0 if arc == NONE else wide(net.level[at(head(net, node, arc))])
        valid &= (floor <= level) & ((excess(net, node) > 0) | (level <= floor + (arc != NONE)))
        first, end = arc_range(net, node)
        for arc in range(first, end if level > 1 else first):
            valid &= (residual(net, node, arc) <= 0) | (net.level[at(head(net, node, arc))] >= level - 1)
    return valid
