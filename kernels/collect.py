"""Checking and gathering what the calls of PyMaxflow's interface are given."""

from typing import Any

import numpy as np

from .compiler.jit import FLOATING, driver, inline, kernel, wide
from .compiler.machine import at
from .spans import float_span, integer_span

NO_NODE = -1  # an id that edges and terminal edges skip


@kernel
def scan_ids(ids: np.ndarray) -> tuple[int, int, bool]:
    least = greatest = first = ids[0]
    counts_up = True
    for place in range(ids.size):
        least, greatest = min(least, ids[at(place)]), max(greatest, ids[at(place)])
        counts_up &= ids[at(place)] == first + place
    return least, greatest, counts_up


@driver
def span_of_ids(ids: Any) -> tuple[int, int, bool]:
    """The least and the greatest id, and whether they count up one by one."""
    return scan_ids(ids) if ids.size else (0, -1, False)


@kernel
def add_terminals(held: np.ndarray, ids: np.ndarray, source: np.ndarray, sink: np.ndarray) -> None:
    """`held` has all nodes' capacities from the source, and then those to the sink. The others may have one for all."""
    for place in range(ids.size):
        held[at(ids[place])] += source[at(min(place, source.size - 1))]
        held[at(held.size // 2 + ids[place])] += sink[at(min(place, sink.size - 1))]


@inline
def span_of(values: Any) -> tuple[float, float]:
    if values.kind >= FLOATING:
        return float_span(values)
    least, greatest = integer_span(values)
    return float(least), float(greatest)


@driver
def add_modest_terminals(held: Any, ids: Any, source: Any, sink: Any, nodes: int, limit: float) -> tuple[float, float]:
    """Returns bounds on what a node gains. If an id or a size asks for care, it adds nothing, and they are NaN."""
    least, greatest, counts_up = span_of_ids(ids)
    low, high = span_of(source)
    other_low, other_high = span_of(sink)
    repeats = 1 if counts_up else ids.size
    are_modest = -limit < low and -limit < other_low and high < limit and other_high < limit
    if not (0 <= least <= greatest < nodes and are_modest):
        return np.nan, np.nan
    add_terminals(held, ids, source, sink)
    return repeats * min(low, other_low), repeats * max(high, other_high)


@kernel
def copy_edges(given: tuple[Any, Any, Any, Any], nodes: int, ends: np.ndarray, capacities: np.ndarray) -> int:
    """Into two rows each, with those left out that make no edge. Returns their count, or -1 if one asks for care."""
    tail, head, forward, backward = given
    size = ends.size // 2
    count = 0
    plain = True
    for edge in range(size):
        u, v = wide(tail[at(edge)]), wide(head[at(edge)])
        onward, back = forward[at(edge)], backward[at(edge)]
        ends[at(count)], ends[at(size + count)] = u, v
        capacities[at(count)], capacities[at(size + count)] = onward, back
        plain &= (max(at(u + 1), at(v + 1)) <= at(nodes)) & (onward >= 0) & (back >= 0)
        count += (u != v) & (u != NO_NODE) & (v != NO_NODE)
    return count if plain else -1
