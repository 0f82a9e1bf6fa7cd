"""Splitting a network into the groups of nodes that change their label at one value of a parameter.

A group is cut at the value where its two uniform labellings cost the same. If the cut leaves it whole, that is its
threshold. Otherwise the cut's edges, which are full, are taken out, and each connected piece becomes a group that goes
on from the flow and the forest in hand.
"""

from typing import Any, NamedTuple

import numpy as np

from ..jit import by_type, inline, is_float_type, scalar_kernel, wide
from ..machine import at
from ..simplex.counters import Counters, Lane
from ..simplex.forest import append_children, detach, parent_arc
from ..simplex.layouts import (
    FINAL,
    NONE,
    Network,
    arc_range,
    excess,
    fixed,
    head,
    move,
    reset_current_arc,
    residual,
    reverse,
    set_excess,
    set_residuals,
)
from ..simplex.level import POPULATION, clear_buckets, enqueue, pivot
from ..sums import Total, add

# In place of a level while a group is split. Label 0 has any level until it is placed.
ONE, PLACED_ONE, PLACED_ZERO = -2, -3, -4


class Groups(NamedTuple):
    """A group is a range of `order`. The other columns describe it at the place where it starts.

    Of two groups that an edge joins, the earlier has the higher threshold.
    """

    order: np.ndarray
    stops: np.ndarray
    values: np.ndarray  # of the parameter, in units
    balances: np.ndarray  # the total excess at that value
    slopes: np.ndarray  # the total slope
    scratch: np.ndarray


def _whole_step(balance: Total, slope: Any) -> Any:
    return (-(balance[0] << 32) - balance[1] - 1) // slope


def _real_step(balance: Total, slope: Any) -> Any:
    return -((balance[0] + (balance[1] >> 32)) * 2.0**32 + (balance[1] & 0xFFFFFFFF)) / slope


@by_type(lambda *types: _real_step if is_float_type(types[1]) else _whole_step)
def step_to_balance(balance: Total, slope: Any) -> Any:
    """Whole numbers stop just short of it."""


@scalar_kernel
def balance_group(net: Network, groups: Groups, slopes: np.ndarray, start: int) -> None:
    """The group's total is wide, so the unit has only to suit each node."""
    stop, balance, slope = groups.stops[start], (0, 0), slopes.dtype.type(0)
    for place in range(start, stop):
        balance, slope = add(balance, excess(net, groups.order[at(place)])), slope + slopes[at(groups.order[at(place)])]
    for _ in range(2 if slope > 0 else 0):  # a second step takes up the rounding of a long first one
        old = groups.values[start]
        groups.values[start] = new = old + step_to_balance(balance, slope)
        for place in range(start, stop if new != old else start):
            node = groups.order[at(place)]
            gain = wide(new * slopes[at(node)]) - wide(old * slopes[at(node)])
            set_excess(net, node, excess(net, node) + gain)
            balance = add(balance, gain)
        if abs(step_to_balance(balance, 1.0)) <= stop - start:
            break
    high = min(max(balance[0] + (balance[1] >> 32), -(2**30)), 2**30)  # only a group with no slope has more
    groups.balances[start], groups.slopes[start] = (high << 32) + (balance[1] & 0xFFFFFFFF), slope


@inline
def reopen_group(net: Network, buckets: np.ndarray, lane: Lane, groups: Groups, start: int) -> None:
    """Give the group label 1 and a basis for its new excesses: leaves first, each moves up as far as it fits."""
    stop, listed, end = groups.stops[start], groups.scratch, start
    for place in range(start, stop):
        node = last = wide(groups.order[at(place)])
        while node != NONE and parent_arc(net, groups.order[at(place)]) == NONE:
            listed[at(end)], end = node, end + 1
            last = append_children(net, node, last)
            node = wide(net.link[at(node)])
    for place in range(stop - 1, start - 1, -1):
        node = wide(listed[at(place)])
        arc = parent_arc(net, node)
        if arc != NONE:
            homeward = residual(net, head(net, node, arc), reverse(net, arc))
            move(net, node, arc, min(residual(net, node, arc), max(excess(net, node), -homeward)))
            if excess(net, node) < 0:
                detach(net, node)
    active = raised = lane.ready_levels = 0
    clear_buckets(buckets, lane, 2)
    for place in range(start, stop):
        node = wide(listed[at(place)])
        arc, level = parent_arc(net, node), wide(excess(net, node) > 0)
        if level:
            enqueue(net, buckets, node, 1, False)
            active += 1
        elif arc != NONE:
            level = wide(net.level[at(head(net, node, arc))])
        net.level[at(node)], raised = level, raised + level
        reset_current_arc(net, node)
    buckets[POPULATION], buckets[3 + POPULATION] = stop - start - raised, raised
    lane.active, lane.top_level = active, 1


@inline
def mark_ones(net: Network, groups: Groups, start: int) -> int:
    """Count and mark the nodes that reach a deficit, at an optimal basis."""
    found, end = groups.scratch, start
    for place in range(start, groups.stops[start]):
        node = wide(groups.order[at(place)])
        if excess(net, node) < 0:
            net.level[at(node)], found[at(end)], end = ONE, node, end + 1
    place = start
    while place < end:
        node, place = wide(found[at(place)]), place + 1
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            other = head(net, node, arc)
            if 0 <= net.level[at(other)] < FINAL and residual(net, other, reverse(net, arc)) > 0:
                net.level[at(other)], found[at(end)], end = ONE, other, end + 1
    return end - start


@inline
def place_piece(net: Network, groups: Groups, seed: int, start: int) -> int:
    """Note `start` in the link of each node of the seed's piece, cut the piece loose, and return where it stops."""
    is_one, found = net.level[at(seed)] == ONE, groups.scratch
    placed, place, end = PLACED_ONE if is_one else PLACED_ZERO, start, start + 1
    net.level[at(seed)], found[at(start)] = placed, seed
    while place < end:
        node, place = wide(found[at(place)]), place + 1
        net.link[at(node)] = start
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            other, back = head(net, node, arc), reverse(net, arc)
            if net.level[at(other)] == placed or (residual(net, node, arc) | residual(net, other, back)) == 0:
                continue
            if (net.level[at(other)] == ONE) == is_one:
                net.level[at(other)], found[at(end)], end = placed, other, end + 1
                continue
            set_residuals(net, node, arc, 0, 0)
            if parent_arc(net, node) == arc:
                detach(net, node)
            if parent_arc(net, other) == back:
                detach(net, other)
    return end


@inline
def split_group(net: Network, groups: Groups, start: int) -> None:
    """The pieces with label 1 come first, and each keeps its nodes in their order."""
    stop, end = wide(groups.stops[start]), start
    for ones in (True, False):
        for place in range(start, stop):
            node = wide(groups.order[at(place)])
            if net.level[at(node)] == ONE if ones else net.level[at(node)] >= 0:
                groups.stops[at(end)], groups.values[at(end)] = end, groups.values[start]
                end = place_piece(net, groups, node, end)
    for place in range(start, stop):
        piece = at(net.link[at(groups.order[at(place)])])
        groups.scratch[at(groups.stops[piece])] = groups.order[at(place)]
        groups.stops[piece] += 1
    for place in range(start, stop):
        groups.order[at(place)] = groups.scratch[at(place)]


@scalar_kernel
def split_groups(
    net: Network, buckets: np.ndarray, counters: Counters, groups: Groups, slopes: np.ndarray, start: int, budget: int
) -> int:
    """Work for a budget on the groups from `start` on, and return where the first that may still split starts.

    If the lane is `unfinished`, the group at `start` has been opened.
    """
    lane, work = counters.lane, 0
    while start < groups.order.size and work < budget:
        size = groups.stops[start] - start
        if not lane.unfinished:
            balance_group(fixed(net), groups, slopes, start)
            reopen_group(net, buckets, lane, groups, start)
        work += size + pivot(fixed(net), buckets, counters, 1 << 62, budget, True)
        lane.unfinished = lane.active > 0
        if lane.unfinished:
            break
        if 0 < mark_ones(net, groups, start) < size:
            split_group(net, groups, start)
        else:
            start += size
    return start
