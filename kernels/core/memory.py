"""How a cut carves its arrays out of one flat buffer. In the order of their places:

offsets, small records, lanes             of fixed sizes
scans, subtotals, flags, labels           sized by the counts of nodes and edges
marks, first, ends                        arc arrays only
values                                    the residuals and excesses
level, link, parent, children, buckets    the basis; before it is planted, the build and the guess work here
order                                     arc arrays only, if they are to be diffused
"""

from typing import Any

import numpy as np

from ..columns import item_bytes
from ..compiler.jit import CHECKING, INT8, INT32, INT64, UINT8, Choice, Column, inline
from ..compiler.machine import require, viewed
from ..costs import Costs
from ..lattice import MAX_DEGREE
from ..network_size import (
    LEVELS_PAST_NODES,
    ORDER_BYTES,
    THESIS_BYTES,
    children_kind,
    graph_copy_bytes,
    network_bytes,
    value_count,
)
from ..pricing import SUBTOTAL
from ..rounding import CostBounds
from ..scan import BLOCK_SCAN
from ..simplex.counters import LANE
from ..simplex.heap import Heap
from ..simplex.layouts import MARKS, Network
from ..simplex.order import TILE, Order
from ..simplex.thesis import GUARD_WORDS, ThesisState
from ..sources.diffusion import copy_bytes
from ..sources.graph_copy import MATCHINGS
from .state import Options, Plan, Space

CACHE_LINE = 64
RECORD_BYTES = 2 * CACHE_LINE  # the most that a small record may take
# Memory may come from an earlier cut. CHOOSE_LAYOUT sets all from the first of these to the subtotals to zero.
AT_COST_BOUNDS = 8 * CACHE_LINE  # after the offsets
AT_PROBE = AT_COST_BOUNDS + RECORD_BYTES
AT_DIFFUSION = AT_PROBE + RECORD_BYTES
AT_LANES = AT_DIFFUSION + RECORD_BYTES
COST_BOUNDS = np.dtype(CostBounds)
LANE_BYTES, SCAN_BYTES, SUBTOTAL_BYTES = LANE.itemsize, BLOCK_SCAN.itemsize, SUBTOTAL.itemsize
PAID, CHEAPER, FILLED = range(3)  # the sums that have a subtotal for each block


@inline
def after(start: int, size: int) -> int:
    return start + (size + CACHE_LINE - 1) // CACHE_LINE * CACHE_LINE


@inline
def block_count(plan: Plan) -> int:
    """Wherever both are listed, the blocks of nodes come before those of edges."""
    return plan.node_blocks + plan.edge_blocks


@inline
def tile_bounds(plan: Plan) -> int:
    return plan.nodes // TILE + 2


@inline
def value_kind(plan: Plan) -> int:
    return INT64 if plan.wide else INT32


@inline
def place_first_arrays(plan: Plan, costs: Costs) -> None:
    """Those that are needed before the layout and the numbers are known."""
    blocks = block_count(plan)
    plan.at_scans = after(AT_LANES, plan.lane_count * LANE_BYTES)
    plan.at_subtotals = after(plan.at_scans, blocks * SCAN_BYTES)
    plan.at_flags = after(plan.at_subtotals, 3 * blocks * SUBTOTAL_BYTES)
    plan.at_labels = after(plan.at_flags, blocks + plan.node_blocks)
    plan.at_marks = after(plan.at_labels, plan.nodes + 1)
    plan.kept_bytes = 0
    plan.needed_bytes = after(plan.at_marks, 0 if costs.offsets.size else 8 * plan.nodes)  # for `arc_counts_of`


@inline
def place_network(plan: Plan, options: Options) -> None:
    sizes = network_bytes(plan.nodes, plan.arcs, plan.degree, item_bytes(value_kind(plan)))
    plan.kept_bytes = after(plan.at_marks, 0 if plan.degree else 8 * plan.nodes)
    plan.at_first = after(plan.at_marks, sizes.marks)
    plan.at_ends = after(plan.at_first, sizes.first)
    plan.at_values = after(plan.at_ends, sizes.ends)
    plan.at_level = after(plan.at_values, sizes.values)
    plan.at_link = after(plan.at_level, sizes.level)
    plan.at_parent = after(plan.at_link, sizes.link)
    plan.at_children = after(plan.at_parent, sizes.parent)
    plan.at_buckets = after(plan.at_children, sizes.children)
    rule_bytes = THESIS_BYTES * plan.nodes if options.thesis else sizes.buckets
    basis_end = after(plan.at_buckets, rule_bytes + 12 * LEVELS_PAST_NODES * plan.lane_count)
    plan.at_order = max(basis_end, after(plan.at_level, copy_bytes(plan.nodes, plan.planes)))
    plan.needed_bytes = plan.at_order
    if plan.has_order:
        plan.at_order = max(basis_end, after(plan.at_level, graph_copy_bytes(plan.nodes, plan.arcs // 2)))
        plan.needed_bytes = after(plan.at_order, ORDER_BYTES * plan.nodes + 4 * (1 + MATCHINGS) * tile_bounds(plan))


@inline
def require_within(space: Space, start: int, size: int) -> None:
    if CHECKING:
        require(0 <= start <= start + size <= space.plan.needed_bytes, "a view lies within the plan", start)
        require(start + size <= space.memory.size, "a view lies within the buffer", start)


@inline
def carved(space: Space, start: int, size: int, kind: int) -> Column:
    require_within(space, start, size * item_bytes(kind))
    return Column(space.memory.address + start, size, kind)


@inline
def records_at(space: Space, start: int, count: int, dtype: np.dtype) -> Any:
    records = viewed(Column(space.memory.address + start, count, 0), dtype)
    require_within(space, start, count * records.itemsize)
    return records


@inline
def cost_bounds_of(space: Space) -> CostBounds:
    return records_at(space, AT_COST_BOUNDS, 1, COST_BOUNDS)[0]


@inline
def lanes_of(space: Space) -> Any:
    return records_at(space, AT_LANES, space.plan.lane_count, LANE)


@inline
def scans_of(space: Space) -> Any:
    return records_at(space, space.plan.at_scans, block_count(space.plan), BLOCK_SCAN)


@inline
def subtotals_of(space: Space, which: int) -> Any:
    """By block. Only PAID has any for the edges."""
    plan = space.plan
    start = plan.at_subtotals + which * block_count(plan) * SUBTOTAL_BYTES
    return records_at(space, start, block_count(plan) if which == PAID else plan.node_blocks, SUBTOTAL)


@inline
def stale_of(space: Space) -> Column:
    """For each block, whether a cost, a residual or an excess in it has changed since the last finish.

    A start from labels sets all. Edits, SETTLE and the level rule set those that they touch, and PRICE clears all.
    """
    return carved(space, space.plan.at_flags, block_count(space.plan), UINT8)


@inline
def unsettled_of(space: Space) -> Column:
    """For each block of nodes, whether the start has to look at it.

    A start from labels sets all, and one from a forest those that may have changed. The end of PIVOT clears all.
    """
    return carved(space, space.plan.at_flags + block_count(space.plan), space.plan.node_blocks, UINT8)


@inline
def labels_of(space: Space) -> Column:
    """A guess's, and later the optimum's. One more entry is for the node that stands for all outside a lattice."""
    return carved(space, space.plan.at_labels, space.plan.nodes + 1, UINT8)


@inline
def offsets_of(space: Space) -> Column:
    return carved(space, 0, space.plan.degree, INT64)


@inline
def offset_scratch_of(space: Space) -> Column:
    """The place of the offsets, before their count is known."""
    return carved(space, 0, MAX_DEGREE, INT64)


@inline
def arc_counts_of(space: Space, lane: int) -> Column:
    """While arc arrays are built, each of two lanes has a number a node in place of the marks."""
    nodes = 0 if space.plan.degree else space.plan.nodes
    return carved(space, space.plan.at_marks + 4 * lane * nodes, nodes, INT32)


@inline
def order_of(space: Space) -> Order:
    plan = space.plan
    nodes = carved(space, plan.at_order, plan.nodes, INT32)
    places = carved(space, plan.at_order + 4 * plan.nodes, plan.nodes, INT32)
    return Order(nodes, places, carved(space, plan.at_order + ORDER_BYTES * plan.nodes, tile_bounds(plan), INT32))


@inline
def matching_ends_of(space: Space) -> Column:
    plan = space.plan
    return carved(
        space, plan.at_order + ORDER_BYTES * plan.nodes + 4 * tile_bounds(plan), MATCHINGS * tile_bounds(plan), INT32
    )


@inline
def slab_order_of(space: Space) -> Column:
    """The order of which the slabs are ranges. It is empty where they are ranges of nodes."""
    plan = space.plan
    return carved(space, plan.at_order, plan.nodes if plan.has_order and space.cursor.slabs > 1 else 0, INT32)


@inline
def slab_of(space: Space, label: int, start: int, stop: int) -> Network:
    """A range of the network, in the view in which `label` is treated as label 1."""
    plan = space.plan
    nodes, degree = plan.nodes, plan.degree
    return Network(
        carved(space, plan.at_values, value_count(nodes, plan.arcs, degree), value_kind(plan)),
        carved(space, plan.at_parent, nodes, INT8 if degree else INT32),
        carved(space, plan.at_level, nodes + 1, INT32),
        carved(space, plan.at_link, nodes, INT32),
        carved(space, plan.at_children, nodes if degree else 0, children_kind(degree)),
        offsets_of(space),
        carved(space, plan.at_first, 0 if degree else nodes + 1, INT32),
        carved(space, plan.at_ends, 2 * plan.arcs, INT32),
        carved(space, plan.at_marks, 0 if degree else MARKS * nodes, INT32),
        Choice(degree),
        Choice(1 if label == plan.mirrored else 0),
        start,
        stop,
    )


@inline
def network_of(space: Space, label: int) -> Network:
    return slab_of(space, label, 0, space.plan.nodes)


@inline
def stored_network(space: Space) -> Network:
    """The view that is no mirror. What treats both labels alike needs no other."""
    return network_of(space, 1 - space.plan.mirrored)


@inline
def buckets_of(space: Space, slab: int, start: int, stop: int) -> Column:
    first_level = start + LEVELS_PAST_NODES * slab
    return carved(space, space.plan.at_buckets + 12 * first_level, 3 * (stop - start + LEVELS_PAST_NODES), INT32)


@inline
def thesis_state_of(space: Space) -> ThesisState:
    """It lies in the place of the buckets."""
    nodes = space.plan.nodes
    guard = carved(space, space.plan.at_buckets, GUARD_WORDS, INT64)
    size = carved(space, space.plan.at_buckets + 8 * GUARD_WORDS, 1, INT64)
    start = space.plan.at_buckets + 8 * (GUARD_WORDS + 1)
    stamp = carved(space, start, nodes, INT64)
    key = carved(space, start + 8 * nodes, nodes, INT64)
    place = carved(space, start + 16 * nodes, nodes, INT32)
    order = carved(space, start + 20 * nodes, nodes, INT32)
    depth = carved(space, start + 24 * nodes, nodes, INT32)
    listed = carved(space, start + 28 * nodes, nodes, INT32)
    return ThesisState(depth, stamp, listed, Heap(key, place, order, size), guard)
