"""The thesis's pivot rule: the most negative reduced cost enters. docs/method.md gives the three kinds of pivot.

Flows are the basis's true ones, so only roots hold excess and a tree edge's residual may be negative. FINAL in `level`
means label 0. A tree labelled 0 obeys the mirror image of the rule for label 1, which `sign` = -1 provides.

A Zobrist hash of the basis is compared with one saved at doubling intervals (Brent's test). Only when it repeats
does Bland's least-index rule take over, until the next recolouring. Node variables come before edge variables.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at
from ..overflow import INT64_MAX, MAX_LOAD
from ..rounding import Scale, in_units
from ..sums import add
from .counters import NODE_VARIABLE, Counters, count_pivot, lower_objective, raise_bound
from .forest import append_children, detach, parent_arc, rehang
from .heap import Heap, set_key
from .layouts import (
    FINAL,
    NONE,
    Network,
    arc_range,
    arc_slot,
    excess,
    head,
    move,
    reverse,
    reverse_slot,
    send,
    set_excess,
)

# Entries of `guard`.
HASH, SAVED_HASH, SINCE_SAVED, PATIENCE, LEAST_INDEX, STAMP, OVERFLOWED, GUARD_WORDS = range(8)


class ThesisState(NamedTuple):
    depth: np.ndarray
    stamp: np.ndarray  # a node is in the moving set when this equals guard[STAMP]
    listed: np.ndarray  # scratch space
    heap: Heap  # each node's violation: that of its root variable or of its edge to its parent
    guard: Any


@inline
def sign_of(net: Network, node: int) -> int:
    return -1 if net.level[at(node)] == FINAL else 1


@inline
def slot_along(net: Network, node: int, arc: int, sign: int) -> int:
    return arc_slot(net, node, arc) if sign > 0 else reverse_slot(net, node, arc)


@inline
def reprice(net: Network, state: ThesisState, counters: Counters, node: int) -> None:
    arc, violation = parent_arc(net, node), sign_of(net, node) * excess(net, node)
    if arc != NONE:
        violation = -min(net.values[arc_slot(net, node, arc)], net.values[reverse_slot(net, node, arc)])
    violation = max(violation, 0)
    raise_bound(counters.lane, state.heap.key[at(node)] - violation)
    set_key(state.heap, node, violation)


@inline
def check_overflow(state: ThesisState, held: Any, change: Any) -> None:
    if (held if change > 0 else -held) > INT64_MAX - abs(change):
        state.guard[OVERFLOWED] = 1


@inline
def step_up(net: Network, state: ThesisState, counters: Counters, node: int, amount: Any) -> int:
    """Carry flow from a node to its parent, or into its excess if it is a root. Returns the parent or NONE."""
    arc = parent_arc(net, node)
    if arc == NONE:
        check_overflow(state, excess(net, node), amount)
        set_excess(net, node, excess(net, node) + amount)
    else:
        check_overflow(state, net.values[arc_slot(net, node, arc)], -amount)
        check_overflow(state, net.values[reverse_slot(net, node, arc)], amount)
        send(net, node, arc, amount)
    reprice(net, state, counters, node)
    return NONE if arc == NONE else head(net, node, arc)


@inline
def carry(net: Network, state: ThesisState, counters: Counters, giver: int, taker: int, amount: Any) -> None:
    """Send `amount` up the root branch of `giver`, and its opposite up that of `taker`, until they meet and cancel."""
    while giver != taker:
        if taker == NONE or (giver != NONE and state.depth[at(giver)] >= state.depth[at(taker)]):
            giver = step_up(net, state, counters, giver, amount)
        else:
            taker = step_up(net, state, counters, taker, -amount)


@inline
def mark_subtree(net: Network, state: ThesisState, top: int) -> int:
    """Stamp a subtree, renew its depths, and chain it breadth first through `link`. Returns its size."""
    state.guard[STAMP] += 1
    node = top
    last = top
    size = 0
    while node != NONE:
        arc = parent_arc(net, node)
        state.depth[at(node)] = 0 if arc == NONE else state.depth[at(head(net, node, arc))] + 1
        state.stamp[at(node)] = state.guard[STAMP]
        last = append_children(net, node, last)
        node = wide(net.link[at(node)])
        size += 1
    return size


@inline
def find_blocking_edge(net: Network, state: ThesisState, top: int, sign: int) -> tuple[int, int]:
    """The first arc with a positive residual that leaves the marked set for a node of the same label.

    Under Bland's rule it is the one whose basic variable has the least index.
    """
    found, least = (top, NONE), net.values.size
    node = top
    while node != NONE:
        start, stop = arc_range(net, node)
        for arc in range(start, stop):
            other = head(net, node, arc)
            if (
                state.stamp[at(other)] != state.guard[STAMP]
                and net.values[slot_along(net, node, arc, sign)] > 0
                and sign_of(net, other) == sign
            ):
                if not state.guard[LEAST_INDEX]:
                    return node, arc
                if wide(slot_along(net, node, arc, -sign)) < least:
                    found, least = (node, arc), wide(slot_along(net, node, arc, -sign))
        node = wide(net.link[at(node)])
    return found


@inline
def variable_index(net: Network, node: int) -> int:
    """The index of the variable that a violating node offers to the basis."""
    arc = parent_arc(net, node)
    if arc == NONE:
        return node - net.parent.size
    there = arc_slot(net, node, arc)
    return wide(there if net.values[there] < 0 else reverse_slot(net, node, arc))


@inline
def choose_entering(net: Network, state: ThesisState) -> int:
    chosen = wide(state.heap.order[0])
    if state.guard[LEAST_INDEX]:
        for place in range(state.heap.size[0]):
            if variable_index(net, state.heap.order[place]) < variable_index(net, chosen):
                chosen = wide(state.heap.order[place])
    return chosen


@inline
def least_in_chain(net: Network, node: int) -> int:
    least = node
    while node != NONE:
        least = min(least, node)
        node = wide(net.link[at(node)])
    return least


@inline
def scramble(index: int) -> int:
    bits = (np.uint64(index) + np.uint64(0x9E3779B97F4A7C15)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(31))) * np.uint64(0x94D049BB133111EB)
    return wide(bits ^ (bits >> np.uint64(29)))


@inline
def save_hash(guard: np.ndarray, patience: int) -> None:
    guard[SAVED_HASH] = guard[HASH]
    guard[SINCE_SAVED] = 0
    guard[PATIENCE] = patience


@inline
def basis_repeats(guard: np.ndarray, entering: int, leaving: int) -> bool:
    guard[HASH] ^= scramble(entering) ^ scramble(leaving)
    if guard[HASH] == guard[SAVED_HASH]:
        return True
    guard[SINCE_SAVED] += 1
    if guard[SINCE_SAVED] > guard[PATIENCE]:
        save_hash(guard, 2 * guard[PATIENCE] + 1)
    return False


@inline
def restart_guard(guard: np.ndarray, least_index: bool) -> None:
    save_hash(guard, 0)
    guard[LEAST_INDEX] = least_index


@inline
def pivot(net: Network, state: ThesisState, counters: Counters, row: int, top: int) -> tuple[int, bool, int]:
    """Bring in the violated variable at `top`. Returns the leaving index, whether labels changed, and the work."""
    sign = sign_of(net, top)
    violation = state.heap.key[at(top)]
    arc = parent_arc(net, top)
    old_parent, amount = NONE, sign * violation  # `amount` is the excess that the moving set has to place
    entering_node, entering_arc = top, NODE_VARIABLE - (sign < 0)
    if arc == NONE:
        set_excess(net, top, 0)
    else:
        old_parent, entering_arc = head(net, top, arc), arc
        amount = violation
        if net.values[arc_slot(net, top, arc)] >= 0:
            entering_node = old_parent
            entering_arc = reverse(net, arc)
            amount = -violation
        send(net, top, arc, -amount)
        detach(net, top)
    size = mark_subtree(net, state, top)

    upward, recolored = sign * amount > 0, False
    node, arc = find_blocking_edge(net, state, top, sign) if upward else (top, NONE)
    if arc != NONE:
        leaving = wide(slot_along(net, node, arc, -sign))
        rehang(net, top, node, arc)
        mark_subtree(net, state, node)
        traced = (node, arc) if sign > 0 else (head(net, node, arc), reverse(net, arc))
    elif upward:
        leaving = NONE
        recolored = True
        traced = (top, NODE_VARIABLE - (sign > 0))
        while node != NONE:
            net.level[at(node)] = FINAL if sign > 0 else 0
            node = wide(net.link[at(node)])
        lower_objective(counters.lane, violation)
        raise_bound(counters.lane, -violation)
    else:
        if state.guard[LEAST_INDEX]:
            node = least_in_chain(net, top)
            rehang(net, top, node, NONE)
            mark_subtree(net, state, node)
        leaving, traced = node - net.parent.size, (node, NODE_VARIABLE - (sign < 0))
    carry(net, state, counters, top, old_parent, amount)
    counters.lane.active = state.heap.size[0]
    count_pivot(counters, row, (entering_node, entering_arc), traced, recolored)
    return leaving, recolored, size


@scalar_kernel
def run_thesis_rule(net: Network, state: ThesisState, counters: Counters, max_pivots: int, budget: int) -> int:
    """Pivot until no reduced cost is negative, the budget is spent or `max_pivots` are made. Returns the pivots."""
    guard = state.guard
    pivots = work = 0
    while state.heap.size[0] and pivots < max_pivots and work < budget and not guard[OVERFLOWED]:
        top = choose_entering(net, state)
        entering = variable_index(net, top)
        leaving, recolored, size = pivot(net, state, counters, pivots, top)
        pivots += 1
        work += size
        if recolored:
            restart_guard(guard, False)
        elif basis_repeats(guard, entering, leaving):
            restart_guard(guard, True)
    return pivots


@kernel
def copy_first_arcs(link: np.ndarray, first: np.ndarray) -> None:
    for node in range(link.size):
        link[at(node)] = first[at(node)]


@scalar_kernel
def fill_forward_arcs(net: Network, edges: tuple[Any, Any, Any, Any], scale: Scale, edge_count: int) -> None:
    """This rule starts with each edge's x01 basic, or its slack where so much flow could overflow.

    A node's arcs are in the order of its edges, and `link` has the next of them.
    """
    tail, head, forward, _ = edges
    for edge in range(tail.size):
        u, v = wide(tail[at(edge)]), wide(head[at(edge)])
        if u != v:
            capacity = in_units(forward[at(edge)], scale)
            if capacity <= MAX_LOAD // 2 // (edge_count + 1):
                move(net, u, wide(net.link[at(u)]), capacity)
            net.link[at(u)] += 1
            net.link[at(v)] += 1


@scalar_kernel
def rank_violations(net: Network, state: ThesisState, counters: Counters) -> None:
    """Take all excess to the roots, and find the depths and the heap of violations anew."""
    for word in range(GUARD_WORDS):
        state.guard[word] = 0
    for node in range(net.parent.size):
        state.stamp[at(node)] = state.heap.key[at(node)] = 0
        state.heap.place[at(node)] = NONE
    order = state.listed
    size = state.heap.size[0] = 0
    for root in range(net.parent.size):
        if parent_arc(net, root) == NONE:
            mark_subtree(net, state, root)
            node = root
            while node != NONE:
                order[size] = node
                size += 1
                node = wide(net.link[at(node)])
    for place in range(size - 1, -1, -1):
        node = wide(order[place])
        arc, held = parent_arc(net, node), excess(net, node)
        if arc != NONE:
            parent = head(net, node, arc)
            check_overflow(state, excess(net, parent), held)
            set_excess(net, node, 0)
            set_excess(net, parent, excess(net, parent) + held)
            step_up(net, state, counters, node, held)
        else:
            reprice(net, state, counters, node)
    counters.lane.active = state.heap.size[0]
    restart_guard(state.guard, False)


@scalar_kernel
def sum_overloads(net: Network) -> tuple[int, int]:
    """How far flows exceed their capacities, as this rule lets them on tree edges."""
    total = (0, 0)
    for arc in range(net.ends.size // 2):
        total = add(total, max(0, -net.values[at(arc)]))
    return total
