"""What one sequence of pivots keeps beside its network, and what it reports."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, record
from ..compiler.machine import at
from ..sums import add
from .layouts import NONE

BLOCK = 8192  # nodes or edges that share a flag and a subtotal, and that a thread takes at a time
CHEAP_VISITS = 16  # a pass visits so many nodes or edges for the work of one visit by the pivot rule
NODE_VARIABLE = NONE
MIN_OVERWORK = 1000  # the limit of the smallest graph
OVERWORK_GROWTH = 3  # each wave multiplies the limit by this


@record
class Lane(ctypes.Structure):
    """One thread's share of a step. In the steps that pivot, that is a slab, or else the whole network.

    Pivots write none of the first eight fields. Those 64 bytes keep two threads' writes in different cache lines.
    """

    start: int
    stop: int
    unfinished: bool  # a step that ran out of budget goes on from the next three, as its kernel says
    cursor: int
    pending: int
    end: int
    waves: int  # that the cut has made so far; the first lane counts them
    max_overwork: int  # at which the pivots stop

    active: int
    waiting: int  # the first of the other label's active nodes, which `link` chains
    top_level: int  # no active node is higher
    ready_levels: int  # the buckets above have not been cleared yet
    overwork: int  # each visit adds one, and each pivot takes off the usual number, but never below 0
    root_steps: int
    edge_steps: int
    recolorings: int
    fall_high: int  # two wide totals, in units: the objective's fall and the lower bound's rise
    fall_low: int
    rise_high: int
    rise_low: int


@record
class TracedPivot(ctypes.Structure):
    """A variable is a node and either NODE_VARIABLE − label, or the arc whose residual is its reduced cost.

    A leaving edge is given by the arc that blocked: its basic variable is the reverse arc's, or its slack.
    """

    entering_node: int
    entering_arc: int
    leaving_node: int
    leaving_arc: int
    recolored: bool
    active: int  # this and the totals are the lane's, after the pivot
    fall_high: int
    fall_low: int
    rise_high: int
    rise_low: int


LANE, TRACED_PIVOT = np.dtype(Lane), np.dtype(TracedPivot)


class Counters(NamedTuple):
    lane: Lane
    stale: Any  # by block: whether a cost, a residual or an excess has changed since the last optimum
    trace: Any  # empty unless every pivot is wanted


@inline
def touch(counters: Counters, node: int) -> None:
    """Threads share these flags' cache lines, so one that is set already is only read."""
    if not counters.stale[at(node) // at(BLOCK)]:
        counters.stale[at(node) // at(BLOCK)] = True


@inline
def lower_objective(lane: Lane, amount: Any) -> None:
    lane.fall_high, lane.fall_low = add((lane.fall_high, lane.fall_low), amount)


@inline
def raise_bound(lane: Lane, amount: Any) -> None:
    lane.rise_high, lane.rise_low = add((lane.rise_high, lane.rise_low), amount)


@inline
def count_pivot(
    counters: Counters, number: int, entering: tuple[int, int], leaving: tuple[int, int], recolored: bool
) -> None:
    lane, root_step = counters.lane, entering[1] < 0
    lane.root_steps += root_step
    lane.edge_steps += not root_step
    lane.recolorings += recolored
    if number < counters.trace.size:
        row = counters.trace[at(number)]
        row.entering_node, row.entering_arc = entering
        row.leaving_node, row.leaving_arc = leaving
        row.recolored = recolored
        row.active = lane.active
        row.fall_high, row.fall_low = lane.fall_high, lane.fall_low
        row.rise_high, row.rise_low = lane.rise_high, lane.rise_low


@inline
def allow_overwork(lane: Lane, items: int, waves: int) -> None:
    """Begin to count a lane's overwork. Its first limit is about the cost of a wave: a visit for each node and edge.

    Each wave raises the limit, so the waves end, and where they do not help they cost a bounded share of the time.
    """
    allowed = items + MIN_OVERWORK
    for _ in range(waves):
        allowed *= OVERWORK_GROWTH
    lane.waves = waves
    lane.overwork = 0
    lane.max_overwork = allowed


@inline
def is_overworked(lane: Lane) -> bool:
    return lane.active > 0 and lane.overwork >= lane.max_overwork
