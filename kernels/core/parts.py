"""The ways in which a step divides into parts.

Each function returns how many parts there are, how many of the next ones may run at once, and the work of one.
A *block* is a fixed number of nodes or edges. A *band* also writes to the nodes next to it, so the even
bands go before the odd ones. A *lane* has no fixed work: it goes on for a budget, and is resumed if it is unfinished.
"""

from ..compiler.jit import inline
from ..simplex.counters import BLOCK, CHEAP_VISITS
from .memory import block_count, lanes_of
from .state import Plan, Space

Parts = tuple[int, int, int]
AS_LANES = 0  # in place of the work


@inline
def block_range(block: int, items: int) -> tuple[int, int]:
    return block * BLOCK, min((block + 1) * BLOCK, items)


@inline
def even_bands(plan: Plan) -> int:
    return (plan.bands + 1) // 2


@inline
def band_range(plan: Plan, part: int) -> tuple[int, int]:
    band = 2 * part if part < even_bands(plan) else 2 * (part - even_bands(plan)) + 1
    stop = plan.nodes if band == plan.bands - 1 else (band + 1) * plan.band_nodes
    return band * plan.band_nodes, stop


@inline
def is_unfinished(space: Space, lane: int) -> bool:
    return lanes_of(space)[lane].unfinished != 0


@inline
def block_work(plan: Plan) -> int:
    return min(BLOCK, plan.nodes) * (4 + plan.degree) // (4 * CHEAP_VISITS) + 1


@inline
def independent(space: Space, blocks: int) -> Parts:
    return blocks, blocks - space.cursor.part, block_work(space.plan)


@inline
def none(space: Space) -> Parts:
    return independent(space, 0)


@inline
def node_blocks(space: Space) -> Parts:
    return independent(space, space.plan.node_blocks)


@inline
def edge_blocks(space: Space) -> Parts:
    return independent(space, space.plan.edge_blocks)


@inline
def all_blocks(space: Space) -> Parts:
    return independent(space, block_count(space.plan))


@inline
def node_blocks_in_turn(space: Space) -> Parts:
    return space.plan.node_blocks, 1, block_work(space.plan)


@inline
def edge_blocks_in_turn(space: Space) -> Parts:
    return space.plan.edge_blocks, 1, block_work(space.plan)


@inline
def edge_blocks_there_and_back(space: Space) -> Parts:
    return 2 * space.plan.edge_blocks, 1, block_work(space.plan)


@inline
def bands(space: Space) -> Parts:
    plan, part = space.plan, space.cursor.part
    round_end = even_bands(plan) if part < even_bands(plan) else plan.bands
    return plan.bands, round_end - part, block_work(plan) * (plan.band_nodes // BLOCK + 1)


@inline
def blocks_or_bands(space: Space) -> Parts:
    """For a step that on a lattice writes only to a block's own nodes, and on arc arrays to their neighbours too."""
    return node_blocks(space) if space.plan.degree else bands(space)


@inline
def one_lane(space: Space) -> Parts:
    return 1, 1, AS_LANES


@inline
def two_lanes(space: Space) -> Parts:
    return 2, 2, AS_LANES


@inline
def filling_lanes(space: Space) -> Parts:
    """A lattice has one for each thread, and arc arrays have one for each end of the edge list."""
    lanes = space.options.threads if space.plan.degree else 2
    return lanes, lanes, AS_LANES


@inline
def slabs(space: Space) -> Parts:
    return space.cursor.slabs, space.cursor.slabs, AS_LANES
