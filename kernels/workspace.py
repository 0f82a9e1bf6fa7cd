"""One flat buffer, and how a cut carves its arrays out of it. All of this is for drivers.

offsets, lanes, blocks, flags, labels     sized by the counts of nodes and edges
marks, first, ends                        arc arrays only
values
level, link, parent, children, buckets    the basis; before it is planted, the sweeps work here
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import CHECKING, FLOAT32, INT8, INT16, INT32, INT64, UINT8, UINT32, UNSIGNED, Choice, Column, driver, inline
from .machine import require, viewed
from .simplex.counters import BLOCK, LANE
from .simplex.layouts import MARKS, Network
from .sources.diffusion import Lattice16, padded
from .state import BLOCK_RECORD, Costs, State, Tuning

MAX_DEGREE = 62  # a node's children are the bits of one integer
LANE_BYTES, BLOCK_BYTES = LANE.itemsize, BLOCK_RECORD.itemsize
BYTES, WORDS, INT32S = np.dtype(np.uint8), np.dtype(np.int64), np.dtype(np.int32)


class Space(NamedTuple):
    state: State
    tuning: Tuning
    memory: Any
    tickets: Any  # by which threads share a step; see team.py
    trace: Any


@inline
def part_of(column: Column, start: int, stop: int) -> Column:
    if CHECKING:
        require(0 <= start <= stop <= column.size, "a part lies within its column", stop)
    return Column(column.address + start * (column.kind % UNSIGNED), stop - start, column.kind)


@inline
def carved(space: Space, start: int, size: int, kind: int) -> Column:
    if CHECKING:
        require(0 <= start <= start + size * (kind % UNSIGNED) <= space.memory.size, "a view lies in memory", start)
    return Column(space.memory.address + start, size, kind)


@inline
def fill_bytes(column: Column, byte: int) -> None:
    memory = viewed(Column(column.address, column.size * (column.kind % UNSIGNED), UINT8), BYTES)
    for place in range(memory.size):
        memory[np.uint64(place)] = byte


@inline
def blocks_for(items: int) -> int:
    return (items + BLOCK - 1) // BLOCK


@inline
def after(start: int, size: int) -> int:
    return start + (size + 63) // 64 * 64


@inline
def value_kind(state: State) -> int:
    return INT64 if state.wide else INT32


@inline
def children_kind(state: State) -> int:
    return UINT8 if state.degree <= 8 else UINT32 if state.degree <= 32 else INT64


@inline
def value_count(state: State) -> int:
    return (state.nodes + 1) * (state.degree + 1) + state.arcs


@inline
def plan_scan(state: State, costs: Costs) -> None:
    """Place the arrays that are needed before the layout and the numbers are known."""
    blocks = state.node_blocks + state.edge_blocks
    state.at_lanes = after(0, 8 * MAX_DEGREE)
    state.at_blocks = after(state.at_lanes, state.lane_count * LANE_BYTES)
    state.at_flags = after(state.at_blocks, blocks * BLOCK_BYTES)
    state.at_labels = after(state.at_flags, blocks + state.node_blocks)
    state.at_marks = after(state.at_labels, state.nodes + 1)
    state.kept_bytes, state.needed_bytes = 0, after(state.at_marks, 0 if costs.offsets.size else 8 * state.nodes)


@inline
def plan_network(state: State) -> None:
    nodes, listed = state.nodes, state.degree == 0
    state.kept_bytes = after(state.at_marks, 8 * nodes * listed)  # as far as the cursors
    state.at_first = after(state.at_marks, 4 * MARKS * nodes * listed)
    state.at_ends = after(state.at_first, 4 * (nodes + 1) * listed)
    state.at_values = after(state.at_ends, 8 * state.arcs)
    state.at_level = after(state.at_values, value_count(state) * value_kind(state))
    state.at_link = after(state.at_level, 4 * (nodes + 1))
    state.at_parent = after(state.at_link, 4 * nodes)
    state.at_children = after(state.at_parent, 4 * nodes if listed else nodes)
    state.at_buckets = after(state.at_children, 0 if listed else nodes * (children_kind(state) % UNSIGNED))
    basis_end = after(state.at_buckets, 12 * (nodes + 5 * state.lane_count))
    state.needed_bytes = max(basis_end, state.at_level + 2 * (1 + 2 * state.planes) * padded(nodes))


@inline
def lanes_of(space: Space) -> Any:
    return viewed(carved(space, space.state.at_lanes, space.state.lane_count, 0), LANE)


@inline
def blocks_of(space: Space) -> Any:
    """The blocks of nodes, and then those of edges."""
    state = space.state
    return viewed(carved(space, state.at_blocks, state.node_blocks + state.edge_blocks, 0), BLOCK_RECORD)


@inline
def stale_of(space: Space) -> Column:
    """For each block, whether its subtotals have to be found again."""
    return carved(space, space.state.at_flags, space.state.node_blocks + space.state.edge_blocks, UINT8)


@inline
def unsettled_of(space: Space) -> Column:
    """For each block of nodes, whether the start has to look at it."""
    return carved(space, space.state.at_flags + stale_of(space).size, space.state.node_blocks, UINT8)


@inline
def labels_of(space: Space) -> Column:
    """With one more entry, for the node that stands for all outside a lattice."""
    return carved(space, space.state.at_labels, space.state.nodes + 1, UINT8)


@inline
def offsets_of(space: Space) -> Column:
    return carved(space, 0, space.state.degree, INT64)


@inline
def cursors_of(space: Space, lane: int) -> Column:
    """While arc arrays are built, each of two lanes has a number a node in place of the marks."""
    return carved(space, space.state.at_marks + 4 * lane * space.state.nodes, space.state.nodes, INT32)


@inline
def arc_table_of(space: Space) -> Column:
    """While a lattice is filled from a list, the arc for each head − tail."""
    return carved(space, space.state.at_level, 2 * space.state.nodes, UINT8)


@inline
def bottlenecks_of(space: Space) -> Column:
    return carved(space, space.state.at_link, space.state.nodes, FLOAT32)


@inline
def lattice16_of(space: Space) -> Lattice16:
    state, size = space.state, padded(space.state.nodes)
    residuals = carved(space, state.at_level + 2 * size, 2 * state.planes * size, INT16)
    offsets = part_of(offsets_of(space), state.degree // 2, state.degree // 2 + state.planes)
    return Lattice16(carved(space, state.at_level, state.nodes, INT16), residuals, offsets)


@inline
def slab_of(space: Space, label: int, start: int, stop: int) -> Network:
    """A range of the network, as seen with `label` in the part of label 1."""
    state = space.state
    nodes, listed = state.nodes, state.degree == 0
    return Network(
        carved(space, state.at_values, value_count(state), value_kind(state)),
        carved(space, state.at_parent, nodes, INT32 if listed else INT8),
        carved(space, state.at_level, nodes + 1, INT32),
        carved(space, state.at_link, nodes, INT32),
        carved(space, state.at_children, 0 if listed else nodes, children_kind(state)),
        offsets_of(space),
        carved(space, state.at_first, (nodes + 1) * listed, INT32),
        carved(space, state.at_ends, 2 * state.arcs, INT32),
        carved(space, state.at_marks, MARKS * nodes * listed, INT32),
        Choice(state.degree),
        Choice(1 if label == state.mirrored else 0),
        start,
        stop,
    )


@inline
def network_of(space: Space, label: int) -> Network:
    return slab_of(space, label, 0, space.state.nodes)


@inline
def stored_network(space: Space) -> Network:
    """The view that is no mirror. What treats both labels alike needs no other."""
    return network_of(space, 1 - space.state.mirrored)


@inline
def buckets_of(space: Space, slab: int) -> Column:
    lane = lanes_of(space)[slab]
    return carved(space, space.state.at_buckets + 12 * (lane.start + 5 * slab), 3 * (lane.stop - lane.start + 5), INT32)


@driver
def describe(space: Space, slab: int) -> Any:
    """For Python, which makes arrays of them."""
    return stored_network(space), stale_of(space), unsettled_of(space), buckets_of(space, slab)
