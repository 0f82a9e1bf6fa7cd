"""What must hold after each step of a cut. PIVOTCUT_CHECK=1 turns these checks on."""

from .jit import driver, inline, switch
from .machine import require, viewed
from .rounding import fits, scale_of
from .simplex import invariants
from .state import DONE, FILL_EDGES, SCAN, Costs
from .steps import node_costs
from .workspace import BYTES, Space, buckets_of, labels_of, lanes_of, network_of, part_of, slab_of, stored_network


@inline
def fits_memory(space: Space, costs: Costs) -> None:
    state = space.state
    require(state.kept_bytes <= state.needed_bytes, "what is kept is needed", state.kept_bytes)


@inline
def numbers_fit(space: Space, costs: Costs) -> None:
    require(space.state.step == SCAN or fits(space.state), "no node's load can overflow", space.state.exponent)


@inline
def has_labels(space: Space, costs: Costs) -> None:
    labels = viewed(labels_of(space), BYTES)
    for node in range(space.state.nodes):
        require(labels[node] <= 1, "a label is 0 or 1", node)


@inline
def holds_a_flow(space: Space, costs: Costs) -> None:
    state = space.state
    if state.step == FILL_EDGES or not costs.cost0.size:
        return
    zero, one = node_costs(costs, state.mirrored != 0, 0, state.nodes)
    onward, back = (costs.backward, costs.forward) if state.mirrored else (costs.forward, costs.backward)
    edges = costs.tail, costs.head, onward, back
    given = invariants.node_checksum(zero, one, scale_of(state, state.node_limit))
    given -= invariants.edge_checksum(edges, costs.offsets, scale_of(state, state.edge_limit))
    found = invariants.network_checksum(stored_network(space), state.thesis)
    require(found == given, "the network holds the costs, less a flow", 0)


@inline
def check_slabs(space: Space, costs: Costs, feasible: bool, settled: bool, levels: bool) -> None:
    holds_a_flow(space, costs)
    for slab in range(space.state.slabs):
        lane = lanes_of(space)[slab]
        net = slab_of(space, space.state.label, lane.start, lane.stop)
        invariants.check_basis(net, feasible, settled, False)
        if levels:
            invariants.check_levels(net, buckets_of(space, slab), lane, part_of(net.link, 0, 0))


@inline
def is_a_forest(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, False, False, False)


@inline
def is_feasible(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, True, False, False)


@inline
def is_settled(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, True, True, False)


@inline
def has_levels(space: Space, costs: Costs) -> None:
    check_slabs(space, costs, True, True, True)


@inline
def is_optimal(space: Space, costs: Costs) -> None:
    invariants.check_basis(network_of(space, space.state.label), True, not space.state.thesis, True)


@inline
def has_fewest_ones(space: Space, costs: Costs) -> None:
    invariants.check_fewest_ones(network_of(space, 1 - space.state.ties), labels_of(space), space.state.ties)


BUILD = (fits_memory, fits_memory, fits_memory, numbers_fit, fits_memory, has_labels, holds_a_flow, holds_a_flow)
GUESS = (holds_a_flow,) * 5
START = (is_a_forest, is_feasible, is_settled, is_settled, has_levels, has_levels, holds_a_flow)
FINISH = (is_optimal, has_fewest_ones, has_fewest_ones)
POSTCONDITIONS = (*BUILD, *GUESS, *START, *FINISH)
assert len(POSTCONDITIONS) == DONE
_check_step = switch(POSTCONDITIONS)


@driver
def check_step(space: Space, costs: Costs, step: int) -> None:
    """Of a step that has just been concluded."""
    _check_step(step, space, costs)
