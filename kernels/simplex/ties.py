"""The optimal labelling with the fewest 1s: those nodes that reach a deficit along residual arcs.

The mirror view gives the one with the fewest 0s. The basis is left as it is.
"""

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at
from .counters import Lane
from .layouts import FINAL, NONE, Network, arc_range, excess, head, residual, residual_back

# States of a node. They fit a byte array, and the lowest bit is the label. CONFIRMED lasts only within `revise`.
OUTSIDE, REACHES, UNKNOWN, CONFIRMED = range(4)
SLOTS_PER_BLOCK = 512
Range = tuple[int, int]


@inline
def leads_on(net: Network, state: np.ndarray, node: int, first: int, stop: int) -> bool:
    """Whether, among these arcs, a residual one leads to a node that is known to reach a deficit."""
    found = False
    for arc in range(first, stop):
        found |= (state[at(head(net, node, arc))] == REACHES) & (residual(net, node, arc) > 0)
        if found and not net.degree:
            break
    return found


@inline
def reaches(net: Network, state: np.ndarray, node: int) -> bool:
    first, stop = arc_range(net, node)
    return excess(net, node) < 0 or leads_on(net, state, node, first, stop)


@inline
def push(net: Network, state: np.ndarray, node: int, pending: int) -> int:
    """Mark a node, and put it on the stack of those whose neighbours are still to be seen."""
    state[at(node)] = REACHES
    net.link[at(node)] = pending
    return node


@inline
def flood_step(net: Network, state: np.ndarray, node: int, above: int, below: int, unmarked: int) -> int:
    """Replace the stack's top by the nodes between two others, in the state `unmarked`, that lead to it."""
    pending = wide(net.link[at(node)])
    start, stop = arc_range(net, node)
    for arc in range(start, stop):
        other = head(net, node, arc)
        if above < other < below and state[at(other)] == unmarked and residual_back(net, node, arc) > 0:
            pending = push(net, state, other, pending)
    return pending


@inline
def mark_downward(net: Network, state: np.ndarray, nodes: Range, cursor: Range, budget: int) -> Range:
    """Settle the UNKNOWN states of a range from its last node down, as far as paths within the range can.

    The `cursor` is the last node that was looked at and the top of the stack. The one to go on from is returned.
    """
    (start, stop), (node, pending) = nodes, cursor
    for _ in range(budget):
        if pending != NONE:
            pending = flood_step(net, state, pending, node, stop, UNKNOWN)
            continue
        node -= 1
        while node >= start and state[at(node)] != UNKNOWN:
            node -= 1
        if node < start:
            break
        if reaches(net, state, node):
            pending = push(net, state, node, NONE)
    return node, pending


@scalar_kernel
def mark_block(net: Network, state: np.ndarray, among_final: bool, start: int, stop: int) -> None:
    """Settle most states in a range, forward and then back. No state may be REACHES beforehand unless that is true.

    Only nodes with the view's label 1, which are FINAL or else the rest, can reach. Nor can a node with no arc.
    """
    for node in range(start, stop):
        if (net.level[at(node)] == FINAL) == bool(among_final):
            first, end = arc_range(net, node)
            found = excess(net, node) < 0 or leads_on(net, state, node, first, end - net.degree // 2)
            state[at(node)] = REACHES if found else UNKNOWN * (first < end)
    mark_downward(net, state, (start, stop), (stop, NONE), 2 * (stop - start))


@scalar_kernel
def mark_rest(net: Network, state: np.ndarray, lane: Lane, budget: int) -> None:
    """Settle the states that the blocks have left."""
    nodes = net.parent.size
    cursor = (lane.cursor, lane.pending) if lane.unfinished else (nodes, NONE)
    lane.cursor, lane.pending = mark_downward(net, state, (0, nodes), cursor, budget)
    lane.unfinished = lane.cursor >= 0


@inline
def mark_group(net: Network, state: np.ndarray, group: np.ndarray) -> None:
    """Find the nodes that reach a deficit in a group that no edge leaves. The others become OUTSIDE or UNKNOWN."""
    for node in group:
        state[at(node)] = OUTSIDE if net.level[at(node)] == FINAL else UNKNOWN
    for node in group:
        if state[at(node)] == UNKNOWN and excess(net, node) < 0:
            pending = push(net, state, wide(node), NONE)
            while pending != NONE:
                pending = flood_step(net, state, pending, NONE, net.parent.size, UNKNOWN)


@kernel
def states_to_labels(state: np.ndarray, ties: int) -> None:
    for node in range(state.size):
        state[at(node)] = (state[at(node)] & REACHES) ^ ties


@inline
def sign(value: float) -> int:
    return np.int8(np.int8(value > 0) - np.int8(value < 0))  # type: ignore[return-value]


@kernel
def update_signs(values: np.ndarray, signs: np.ndarray, start: int, end: int, changed: np.ndarray, count: int) -> int:
    """Add to `count` the slots of a range whose sign is not the one recorded, and list as many as `changed` holds."""
    for block in range(start, end, SLOTS_PER_BLOCK):
        stop, differs = min(block + SLOTS_PER_BLOCK, end), False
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
    node = last = start
    work = 0
    state[at(start)] = UNKNOWN
    net.link[at(start)] = NONE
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
                state[at(other)] = UNKNOWN
                net.link[at(other)] = NONE
                net.link[at(last)] = other
                last = other
        node = wide(net.link[at(node)])
    return False, work


@scalar_kernel
def revise(net: Network, state: np.ndarray, suspects: np.ndarray, size: int) -> bool:
    """Update the states of an earlier optimum. The first `size` suspects are the nodes at which a sign has changed.

    A marked node's old path to a deficit holds as far as the first suspect on it, so it is enough to test those, and
    the neighbours of any that fail. Gives up, with False, when the work is as much as `suspects` has room for.
    """
    place, budget = 0, suspects.size - size
    while place < size:
        start = wide(suspects[place])
        place += 1
        if state[at(start)] != REACHES:
            continue
        found, work = search_for_deficit(net, state, start)
        node = start
        budget -= work
        if budget < 0:
            return False
        while node != NONE:
            state[at(node)] = OUTSIDE if not found else CONFIRMED if node == start else REACHES
            first, stop = arc_range(net, node)
            for arc in range(first, first if found else stop):
                suspects[size] = head(net, node, arc)
                size += 1
            node = wide(net.link[at(node)])
    for node in suspects[:size]:
        state[at(node)] &= REACHES
    for node in suspects[:size]:
        if node < net.parent.size and state[at(node)] == OUTSIDE and reaches(net, state, node):
            pending = push(net, state, node, NONE)
            while pending != NONE:
                pending = flood_step(net, state, pending, NONE, net.parent.size, OUTSIDE)
    return True
