"""Splitting a network into the groups of nodes that change their label at one value of a parameter.

A group is cut at the value where its two uniform labellings cost the same. If the cut leaves it whole, that is its
threshold. Otherwise the cut's edges, which are full, are taken out, and each connected piece becomes a group that goes
on from the flow and the forest in hand.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import by_type, inline, is_float_type, scalar_kernel, wide
from ..compiler.machine import at
from ..overflow import INT64_MAX, MAX_LOAD
from ..simplex.basis import replant_group, restart_group
from ..simplex.counters import Counters, Lane, allow_overwork, is_overworked
from ..simplex.forest import detach, parent_arc
from ..simplex.invariants import check_levels
from ..simplex.layouts import (
    Network,
    arc_range,
    excess_slot,
    fixed_view,
    head,
    items_per_node,
    residual,
    reverse,
    set_residuals,
)
from ..simplex.level import pivot
from ..simplex.ties import REACHES, mark_group
from ..sources import wave
from ..sums import Total, add

# While a group is split, a node's state becomes one of these once it has a piece. Both differ from those in ties.py.
PLACED_ZERO, PLACED_ONE = 4, 5
Range = tuple[int, int]
LARGE_GROUP = 1024  # nodes; a smaller group is cut faster by itself than from a guess
MAX_HIGH = MAX_LOAD >> 32


class Groups(NamedTuple):
    """A group is a range of `order`. The other columns describe it at the place where it starts.

    Of two groups that an edge of the input joins, the earlier has the higher threshold.
    """

    order: np.ndarray
    stops: np.ndarray
    values: np.ndarray  # of the parameter, in units
    balances: np.ndarray  # the total excess at that value
    slopes: np.ndarray  # the total slope
    scratch: np.ndarray
    is_checked: bool  # whether each group's first basis is, as PIVOTCUT_CHECK=1 asks


def _whole_step(balance: Total, slope: Any) -> Any:
    """The balance may pass 63 bits, so floats estimate the step. The remainder is small, and wrapping sums find it."""
    estimate = wide(-(balance[0] * 2.0**32 + balance[1]) / slope)
    return estimate + (-(balance[0] << 32) - balance[1] - 1 - estimate * slope) // slope


def _real_step(balance: Total, slope: Any) -> Any:
    return -((balance[0] + (balance[1] >> 32)) * 2.0**32 + (balance[1] & 0xFFFFFFFF)) / slope


@by_type(lambda *types: _real_step if is_float_type(types[1]) else _whole_step)
def step_to_balance(balance: Total, slope: Any) -> Any:
    """Whole numbers stop just short of it."""


@inline
def balance_group(excesses: np.ndarray, stride: int, groups: Groups, slopes: np.ndarray, start: int) -> None:
    """Move a group's excesses to the parameter at which they add up to nothing. Node u's is at `stride · u`.

    The group's total is wide, so the unit has only to suit each node.
    """
    group = groups.order[start : groups.stops[start]]
    balance = (0, 0)
    slope = slopes.dtype.type(0)
    for node in group:
        balance = add(balance, excesses[at(stride * node)])
        slope += slopes[at(node)]
    for _ in range(2 if slope > 0 else 0):  # a second step takes up the rounding of a long first one
        old = groups.values[start]
        groups.values[start] = new = old + step_to_balance(balance, slope)
        if new != old:
            for node in group:
                gain = wide(new * slopes[at(node)]) - wide(old * slopes[at(node)])
                excesses[at(stride * node)] += gain
                balance = add(balance, gain)
        if abs(step_to_balance(balance, 1.0)) <= group.size:
            break
    high = min(max(balance[0] + (balance[1] >> 32), -MAX_HIGH), MAX_HIGH)  # only a group with no slope has more
    groups.balances[start] = (high << 32) + (balance[1] & 0xFFFFFFFF)
    groups.slopes[start] = slope


@scalar_kernel
def balance_all(excess: np.ndarray, groups: Groups, slopes: np.ndarray) -> None:
    """For the first group, before there is a network."""
    balance_group(excess, 1, groups, slopes, 0)


@inline
def place_piece(net: Network, states: np.ndarray, groups: Groups, seed: int, start: int) -> int:
    """Note `start` in the link of each node of the seed's piece, cut the piece loose, and return where it stops."""
    found = groups.scratch
    is_one = states[at(seed)] == REACHES
    states[at(seed)] = placed = PLACED_ONE if is_one else PLACED_ZERO
    found[at(start)] = seed
    place, end = start, start + 1
    while place < end:
        node = wide(found[at(place)])
        place += 1
        net.link[at(node)] = start
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            other, back = head(net, node, arc), reverse(net, arc)
            if states[at(other)] == placed or (residual(net, node, arc) | residual(net, other, back)) == 0:
                continue
            if (states[at(other)] == REACHES) == is_one:
                states[at(other)] = placed
                found[at(end)] = other
                end += 1
                continue
            set_residuals(net, node, arc, 0, 0)
            if parent_arc(net, node) == arc:
                detach(net, node)
            if parent_arc(net, other) == back:
                detach(net, other)
    return end


@inline
def split_group(net: Network, states: np.ndarray, groups: Groups, start: int) -> bool:
    """False if its cut has left it whole. The pieces with label 1 come first, and each keeps its nodes in order."""
    stop = wide(groups.stops[start])
    group = groups.order[start:stop]
    ones = 0
    for node in group:
        ones += states[at(node)] == REACHES
    if ones == 0 or ones == group.size:
        return False
    end = start
    for label in (1, 0):
        for node in group:
            state = states[at(node)]
            is_seed = (state == REACHES) if label else (state < PLACED_ZERO)
            if is_seed:
                groups.stops[at(end)] = end
                groups.values[at(end)] = groups.values[start]
                end = place_piece(net, states, groups, wide(node), end)
    for node in group:
        piece = at(net.link[at(node)])
        groups.scratch[at(groups.stops[piece])] = node
        groups.stops[piece] += 1
    for place in range(start, stop):
        groups.order[at(place)] = groups.scratch[at(place)]
    return True


@inline
def begin_pivots(net: Network, buckets: np.ndarray, lane: Lane, groups: Groups, group: np.ndarray, waves: int) -> None:
    if groups.is_checked:
        check_levels(net, buckets, lane, group)
    allow_overwork(lane, group.size * items_per_node(net), waves)
    lane.unfinished = True


@inline
def make_wave(net: Network, buckets: np.ndarray, lane: Lane, groups: Groups, start: int, waves: int) -> None:
    """In one group, as the cut does in a whole network. The labels take turns to overflow, and label 1 drains."""
    lane.start, lane.stop = start, groups.stops[start]
    lane.unfinished = False
    for number in range(2):
        overflows = number == 0
        is_mirror = overflows and waves % 2 == 1
        view = fixed_view(net, wide(is_mirror))
        wave.measure(view, groups.order, groups.scratch, lane, INT64_MAX)
        wave.spill(view, groups.order, buckets, lane, overflows, INT64_MAX)
    replant_group(net, buckets, lane, groups.order[lane.start : lane.stop])


@inline
def begin_cut(net: Network, buckets: np.ndarray, lane: Lane, groups: Groups, slopes: np.ndarray, start: int) -> None:
    stop = wide(groups.stops[start])
    balance_group(net.values[excess_slot(net, 0) :], net.degree + 1, groups, slopes, start)
    restart_group(net, buckets, lane, groups.order[start:stop], groups.scratch[start:stop])
    begin_pivots(net, buckets, lane, groups, groups.order[start:stop], 0)


@scalar_kernel
def split_and_balance(net: Network, states: np.ndarray, groups: Groups, slopes: np.ndarray, places: Range) -> int:
    """After a cut of all groups at once, split those in a range of places, and move each piece to its own balance.

    Returns how many nodes the large pieces have.
    """
    start, stop = places
    in_large_pieces = 0
    while start < stop:
        group = groups.order[start : groups.stops[start]]
        end = start + group.size
        for node in group:
            net.level[at(node)] = 0  # that cut may have ended with either label FINAL
        mark_group(net, states, group)
        is_split = split_group(net, states, groups, start)
        while is_split and start < end:
            balance_group(net.values[excess_slot(net, 0) :], net.degree + 1, groups, slopes, start)
            size = groups.stops[start] - start
            in_large_pieces += size if size >= LARGE_GROUP else 0
            start += size
        start = end
    return in_large_pieces


@scalar_kernel
def split_groups(
    net: Network,
    buckets: np.ndarray,
    counters: Counters,
    states: np.ndarray,
    groups: Groups,
    slopes: np.ndarray,
    places: Range,
    budget: int,
) -> int:
    """Work for a budget on the groups in a range of places, and return where the first that may still split starts.

    If the lane is `unfinished`, it has begun to cut the first group. Other threads may work on other ranges.
    """
    lane = counters.lane
    start, stop = places
    work = 0
    while start < stop and work < budget:
        group = groups.order[start : groups.stops[start]]
        if not lane.unfinished:
            begin_cut(net, buckets, lane, groups, slopes, start)
        work += group.size + pivot(fixed_view(net, 0), buckets, counters, INT64_MAX, budget, True)
        if is_overworked(lane):
            make_wave(net, buckets, lane, groups, start, lane.waves + 1)
            begin_pivots(net, buckets, lane, groups, group, lane.waves + 1)
        if not lane.active:
            lane.unfinished = False
            mark_group(net, states, group)
            if not split_group(net, states, groups, start):
                start += group.size
    return start
