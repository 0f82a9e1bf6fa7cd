"""The optimal labelling with the fewest 1s: those nodes that reach a deficit along residual arcs.

The mirror view gives the one with the fewest 0s. The basis is left as it is.
"""

import numpy as np

from .jit import inline, kernel, wide
from .machine import at
from .layouts import FINAL, NONE, Network, arc_range, arcs_behind, excess, head, residual, reverse

# States of a node. They fit a byte array, and the lowest bit is the label. CONFIRMED lasts only within `revise`.
OUTSIDE, REACHES, UNKNOWN, CONFIRMED = range(4)
SLOTS_A_BLOCK = 512


@inline
def leads_on(net: Network, state: np.ndarray, node: int, arcs: tuple[int, int]) -> bool:
    """Whether a node has a deficit, or among `arcs` a residual one to a node that is known to reach a deficit."""
    found = excess(net, node) < 0
    for arc in range(arcs[0], arcs[1]):
        found |= (state[at(head(net, node, arc))] == REACHES) & (residual(net, node, arc) > 0)
    return found


@inline
def flood(net: Network, state: np.ndarray, node: int, above: int, unmarked: int) -> None:
    """Mark a node, and the nodes past `above` and in the state `unmarked` that lead to it."""
    state[at(node)] = REACHES
    net.link[at(node)] = NONE
    while node != NONE:
        pending = wide(net.link[at(node)])
        start, stop = arc_range(net, node)
        for arc in range(start, stop):
            other = head(net, node, arc)
            if other > above and state[at(other)] == unmarked and residual(net, other, reverse(net, arc)) > 0:
                state[at(other)] = REACHES
                net.link[at(other)] = pending
                pending = other
        node = pending


@kernel
def sweep_forward(net: Network, state: np.ndarray, among_final: bool, start: int, stop: int) -> None:
    """Settle most states in a range, in memory order. Outside it, no state may be REACHES unless that is true.

    Only nodes with the view's label 1, which are FINAL or else the rest, can reach.
    """
    for node in range(start, stop):
        state[at(node)] = UNKNOWN * ((net.level[at(node)] == FINAL) == bool(among_final))
    for node in range(start, stop):
        if state[at(node)] == UNKNOWN:
            state[at(node)] = UNKNOWN - leads_on(net, state, node, arcs_behind(net, node))


@kernel
def sweep_back(net: Network, state: np.ndarray) -> None:
    """Settle the states that `sweep_forward` has left."""
    nodes = net.parent.size
    for node in range(nodes - 1, -1, -1):
        if state[at(node)] == UNKNOWN and leads_on(net, state, node, arc_range(net, node)):
            flood(net, state, node, node, UNKNOWN)
    for node in range(nodes):
        state[at(node)] &= REACHES


@inline
def sign(value: float) -> int:
    return np.int8(np.int8(value > 0) - np.int8(value < 0))  # type: ignore[return-value]


@kernel
def update_signs(values: np.ndarray, signs: np.ndarray, start: int, end: int, changed: np.ndarray, count: int) -> int:
    """Add to `count` the slots of a range whose sign is not the one recorded, and list as many as `changed` holds."""
    for block in range(start, end, SLOTS_A_BLOCK):
        stop, differs = min(block + SLOTS_A_BLOCK, end), False
        for slot in range(block, stop):  # this loop alone compiles to vector instructions
            differs |= signs[at(slot)] != sign(values[at(slot)])
        for slot in range(block, stop if differs else block):
            if count < changed.size:
                changed[count] = slot
            count += signs[at(slot)] != sign(values[at(slot)])
            signs[at(slot)] = sign(values[at(slot)])
    return count


@inline
def search_for_deficit(net: Network, state: np.ndarray, start: int) -> tuple[bool, int]:
    """Search breadth first through the nodes marked REACHES. Those seen are left UNKNOWN, chained through `link`."""
    node, last, work = start, start, 0
    state[at(start)], net.link[at(start)] = UNKNOWN, NONE
    while node != NONE:
        if excess(net, node) < 0:
            return True, work
        first, stop = arc_range(net, node)
        work += stop - first
        for arc in range(first, stop):
            other = head(net, node, arc)
            if residual(net, node, arc) > 0 and state[at(other)] == CONFIRMED:
                return True, work
            if residual(net, node, arc) > 0 and state[at(other)] == REACHES:
                state[at(other)], net.link[at(other)], net.link[at(last)], last = UNKNOWN, NONE, other, other
        node = wide(net.link[at(node)])
    return False, work


@kernel
def revise(net: Network, state: np.ndarray, suspects: np.ndarray, size: int) -> bool:
    """Mend the states of an earlier optimum. The first `size` suspects are the nodes at which a sign has changed.

    A marked node's old path to a deficit holds as far as the first suspect on it, so it is enough to test those, and
    the neighbours of any that fail. Gives up, with False, when the work is as much as `suspects` has room for.
    """
    place, room = 0, suspects.size - size
    while place < size:
        start, place = wide(suspects[place]), place + 1
        if state[at(start)] != REACHES:
            continue
        (found, work), node = search_for_deficit(net, state, start), start
        room -= work
        if room < 0:
            return False
        while node != NONE:
            state[at(node)] = OUTSIDE if not found else CONFIRMED if node == start else REACHES
            first, stop = arc_range(net, node)
            for arc in range(first, first if found else stop):
                suspects[size], size = head(net, node, arc), size + 1
            node = wide(net.link[at(node)])
    for node in suspects[:size]:
        state[at(node)] &= REACHES
    for node in suspects[:size]:
        outside = node < net.parent.size and state[at(node)] == OUTSIDE
        if outside and leads_on(net, state, node, arc_range(net, node)):
            flood(net, state, wide(node), NONE, OUTSIDE)
    return True
