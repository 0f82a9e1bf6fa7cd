"""What must hold after each step. PIVOTCUT_CHECK=1 turns these checks on, and `table.py` gives each step its own.

A check runs once the step's decision is made, so the cursor already stands at the next step.
"""

import numpy as np

from ..columns import BYTES, INT32S, WORDS, part_of
from ..compiler.jit import inline
from ..compiler.machine import require, viewed
from ..costs import Costs, oriented
from ..pricing import add_up_integers
from ..rounding import fits, scale_of
from ..simplex import invariants
from ..simplex.counters import BLOCK
from ..simplex.layouts import unfixed
from .build import rounding_of
from .guess import short_graph_of, short_lattice_of
from .memory import (
    FILLED,
    arc_counts_of,
    buckets_of,
    cost_bounds_of,
    labels_of,
    lanes_of,
    network_of,
    offsets_of,
    order_of,
    slab_of,
    slab_order_of,
    stored_network,
    subtotals_of,
    thesis_state_of,
)
from .state import Space, Step

# How much `check_slabs` asks of a basis. Each includes the ones before it.
FOREST, FEASIBLE, SETTLED, LEVELLED = range(4)


@inline
def blocks_cover_all(space: Space, costs: Costs) -> None:
    plan = space.plan
    require(plan.node_blocks * BLOCK >= costs.cost0.size == costs.cost1.size, "the blocks cover all nodes", plan.nodes)
    require(plan.edge_blocks * BLOCK >= costs.tail.size, "the blocks cover all edges", costs.tail.size)


@inline
def offsets_are_paired(space: Space, costs: Costs) -> None:
    offsets = viewed(offsets_of(space), WORDS)
    for arc in range(1, offsets.size):
        require(offsets[arc - 1] < offsets[arc] == -offsets[offsets.size - 1 - arc], "offsets rise in pairs", arc)


@inline
def arcs_are_counted(space: Space, costs: Costs) -> None:
    front, back = viewed(arc_counts_of(space, 0), INT32S), viewed(arc_counts_of(space, 1), INT32S)
    for node in range(space.plan.nodes):
        require(0 <= front[node] + back[node] <= cost_bounds_of(space).max_degree, "no degree passes the bound", node)
    require(space.plan.arcs % 2 == 0 and space.plan.arcs <= 2 * costs.tail.size, "an edge has two arcs", 0)


@inline
def numbers_fit(space: Space, costs: Costs) -> None:
    require(fits(rounding_of(space.plan), cost_bounds_of(space)), "no node's load can overflow", space.plan.exponent)


@inline
def labels_are_binary(space: Space, costs: Costs) -> None:
    labels = viewed(labels_of(space), BYTES)
    for node in range(space.plan.nodes):
        require(labels[node] <= 1, "a label is 0 or 1", node)


@inline
def flow_is_kept(space: Space, given: Costs) -> None:
    """No residual is negative, and the network differs from the costs by a flow. A replaced network has no costs."""
    plan, costs = space.plan, oriented(given, space.plan.mirrored)
    found = invariants.network_checksum(unfixed(stored_network(space)), space.options.thesis)
    if given.cost0.size:
        edges = costs.tail, costs.head, costs.forward, costs.backward
        of_nodes = invariants.node_checksum(costs.cost0, costs.cost1, scale_of(plan.exponent, plan.node_limit))
        of_edges = invariants.edge_checksum(edges, costs.offsets, scale_of(plan.exponent, plan.edge_limit))
        require(found == of_nodes - of_edges, "the network differs from the costs by a flow", 0)


@inline
def costs_are_filled_in(space: Space, costs: Costs) -> None:
    if space.cursor.step == Step.CHOOSE_SOURCE:
        numbers_fit(space, costs)
        flow_is_kept(space, costs)


@inline
def guess_is_sound(space: Space, costs: Costs) -> None:
    labels_are_binary(space, costs)
    flow_is_kept(space, costs)


@inline
def copy_is_within_capacities(space: Space, costs: Costs) -> None:
    """A decision to give the diffusion up has begun to overwrite the copy."""
    if space.cursor.step != Step.PLANT and not space.plan.degree:
        graph = short_graph_of(space)
        invariants.check_short_edges(graph.onward, graph.width)
    elif space.cursor.step != Step.PLANT:
        invariants.check_short_copy(short_lattice_of(space), space.cursor.step == Step.ADOPT)
    flow_is_kept(space, costs)


@inline
def order_is_banded(space: Space, costs: Costs) -> None:
    plan = space.plan
    invariants.check_order(unfixed(stored_network(space)), order_of(space), plan.reach)
    require(plan.bands == 1 or plan.band_nodes >= plan.reach, "no edge passes over a band", plan.reach)


@inline
def check_slabs_of(space: Space, label: int, demand: int) -> None:
    order = slab_order_of(space)
    for slab in range(space.cursor.slabs):
        lane = lanes_of(space)[slab]
        net = unfixed(network_of(space, label) if order.size else slab_of(space, label, lane.start, lane.stop))
        members = part_of(order, lane.start, lane.stop) if order.size else order
        invariants.check_basis(net, demand >= FEASIBLE, demand >= SETTLED, False)
        if demand >= LEVELLED:
            invariants.check_levels(net, buckets_of(space, slab, lane.start, lane.stop), lane, members)


@inline
def check_slabs(space: Space, costs: Costs, demand: int) -> None:
    flow_is_kept(space, costs)
    check_slabs_of(space, space.cursor.label, demand)


@inline
def forest_is_sound(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, FOREST)


@inline
def basis_is_feasible(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, FEASIBLE)


@inline
def basis_is_settled(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, SETTLED)


@inline
def levels_are_valid(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, LEVELLED)


@inline
def heap_is_valid(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, FEASIBLE)
    invariants.check_heap(stored_network(space), thesis_state_of(space))


@inline
def label_is_done(space: Space, costs: Costs) -> None:
    """Before a TURN, the cursor has the other label already. A wave has given the basis up."""
    flow_is_kept(space, costs)
    if space.cursor.step != Step.MEASURE:
        check_slabs_of(space, space.cursor.label ^ (space.cursor.step == Step.TURN), LEVELLED)


@inline
def basis_is_optimal(space: Space, costs: Costs) -> None:
    invariants.check_basis(unfixed(network_of(space, space.cursor.label)), True, True, True)
    flow_is_kept(space, costs)


@inline
def bound_is_summed(space: Space, costs: Costs) -> None:
    high, low = add_up_integers(subtotals_of(space, FILLED))
    require(np.float64(high) * 2.0**32 + low >= 0, "an optimal flow is worth no less than none", high)


@inline
def ties_are_settled(space: Space, costs: Costs) -> None:
    net = unfixed(network_of(space, 1 - space.options.ties))
    invariants.check_fewest_ones(net, labels_of(space), space.options.ties)


@inline
def revision_is_right(space: Space, costs: Costs) -> None:
    basis_is_optimal(space, costs)
    ties_are_settled(space, costs)
    bound_is_summed(space, costs)


@inline
def exact_gap_is_closed(space: Space, costs: Costs) -> None:
    require(space.totals.proved or not space.plan.exact, "labels and flow agree where nothing was rounded", 0)
