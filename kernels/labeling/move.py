"""The binary energy of one move, in which each *free* node chooses between two labels.

A node is left out if its new label would cost it more than all its edges, and its label's cost, could save. So a move's
time is proportional to its count of free nodes. Where they are much of a grid, the move is that whole lattice,
so that the diffusion can run.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import by_type, inline, kernel, record, scalar_kernel, wide
from ..compiler.machine import at
from ..normal import split_table
from ..rounding import excess_of
from ..sums import Total, add, zero_for
from .model import Model, arc_range, follow, pair_cost, unary_cost

NONE = -1
MARGIN = 1 + 1e-9  # for the rounding of a bound; a node that is free in vain does no harm


@record
class Move(ctypes.Structure):
    alpha: int  # an expansion's label, if `beta` is the same
    beta: int
    free: int  # nodes
    size: int  # with one more for each label that the move could empty
    edges: int
    max_excess: float
    max_capacity: float
    max_stake: float  # more than any node's edges and label cost could save
    violation: int  # the last edge that was not submodular, or NONE


class Labels(NamedTuple):
    """Outside a move, `zero` and `one` equal `labels`, and each `place` is NONE."""

    labels: Any
    zero: Any  # the label that a node takes with 0, and with 1
    one: Any
    free: Any
    place: Any  # of each free node in that list, and then of each label's node in the move
    following: Any  # the next node of the same label, in order; and then each label's first
    sizes: Any  # each label's nodes
    free_sizes: Any


class Bounds(NamedTuple):
    loads: Any  # see model.py
    drops: Any


class Binary(NamedTuple):
    cost0: Any
    cost1: Any
    tail: Any
    head: Any
    forward: Any
    backward: Any


@inline
def may_gain(model: Model, bounds: Bounds, node: int, old: int, new: int) -> bool:
    offered = unary_cost(model, node, new)
    stake = bounds.loads[at(node)] * bounds.drops[at(new * model.label_costs.size + old)] + model.label_costs[at(old)]
    return (offered < np.inf) & (excess_of(offered, unary_cost(model, node, old)) <= MARGIN * stake)


@scalar_kernel
def link_labels(state: Labels) -> None:
    nodes = state.labels.size
    for label in range(state.sizes.size):
        state.following[nodes + label] = nodes
    for node in range(nodes - 1, -1, -1):
        first = at(nodes + state.labels[at(node)])
        state.following[at(node)], state.following[first] = state.following[first], node


@scalar_kernel
def choose_free(model: Model, bounds: Bounds, state: Labels, move: Move) -> None:
    alpha = move.alpha
    beta = move.beta
    nodes = model.nodes
    count = 0
    if alpha == beta:
        for node in range(nodes):
            state.free[at(count)], old = node, wide(state.labels[at(node)])
            count += (old != alpha) & may_gain(model, bounds, node, old, alpha)
    else:
        for old, new in ((alpha, beta), (beta, alpha)):
            node = wide(state.following[nodes + old])
            while node != nodes:
                state.free[at(count)], count = node, count + may_gain(model, bounds, node, old, new)
                node = wide(state.following[at(node)])
    for place in range(count):
        node = at(state.free[at(place)])
        state.place[node], state.one[node] = place, beta
        state.zero[node] = state.labels[node] if alpha == beta else alpha
    move.free = move.size = count


@scalar_kernel
def add_label_nodes(model: Model, state: Labels, move: Move) -> None:
    """One for each label that has a cost and that the move could leave unused."""
    for label in range(state.sizes.size):
        state.free_sizes[label] = 0
    for place in range(move.free):
        state.free_sizes[at(state.labels[at(state.free[at(place)])])] += 1
    for label in range(state.sizes.size):
        is_held = state.sizes[label] > 0 if move.alpha == move.beta else label == move.alpha or label == move.beta
        can_empty = is_held and model.label_costs[label] > 0 and state.sizes[label] == state.free_sizes[label]
        state.place[model.nodes + label], move.size = move.size if can_empty else NONE, move.size + can_empty


@inline
def start_node(model: Model, state: Labels, move: Move, node: int) -> tuple[Any, Any]:
    """A difference beyond all that is at stake decides as well when it is cut to that."""
    difference = excess_of(unary_cost(model, node, state.one[at(node)]), unary_cost(model, node, state.zero[at(node)]))
    limit = model.unary.dtype.type(move.max_stake)
    return min(max(-difference, 0), limit), min(max(difference, 0), limit)


@inline
def table_of(model: Model, state: Labels, edge: int, u: int, v: int) -> tuple[Any, Any, Any, Any]:
    u0, u1, v0, v1 = state.zero[at(u)], state.one[at(u)], state.zero[at(v)], state.one[at(v)]
    return (
        pair_cost(model, edge, u0, v0),
        pair_cost(model, edge, u0, v1),
        pair_cost(model, edge, u1, v0),
        pair_cost(model, edge, u1, v1),
    )


@inline
def charge(binary: Binary, place: int, for_one: Any) -> None:
    binary.cost0[at(place)] += max(-for_one, 0)
    binary.cost1[at(place)] += max(for_one, 0)


@inline
def add_pair(
    binary: Binary, move: Move, edge: int, cell: int, u: int, v: int, table: tuple[Any, Any, Any, Any]
) -> None:
    """A table that is not submodular gets a higher cost where its labels differ, so a move never seems too good."""
    a, b, c, d = table
    _, to_tail, to_head, binary.forward[at(cell)], binary.backward[at(cell)] = split_table(a, b, c, d)
    if a - c > b - d:
        move.violation = edge
    charge(binary, u, to_tail)
    charge(binary, v, to_head)


@kernel
def find_peaks(binary: Binary, move: Move) -> None:
    """These spare the cut its scan, if they are small integers."""
    highest = widest = binary.cost0.dtype.type(0)
    for place in range(move.size):
        zero, one = binary.cost0[at(place)], binary.cost1[at(place)]
        highest = max(highest, max(zero, one))
    for edge in range(move.edges):
        widest = max(widest, max(binary.forward[at(edge)], binary.backward[at(edge)]))
    move.max_excess, move.max_capacity = highest, widest


@scalar_kernel
def build_list(model: Model, state: Labels, move: Move, binary: Binary) -> None:
    """The free nodes, and the edges between them."""
    edges = 0
    for place in range(move.free):
        binary.cost0[at(place)], binary.cost1[at(place)] = start_node(model, state, move, state.free[at(place)])
    for place in range(move.free):
        node = wide(state.free[at(place)])
        first, stop = arc_range(model, node)
        for arc in range(first, stop):
            other, edge, is_tail = follow(model, node, arc)
            other_place = state.place[at(other)]
            if other == node or model.weights[at(edge)] == 0:
                continue
            if other_place == NONE:
                zero, one, fixed = state.zero[at(node)], state.one[at(node)], state.labels[at(other)]
                if is_tail:
                    charge(binary, place, pair_cost(model, edge, one, fixed) - pair_cost(model, edge, zero, fixed))
                else:
                    charge(binary, place, pair_cost(model, edge, fixed, one) - pair_cost(model, edge, fixed, zero))
            elif is_tail:
                add_pair(binary, move, edge, edges, place, other_place, table_of(model, state, edge, node, other))
                binary.tail[at(edges)], binary.head[at(edges)], edges = place, other_place, edges + 1
        for side in range(2 * (move.size > move.free)):  # a label is paid for if its node takes the side that has it
            label = state.one[at(node)] if side else state.zero[at(node)]
            label_place, cost = state.place[model.nodes + label], model.label_costs[at(label)]
            if label_place != NONE:
                binary.cost0[at(label_place)], binary.cost1[at(label_place)] = (1 - side) * cost, side * cost
                binary.forward[at(edges)], binary.backward[at(edges)] = (1 - side) * cost, side * cost
                binary.tail[at(edges)], binary.head[at(edges)], edges = place, label_place, edges + 1
    move.edges = edges


@scalar_kernel
def build_planes(model: Model, state: Labels, move: Move, binary: Binary) -> None:
    """Every node of a grid. One that is not free has no capacity, and leans to 0 as its neighbours might."""
    nodes, lean = model.nodes, model.unary.dtype.type(move.max_stake / 8 + (1 if move.max_stake > 8 else 0))
    for node in range(nodes):
        is_free = state.place[at(node)] != NONE
        binary.cost0[at(node)], binary.cost1[at(node)] = start_node(model, state, move, node) if is_free else (0, lean)
    for plane in range(model.offsets.size):
        offset = model.offsets[plane]
        for node in range(nodes - offset):
            cell, other = plane * nodes + node, node + offset
            if (state.place[at(node)] & state.place[at(other)]) == NONE or model.weights[at(cell)] == 0:
                binary.forward[at(cell)] = binary.backward[at(cell)] = 0
            else:
                add_pair(binary, move, cell, cell, node, other, table_of(model, state, cell, node, other))
        for cell in range((plane + 1) * nodes - offset, (plane + 1) * nodes):
            binary.forward[at(cell)] = binary.backward[at(cell)] = 0
    move.size, move.edges = nodes, model.offsets.size * nodes


@scalar_kernel
def propose(state: Labels, move: Move, chosen: np.ndarray, by_node: bool) -> None:
    """Put the cut's labels in `one`, and keep just the nodes that would change in the free list."""
    changed = 0
    for place in range(move.free):
        node = at(state.free[at(place)])
        old = state.labels[node]
        new = state.one[node] if chosen[node if by_node else at(place)] else state.zero[node]
        state.zero[node], state.one[node], state.place[node] = old, new, NONE
        state.free[at(changed)], changed = node, changed + (new != old)
    move.free = changed


@inline
def sum_change(model: Model, state: Labels, move: Move) -> Total:
    """What the proposal adds to the energy. Costs that stay have no part in the sum."""
    total = zero_for(model.unary)
    for label in range(state.sizes.size):
        state.free_sizes[label] = state.sizes[label]
    for place in range(move.free):
        node = wide(state.free[at(place)])
        old, new = state.labels[at(node)], state.one[at(node)]
        total = add(add(total, unary_cost(model, node, new)), -unary_cost(model, node, old))
        state.free_sizes[at(old)] -= 1
        state.free_sizes[at(new)] += 1
        first, stop = arc_range(model, node)
        for arc in range(first, stop):
            other, edge, is_tail = follow(model, node, arc)
            stays = state.one[at(other)] == state.labels[at(other)]
            if other != node and model.weights[at(edge)] != 0 and (is_tail or stays):
                u, v = (node, other) if is_tail else (other, node)
                before = pair_cost(model, edge, state.labels[at(u)], state.labels[at(v)])
                after = pair_cost(model, edge, state.one[at(u)], state.one[at(v)])
                if after != before:
                    total = add(add(total, after), -before)
    for label in range(state.sizes.size):
        total = add(total, model.label_costs[label] * (wide(state.free_sizes[label] > 0) - (state.sizes[label] > 0)))
    return total


def _integer_parts(total: Total) -> Total:
    return float(total[0] + (total[1] >> 32)), float(total[1] & 0xFFFFFFFF), 0.0


@by_type(lambda total: _integer_parts if len(total) == 2 else lambda total: total)
def in_floats(total: Total) -> Any: ...


@scalar_kernel
def price(model: Model, state: Labels, move: Move) -> tuple[float, float, float]:
    """The change as a total of floats. For integers: its high part, its low part, and 0, which are all exact."""
    return in_floats(sum_change(model, state, move))


@scalar_kernel
def conclude(model: Model, state: Labels, move: Move, accepted: bool, changed_at: np.ndarray, now: int) -> None:
    """Take the proposal or drop it. Each label at or beside a change is noted, and a swap's lists are made again."""
    for place in range(move.free):
        node = wide(state.free[at(place)])
        label = state.one[at(node)] if accepted else state.labels[at(node)]
        state.labels[at(node)] = state.zero[at(node)] = state.one[at(node)] = label
    if not accepted:
        return
    for label in range(state.sizes.size):
        state.sizes[label] = state.free_sizes[label]
    if move.alpha == move.beta:
        return
    changed_at[move.alpha] = changed_at[move.beta] = now
    for place in range(move.free):
        node = wide(state.free[at(place)])
        first, stop = arc_range(model, node)
        for arc in range(first, stop):
            changed_at[at(state.labels[at(follow(model, node, arc)[0])])] = now
    nodes, following = model.nodes, state.following
    last_alpha, last_beta = nodes + move.alpha, nodes + move.beta
    one, other = wide(following[last_alpha]), wide(following[last_beta])
    while one != other:  # a merge, which ends when both lists have
        node, other = min(one, other), max(one, other)
        one, is_alpha = wide(following[at(node)]), state.labels[at(node)] == move.alpha
        following[at(last_alpha if is_alpha else last_beta)] = node
        last_alpha, last_beta = (node, last_beta) if is_alpha else (last_alpha, node)
    following[at(last_alpha)] = following[at(last_beta)] = nodes
