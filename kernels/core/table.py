"""The one table of steps, verb by verb. docs/development.md draws it.

A step does its `work` on each of its `parts`. Then one thread runs its `decision`, which names one of its `followers`.
The comment above a row says what the step reads → what it writes. Its `postcondition` says what holds afterwards.
"""

from collections.abc import Callable
from typing import NamedTuple

from ..compiler.jit import driver, inline, switch
from ..compiler.machine import require
from ..costs import Costs
from . import build, finish, guess, parts, pivot, start
from . import postconditions as holds
from .state import Space, Step

Decision = Callable[[Space, Costs], int]


class Row(NamedTuple):
    parts: Callable[[Space], parts.Parts]
    work: Callable[[Space, Costs, int, int], None]
    decision: Decision | None  # None where there is one follower and nothing to do
    postcondition: Callable[[Space, Costs], None]
    followers: str


@inline
def no_work(space: Space, costs: Costs, part: int, budget: int) -> None:
    """For a step that only decides."""


# fmt: off
BUILD = {
    # the sizes of the costs → the counts of blocks and lanes, and the places of the first arrays
    Step.BEGIN: Row(parts.none, no_work, build.begin, holds.blocks_cover_all, "CHOOSE_LAYOUT"),
    # the planes' offsets, if there are any → cleared records and lanes; the lattice and perhaps the numbers
    Step.CHOOSE_LAYOUT: Row(parts.none, no_work, build.choose_layout, holds.offsets_are_paired,
                            "FIND_OFFSETS COUNT_ARCS SCAN FORECAST"),
    # the edge list → the lattice, if the edges make one; perhaps the numbers
    Step.FIND_OFFSETS: Row(parts.edge_blocks, build.find_offsets, build.after_offsets, holds.offsets_are_paired,
                           "COUNT_ARCS SCAN FORECAST"),
    # the edge list → each node's count of arcs; perhaps the numbers
    Step.COUNT_ARCS: Row(parts.two_lanes, build.count_arcs, build.after_count, holds.arcs_are_counted, "SCAN FORECAST"),
    # all costs → their bounds, the numbers, and the places of the network's arrays
    Step.SCAN: Row(parts.all_blocks, build.scan_block, build.after_scan, holds.numbers_fit, "FORECAST"),
    # the nodes' costs → the bands, and the label to work on; the orientation, unless a probe follows
    Step.FORECAST: Row(parts.none, no_work, build.forecast, holds.numbers_fit, "PROBE FILL_NODES"),
    # all costs → labels from widest paths, the label to work on, and the orientation
    Step.PROBE: Row(parts.edge_blocks_there_and_back, guess.probe_block, build.after_probe, holds.labels_are_binary,
                    "FILL_NODES"),
    # the nodes' costs, and any planes → the excesses, and the planes' residuals
    Step.FILL_NODES: Row(parts.node_blocks, build.fill_nodes, build.after_nodes, holds.costs_are_filled_in,
                         "FILL_EDGES CHOOSE_SOURCE"),
    # the edge list → the residuals and the arcs' ends
    Step.FILL_EDGES: Row(parts.filling_lanes, build.fill_edges, build.after_edges, holds.costs_are_filled_in,
                         "SCAN CHOOSE_SOURCE"),
}
GUESS = {
    # the probe's record, and samples of the network → perhaps labels
    Step.CHOOSE_SOURCE: Row(parts.none, no_work, guess.choose_source, holds.flow_is_kept,
                            "FILL_FORWARD ORDER SHORTEN PLANT"),
    # the edge list → the thesis rule's first flow, and one label for all
    Step.FILL_FORWARD: Row(parts.edge_blocks_in_turn, guess.fill_forward, guess.after_forward, holds.guess_is_sound,
                           "PLANT"),
    # arc arrays → a breadth-first order, and its bands
    Step.ORDER: Row(parts.one_lane, guess.find_order, guess.after_order, holds.order_is_banded, "SHORTEN PLANT"),
    # the network → its copy in 16 bits
    Step.SHORTEN: Row(parts.node_blocks, guess.shorten, None, holds.copy_is_within_capacities, "DIFFUSE"),
    # that copy → some passes on it; after a batch of them, the counts of its border
    Step.DIFFUSE: Row(parts.bands, guess.diffuse, guess.after_passes, holds.copy_is_within_capacities,
                      "DIFFUSE ADOPT PLANT"),
    # that copy → its flow in the network, and labels
    Step.ADOPT: Row(parts.blocks_or_bands, guess.adopt, guess.start_near_the_end, holds.guess_is_sound, "PLANT"),
    # the flow that overworked pivots have left → each node's distance to a deficit
    Step.MEASURE: Row(parts.one_lane, guess.measure, None, holds.flow_is_kept, "OVERFLOW"),
    # those distances → flow that has run down them, and on past the nodes where it stuck
    Step.OVERFLOW: Row(parts.one_lane, guess.spill, None, holds.flow_is_kept, "MEASURE_AGAIN"),
    # that flow → the distances again
    Step.MEASURE_AGAIN: Row(parts.one_lane, guess.measure, None, holds.flow_is_kept, "DRAIN"),
    # those distances → flow that has run down them, and the other label for the nodes that had none
    Step.DRAIN: Row(parts.one_lane, guess.spill, guess.after_wave, holds.guess_is_sound, "PLANT"),
}
START = {
    # the labels, if any are given → every node a root, and FINAL unless it has the working label
    Step.PLANT: Row(parts.node_blocks, start.plant, start.after_plant, holds.forest_is_sound, "SATURATE OPEN"),
    # the labels of the unsettled blocks → flow that fills each arc from label 0 to label 1
    Step.SATURATE: Row(parts.node_blocks, start.saturate, start.after_saturate, holds.basis_is_feasible,
                       "GROW SETTLE HIDE OPEN RANK"),
    # the residuals → shortest-path trees for each label, and flow towards their roots
    Step.GROW: Row(parts.two_lanes, start.grow, None, holds.basis_is_settled, "OPEN"),
    # the forest and the excesses of the unsettled blocks → flow towards the roots, and trees split where it sticks
    Step.SETTLE: Row(parts.node_blocks_in_turn, start.settle, None, holds.basis_is_settled, "OPEN"),
    # the order of arc arrays → slabs whose edges to each other are out of view
    Step.HIDE: Row(parts.slabs, start.toggle_seam, None, holds.flow_is_kept, "OPEN"),
    # the excesses of the unsettled blocks → first levels, the queues, and the waiting nodes
    Step.OPEN: Row(parts.slabs, start.open_queues, None, holds.levels_are_valid, "PIVOT"),
    # the forest → all excess at the roots, and the thesis rule's depths and heap
    Step.RANK: Row(parts.one_lane, start.rank, None, holds.heap_is_valid, "THESIS_PIVOT"),
}
PIVOT = {
    # the basis → one in which the working label has no active node, unless a lane is overworked
    Step.PIVOT: Row(parts.slabs, pivot.pivot_slab, pivot.after_pivots, holds.label_is_done,
                    "TURN JOIN MEASURE OPTIMAL"),
    # the waiting nodes → first levels and queues for the other label
    Step.TURN: Row(parts.slabs, pivot.turn, None, holds.levels_are_valid, "PIVOT"),
    # the slabs → one network with all its edges in view
    Step.JOIN: Row(parts.slabs, start.toggle_seam, pivot.join_slabs, holds.flow_is_kept, "SATURATE PLANT MEASURE"),
    # the basis and the heap → an optimal basis
    Step.THESIS_PIVOT: Row(parts.one_lane, pivot.pivot_by_thesis, None, holds.heap_is_valid, "OPTIMAL"),
}
FINISH = {
    # nothing → cleared labels. A caller that has revised the last optimum's labels goes to BOUND in its place.
    Step.OPTIMAL: Row(parts.none, no_work, finish.forget_labels, holds.basis_is_optimal, "MARK"),
    # the network → marks on most nodes that reach a deficit, and the bound's subtotals
    Step.MARK: Row(parts.node_blocks, finish.mark, None, holds.bound_is_summed, "MARK_REST"),
    # the network and those marks → the labels
    Step.MARK_REST: Row(parts.one_lane, finish.mark_rest, finish.after_marks, holds.ties_are_settled, "PRICE"),
    # the excesses of the stale blocks → the bound's subtotals
    Step.BOUND: Row(parts.node_blocks, finish.bound, None, holds.revision_is_right, "PRICE"),
    # the labels, and the costs of the stale blocks → the totals
    Step.PRICE: Row(parts.all_blocks, finish.price, finish.add_up, holds.exact_gap_is_closed, "DONE"),
}
# fmt: on
VERBS = {"build": BUILD, "guess": GUESS, "start": START, "pivot": PIVOT, "finish": FINISH}
TABLE = BUILD | GUESS | START | PIVOT | FINISH
# The steps as logs and batch tables group them.
PHASES = {
    "build": [*BUILD, Step.CHOOSE_SOURCE],
    "diffusion": [Step.ORDER, Step.SHORTEN, Step.DIFFUSE, Step.ADOPT],
    "start": [Step.FILL_FORWARD, *START, Step.JOIN],
    "pivot": [Step.PIVOT, Step.TURN, Step.THESIS_PIVOT],
    "wave": [Step.MEASURE, Step.OVERFLOW, Step.MEASURE_AGAIN, Step.DRAIN],
    "finish": [*FINISH, Step.DONE],
}


def followers_of(step: Step) -> list[Step]:
    return [Step[name] for name in TABLE[step].followers.split()]


def step_set(*steps: int) -> int:
    """A set of steps as one integer, for `is_among`."""
    return sum(1 << step for step in set(steps))


@inline
def is_among(step: int, steps: int) -> bool:
    return (steps >> step) & 1 != 0


@inline
def go_to_follower(space: Space, costs: Costs) -> int:
    return _FIRST_FOLLOWER[space.cursor.step]


# The table's columns, in the form that compiled code can index by a step. DONE has no row, and is never taken.
_STEPS = [step if step in TABLE else Step.BEGIN for step in Step]
_FIRST_FOLLOWER = tuple(int(followers_of(step)[0]) for step in _STEPS)
_FOLLOWERS = tuple(step_set(*followers_of(step)) for step in _STEPS)
_parts = switch(TABLE[step].parts for step in _STEPS)
_work = switch(TABLE[step].work for step in _STEPS)
_decision = switch(TABLE[step].decision or go_to_follower for step in _STEPS)
_postcondition = switch(TABLE[step].postcondition for step in _STEPS)


@inline
def parts_of(space: Space) -> parts.Parts:
    return _parts(space.cursor.step, space)


@driver
def do_part(space: Space, costs: Costs, part: int, budget: int) -> None:
    """A lane that has finished in an earlier slice must not begin again."""
    if not space.cursor.resumed or parts.is_unfinished(space, part):
        _work(space.cursor.step, space, costs, part, budget)


@inline
def decide(space: Space, costs: Costs) -> int:
    return _decision(space.cursor.step, space, costs)


@driver
def check_step(space: Space, costs: Costs, step: int) -> None:
    """Once the cursor has moved on from it."""
    require(is_among(space.cursor.step, _FOLLOWERS[step]), "a step is followed as the table says", step)
    _postcondition(step, space, costs)
