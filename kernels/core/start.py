"""The verb *start*: a basis from any flow within the capacities, any labels, and any forest of those labels."""

from ..columns import BYTES, INT32S, fill_bytes, part_of
from ..compiler.jit import inline
from ..compiler.machine import viewed
from ..costs import Costs
from ..overflow import INT64_MAX
from ..simplex import basis, order, thesis
from ..simplex.counters import Counters, allow_overwork
from ..simplex.layouts import FINAL, MARKS
from .memory import (
    buckets_of,
    labels_of,
    lanes_of,
    network_of,
    order_of,
    slab_of,
    slab_order_of,
    stale_of,
    stored_network,
    thesis_state_of,
    unsettled_of,
)
from .parts import block_range
from .state import Given, Space, Step


@inline
def start(space: Space, given: int, slabs: int) -> int:
    """The only way to a basis. Returns the step that the cut has to take next.

    The flow is in the network, and `given` says where the labels are. With a forest, only the unsettled blocks are
    looked at, so every node that has changed, or that is active, must lie in one.
    """
    cursor = space.cursor
    lanes = lanes_of(space)
    nodes = space.plan.nodes
    cursor.starts += 1
    cursor.given = given
    cursor.slabs = slabs
    items = nodes + (space.plan.arcs + space.plan.degree * nodes) // 2
    waves = lanes[0].waves
    for number in range(lanes.size):
        lane = lanes[number]
        lane.start = nodes * min(number, slabs) // slabs
        lane.stop = nodes * min(number + 1, slabs) // slabs
        lane.active = 0
        lane.unfinished = False
        allow_overwork(lane, items // slabs, waves)
        if space.options.makes_no_waves:
            lane.max_overwork = INT64_MAX
    if given == Given.FOREST:
        return Step.SATURATE
    if given == Given.FEASIBLE_FOREST:
        return Step.RANK if space.options.thesis else Step.SETTLE
    fill_bytes(stale_of(space), 1)
    fill_bytes(unsettled_of(space), 1)
    viewed(stored_network(space).level, INT32S)[nodes] = FINAL
    return Step.PLANT


@inline
def plant(space: Space, costs: Costs, block: int, budget: int) -> None:
    cursor, net = space.cursor, stored_network(space)
    first, stop = block_range(block, space.plan.nodes)
    labels = part_of(labels_of(space), first, stop)
    basis.plant(part_of(net.level, first, stop), labels, cursor.label, cursor.given != Given.ONE_LABEL)
    fill_bytes(part_of(net.parent, first, stop), 255)
    if space.plan.degree:
        fill_bytes(part_of(net.children, first, stop), 0)
    else:
        fill_bytes(part_of(net.marks, MARKS * first, MARKS * stop), 0)


@inline
def after_plant(space: Space, costs: Costs) -> int:
    return Step.OPEN if space.cursor.given == Given.ONE_LABEL else Step.SATURATE


@inline
def saturate(space: Space, costs: Costs, block: int, budget: int) -> None:
    if viewed(unsettled_of(space), BYTES)[block]:
        first, stop = block_range(block, space.plan.nodes)
        basis.saturate(network_of(space, space.cursor.label), first, stop)


@inline
def after_saturate(space: Space, costs: Costs) -> int:
    if space.options.thesis:
        return Step.RANK
    if space.cursor.given == Given.FOREST:
        return Step.SETTLE
    if space.cursor.given == Given.SEEDED_LABELS:
        return Step.GROW
    return Step.HIDE if slab_order_of(space).size else Step.OPEN


@inline
def grow(space: Space, costs: Costs, label: int, budget: int) -> None:
    basis.grow_forest(network_of(space, label), label != space.cursor.label, lanes_of(space)[label], budget)


@inline
def settle(space: Space, costs: Costs, block: int, budget: int) -> None:
    if viewed(unsettled_of(space), BYTES)[block]:
        first, stop = block_range(block, space.plan.nodes)
        basis.settle(network_of(space, space.cursor.label), unsettled_of(space), stale_of(space), first, stop)


@inline
def open_slab(space: Space, slab: int, opening: int, budget: int) -> None:
    lane = lanes_of(space)[slab]
    net = slab_of(space, space.cursor.label, lane.start, lane.stop)
    buckets = buckets_of(space, slab, lane.start, lane.stop)
    basis.open_queues(net, slab_order_of(space), buckets, lane, unsettled_of(space), opening, budget)


@inline
def toggle_seam(space: Space, costs: Costs, slab: int, budget: int) -> None:
    """Hide the edges from a slab of arc arrays to the next, or show them again."""
    if slab_order_of(space).size and slab + 1 < space.cursor.slabs:
        seam = lanes_of(space)[slab].stop
        order.toggle_seam(stored_network(space), order_of(space), unsettled_of(space), seam, space.plan.reach)


@inline
def open_queues(space: Space, costs: Costs, slab: int, budget: int) -> None:
    is_guessed = space.cursor.given == Given.LABELS
    open_slab(space, slab, basis.AT_GUESSED_ROOTS if is_guessed else basis.AT_ANY_BASIS, budget)


@inline
def rank(space: Space, costs: Costs, lane: int, budget: int) -> None:
    fill_bytes(stale_of(space), 1)  # the thesis rule does not note where it works
    counters = Counters(lanes_of(space)[lane], stale_of(space), space.trace)
    thesis.rank_violations(stored_network(space), thesis_state_of(space), counters)
