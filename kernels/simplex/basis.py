"""The kernels of the start: a basis from any labels, any flow within the capacities, and any forest of those labels.

Any labelling is feasible once its cut edges are full. With no labels and no flow, this is the slack basis. These
kernels work on the view in which FINAL means label 0, and look only at the blocks that are `unsettled`.
"""

import numpy as np

from ..columns import WORDS
from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at, lowest_bit, stack_array
from .counters import BLOCK, CHEAP_VISITS, Lane
from .forest import append_children, attach, detach, forget_tree_edges, has_children, parent_arc, parent_of
from .layouts import (
    CURRENT_ARC,
    FINAL,
    MARKS,
    NONE,
    Network,
    arc_range,
    excess,
    head,
    mark,
    move,
    move_atomically,
    node_at,
    reset_current_arc,
    residual,
    residual_back,
    reverse,
)
from .level import POPULATION, clear_queues, enqueue

STRETCH = 512
FLAG_WORDS = STRETCH // 8 + 1
AT_ANY_BASIS, AT_GUESSED_ROOTS, AT_TURN = range(3)  # where the queues are opened


@kernel
def plant(level: np.ndarray, labels: np.ndarray, label: int, guessed: bool) -> None:
    """The nodes whose guess is not `label` become FINAL."""
    for node in range(level.size):
        level[at(node)] = FINAL * (bool(guessed) & (labels[at(node)] != label))


@inline
def saturate_plane(net: Network, arc: int, start: int, stop: int) -> None:
    """A vector compare flags the cut edges of a stretch, and the flags are read eight at a time."""
    words = stack_array(FLAG_WORDS, WORDS)
    flags = words.view(np.uint8)
    own, later = net.level[start:], net.level[start + net.offsets[arc] :]
    size = max(0, min(stop - start, later.size - 1))
    words[size // 8] = 0
    for place in range(at(size)):
        flags[place] = (own[place] == FINAL) != (later[place] == FINAL)
    for place in range((size + 7) // 8):
        word = words[at(place)]
        while word:
            node = start + 8 * place + (lowest_bit(word) >> 3)
            word &= word - 1
            onward, back = residual(net, node, arc), residual_back(net, node, arc)
            if amount := onward if net.level[at(node)] == FINAL else -back:
                move_atomically(net, node, arc, amount)


@kernel
def saturate(net: Network, start: int, stop: int) -> None:
    """Fill the arcs from FINAL nodes to the others: of the former in a range, or on a lattice of the earlier end."""
    if net.degree:
        for first in range(start, stop, STRETCH):
            for arc in range(net.degree // 2, net.degree):
                saturate_plane(net, arc, first, min(first + STRETCH, stop))
        return
    for node in range(start, stop):
        first, end = arc_range(net, node)
        for arc in range(first, end if net.level[at(node)] == FINAL else first):
            if (net.level[at(head(net, node, arc))] != FINAL) & (residual(net, node, arc) > 0):
                move_atomically(net, node, arc, residual(net, node, arc))


@scalar_kernel
def grow_forest(net: Network, among_final: bool, lane: Lane, budget: int) -> None:
    """Hang the view's label 1 in shortest-path trees under its deficits, and pass each excess up as far as it fits.

    Without a breadth-first forest, the nodes with no terminal would form one deep path. The two labels list their
    nodes from the two ends of `link`, so they can work at once.
    """
    nodes = net.parent.size
    cursor, size = (lane.cursor, lane.end) if lane.unfinished else (0, 0)
    origin, step = (nodes - 1, -1) if among_final else (0, 1)
    stop = cursor + budget
    # The cursor runs through the nodes, then through the list, and then back through the list.
    while cursor < min(stop, nodes):
        if (net.level[at(cursor)] == FINAL) == among_final and excess(net, cursor) < 0:
            net.link[at(origin + step * size)] = cursor
            size += 1
        cursor += 1
    while nodes <= cursor < min(stop, nodes + size):
        node = wide(net.link[at(origin + step * (cursor - nodes))])
        cursor += 1
        first, end = arc_range(net, node)
        for arc in range(first, end):
            other = head(net, node, arc)
            own = other < nodes and (net.level[at(other)] == FINAL) == among_final
            if own and parent_arc(net, other) == NONE and excess(net, other) >= 0 and residual_back(net, node, arc) > 0:
                attach(net, other, reverse(net, arc))
                net.link[at(origin + step * size)] = other
                size += 1
    while nodes + size <= cursor < min(stop, nodes + 2 * size):
        node = wide(net.link[at(origin + step * (nodes + 2 * size - 1 - cursor))])
        cursor += 1
        if excess(net, node) > 0 and parent_arc(net, node) != NONE:
            arc = parent_arc(net, node)
            move(net, node, arc, min(excess(net, node), residual(net, node, arc)))
    lane.cursor, lane.end = cursor, size
    lane.unfinished = cursor < nodes + 2 * size


@inline
def pass_up(net: Network, node: int) -> bool:
    """Move a node's excess, of either sign, to its parent as far as it fits. Returns whether any has moved.

    Where a deficit sticks in a tree labelled 1, or an excess in one labelled 0, the tree is split.
    """
    arc, held = parent_arc(net, node), excess(net, node)
    amount = min(residual(net, node, arc), max(held, -residual_back(net, node, arc)))
    move(net, node, arc, amount)
    if amount != held and (held > 0) == (net.level[at(node)] == FINAL):
        detach(net, node)
    return amount != 0


@scalar_kernel
def settle(net: Network, unsettled: np.ndarray, stale: np.ndarray, start: int, stop: int) -> None:
    """Push the excess in a range towards the roots, and flag the blocks that it reaches."""
    for node in range(start, stop):
        while parent_arc(net, node) != NONE and excess(net, node) != 0:
            parent = parent_of(net, node)
            if not pass_up(net, node):
                break
            node = parent
            unsettled[at(node // BLOCK)] = stale[at(node // BLOCK)] = True


@inline
def activate(net: Network, buckets: np.ndarray, lane: Lane, node: int, in_front: bool) -> None:
    """A node with no child may start a level up, which spares it one search."""
    level = wide(not has_children(net, node))
    net.level[at(node)] = level
    buckets[POPULATION] -= level
    buckets[3 + POPULATION] += level
    enqueue(net, buckets, node, level, in_front)
    lane.active += 1


@kernel
def restart_levels(level: np.ndarray, marks: np.ndarray, exchange: bool) -> int:
    """Put the nodes that are not FINAL at level 0, or, to turn to the other label, those that are. Counts them."""
    population = np.int32(0)
    for node in range(level.size):
        own = (level[at(node)] == FINAL) == bool(exchange)
        level[at(node)] = 0 if own else FINAL
        population = np.int32(population + own)
    for node in range(marks.size // MARKS):
        marks[mark(node, CURRENT_ARC)] = 0
    return population  # type: ignore[return-value]


@inline
def restart_levels_at(net: Network, order: np.ndarray, start: int, stop: int, exchange: bool) -> int:
    """The same for a range of places in an order."""
    if not order.size:
        return restart_levels(net.level[start:stop], net.marks[MARKS * start : MARKS * stop], exchange)
    population = 0
    for node in order[start:stop]:
        own = (net.level[at(node)] == FINAL) == bool(exchange)
        net.level[at(node)] = 0 if own else FINAL
        reset_current_arc(net, node)
        population += own
    return population


@inline
def misplaced(net: Network, node: int) -> int:
    """Positive at an active node of either label."""
    return -excess(net, node) if net.level[at(node)] == FINAL else +excess(net, node)


@inline
def cancel_with_neighbors(net: Network, node: int) -> None:
    """Cancel an active root's excess against opposite excesses at its neighbours. These must be roots of its label.

    Rounding a guessed flow to whole units leaves many such pairs, and each would take a pivot.
    """
    is_final = net.level[at(node)] == FINAL
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        other = head(net, node, arc)
        fits = residual_back(net, node, arc) if is_final else residual(net, node, arc)
        amount = min(misplaced(net, node), -misplaced(net, other), fits)
        if amount > 0 and (net.level[at(other)] == FINAL) == is_final:
            move(net, node, arc, -amount if is_final else +amount)


@inline
def find_active(
    net: Network, order: np.ndarray, buckets: np.ndarray, lane: Lane, places: tuple[int, int], cancels: bool
) -> None:
    """Queue a range's active nodes of the working label, and chain those of the other label to wait for their turn."""
    for place in range(places[0], places[1]):
        node = place if net.degree else node_at(order, place)
        if cancels and misplaced(net, node) > 0:
            cancel_with_neighbors(net, node)
        if misplaced(net, node) <= 0:
            continue
        if net.level[at(node)] == FINAL:
            net.link[at(node)] = lane.waiting
            lane.waiting = node
        else:
            activate(net, buckets, lane, node, False)


@scalar_kernel
def open_queues(
    net: Network, order: np.ndarray, buckets: np.ndarray, lane: Lane, unsettled: np.ndarray, opening: int, budget: int
) -> None:
    """Start the levels of the lane's nodes, and queue the active ones. At a turn, those are the ones that wait."""
    is_turn = opening == AT_TURN
    if not lane.unfinished:
        clear_queues(buckets, lane)
        lane.cursor = lane.start
        if not is_turn:
            lane.waiting = NONE
    while lane.cursor < lane.stop and budget > 0:
        start, stop = lane.cursor, min((lane.cursor // BLOCK + 1) * BLOCK, lane.stop)
        buckets[POPULATION] += restart_levels_at(net, order, start, stop, is_turn)
        is_unsettled = order.size > 0 or unsettled[start // BLOCK]  # the flags are by node, and not by place
        if not is_turn and is_unsettled:
            find_active(net, order, buckets, lane, (start, stop), opening == AT_GUESSED_ROOTS)
        lane.cursor = stop
        budget -= BLOCK // CHEAP_VISITS
    while is_turn and lane.waiting != NONE and budget > 0:
        node = lane.waiting
        lane.waiting = net.link[at(node)]
        activate(net, buckets, lane, node, True)
        budget -= 1
    lane.unfinished = lane.cursor < lane.stop or (is_turn and lane.waiting != NONE)


@inline
def restart_group(net: Network, buckets: np.ndarray, lane: Lane, group: np.ndarray, listed: np.ndarray) -> None:
    """The whole start, for a group of nodes that no edge leaves: from their flow and forest, with label 1 for all.

    Every excess may have changed, so each is passed up once, from the leaves on. `listed` is scratch space.
    """
    size = 0
    for root in group:
        node = last = wide(root)
        while node != NONE and parent_arc(net, root) == NONE:
            listed[at(size)] = node
            size += 1
            net.level[at(node)] = 0
            last = append_children(net, node, last)
            node = wide(net.link[at(node)])
    for place in range(size - 1, -1, -1):
        if parent_arc(net, listed[at(place)]) != NONE:
            pass_up(net, wide(listed[at(place)]))
    clear_queues(buckets, lane)
    raised = 0
    for place in range(size):  # an active node and all below it start a level up, which spares them one search
        node = wide(listed[at(place)])
        reset_current_arc(net, node)
        if excess(net, node) > 0:
            net.level[at(node)] = 1
            enqueue(net, buckets, node, 1, False)
            lane.active += 1
        elif parent_arc(net, node) != NONE:
            net.level[at(node)] = net.level[at(parent_of(net, node))]
        raised += net.level[at(node)]
    buckets[POPULATION], buckets[3 + POPULATION] = size - raised, raised


@inline
def replant_group(net: Network, buckets: np.ndarray, lane: Lane, group: np.ndarray) -> None:
    """Start a group from its flow and its labels, with every node a root. No node with label 0 may have a deficit."""
    clear_queues(buckets, lane)
    for node in group:
        forget_tree_edges(net, node)
        if net.level[at(node)] != FINAL:
            net.level[at(node)] = 0
            buckets[POPULATION] += 1
            if excess(net, node) > 0:
                activate(net, buckets, lane, wide(node), False)
