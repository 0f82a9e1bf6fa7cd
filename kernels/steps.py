"""What each step of a cut does. A step is made of parts: blocks, bands or lanes.

Blocks are independent, unless the step is serial. A band also writes to the nodes next to it, so the even bands go
before the odd ones. A lane works for a budget, and its step is resumed for the lanes that are unfinished.
"""

from . import fill, pricing, scan
from .jit import Column, driver, inline
from .machine import viewed
from .rounding import scale_of
from .simplex import basis, level, ties
from .simplex.counters import BLOCK, Counters
from .simplex.layouts import MARKS
from .sources import diffusion, leaves, short_copy, widest
from .state import (
    ADOPT_SWEEPS,
    CHECK,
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
    PIVOT,
    PLANT,
    PROBE,
    SATURATE,
    SCAN,
    SETTLE,
    SWEEP,
    Costs,
    State,
)
from .workspace import (
    BYTES,
    WORDS,
    Space,
    arc_table_of,
    blocks_of,
    bottlenecks_of,
    buckets_of,
    cursors_of,
    fill_bytes,
    labels_of,
    lanes_of,
    lattice16_of,
    network_of,
    offsets_of,
    part_of,
    slab_of,
    stale_of,
    stored_network,
    unsettled_of,
)

CHEAP_VISITS = 16  # a pass visits so many nodes or edges for the work of one visit by the pivot rule
SWEEPS_PER_BATCH = 8
NODE_PASSES = sum(1 << step for step in (SCAN, FILL_NODES, LOAD_SWEEPS, ADOPT_SWEEPS, PLANT, MARK, CHECK))


@inline
def block_range(block: int, items: int) -> tuple[int, int]:
    return block * BLOCK, min((block + 1) * BLOCK, items)


@inline
def band_range(state: State, part: int) -> tuple[int, int]:
    half = (state.bands + 1) // 2
    band = 2 * part if part < half else 2 * (part - half) + 1
    return band * state.band_nodes, state.nodes if band == state.bands - 1 else (band + 1) * state.band_nodes


@inline
def listed(costs: Costs, mirrored: bool, edges: tuple[int, int]) -> tuple[Column, Column, Column, Column]:
    start, stop = edges
    onward, back = part_of(costs.forward, start, stop), part_of(costs.backward, start, stop)
    tail, head = part_of(costs.tail, start, stop), part_of(costs.head, start, stop)
    return (tail, head, back, onward) if mirrored else (tail, head, onward, back)


@inline
def node_costs(costs: Costs, mirrored: bool, start: int, stop: int) -> tuple[Column, Column]:
    zero, one = part_of(costs.cost0, start, stop), part_of(costs.cost1, start, stop)
    return (one, zero) if mirrored else (zero, one)


@inline
def excesses(space: Space, start: int) -> Column:
    """The values from a node's excess on. The next one is `degree + 1` further."""
    state, values = space.state, stored_network(space).values
    return part_of(values, state.arcs + start * (state.degree + 1) + state.degree, values.size)


@inline
def next_half_range(space: Space, costs: Costs, half: int, budget: int) -> tuple[int, int]:
    """The next edges of a list for one of two lanes, which go from its two ends to its middle."""
    lane, edges = lanes_of(space)[half], costs.tail.size
    done, own = lane.cursor if lane.unfinished else 0, (edges + 1 - half) // 2
    lane.cursor = min(own, done + budget * CHEAP_VISITS // 4)
    lane.unfinished = lane.cursor < own
    return (edges - lane.cursor, edges - done) if half else (done, lane.cursor)


@driver
def scan_part(space: Space, costs: Costs, part: int, budget: int) -> None:
    state, blocks = space.state, blocks_of(space)
    if state.step == COUNT_ARCS:
        if not lanes_of(space)[part].unfinished:
            fill_bytes(cursors_of(space, part), 0)
        tail, head, _, _ = listed(costs, False, next_half_range(space, costs, part, budget))
        scan.count_arcs(cursors_of(space, part), tail, head)
    elif state.step == FIND_OFFSETS:
        edges = listed(costs, False, block_range(part, costs.tail.size))
        if not (state.irregular or scan.mark_offsets(blocks[state.node_blocks + part], labels_of(space), edges)):
            state.irregular = True
    elif part < state.node_blocks:
        start, stop = block_range(part, state.nodes)
        zero, one = node_costs(costs, False, start, stop)
        scan.scan_nodes(blocks[part], zero, one)
    else:
        block, planes = blocks[part], costs.offsets.size
        block.largest, block.widest, block.positive, block.infinite, block.whole = 0.0, 0.0, 0.0, 0, True
        start, stop = block_range(part - state.node_blocks, state.nodes if planes else costs.tail.size)
        for plane in range(max(1, planes)):
            first, last = plane * state.nodes + start, plane * state.nodes + stop
            scan.scan_capacities(block, part_of(costs.forward, first, last), part_of(costs.backward, first, last))


@inline
def fill_nodes(space: Space, costs: Costs, start: int, stop: int) -> None:
    """With their residuals too, if those come as planes."""
    state, values, stride = space.state, stored_network(space).values, space.state.degree + 1
    if state.degree:
        fill_bytes(part_of(values, start * stride, stop * stride), 0)
    zero, one = node_costs(costs, state.mirrored != 0, start, stop)
    fill.fill_excess(excesses(space, start), stride, zero, one, scale_of(state, state.node_limit))
    onward, back = (costs.backward, costs.forward) if state.mirrored else (costs.forward, costs.backward)
    offsets, scale = viewed(offsets_of(space), WORDS), scale_of(state, state.edge_limit)
    for plane in range(costs.offsets.size):
        offset, arc, cells = viewed(costs.offsets, WORDS)[plane], state.degree // 2, plane * state.nodes
        while offsets[arc] != offset:
            arc += 1
        slots = part_of(values, start * stride + arc, values.size)
        fill.add_plane(slots, stride, part_of(onward, cells + start, cells + stop), scale)
        first = max(start, offset)
        if first < stop:
            slots = part_of(values, first * stride + state.degree - 1 - arc, values.size)
            fill.add_plane(slots, stride, part_of(back, cells + first - offset, cells + stop - offset), scale)


@inline
def fill_lattice_edges(space: Space, costs: Costs, number: int, budget: int) -> None:
    """Each lane writes to nodes of its own, so repeated pairs add up without a race."""
    state, lane, net = space.state, lanes_of(space)[number], stored_network(space)
    start, stop = state.nodes * number // state.threads, state.nodes * (number + 1) // state.threads
    lane.cursor = lane.cursor if lane.unfinished else 0
    while lane.cursor < state.edge_blocks and budget > 0:
        block = blocks_of(space)[state.node_blocks + lane.cursor]
        if block.first_node < stop and start <= block.last_node:
            edges = listed(costs, state.mirrored != 0, block_range(lane.cursor, costs.tail.size))
            scale, every = scale_of(state, state.edge_limit), start <= block.first_node and block.last_node < stop
            if fill.add_edges(net.values, state.degree, arc_table_of(space), edges, scale, (start, stop), every):
                state.repeats = True
            budget -= BLOCK // CHEAP_VISITS
        lane.cursor += 1
    lane.unfinished = lane.cursor < state.edge_blocks


@driver
def build_part(space: Space, costs: Costs, part: int, budget: int) -> None:
    state = space.state
    if state.step == FILL_NODES:
        start, stop = block_range(part, state.nodes)
        for tile in range(start, stop, diffusion.TILE):
            fill_nodes(space, costs, tile, min(tile + diffusion.TILE, stop))
    elif state.degree:
        fill_lattice_edges(space, costs, part, budget)
    else:
        net, edges = (
            stored_network(space),
            listed(costs, state.mirrored != 0, next_half_range(space, costs, part, budget)),
        )
        fill.fill_arcs(
            net.values, net.ends, cursors_of(space, part), edges, scale_of(state, state.edge_limit), 1 - 2 * part
        )


@driver
def probe_part(space: Space, costs: Costs, part: int) -> None:
    """One pass over the blocks of edges and one back, which finds the border."""
    state, values = space.state, bottlenecks_of(space)
    block, step = (part, 1) if part < state.edge_blocks else (2 * state.edge_blocks - 1 - part, -1)
    if costs.offsets.size:
        start, stop = block_range(block, state.nodes)
        border = widest.spread_along_planes(values, (costs.offsets, costs.forward, costs.backward), start, stop, step)
    else:
        border = widest.spread_along_edges(values, listed(costs, False, block_range(block, costs.tail.size)), step)
    counted = step < 0
    state.border, state.open_border = counted * (state.border + border[0]), counted * (state.open_border + border[1])
    state.border_capacity = state.border_capacity + border[2] if counted else 0.0


@driver
def guess_part(space: Space, part: int, budget: int) -> None:
    state, net, lattice, labels = space.state, stored_network(space), lattice16_of(space), labels_of(space)
    if state.step == PEEL:
        leaves.peel(net, labels, state.label, state.mirrored, lanes_of(space)[0], budget)
    elif state.step == LOAD_SWEEPS:
        start, stop = block_range(part, state.nodes)
        short_copy.load(net, lattice, short_copy.units_for(state.sweep_exponent), start, stop)
    elif state.step == SWEEP:
        start, stop = band_range(state, part)
        block = blocks_of(space)[part]
        block.border, block.open_border = diffusion.sweep(lattice, start, stop, SWEEPS_PER_BATCH, state.sweeps == 0)
    else:
        start, stop = block_range(part, state.nodes)
        short_copy.adopt(net, lattice, short_copy.units_for(state.sweep_exponent), labels, state.mirrored, start, stop)


@inline
def plant(space: Space, start: int, stop: int) -> None:
    """Every node is a root."""
    state, net = space.state, stored_network(space)
    basis.plant(part_of(net.level, start, stop), part_of(labels_of(space), start, stop), state.label, state.guessed)
    fill_bytes(part_of(net.parent, start, stop), 255)
    fill_bytes(
        part_of(net.children, start, stop) if state.degree else part_of(net.marks, MARKS * start, MARKS * stop), 0
    )


@driver
def start_part(space: Space, part: int, budget: int) -> None:
    state, net, unsettled = space.state, network_of(space, space.state.label), unsettled_of(space)
    if state.step == PLANT:
        start, stop = block_range(part, state.nodes)
        plant(space, start, stop)
    elif state.step == SATURATE:
        first, last = band_range(state, part)
        for start in range(first - first % BLOCK, last, BLOCK):  # a band may begin inside a block
            if viewed(unsettled, BYTES)[start // BLOCK]:
                basis.saturate(net, max(start, first), min(start + BLOCK, last))
    elif state.step == GROW:
        basis.grow_forest(network_of(space, part), part != state.label, lanes_of(space)[part], budget)
    elif state.step == SETTLE:
        if viewed(unsettled, BYTES)[part]:
            start, stop = block_range(part, state.nodes)
            basis.settle(net, unsettled, stale_of(space), start, stop)
    else:
        basis.open_queues(net, buckets_of(space, part), lanes_of(space)[part], unsettled, state.second_label, budget)


@driver
def pivot_part(space: Space, slab: int, budget: int) -> None:
    state, lane = space.state, lanes_of(space)[slab]
    if lane.active:
        net, buckets = slab_of(space, state.label, lane.start, lane.stop), buckets_of(space, slab)
        made = level.pivot(
            net, buckets, Counters(lane, stale_of(space), space.trace), state.max_pivots, budget, state.local
        )
        state.max_pivots -= made if state.slabs == 1 else 0
    lane.unfinished = lane.active > 0


@inline
def bound_part(space: Space, costs: Costs, part: int) -> None:
    state, (start, stop) = space.state, block_range(part, space.state.nodes)
    (zero, one), scale = node_costs(costs, state.mirrored != 0, start, stop), scale_of(state, state.node_limit)
    pricing.bound_nodes(blocks_of(space)[part], excesses(space, start), state.degree + 1, zero, one, scale)


@driver
def sum_bound(space: Space, costs: Costs, first: int, last: int) -> None:
    """For a bound before the optimum. The state's totals are right once the last block is done."""
    for part in range(first, last):
        bound_part(space, costs, part)
    pricing.sum_blocks(space.state, blocks_of(space))


@inline
def pay(space: Space, costs: Costs, part: int) -> None:
    state, block, labels = space.state, blocks_of(space)[part], labels_of(space)
    block.paid_first = block.paid_second = block.paid_size = 0.0
    if part < state.node_blocks:
        start, stop = block_range(part, state.nodes)
        pricing.pay_nodes(
            block, part_of(labels, start, stop), part_of(costs.cost0, start, stop), part_of(costs.cost1, start, stop)
        )
    elif costs.offsets.size:
        start, stop = block_range(part - state.node_blocks, state.nodes)
        for plane in range(costs.offsets.size):
            offset, cells = viewed(costs.offsets, WORDS)[plane], plane * state.nodes
            last = min(stop, state.nodes - offset)
            if start < last:
                onward, back = (
                    part_of(costs.forward, cells + start, cells + last),
                    part_of(costs.backward, cells + start, cells + last),
                )
                pricing.pay_plane(
                    block, part_of(labels, start, last), part_of(labels, start + offset, last + offset), onward, back
                )
    else:
        pricing.pay_edges(block, labels, listed(costs, False, block_range(part - state.node_blocks, costs.tail.size)))


@driver
def finish_part(space: Space, costs: Costs, part: int, budget: int) -> None:
    state, net, stale = space.state, network_of(space, 1 - space.state.ties), viewed(stale_of(space), BYTES)
    if state.step == MARK:  # the block's excesses serve the bound too, while they are in the cache
        if not state.labels_known:
            start, stop = block_range(part, state.nodes)
            ties.mark_forward(net, labels_of(space), state.label == state.ties, start, stop)
        if stale[part]:
            bound_part(space, costs, part)
    elif state.step == MARK_BACK:
        ties.mark_back(net, labels_of(space), lanes_of(space)[0], 4 * budget)
    elif stale[part]:
        pay(space, costs, part)


@inline
def do_part(space: Space, costs: Costs, part: int, budget: int) -> None:
    step = space.state.step
    if space.state.resumed and not lanes_of(space)[part].unfinished:
        return
    if step <= SCAN:
        scan_part(space, costs, part, budget)
    elif step == PROBE:
        probe_part(space, costs, part)
    elif step <= FILL_EDGES:
        build_part(space, costs, part, budget)
    elif step <= ADOPT_SWEEPS:
        guess_part(space, part, budget)
    elif step <= OPEN:
        start_part(space, part, budget)
    elif step == PIVOT:
        pivot_part(space, part, budget)
    else:
        finish_part(space, costs, part, budget)


@inline
def parts_of(state: State) -> tuple[int, int, int]:
    """The step's parts, how many of the next ones may run at once, and the work of one. Lanes have a budget instead."""
    step, block_work = state.step, min(BLOCK, state.nodes) * (4 + state.degree) // (4 * CHEAP_VISITS) + 1
    if step == COUNT_ARCS or step == GROW:
        return 2, 2, 0
    if step == FILL_EDGES:
        return (state.threads, state.threads, 0) if state.degree else (2, 2, 0)
    if step == OPEN or step == PIVOT:
        return state.slabs, state.slabs, 0
    if step == PEEL or step == MARK_BACK:
        return 1, 1, 0
    if step == SWEEP or step == SATURATE:
        evens = (state.bands + 1) // 2
        together = (evens if state.part < evens else state.bands) - state.part
        return state.bands, together if state.degree else 1, block_work * (state.band_nodes // BLOCK + 1)
    if step == PROBE or step == SETTLE:
        return 2 * state.edge_blocks if step == PROBE else state.node_blocks, 1, block_work
    parts = state.edge_blocks * (step == FIND_OFFSETS or step == SCAN or step == CHECK)
    if NODE_PASSES >> step & 1:
        parts += state.node_blocks
    return parts, parts - state.part, block_work
