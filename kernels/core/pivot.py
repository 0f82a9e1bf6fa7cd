"""The verb *pivot*: from a basis to an optimal one, on one label's trees and then on the other's."""

from ..columns import BYTES, WORDS, fill_bytes
from ..compiler.jit import inline
from ..compiler.machine import viewed
from ..costs import Costs
from ..overflow import INT64_MAX
from ..simplex import basis, gap, level, thesis
from ..simplex.counters import BLOCK, Counters, is_overworked
from ..simplex.layouts import NONE, unfixed
from .guess import begin_wave
from .memory import (
    buckets_of,
    lanes_of,
    slab_of,
    slab_order_of,
    stale_of,
    stored_network,
    thesis_state_of,
    unsettled_of,
)
from .start import open_slab, start
from .state import Given, Space, Step


@inline
def pivot_slab(space: Space, costs: Costs, slab: int, budget: int) -> None:
    lane = lanes_of(space)[slab]
    if lane.active:
        net = slab_of(space, space.cursor.label, lane.start, lane.stop)
        buckets = buckets_of(space, slab, lane.start, lane.stop)
        counters = Counters(lane, stale_of(space), space.trace)
        max_pivots = space.options.max_pivots or INT64_MAX
        level.pivot(net, buckets, counters, max_pivots, budget, space.cursor.newest_first)
    lane.unfinished = lane.active > 0 and not is_overworked(lane)


@inline
def final_is_stored_zero(space: Space) -> bool:
    """Whether FINAL means label 0 in the view that is no mirror."""
    return space.cursor.label != space.plan.mirrored


@inline
def open_seams(space: Space) -> tuple[int, int]:
    """A wide total of the residuals from label 0 to label 1. A basis has those only between its slabs."""
    net, order, reach = unfixed(stored_network(space)), slab_order_of(space), space.plan.reach
    final_is_zero = final_is_stored_zero(space)
    total = (0, 0)
    for slab in range(space.cursor.slabs):
        lane = lanes_of(space)[slab]
        middle = min(lane.stop, lane.start + reach)
        total = gap.add_open_cut(total, net, order, final_is_zero, lane.start, middle)
        total = gap.add_open_cut(total, net, order, final_is_zero, max(middle, lane.stop - reach), lane.stop)
    return total


@inline
def has_overworked_slab(space: Space) -> bool:
    found = False
    for slab in range(space.cursor.slabs):
        found |= is_overworked(lanes_of(space)[slab])
    return found


@inline
def unsettle_lattice_seams(space: Space) -> None:
    plan, unsettled = space.plan, viewed(unsettled_of(space), BYTES)
    for slab in range(space.cursor.slabs):
        seam = lanes_of(space)[slab].start
        for node in range(seam - plan.reach, seam + plan.reach + BLOCK, BLOCK):
            unsettled[min(node, seam + plan.reach) % plan.nodes // BLOCK] = True
    unsettled[0] = unsettled[-1] = True


@inline
def join_slabs(space: Space, costs: Costs) -> int:
    """The edges between them were out of view, so the start has to look at the nodes near those.

    If filling those edges would misplace more flow than is left, the labels and the forest are dropped.
    """
    if has_overworked_slab(space):
        return begin_wave(space)
    high, low = open_seams(space)
    if not gap.holds_as_much(unfixed(stored_network(space)), high * 2.0**32 + low):
        return start(space, Given.ONE_LABEL, 1)
    if space.plan.degree:
        unsettle_lattice_seams(space)
    return start(space, Given.FOREST, 1)


@inline
def after_pivots(space: Space, costs: Costs) -> int:
    """An overworked slab calls for a wave. Otherwise the other label is next, then the seams, then the finish."""
    cursor = space.cursor
    fill_bytes(unsettled_of(space), 0)
    if has_overworked_slab(space):
        return Step.JOIN if cursor.slabs > 1 else begin_wave(space)
    for slab in range(cursor.slabs):
        if lanes_of(space)[slab].waiting != NONE:
            cursor.label = 1 - cursor.label
            return Step.TURN
    return Step.JOIN if cursor.slabs > 1 else Step.OPTIMAL


@inline
def turn(space: Space, costs: Costs, slab: int, budget: int) -> None:
    open_slab(space, slab, basis.AT_TURN, budget)


@inline
def pivot_by_thesis(space: Space, costs: Costs, number: int, budget: int) -> None:
    lane, rule = lanes_of(space)[number], thesis_state_of(space)
    counters = Counters(lane, stale_of(space), space.trace)
    max_pivots = space.options.max_pivots or INT64_MAX
    thesis.run_thesis_rule(stored_network(space), rule, counters, max_pivots, budget)
    space.cursor.overflowed = viewed(rule.guard, WORDS)[thesis.OVERFLOWED]
    lane.unfinished = lane.active > 0 or space.cursor.overflowed != 0
