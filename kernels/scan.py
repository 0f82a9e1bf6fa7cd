"""What has to be known of the costs before they are laid out. Each kernel takes a block of them."""

from typing import Any

import numpy as np

from .jit import estimating_kernel, inline, kernel, scalar_kernel, wide
from .machine import at
from .rounding import excess_of
from .state import Block

MAX_OFFSETS = 31


@inline
def larger(largest: int, size: float) -> Any:
    """Floats that are not negative are ordered as their bits are, and only integers have a vector maximum."""
    return max(largest, np.float64(size).view(np.int64))


@inline
def is_whole(value: Any) -> Any:
    return np.float64(value) == np.floor(np.float64(value))


@estimating_kernel
def scan_nodes(block: Block, cost0: np.ndarray, cost1: np.ndarray) -> None:
    supply = demand = 0.0
    largest = forced_zeros = forced_ones = fractions = 0
    for node in range(cost0.size):
        amount = excess_of(cost1[at(node)], cost0[at(node)])
        finite = np.float64(amount) if abs(amount) < np.inf else 0.0
        supply, demand = supply + (finite if finite > 0 else 0.0), demand + (-finite if finite < 0 else 0.0)
        largest, fractions = larger(largest, abs(finite)), fractions | wide(not is_whole(amount))
        forced_zeros, forced_ones = forced_zeros | wide(amount == np.inf), forced_ones | wide(amount == -np.inf)
    block.largest, block.positive, block.negative = np.int64(largest).view(np.float64), supply, demand
    block.infinite, block.whole = forced_zeros + 2 * forced_ones, not fractions


@estimating_kernel
def scan_capacities(block: Block, forward: np.ndarray, backward: np.ndarray) -> None:
    """Adds to what the block holds, since it may have several planes."""
    total, largest, widest = 0.0, larger(0, block.largest), larger(0, block.widest)
    hard = fractions = 0
    for edge in range(forward.size):
        onward, back = forward[at(edge)], backward[at(edge)]
        hard |= wide(onward == np.inf) | wide(back == np.inf)
        fractions |= wide(not is_whole(onward)) | wide(not is_whole(back))
        first, second = np.float64(onward) if onward < np.inf else 0.0, np.float64(back) if back < np.inf else 0.0
        total += first + second
        largest, widest = larger(larger(largest, first), second), larger(widest, first + second)
    block.largest, block.widest = np.int64(largest).view(np.float64), np.int64(widest).view(np.float64)
    block.positive, block.infinite, block.whole = (
        block.positive + total,
        block.infinite | hard,
        block.whole and not fractions,
    )


@kernel
def mark_offsets(block: Block, found: np.ndarray, edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]) -> bool:
    """Set `found[|head − tail|]` for the edges that have a capacity. False once they are too many for a lattice."""
    tail, head, forward, backward = edges
    first, last, new = tail[0], tail[0], 0
    for edge in range(tail.size):
        u, v = tail[at(edge)], head[at(edge)]
        first, last = min(first, min(u, v)), max(last, max(u, v))
    block.first_node, block.last_node = first, last
    for edge in range(tail.size):
        offset = at(abs(wide(head[at(edge)]) - tail[at(edge)]))
        if not found[offset] and (forward[at(edge)] != 0 or backward[at(edge)] != 0):
            found[offset], new = True, new + 1
            if new > MAX_OFFSETS + 1:  # a loop's is one more
                return False
    return True


@kernel
def list_offsets(found: np.ndarray, offsets: np.ndarray) -> int:
    """Count those that were marked, and list as many as fit."""
    count = 0
    for start in range(1, found.size, 256):
        stop, marked = min(start + 256, found.size), np.uint8(0)
        for offset in range(start, stop):
            marked = np.uint8(marked | found[at(offset)])
        for offset in range(start, stop if marked else start):
            if found[at(offset)] and count < offsets.size:
                offsets[at(count)] = offset
            count += found[at(offset)]
    return count


@scalar_kernel
def count_arcs(counts: np.ndarray, tail: np.ndarray, head: np.ndarray) -> None:
    for edge in range(tail.size):
        u, v = tail[at(edge)], head[at(edge)]
        counts[at(u)] += u != v
        counts[at(v)] += u != v


@kernel
def sum_counts(front: np.ndarray, back: np.ndarray) -> tuple[int, int]:
    """The arcs that two lanes have counted, and the most at one node."""
    arcs, most = 0, np.int32(0)
    for node in range(front.size):
        degree = np.int32(front[at(node)] + back[at(node)])
        arcs, most = arcs + degree, max(most, degree)  # type: ignore[assignment]
    return arcs, most  # type: ignore[return-value]
