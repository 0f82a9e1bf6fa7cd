"""The verb *finish*: from an optimal basis to labels, and to the gap between what they pay and the flow's bound."""

from typing import Any

from .. import pricing
from ..columns import BYTES, WORDS, fill_bytes, part_of
from ..compiler.jit import driver, inline, wide
from ..compiler.machine import viewed
from ..costs import Costs, capacities, listed_edges, node_costs, oriented
from ..overflow import ROUNDING
from ..rounding import scale_of, times_power_of_two
from ..simplex import ties
from .build import slots_from
from .memory import CHEAPER, FILLED, PAID, labels_of, lanes_of, network_of, stale_of, stored_network, subtotals_of
from .parts import block_range
from .pivot import final_is_stored_zero, open_seams
from .state import Space, Step

MARKS_PER_VISIT = 4  # the backward marking handles so many for the work of one visit by the pivot rule


@inline
def forget_labels(space: Space, costs: Costs) -> int:
    fill_bytes(labels_of(space), 0)
    return Step.MARK


@inline
def sum_bound(space: Space, costs: Costs, block: int) -> None:
    plan = space.plan
    start, stop = block_range(block, plan.nodes)
    cost0, cost1 = node_costs(oriented(costs, plan.mirrored), start, stop)
    subtotals = subtotals_of(space, CHEAPER)[block], subtotals_of(space, FILLED)[block]
    excesses = slots_from(space, start, plan.degree)
    pricing.bound_nodes(subtotals, excesses, plan.degree + 1, cost0, cost1, scale_of(plan.exponent, plan.node_limit))


@inline
def mark(space: Space, costs: Costs, block: int, budget: int) -> None:
    """The block's excesses serve the bound too, while they are in the cache."""
    tie_label = space.options.ties
    start, stop = block_range(block, space.plan.nodes)
    ties.mark_block(network_of(space, 1 - tie_label), labels_of(space), space.cursor.label == tie_label, start, stop)
    sum_bound(space, costs, block)


@inline
def mark_rest(space: Space, costs: Costs, lane: int, budget: int) -> None:
    net = network_of(space, 1 - space.options.ties)
    ties.mark_rest(net, labels_of(space), lanes_of(space)[lane], MARKS_PER_VISIT * budget)


@inline
def after_marks(space: Space, costs: Costs) -> int:
    ties.states_to_labels(part_of(labels_of(space), 0, space.plan.nodes), space.options.ties)
    fill_bytes(stale_of(space), 1)
    return Step.PRICE


@inline
def bound(space: Space, costs: Costs, block: int, budget: int) -> None:
    if viewed(stale_of(space), BYTES)[block]:
        sum_bound(space, costs, block)


@inline
def price_planes(space: Space, costs: Costs, paid: pricing.Subtotal, start: int, stop: int) -> None:
    nodes, labels = space.plan.nodes, labels_of(space)
    for plane in range(costs.offsets.size):
        offset = viewed(costs.offsets, WORDS)[plane]
        last = min(stop, nodes - offset)
        if start < last:
            forward, backward = capacities(costs, plane * nodes + start, plane * nodes + last)
            later = part_of(labels, start + offset, last + offset)
            pricing.price_plane(paid, part_of(labels, start, last), later, forward, backward)


@inline
def price(space: Space, costs: Costs, block: int, budget: int) -> None:
    plan = space.plan
    paid = subtotals_of(space, PAID)[block]
    labels = labels_of(space)
    if not viewed(stale_of(space), BYTES)[block]:
        return
    paid.first = paid.second = paid.size = 0.0
    if block < plan.node_blocks:
        start, stop = block_range(block, plan.nodes)
        cost0, cost1 = node_costs(costs, start, stop)
        pricing.price_nodes(paid, part_of(labels, start, stop), cost0, cost1)
    elif costs.offsets.size:
        start, stop = block_range(block - plan.node_blocks, plan.nodes)
        price_planes(space, costs, paid, start, stop)
    else:
        start, stop = block_range(block - plan.node_blocks, costs.tail.size)
        pricing.price_edges(paid, labels, listed_edges(costs, start, stop), False)


@inline
def add_up(space: Space, costs: Costs) -> int:
    """Add up the subtotals, and note whether they prove that the labels minimise the costs."""
    plan = space.plan
    totals = space.totals
    paid = subtotals_of(space, PAID)
    filled_high, filled_low = pricing.add_up_integers(subtotals_of(space, FILLED))
    if plan.integer:
        totals.paid_high, totals.paid_low = pricing.add_up_integers(paid)
        cheaper_high, cheaper_low = pricing.add_up_integers(subtotals_of(space, CHEAPER))
        gap_high = totals.paid_high - cheaper_high - filled_high
        gap_low = totals.paid_low - cheaper_low - filled_low
        totals.proved = plan.exponent == 0 and gap_high + (gap_low >> 32) == 0 and (gap_low & 0xFFFFFFFF) == 0
    else:
        totals.paid_sum, totals.paid_error, totals.paid_size = pricing.add_up_floats(paid)
        cheaper_sum, cheaper_error, cheaper_size = pricing.add_up_floats(subtotals_of(space, CHEAPER))
        flow = times_power_of_two(filled_high * 2.0**32 + filled_low, plan.exponent)
        totals.lower_bound = cheaper_sum + cheaper_error + flow
        error = pricing.error_bound(totals.paid_size, cheaper_size, flow, ROUNDING)
        float_gap = totals.paid_sum + totals.paid_error - totals.lower_bound
        totals.proved = pricing.is_proved(float_gap, error, totals.paid_size)
    totals.pivots = 0
    for number in range(plan.lane_count):
        totals.pivots += lanes_of(space)[number].root_steps + lanes_of(space)[number].edge_steps
    fill_bytes(stale_of(space), 0)
    return Step.DONE


@driver
def sum_gap(space: Space, costs: Costs, first_block: int, stop_block: int) -> tuple[int, int]:
    """At any basis: renew some blocks' subtotals of the bound, and return a wide total of their misplaced excess."""
    plan = space.plan
    stored = oriented(costs, plan.mirrored)
    scale = scale_of(plan.exponent, plan.node_limit)
    total = (0, 0)
    for block in range(first_block, stop_block):
        start, stop = block_range(block, plan.nodes)
        cost0, cost1 = node_costs(stored, start, stop)
        subtotals = subtotals_of(space, CHEAPER)[block], subtotals_of(space, FILLED)[block]
        levels = part_of(stored_network(space).level, start, stop)
        nodes = slots_from(space, start, plan.degree), plan.degree + 1, levels, wide(final_is_stored_zero(space))
        total = pricing.bound_and_gap(subtotals, nodes, cost0, cost1, scale, total)
    return total


@driver
def sum_seams(space: Space) -> tuple[int, int]:
    return open_seams(space)


@driver
def bound_totals(space: Space) -> Any:
    """Wide totals of each node's cheaper cost, as integers and as floats, and of the units of deficit filled."""
    cheaper, filled = subtotals_of(space, CHEAPER), pricing.add_up_integers(subtotals_of(space, FILLED))
    if space.plan.integer:
        return pricing.add_up_integers(cheaper), (0.0, 0.0, 0.0), filled
    return (0, 0), pricing.add_up_floats(cheaper), filled
