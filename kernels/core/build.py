"""The verb *build*: from costs to a network with no flow. It chooses the layout, the numbers and the orientation."""

from .. import fill, lattice, scan
from ..columns import BYTES, INT32S, WORDS, fill_bytes, part_of
from ..compiler.jit import FLOATING, UINT8, Column, inline, wide
from ..compiler.machine import viewed
from ..costs import Costs, capacities, listed_edges, node_costs, oriented
from ..overflow import INT32_MAX
from ..rounding import Rounding, choose_rounding, fits, load_of, narrowest, scale_of
from ..simplex.counters import BLOCK, CHEAP_VISITS
from ..simplex.order import TILE
from . import guess
from .memory import (
    AT_COST_BOUNDS,
    arc_counts_of,
    carved,
    cost_bounds_of,
    labels_of,
    lanes_of,
    offset_scratch_of,
    offsets_of,
    place_first_arrays,
    place_network,
    scans_of,
    stored_network,
)
from .parts import block_range
from .state import Plan, Space, Step


@inline
def begin(space: Space, costs: Costs) -> int:
    plan = space.plan
    plan.nodes = costs.cost0.size
    plan.integer = costs.cost0.kind < FLOATING
    plan.node_blocks = (plan.nodes + BLOCK - 1) // BLOCK
    plan.edge_blocks = plan.node_blocks if costs.offsets.size else (costs.tail.size + BLOCK - 1) // BLOCK
    plan.lane_count = max(2, space.options.threads, space.options.min_lanes)
    plan.degree = plan.planes = plan.reach = plan.arcs = 0
    plan.has_order = False
    place_first_arrays(plan, costs)
    return Step.CHOOSE_LAYOUT


@inline
def rounding_of(plan: Plan) -> Rounding:
    return Rounding(plan.exact, plan.wide, plan.exponent, plan.node_limit, plan.edge_limit)


@inline
def choose_numbers(space: Space) -> int:
    plan = space.plan
    options = space.options
    bounds = cost_bounds_of(space)
    rounding = Rounding(0, 1, options.exponent, options.node_limit, options.edge_limit)
    if not (options.has_rounding and fits(rounding, bounds)):
        loads_gathered = 1 + plan.nodes if options.thesis else 1  # that rule's flows can reach the sum of all costs
        rounding = choose_rounding(bounds, plan.integer, options.known_flow, loads_gathered)
    if not (options.wide or options.thesis):
        rounding = narrowest(rounding, bounds)
    plan.exact, plan.wide, plan.exponent, plan.node_limit, plan.edge_limit = rounding
    place_network(plan, options)
    return Step.FORECAST


@inline
def scan_if_needed(space: Space, costs: Costs) -> int:
    """Skip the scan if the bounds that came with the costs prove that int32 is enough."""
    bounds = cost_bounds_of(space)
    bounds.max_excess = costs.max_excess
    bounds.max_width = 2 * costs.max_capacity
    return choose_numbers(space) if space.plan.integer and load_of(bounds) <= INT32_MAX else Step.SCAN


@inline
def use_lattice(space: Space, costs: Costs, count: int) -> int:
    """Its `count` offsets to later nodes are in their scratch space, and may repeat."""
    plan, bounds = space.plan, cost_bounds_of(space)
    offsets = viewed(offset_scratch_of(space), WORDS)
    plan.planes = lattice.sort_distinct(offsets, count)
    plan.degree = lattice.degree_for(plan.planes, space.tuning.min_degree)
    plan.reach = lattice.arrange_offsets(offsets, plan.planes, plan.degree, plan.nodes)
    bounds.max_degree = 2 * count
    bounds.shares_slots = plan.planes < count
    return scan_if_needed(space, costs)


@inline
def choose_layout(space: Space, costs: Costs) -> int:
    plan = space.plan
    fill_bytes(carved(space, AT_COST_BOUNDS, plan.at_subtotals - AT_COST_BOUNDS, UINT8), 0)
    if costs.offsets.size:
        for plane in range(costs.offsets.size):
            viewed(offset_scratch_of(space), WORDS)[plane] = viewed(costs.offsets, WORDS)[plane]
        return use_lattice(space, costs, costs.offsets.size)
    if space.options.thesis or not lattice.suits_lattice(space.tuning, 1, plan.nodes, costs.tail.size):
        return Step.COUNT_ARCS
    fill_bytes(labels_of(space), 0)
    return Step.FIND_OFFSETS


@inline
def find_offsets(space: Space, costs: Costs, block: int, budget: int) -> None:
    """The array of labels serves as a flag for each offset. Its entry for 0 says that there are too many."""
    start, stop = block_range(block, costs.tail.size)
    edges = listed_edges(costs, start, stop)
    found = scans_of(space)[space.plan.node_blocks + block]
    found.first_node, found.last_node = scan.mark_offsets(labels_of(space), edges)


@inline
def after_offsets(space: Space, costs: Costs) -> int:
    planes = scan.list_offsets(labels_of(space), offset_scratch_of(space))
    if lattice.suits_lattice(space.tuning, planes, space.plan.nodes, costs.tail.size):
        return use_lattice(space, costs, planes)
    return Step.COUNT_ARCS


@inline
def next_edges(space: Space, costs: Costs, half: int, budget: int) -> tuple[Column, Column, Column, Column]:
    """For one of two lanes, which go from the two ends of the edge list to its middle."""
    lane, edges = lanes_of(space)[half], costs.tail.size
    done = lane.cursor if lane.unfinished else 0
    own_edges = (edges + 1 - half) // 2
    lane.cursor = min(own_edges, done + budget * CHEAP_VISITS // 4)
    lane.unfinished = lane.cursor < own_edges
    if half:
        return listed_edges(costs, edges - lane.cursor, edges - done)
    return listed_edges(costs, done, lane.cursor)


@inline
def count_arcs(space: Space, costs: Costs, half: int, budget: int) -> None:
    if not lanes_of(space)[half].unfinished:
        fill_bytes(arc_counts_of(space, half), 0)
    tail, head, _, _ = next_edges(space, costs, half, budget)
    scan.count_arcs(arc_counts_of(space, half), tail, head)


@inline
def after_count(space: Space, costs: Costs) -> int:
    arcs, max_degree = scan.sum_counts(arc_counts_of(space, 0), arc_counts_of(space, 1))
    space.plan.arcs = arcs
    is_large = costs.tail.size >= space.tuning.min_order_edges
    space.plan.has_order = is_large and guess.is_wanted(space, costs) and guess.terminals_meet(costs)
    cost_bounds_of(space).max_degree = max_degree
    return scan_if_needed(space, costs)


@inline
def scan_block(space: Space, costs: Costs, block: int, budget: int) -> None:
    plan, found = space.plan, scans_of(space)[block]
    if block < plan.node_blocks:
        start, stop = block_range(block, plan.nodes)
        cost0, cost1 = node_costs(costs, start, stop)
        scan.scan_nodes(found, cost0, cost1)
        return
    start, stop = block_range(block - plan.node_blocks, plan.nodes if costs.offsets.size else costs.tail.size)
    for plane in range(max(1, costs.offsets.size)):
        forward, backward = capacities(costs, plane * plan.nodes + start, plane * plan.nodes + stop)
        scan.scan_capacities(found, forward, backward, plane > 0)


@inline
def after_scan(space: Space, costs: Costs) -> int:
    scan.sum_scans(cost_bounds_of(space), scans_of(space), space.plan.node_blocks)
    return choose_numbers(space)


@inline
def arc_table_of(space: Space) -> Column:
    """While a lattice is filled from a list, the arc for each head − tail."""
    return carved(space, space.plan.at_level, 2 * space.plan.nodes, UINT8)


@inline
def prepare_fill(space: Space, costs: Costs) -> int:
    """The network is stored so that the label to be worked on is its label 1."""
    plan, net = space.plan, stored_network(space)
    plan.mirrored = space.cursor.label == 0 and not space.options.thesis
    outside_record = part_of(net.values, net.values.size - plan.degree - 1, net.values.size)
    fill_bytes(outside_record, 0)
    if not plan.degree:
        fill.place_arcs(net.first, arc_counts_of(space, 0), arc_counts_of(space, 1))
    elif costs.tail.size:
        fill_bytes(arc_table_of(space), fill.NO_ARC)
        for arc in range(plan.degree // 2 - plan.planes, plan.degree // 2 + plan.planes):
            viewed(arc_table_of(space), BYTES)[plan.nodes + viewed(net.offsets, WORDS)[arc]] = arc
    return Step.FILL_NODES


@inline
def forecast(space: Space, costs: Costs) -> int:
    plan = space.plan
    plan.bands, plan.band_nodes = lattice.divide_into_bands(space.tuning, plan.nodes, 2 * plan.reach)
    plan.most_nodes_have_terminals = guess.forecast_label(space, costs)
    if guess.is_wanted(space, costs) and not (plan.most_nodes_have_terminals or guess.terminals_meet(costs)):
        guess.begin_probe(space, costs)
        return Step.PROBE
    return prepare_fill(space, costs)


@inline
def after_probe(space: Space, costs: Costs) -> int:
    guess.judge_probe(space)
    return prepare_fill(space, costs)


@inline
def slots_from(space: Space, node: int, arc: int) -> Column:
    """The values from a slot of a node's record on. On arc arrays, that record is just the excess."""
    plan, values = space.plan, stored_network(space).values
    return part_of(values, plan.arcs + node * (plan.degree + 1) + arc, values.size)


@inline
def fill_plane(space: Space, costs: Costs, plane: int, start: int, stop: int) -> None:
    """Add a plane's capacities to the arcs that leave a range of nodes, in both directions."""
    plan, offset = space.plan, viewed(costs.offsets, WORDS)[plane]
    scale = scale_of(plan.exponent, plan.edge_limit)
    arc = plan.degree // 2
    while viewed(offsets_of(space), WORDS)[arc] != offset:
        arc += 1
    cells = plane * plan.nodes
    forward = part_of(costs.forward, cells + start, cells + stop)
    fill.add_plane(slots_from(space, start, arc), plan.degree + 1, forward, scale)
    first = max(start, offset)
    if first < stop:
        backward = part_of(costs.backward, cells + first - offset, cells + stop - offset)
        fill.add_plane(slots_from(space, first, plan.degree - 1 - arc), plan.degree + 1, backward, scale)


@inline
def fill_nodes(space: Space, given: Costs, block: int, budget: int) -> None:
    """With their residuals too, if those come as planes. A tile at a time stays in the first cache."""
    plan, costs = space.plan, oriented(given, space.plan.mirrored)
    stride = plan.degree + 1
    first, last = block_range(block, plan.nodes)
    for start in range(first, last, TILE):
        stop = min(start + TILE, last)
        if plan.degree:
            fill_bytes(part_of(stored_network(space).values, start * stride, stop * stride), 0)
        cost0, cost1 = node_costs(costs, start, stop)
        excesses = slots_from(space, start, plan.degree)
        fill.fill_excess(excesses, stride, cost0, cost1, scale_of(plan.exponent, plan.node_limit))
        for plane in range(costs.offsets.size):
            fill_plane(space, costs, plane, start, stop)


@inline
def after_nodes(space: Space, costs: Costs) -> int:
    return Step.FILL_EDGES if costs.tail.size else Step.CHOOSE_SOURCE


@inline
def fill_lattice_edges(space: Space, costs: Costs, number: int, budget: int) -> None:
    """Each lane writes to nodes of its own, so repeated pairs add up without a race."""
    plan = space.plan
    lane = lanes_of(space)[number]
    values = stored_network(space).values
    start = plan.nodes * number // space.options.threads
    stop = plan.nodes * (number + 1) // space.options.threads
    scale = scale_of(plan.exponent, plan.edge_limit)
    if not lane.unfinished:
        lane.cursor = 0
    while lane.cursor < plan.edge_blocks and budget > 0:
        block = scans_of(space)[plan.node_blocks + lane.cursor]
        if block.first_node < stop and start <= block.last_node:
            first_edge, last_edge = block_range(lane.cursor, costs.tail.size)
            edges = listed_edges(costs, first_edge, last_edge)
            owns_all = start <= block.first_node and block.last_node < stop
            if fill.add_edges(values, plan.degree, arc_table_of(space), edges, scale, (start, stop), owns_all):
                cost_bounds_of(space).shares_slots = True
            budget -= BLOCK // CHEAP_VISITS
        lane.cursor += 1
    lane.unfinished = lane.cursor < plan.edge_blocks


@inline
def fill_edges(space: Space, given: Costs, lane: int, budget: int) -> None:
    plan = space.plan
    costs = oriented(given, space.plan.mirrored)
    net = stored_network(space)
    if plan.degree:
        fill_lattice_edges(space, costs, lane, budget)
    else:
        edges = next_edges(space, costs, lane, budget)
        scale = scale_of(plan.exponent, plan.edge_limit)
        fill.fill_arcs(net.values, net.ends, arc_counts_of(space, lane), edges, scale, -1 if lane else 1)


@inline
def after_edges(space: Space, costs: Costs) -> int:
    """Repeated pairs give a node more edges than its lattice has arcs. If sums may overflow, it is built again."""
    bounds = cost_bounds_of(space)
    if bounds.shares_slots:
        degrees = stored_network(space).link
        fill_bytes(degrees, 0)
        scan.count_arcs(degrees, costs.tail, costs.head)
        for degree in viewed(degrees, INT32S):
            bounds.max_degree = max(bounds.max_degree, wide(degree))
    return Step.CHOOSE_SOURCE if fits(rounding_of(space.plan), bounds) else Step.SCAN
