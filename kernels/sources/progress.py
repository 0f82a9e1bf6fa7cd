"""When the diffusion stops, judged from its own progress.

The *border* is the edges from nodes with an excess to nodes without. Those of them that are not full yet are *open*,
and stand for the pivots that are left. While they close, the border turns into a cut. Where a few seeds are far apart
it stays the open front of their excess, and the diffusion is given up.
"""

import ctypes

from ..compiler.jit import inline, record

PASSES_PER_BATCH = 8
NODES_PER_OPEN_EDGE = 24_000  # an open edge is worth one more pass over so many nodes
BARE_FACTOR = 4  # times as many if its flow has to cross nodes with no terminal
LISTED_EDGE_COST = 100  # an edge of arc arrays is charged as so many of a lattice when a pass is weighed
STALLED = 0.93  # the share of the open edges that twice the passes must not leave
MAX_OPEN_SHARE = 0.93  # of a border that is adopted
MAX_OPEN_SHARE_OF_SEEDS = 0.5  # the same where terminals are few


@record
class Diffusion(ctypes.Structure):
    border: int  # after the last batch of passes
    open_border: int
    earlier_border: int  # when the count of passes was last a power of two
    earlier_open_border: int
    passes: int
    exponent: int  # of the copy's unit, in the network's units


@inline
def has_stalled(run: Diffusion) -> bool:
    """Stalled: doubling the passes has hardly lowered the count of open edges, or their share of the border."""
    is_power_of_two = run.passes & (run.passes - 1) == 0
    if not is_power_of_two:
        return False
    earlier_border, still_open = run.earlier_border, STALLED * run.earlier_open_border
    run.earlier_border, run.earlier_open_border = run.border, run.open_border
    if run.passes == PASSES_PER_BATCH:
        return False
    return run.open_border >= still_open and run.open_border * earlier_border >= still_open * run.border


@inline
def goes_on(run: Diffusion, counted_edges: int, is_dense: int) -> bool:
    """Whether another batch pays. The cost of what is left falls about as that of the passes rises."""
    worth = NODES_PER_OPEN_EDGE if is_dense else NODES_PER_OPEN_EDGE * BARE_FACTOR
    return run.open_border * worth > run.passes * counted_edges and not has_stalled(run)


@inline
def is_worth_adopting(run: Diffusion, is_dense: int) -> bool:
    """Filling a border that is mostly open could misplace far more flow than there was."""
    return run.open_border <= (MAX_OPEN_SHARE if is_dense else MAX_OPEN_SHARE_OF_SEEDS) * run.border
