"""What has to be known of the costs before they are laid out. Each kernel takes a block of them."""

import ctypes
from collections.abc import Iterable
from typing import Any

import numpy as np

from .compiler.jit import estimating_kernel, inline, kernel, record, scalar_kernel, wide
from .compiler.machine import at
from .lattice import MAX_PLANES
from .rounding import CostBounds, excess_of


@record
class BlockScan(ctypes.Structure):
    """What the scan has found in a block of nodes, or of edges. Sizes and sums are those of the finite costs."""

    first_node: int  # that its edges touch
    last_node: int
    largest: float
    widest: float
    positive: float
    negative: float
    has_plus_infinity: bool
    has_minus_infinity: bool
    whole: bool


BLOCK_SCAN = np.dtype(BlockScan)


@inline
def larger(largest: int, size: float) -> Any:
    """Floats that are not negative are ordered as their bits are, and only integers have a vector maximum."""
    return max(largest, np.float64(size).view(np.int64))


@inline
def is_whole(value: Any) -> Any:
    return np.float64(value) == np.floor(np.float64(value))


@estimating_kernel
def scan_nodes(block: BlockScan, cost0: np.ndarray, cost1: np.ndarray) -> None:
    supply = demand = 0.0
    largest = forced_zeros = forced_ones = fractions = 0
    for node in range(cost0.size):
        amount = excess_of(cost1[at(node)], cost0[at(node)])
        finite = np.float64(amount) if abs(amount) < np.inf else 0.0
        supply += finite if finite > 0 else 0.0
        demand += -finite if finite < 0 else 0.0
        largest = larger(largest, abs(finite))
        fractions |= wide(not is_whole(amount))
        forced_zeros |= wide(amount == np.inf)
        forced_ones |= wide(amount == -np.inf)
    block.largest = np.int64(largest).view(np.float64)
    block.positive, block.negative = supply, demand
    block.has_plus_infinity, block.has_minus_infinity = forced_zeros != 0, forced_ones != 0
    block.whole = not fractions


@estimating_kernel
def scan_capacities(block: BlockScan, forward: np.ndarray, backward: np.ndarray, adds_to_block: bool) -> None:
    """A block of a lattice has several planes, and each after the first `adds_to_block`."""
    if not adds_to_block:
        block.largest = block.widest = block.positive = 0.0
        block.has_plus_infinity = False
        block.whole = True
    largest, widest = larger(0, block.largest), larger(0, block.widest)
    total = 0.0
    hard = fractions = 0
    for edge in range(forward.size):
        onward, back = forward[at(edge)], backward[at(edge)]
        hard |= wide(onward == np.inf) | wide(back == np.inf)
        fractions |= wide(not is_whole(onward)) | wide(not is_whole(back))
        first, second = np.float64(onward) if onward < np.inf else 0.0, np.float64(back) if back < np.inf else 0.0
        total += first + second
        largest = larger(larger(largest, first), second)
        widest = larger(widest, first + second)
    block.largest, block.widest = np.int64(largest).view(np.float64), np.int64(widest).view(np.float64)
    block.positive += total
    block.has_plus_infinity |= hard != 0
    block.whole &= not fractions


@scalar_kernel
def sum_scans(bounds: CostBounds, blocks: np.ndarray, node_blocks: int) -> None:
    bounds.max_excess = bounds.max_capacity = bounds.max_width = 0.0
    bounds.whole, bounds.hard_edges = True, False
    supply = demand = max_supply = max_demand = capacity = 0.0
    for place in range(blocks.size):
        block = blocks[place]
        bounds.whole &= block.whole
        if place < node_blocks:
            bounds.max_excess = max(bounds.max_excess, block.largest)
            supply += block.positive
            demand += block.negative
            max_supply += np.inf if block.has_plus_infinity else block.positive
            max_demand += np.inf if block.has_minus_infinity else block.negative
        else:
            bounds.max_capacity = max(bounds.max_capacity, block.largest)
            bounds.max_width = max(bounds.max_width, block.widest)
            bounds.hard_edges |= block.has_plus_infinity
            capacity += block.positive
    bounds.max_flow = min(max_supply, max_demand, supply + demand + capacity)


@kernel
def mark_offsets(found: np.ndarray, edges: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]) -> tuple[int, int]:
    """Set `found[|head − tail|]` for the edges that have a capacity, and return the first and last node of any edge.

    Loops are left out. `found[0]` is set instead once there are too many offsets for a lattice.
    """
    tail, head, forward, backward = edges
    new = 0
    for edge in range(0 if found[0] else tail.size):
        offset = at(abs(wide(head[at(edge)]) - tail[at(edge)]))
        if not found[offset] and offset and (forward[at(edge)] != 0 or backward[at(edge)] != 0):
            found[offset] = True
            new += 1
            if new > MAX_PLANES:
                found[0] = True
                break
    first = last = tail[0]
    for edge in range(0 if found[0] else tail.size):
        u, v = tail[at(edge)], head[at(edge)]
        first, last = min(first, min(u, v)), max(last, max(u, v))
    return first, last


@kernel
def list_offsets(found: np.ndarray, offsets: np.ndarray) -> int:
    """Count those that were marked, and list as many as fit. Stretches with none are passed by vector instructions."""
    if found[0]:
        return MAX_PLANES + 1
    count = 0
    for start in range(1, found.size, 256):
        stop = min(start + 256, found.size)
        marked = np.uint8(0)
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


def offsets_of(blocks: Iterable[Any], nodes: int, max_planes: int) -> np.ndarray | None:
    """The values of |head − tail| in blocks of tails, heads and two capacities; None if there are too many."""
    found, offsets = np.zeros(nodes, np.uint8), np.empty(max_planes, np.int64)
    for edges in blocks:
        mark_offsets(found, edges)
        if found[0]:
            return None
    count = list_offsets(found, offsets) if nodes else 0
    return offsets[:count] if count <= max_planes else None
