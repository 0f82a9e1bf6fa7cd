"""What is decided between two steps of a cut, on one thread. Each function returns the next step."""

import numpy as np

from . import fill, lattice, pricing, scan
from .jit import FLOATING, INT64, driver, inline, wide
from .machine import viewed
from .rounding import INT32_MAX, choose_rounding, fits, load_of
from .simplex import seams, ties
from .simplex.counters import BLOCK
from .simplex.layouts import FINAL, NONE
from .sources import forecast, leaves, progress, short_copy, widest
from .state import (
    ADOPT_SWEEPS,
    ALLOCATE,
    ANY_LABEL,
    BEGIN,
    CHECK,
    CHOOSE_START,
    COUNT_ARCS,
    FILL_EDGES,
    FILL_NODES,
    FIND_OFFSETS,
    GROW,
    LOAD_SWEEPS,
    MARK,
    MARK_BACK,
    OPEN,
    PEEL,
    PLANT,
    PROBE,
    SATURATE,
    SCAN,
    SETTLE,
    SWEEP,
    TURN,
    Costs,
)
from .steps import SWEEPS_PER_BATCH
from .workspace import (
    BYTES,
    INT32S,
    MAX_DEGREE,
    WORDS,
    Space,
    arc_table_of,
    blocks_for,
    blocks_of,
    bottlenecks_of,
    carved,
    cursors_of,
    fill_bytes,
    labels_of,
    lanes_of,
    offsets_of,
    part_of,
    plan_network,
    plan_scan,
    stale_of,
    stored_network,
    unsettled_of,
)

SAMPLES = 256
MAX_OPEN_BORDER = 0.1  # the share of a guessed cut's edges that may be no bottleneck


@inline
def begin(space: Space, costs: Costs) -> int:
    state, planes = space.state, costs.offsets.size
    state.nodes, state.integer = costs.cost0.size, costs.cost0.kind < FLOATING
    state.node_blocks, state.lane_count = blocks_for(state.nodes), max(2, state.threads, state.min_lanes)
    state.edge_blocks = state.node_blocks if planes else blocks_for(costs.tail.size)
    plan_scan(state, costs)
    if state.needed_bytes > space.memory.size:
        return BEGIN
    fill_bytes(carved(space, state.at_lanes, state.at_flags - state.at_lanes, 1), 0)
    state.degree = state.planes = state.reach = state.arcs = state.sweeps = 0
    state.irregular = state.repeats = state.guessed = state.labels_known = False
    state.slabs = 1
    if planes:
        offsets = viewed(carved(space, 0, MAX_DEGREE, INT64), WORDS)
        for plane in range(planes):
            offsets[plane] = viewed(costs.offsets, WORDS)[plane]
        lattice.arrange_offsets(state, space.tuning, offsets, planes)
        state.max_degree = 2 * planes
        return skip_scan(space, costs)
    if state.thesis or not lattice.suits_lattice(space.tuning, 1, state.nodes, costs.tail.size):
        return COUNT_ARCS
    fill_bytes(labels_of(space), 0)
    return FIND_OFFSETS


@driver
def skip_scan(space: Space, costs: Costs) -> int:
    """Unless the bounds that came with the costs leave the number type open."""
    state = space.state
    state.max_excess, state.max_width, state.exact = costs.max_excess, 2 * costs.max_capacity, True
    return choose_numbers(space) if state.integer and load_of(state) <= INT32_MAX else SCAN


@driver
def plan_again(space: Space) -> int:
    """For numbers of another width."""
    plan_network(space.state)
    return ALLOCATE


@driver
def choose_numbers(space: Space) -> int:
    choose_rounding(space.state)
    return plan_again(space)


@inline
def choose_layout(space: Space, costs: Costs) -> int:
    state, offsets = space.state, carved(space, 0, MAX_DEGREE, INT64)
    planes = MAX_DEGREE if state.irregular else scan.list_offsets(labels_of(space), offsets)
    if not lattice.suits_lattice(space.tuning, planes, state.nodes, costs.tail.size):
        return COUNT_ARCS
    lattice.arrange_offsets(state, space.tuning, viewed(offsets, WORDS), planes)
    state.max_degree = 2 * planes
    return skip_scan(space, costs)


@inline
def after_count(space: Space, costs: Costs) -> int:
    state = space.state
    arcs, state.max_degree = scan.sum_counts(cursors_of(space, 0), cursors_of(space, 1))
    state.arcs = 0 if state.degree else arcs
    return skip_scan(space, costs)


@inline
def sum_scan(space: Space) -> int:
    state, blocks = space.state, blocks_of(space)
    state.max_excess = state.max_capacity = state.max_width = supply = demand = capacity = 0.0
    state.whole, state.hard_edges, forced = True, False, 0
    for place in range(blocks.size):
        block = blocks[place]
        state.whole &= block.whole
        if place < state.node_blocks:
            state.max_excess, forced = max(state.max_excess, block.largest), forced | block.infinite
            supply, demand = supply + block.positive, demand + block.negative
        else:
            state.max_capacity, state.max_width = (
                max(state.max_capacity, block.largest),
                max(state.max_width, block.widest),
            )
            state.hard_edges, capacity = state.hard_edges | block.infinite, capacity + block.positive
    state.max_flow = min(np.inf if forced & 1 else supply, np.inf if forced & 2 else demand, supply + demand + capacity)
    return choose_numbers(space)


@driver
def prepare_build(space: Space, costs: Costs) -> int:
    """The network is built so that the label to be worked on is its label 1."""
    state, net = space.state, stored_network(space)
    state.mirrored = state.label == 0 and not state.thesis
    fill_bytes(part_of(net.values, net.values.size - state.degree - 1, net.values.size), 0)
    if not state.degree:
        fill.place_arcs(net.first, cursors_of(space, 0), cursors_of(space, 1))
    elif costs.tail.size:
        fill_bytes(arc_table_of(space), fill.NO_ARC)
        for arc in range(state.degree // 2 - state.planes, state.degree // 2 + state.planes):
            viewed(arc_table_of(space), BYTES)[state.nodes + viewed(net.offsets, WORDS)[arc]] = arc
    return FILL_NODES


@inline
def wants_guess(space: Space, costs: Costs) -> bool:
    state = space.state
    return state.start_label == ANY_LABEL and not state.thesis and costs.forward.size >= space.tuning.min_guess_edges


@inline
def choose_label(space: Space, costs: Costs) -> int:
    state, values = space.state, bottlenecks_of(space)
    if state.needed_bytes > space.memory.size:
        return ALLOCATE
    lattice.divide_into_bands(state, space.tuning)
    capacity, lead = forecast.typical_capacity(costs.forward, costs.backward), 0.0
    if state.degree:
        lead, state.dense = forecast.sample_terminals(costs.cost0, costs.cost1, capacity * state.degree)
    if not (state.degree and state.dense):
        counts = cursors_of(space, 0), cursors_of(space, 1)
        state.supply, state.demand, sources, sinks = forecast.weigh_terminals(
            costs.cost0, costs.cost1, counts, state.degree, capacity
        )
        state.dense = 2 * (sources + sinks) > state.nodes
        lead = state.supply - state.demand if state.dense else sources - sinks  # few terminals win the bare nodes
    state.label, state.local = wide(lead <= 0) if state.start_label == ANY_LABEL else state.start_label, state.dense
    state.guessed = False
    if wants_guess(space, costs) and not (state.degree and state.dense):
        widest.start_bottlenecks(values, costs.cost0, costs.cost1)
        if not state.dense:
            return PROBE
        # The guess is each node's own choice, and a sample of the edges judges it.
        step = costs.tail.size // (2 * SAMPLES) | 1
        border, is_open, _ = widest.spread_along_edges(
            values, (costs.tail, costs.head, costs.forward, costs.backward), step
        )
        state.guessed = is_open < MAX_OPEN_BORDER * border
        if state.guessed:
            widest.label_sides(values, labels_of(space), state.label)
    return prepare_build(space, costs)


@inline
def judge_probe(space: Space, costs: Costs) -> int:
    """Widest paths tell of the cut only if the terminals can fill their border, and most of it is a bottleneck."""
    state, values = space.state, bottlenecks_of(space)
    if state.border_capacity <= min(state.supply, state.demand) and 2 * state.open_border < state.border:
        zeros, ones = widest.count_sides(values)
        state.guessed = state.open_border < MAX_OPEN_BORDER * state.border
        state.label = state.supply <= state.demand if state.guessed else ones > zeros
    widest.label_sides(values, labels_of(space), state.label)
    return prepare_build(space, costs)


@inline
def after_fill(space: Space, costs: Costs) -> int:
    """Repeated pairs give a node more edges than its lattice has arcs. If sums may overflow, it is built again."""
    state = space.state
    if state.repeats and not state.irregular:
        state.irregular, most = True, 0
        counts = stored_network(space).link
        fill_bytes(counts, 0)
        scan.count_arcs(counts, costs.tail, costs.head)
        for count in viewed(counts, INT32S):
            most = max(most, count)
        state.max_degree = max(state.max_degree, most)
        if not fits(state):
            return SCAN
    return CHOOSE_START


@driver
def before_start(space: Space, costs: Costs) -> int:
    step = space.state.step
    if step == BEGIN:
        return begin(space, costs)
    if step == FIND_OFFSETS:
        return choose_layout(space, costs)
    if step == COUNT_ARCS:
        return after_count(space, costs)
    if step == SCAN:
        return sum_scan(space)
    if step == ALLOCATE:
        return choose_label(space, costs)
    if step == PROBE:
        return judge_probe(space, costs)
    return FILL_EDGES if step == FILL_NODES and costs.tail.size else after_fill(space, costs)


@inline
def choose_start(space: Space, costs: Costs) -> int:
    """Which source gives labels and a flow, if the probe has not."""
    state, net = space.state, stored_network(space)
    if state.guessed or not wants_guess(space, costs):
        return PLANT
    samples = min(SAMPLES, state.nodes // 16 + 8)
    if leaves.may_be_forest(net, samples):
        fill_bytes(net.parent, 255)
        return PEEL
    if not state.degree:
        return PLANT
    state.sweep_exponent, state.sweeps = short_copy.choose_exponent(net, samples), 0
    state.earlier_open_border = -1
    return LOAD_SWEEPS


@inline
def after_batch(space: Space) -> int:
    state = space.state
    state.border = state.open_border = 0
    for band in range(state.bands):
        state.border += blocks_of(space)[band].border
        state.open_border += blocks_of(space)[band].open_border
    state.sweeps += SWEEPS_PER_BATCH
    planes = state.planes - (viewed(offsets_of(space), WORDS)[state.degree // 2] == 1)
    verdict = progress.judge_batch(state, planes)
    return SWEEP if verdict == progress.GO_ON else ADOPT_SWEEPS if verdict == progress.ADOPT else PLANT


@inline
def after_plant(space: Space) -> int:
    state, lanes = space.state, lanes_of(space)
    viewed(stored_network(space).level, INT32S)[state.nodes] = FINAL
    fill_bytes(stale_of(space), 1)
    fill_bytes(unsettled_of(space), 1)
    state.has_forest = state.second_label = False
    state.slabs = lattice.slab_count(state) if state.start_label == ANY_LABEL and not state.alone else 1
    for slab in range(state.slabs):
        lanes[slab].start, lanes[slab].stop = state.nodes * slab // state.slabs, state.nodes * (slab + 1) // state.slabs
    return SATURATE if state.guessed else OPEN


@driver
def join_slabs(space: Space) -> int:
    """The edges between them were out of view, so the start looks again at the nodes near those.

    If filling them would misplace more flow than is left, it starts from the flow alone.
    """
    state, lanes, unsettled = space.state, lanes_of(space), viewed(unsettled_of(space), BYTES)
    whole, net, from_final, misplaced = lanes[0], stored_network(space), state.label != state.mirrored, 0.0
    for slab in range(state.slabs):
        lane = lanes[slab]
        middle = min(lane.stop, lane.start + state.reach)
        misplaced += seams.open_capacity(net, from_final, lane.start, middle)
        misplaced += seams.open_capacity(net, from_final, max(middle, lane.stop - state.reach), lane.stop)
        for node in range(lane.start - state.reach, lane.start + state.reach + BLOCK, BLOCK):
            unsettled[min(node, lane.start + state.reach) % state.nodes // BLOCK] = True
        if slab:
            whole.root_steps, whole.edge_steps = whole.root_steps + lane.root_steps, whole.edge_steps + lane.edge_steps
            whole.recolorings += lane.recolorings
            lane.root_steps = lane.edge_steps = lane.recolorings = lane.active = 0
    unsettled[0] = unsettled[-1] = True
    whole.stop, state.slabs, state.has_forest, state.second_label = state.nodes, 1, True, False
    state.guessed = seams.holds_as_much(net, misplaced)
    return SATURATE if state.guessed else PLANT


@inline
def turn(space: Space) -> int:
    """No node of the working label is active. The other label is next, then the seams, then the finish."""
    state = space.state
    fill_bytes(unsettled_of(space), 0)
    for slab in range(state.slabs):
        if lanes_of(space)[slab].waiting != NONE:
            state.label, state.second_label = 1 - state.label, True
            return OPEN
    return join_slabs(space) if state.slabs > 1 else MARK


@driver
def from_start(space: Space, costs: Costs) -> int:
    state, step = space.state, space.state.step
    if step == CHOOSE_START:
        return choose_start(space, costs)
    if step == SWEEP:
        return after_batch(space)
    if step == PEEL or step == ADOPT_SWEEPS:
        state.guessed = state.local = True
        return PLANT
    if step == PLANT:
        return after_plant(space)
    if step == SATURATE:
        return SETTLE if state.has_forest else OPEN if state.local else GROW
    if step == GROW:
        return OPEN
    if step == TURN:
        return turn(space)
    if step == MARK and state.labels_known:
        step = MARK_BACK
    if step == MARK_BACK:
        ties.states_to_labels(part_of(labels_of(space), 0, state.nodes), state.ties)
    if step == CHECK:
        pricing.sum_blocks(state, blocks_of(space))
        pricing.judge(state)
        state.pivots = lanes_of(space)[0].root_steps + lanes_of(space)[0].edge_steps
        fill_bytes(stale_of(space), 0)
    return step + 1
