"""The binary energy of a move, in which each node has label 0 for one of several labels and 1 for another."""

from typing import Any, NamedTuple

import numpy as np

from ..jit import inline, kernel, wide
from ..machine import at
from ..normal import split_table
from ..sums import Total, add


class Model(NamedTuple):
    unary: np.ndarray  # (labels, nodes)
    pair_costs: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    weights: np.ndarray


@inline
def table_of(model: Model, edge: int, kept: np.ndarray, offered: np.ndarray) -> tuple[Any, Any, Any, Any]:
    u, v, weight, costs = at(model.tail[edge]), at(model.head[edge]), model.weights[edge], model.pair_costs
    a, b = weight * costs[at(kept[u]), at(kept[v])], weight * costs[at(kept[u]), at(offered[v])]
    return a, b, weight * costs[at(offered[u]), at(kept[v])], weight * costs[at(offered[u]), at(offered[v])]


@kernel
def choose_labels(
    model: Model, labels: np.ndarray, alpha: int, beta: int, kept: np.ndarray, offered: np.ndarray
) -> int:
    """An expansion of `alpha` if `beta` is the same, else their swap. Returns how many nodes have a choice.

    No node is offered a forbidden label in an expansion, or two in a swap.
    """
    choices = 0
    for node in range(labels.size):
        own = wide(labels[node])
        zero = own if alpha == beta else alpha
        allowed = min(model.unary[at(alpha), node], model.unary[at(beta), node]) < np.inf
        free = allowed & (own != alpha if alpha == beta else (own == alpha) | (own == beta))
        kept[node], offered[node] = zero if free else own, beta if free else own
        choices += free
    return choices


@kernel
def fill_move(
    model: Model,
    kept: np.ndarray,
    offered: np.ndarray,
    cells: np.ndarray,
    network: tuple[np.ndarray, ...],
    flow: np.ndarray,
) -> tuple[Any, Any]:
    """The move's normal form, less its constant: node costs, and capacities at each edge's cell. Returns their peaks.

    A table that is not submodular gets a higher cost where its labels differ, so an expansion never seems better
    than it is. Unless `flow` is empty, it is cut to the capacities and taken out of them.
    """
    cost0, cost1, forward, backward = network
    for node in range(kept.size):
        zero, one = model.unary[at(kept[node]), node], model.unary[at(offered[node]), node]
        cost1[node] = 0 if kept[node] == offered[node] else one - zero
    widest = highest = cost0.dtype.type(0) + 0
    for edge in range(model.tail.size):
        u, v, cell = at(model.tail[edge]), at(model.head[edge]), at(cells[edge])
        a, b, c, d = table_of(model, edge, kept, offered)
        _, to_tail, to_head, onward, homeward = split_table(a, b, c, d)
        if flow.size:
            flow[cell] = sent = min(onward, max(flow[cell], -homeward))
            to_tail, to_head, onward, homeward = to_tail - sent, to_head + sent, onward - sent, homeward + sent
        forward[cell], backward[cell], widest = onward, homeward, max(widest, max(onward, homeward))
        cost1[u] += to_tail
        cost1[v] += to_head
    for node in range(kept.size):
        cost0[node], cost1[node] = max(-cost1[node], 0), max(cost1[node], 0)
        highest = max(highest, cost0[node] + cost1[node])
    return highest, widest


@kernel
def add_change(total: Total, model: Model, old: np.ndarray, new: np.ndarray) -> Total:
    """What going from one labelling to another adds to the energy. Costs that stay have no part in the sum."""
    for node in range(old.size):
        if old[node] != new[node]:
            before, after = model.unary[at(old[node]), node], model.unary[at(new[node]), node]
            total = add(total, after - before)
    for edge in range(model.tail.size):
        u, v = at(model.tail[edge]), at(model.head[edge])
        if (old[u] != new[u]) | (old[v] != new[v]):
            before, _, _, after = table_of(model, edge, old, new)
            total = add(total, after - before)
    return total


@kernel
def add_energy(total: Total, model: Model, labels: np.ndarray) -> Total:
    for node in range(labels.size):
        total = add(total, model.unary[at(labels[node]), node])
    for edge in range(model.tail.size):
        total = add(total, table_of(model, edge, labels, labels)[0])
    return total
