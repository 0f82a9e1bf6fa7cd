"""Gathering records from files into an energy's columns."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, wide
from ..compiler.machine import at
from ..sums import Total, add

# What `walk_uai` found.
DONE, CUT_OFF, BAD_ARITY, BAD_VARIABLE, BAD_COUNT, BAD_ENTRY, LEFT_OVER = range(7)


class PairTable(NamedTuple):
    """Edge columns with a chained hash table over them. Links hold an edge plus one, so 0 ends a chain."""

    tail: np.ndarray
    head: np.ndarray
    forward: np.ndarray
    backward: np.ndarray
    earlier: np.ndarray
    latest: np.ndarray  # a power of two in size


@inline
def fits_sum(held: Any, term: Any, largest: Any) -> bool:
    return largest == np.inf or (held <= largest - term if term > 0 else held >= -largest - term)


@kernel
def add_at(column: np.ndarray, ids: np.ndarray, terms: np.ndarray, largest: Any) -> int:
    """Add each term to its id's sum. Returns the first row that would pass `largest`, or -1."""
    for row in range(ids.size):
        if not fits_sum(column[at(ids[row])], terms[row], largest):
            return row
        column[at(ids[row])] += terms[row]
    return -1


@inline
def bucket_of(pairs: PairTable, u: int, v: int) -> int:
    # Edges with one offset fall into neighbouring buckets, so a grid's are read and written as a few streams.
    return at((min(u, v) + ((abs(u - v) * 0x9E3779B1) >> 4)) & (pairs.latest.size - 1))


@kernel
def index_pairs(pairs: PairTable, edges: int) -> None:
    for edge in range(edges):
        bucket = bucket_of(pairs, wide(pairs.tail[edge]), wide(pairs.head[edge]))
        pairs.earlier[edge], pairs.latest[bucket] = pairs.latest[bucket], edge + 1


@inline
def joins(pairs: PairTable, edge: int, u: int, v: int) -> bool:
    tail, head = pairs.tail[at(edge)], pairs.head[at(edge)]
    return ((tail == u) & (head == v)) | ((tail == v) & (head == u))


@inline
def find_pair(pairs: PairTable, edges: int, u: int, v: int) -> int:
    if edges and joins(pairs, edges - 1, u, v):
        return edges - 1
    edge = pairs.latest[bucket_of(pairs, u, v)] - 1
    while edge >= 0 and not joins(pairs, edge, u, v):
        edge = pairs.earlier[at(edge)] - 1
    return edge


@kernel
def add_arcs(
    constant: Total,
    arcs: tuple[np.ndarray, np.ndarray, np.ndarray],
    terminals: tuple[int, int],
    cost0: np.ndarray,
    cost1: np.ndarray,
    pairs: PairTable,
    edges: int,
    largest_node: Any,
    largest_edge: Any,
) -> tuple[Total, int, int]:
    """Add DIMACS arcs. An arc joins the edge between its nodes if the sum is exact, and else starts a new one.

    Returns the constant, the number of edges, and the first row whose node's sum overflows, or -1.
    """
    source, sink = terminals
    for row in range(arcs[0].size):
        start, end, capacity = arcs[0][row], arcs[1][row], arcs[2][row]
        if start in (end, sink) or end == source:
            continue
        u, v = start - 1 - (start > source) - (start > sink), end - 1 - (end > source) - (end > sink)
        if start == source and end == sink:
            constant = add(constant, capacity)
        elif start == source or end == sink:
            column, node = (cost1, at(v)) if start == source else (cost0, at(u))
            if not fits_sum(column[node], capacity, largest_node):
                return constant, edges, row
            column[node] += capacity
        else:
            edge = find_pair(pairs, edges, u, v)
            if edge >= 0:
                capacities = pairs.forward if pairs.tail[at(edge)] == u else pairs.backward
                held = capacities[at(edge)]
                if held == 0 or (largest_edge != np.inf and held <= largest_edge - capacity):
                    capacities[at(edge)] += capacity
                    continue
            bucket = bucket_of(pairs, u, v)
            pairs.tail[at(edges)], pairs.head[at(edges)] = u, v
            pairs.forward[at(edges)], pairs.backward[at(edges)] = capacity, 0
            pairs.earlier[at(edges)], pairs.latest[bucket] = pairs.latest[bucket], edges + 1
            edges += 1
    return constant, edges, -1


@kernel
def walk_uai(
    numbers: np.ndarray, place: int, label_counts: np.ndarray, scopes: np.ndarray, tables: np.ndarray, least: float
) -> tuple[int, int, int]:
    """Read UAI factors from `numbers[place:]` into two variables each (-1 where absent) and four entries each.

    Returns a fault or DONE, the place of the token at fault, and its factor.
    """
    for factor in range(scopes.shape[0]):
        if place == numbers.size:
            return CUT_OFF, place - 1, factor
        arity = numbers[place]
        if arity not in (0.0, 1.0, 2.0):
            return BAD_ARITY, place, factor
        for position in range(int(arity)):
            place += 1
            if place == numbers.size:
                return CUT_OFF, place - 1, factor
            if not (0 <= numbers[place] < label_counts.size and numbers[place] == np.floor(numbers[place])):
                return BAD_VARIABLE, place, factor
            scopes[factor, position] = int(numbers[place])
        place += 1
    for factor in range(scopes.shape[0]):
        rows = int(label_counts[scopes[factor, 0]]) if scopes[factor, 0] >= 0 else 1
        columns = int(label_counts[scopes[factor, 1]]) if scopes[factor, 1] >= 0 else 1
        if place < numbers.size and numbers[place] != rows * columns:
            return BAD_COUNT, place, factor
        if place + rows * columns >= numbers.size:
            return CUT_OFF, numbers.size - 1, factor
        for entry in range(4):
            token = place + 1 + min(entry >> 1, rows - 1) * columns + min(entry & 1, columns - 1)
            if not least <= numbers[token] < np.inf:
                return BAD_ENTRY, token, factor
            tables[factor, entry] = numbers[token]
        place += 1 + rows * columns
    return (LEFT_OVER if place < numbers.size else DONE), place, scopes.shape[0]
