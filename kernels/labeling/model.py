"""`Σ unary[k_u, u] + Σ weight[e] · table[k_u, k_v] + Σ label_costs[k] over the labels in use`, for kernels."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at
from ..sums import Total, add, zero_for


class Model(NamedTuple):
    """Flat arrays, with all costs of one type. The edges are planes if there are `offsets`, and else lists by node."""

    unary: Any  # label by label
    table: Any  # one for all edges, or one for each
    label_costs: Any
    weights: Any  # by edge, or by cell of the planes
    offsets: Any
    first: Any  # see adjacency.py
    arcs: Any
    nodes: int
    table_stride: int  # between the tables of two edges


@inline
def arc_range(model: Model, node: int) -> tuple[int, int]:
    if model.offsets.size:
        return 0, 2 * model.offsets.size
    return wide(model.first[at(node)]), wide(model.first[at(node + 1)])


@inline
def follow(model: Model, node: int, arc: int) -> tuple[int, int, bool]:
    """The other node, the edge, and whether this node is its tail. An arc that leaves a grid is a loop."""
    if not model.offsets.size:
        code = model.arcs[at(2 * arc + 1)]
        return wide(model.arcs[at(2 * arc)]), wide(code >> 1), code & 1 == 0
    offset, is_tail = model.offsets[at(arc >> 1)], arc & 1 == 0
    other = node + offset if is_tail else node - offset
    other = other if at(other) < at(model.nodes) else node
    return other, (arc >> 1) * model.nodes + min(node, other), is_tail


@inline
def pair_cost(model: Model, edge: int, tail_label: int, head_label: int) -> Any:
    """Of an edge whose weight is not 0."""
    return (
        model.weights[at(edge)]
        * model.table[at(edge * model.table_stride + tail_label * model.label_costs.size + head_label)]
    )


@inline
def unary_cost(model: Model, node: int, label: int) -> Any:
    return model.unary[at(label * model.nodes + node)]


@kernel
def weigh_nodes(
    weights: np.ndarray, offsets: np.ndarray, first: np.ndarray, arcs: np.ndarray, loads: np.ndarray
) -> float:
    """Give each node the sum of its edges' absolute weights, and return the largest."""
    for node in range(loads.size):
        loads[at(node)] = 0.0
        for arc in range(first[at(node)], first[at(node + 1)]) if not offsets.size else range(0):
            loads[at(node)] += abs(np.float64(weights[at(arcs[at(2 * arc + 1)] >> 1)]))
    for plane in range(offsets.size):
        own = weights[plane * loads.size :]
        for shifted in (loads, loads[offsets[plane] :]):
            for node in range(shifted.size):
                shifted[at(node)] += abs(np.float64(own[at(node)]))
    largest = 0.0
    for node in range(loads.size):
        largest = max(largest, loads[at(node)])
    return largest


@kernel
def find_drops(table: np.ndarray, count: int, signed: bool, drops: np.ndarray) -> None:
    """`drops[new · count + old]` is the most that an edge of weight 1 can save when one end changes its label so."""
    for cell in range(drops.size):
        drops[at(cell)] = 0.0
    for start in range(0, table.size, drops.size):
        own = table[start:]
        for new in range(count):
            for old in range(count):
                drop = drops[at(new * count + old)]
                for other in range(count):
                    as_tail = np.float64(own[at(old * count + other)]) - np.float64(own[at(new * count + other)])
                    as_head = np.float64(own[at(other * count + old)]) - np.float64(own[at(other * count + new)])
                    drop = max(drop, max(abs(as_tail), abs(as_head)) if signed else max(as_tail, as_head))
                drops[at(new * count + old)] = drop


@kernel
def find_violation(
    table: np.ndarray, count: int, swaps: bool, relative: float, absolute: float
) -> tuple[int, int, int]:
    """Labels α, a and b whose [a, b] + [α, α] exceeds [a, α] + [α, b] beyond rounding, or -1s. For swaps, a is b."""
    for alpha in range(count):
        for a in range(count):
            for b in range(a * swaps, a + 1 if swaps else count):
                kept, both = table[at(a * count + b)], table[at(alpha * count + alpha)]
                head, tail = table[at(a * count + alpha)], table[at(alpha * count + b)]
                if max(head, tail) < np.inf and kept - head > tail - both:
                    size = abs(np.float64(kept)) + abs(np.float64(both)) + abs(np.float64(head)) + abs(np.float64(tail))
                    if size == np.inf or (kept - head) - (tail - both) > max(relative * size, 4 * absolute):
                        return alpha, a, b
    return -1, -1, -1


@scalar_kernel
def total_energy(model: Model, labels: np.ndarray, sizes: np.ndarray) -> Total:
    """`sizes` gets each label's count of nodes."""
    total = zero_for(model.unary)
    for label in range(sizes.size):
        sizes[label] = 0
    for node in range(model.nodes):
        total = add(total, unary_cost(model, node, labels[at(node)]))
        sizes[at(labels[at(node)])] += 1
        first, stop = arc_range(model, node)
        for arc in range(first, stop, 2 if model.offsets.size else 1):
            other, edge, is_tail = follow(model, node, arc)
            if is_tail and other != node and model.weights[at(edge)] != 0:
                total = add(total, pair_cost(model, edge, labels[at(node)], labels[at(other)]))
    for label in range(sizes.size):
        total = add(total, model.label_costs[label] * (sizes[label] > 0))
    return total


@scalar_kernel
def add_to_planes(
    planes: np.ndarray, offsets: np.ndarray, tail: np.ndarray, head: np.ndarray, weights: np.ndarray
) -> None:
    """Each weight that is not 0 must have its offset there."""
    for edge in range(tail.size):
        u = wide(tail[at(edge)])
        v = wide(head[at(edge)])
        cell = 0
        for plane in range(offsets.size):
            cell = plane * (planes.size // offsets.size) if offsets[plane] == abs(v - u) else cell
        planes[at(cell + min(u, v))] += weights[at(edge)]


@kernel
def find_metric_below(table: np.ndarray, count: int, metric: np.ndarray) -> None:
    """The shortest paths through a table, less its diagonal. Those of a truncated quadratic are truncated linear."""
    for a in range(count):
        for b in range(count):
            metric[at(a * count + b)] = max(
                0, table[at(a * count + b)] - min(table[a * count + a], table[b * count + b])
            )
    for via in range(count):
        for a in range(count):
            for b in range(count):
                metric[at(a * count + b)] = min(
                    metric[at(a * count + b)], metric[a * count + via] + metric[at(via * count + b)]
                )
