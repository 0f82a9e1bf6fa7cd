"""When the sweeps stop, from their own progress.

The *border* is the edges from nodes with an excess to nodes without. Those of them that are not full yet are *open*,
and stand for the pivots that are left. While they close, the border turns into a cut. Where a few seeds are far apart
it stays the open front of their excess, and the sweeps are given up.
"""

from ..jit import inline
from ..state import State

GO_ON, ADOPT, GIVE_UP = range(3)
NODES_PER_OPEN_EDGE = 24_000  # an open edge is worth sweeping so many once more
BARE_FACTOR = 4  # times as many if its flow has to cross bare nodes
STALLED = 0.93  # of the open edges, and of their share of the border


@inline
def has_stalled(state: State) -> bool:
    """Whether twice the sweeps have left most of both."""
    if state.sweeps & (state.sweeps - 1):
        return False
    border, is_open = state.earlier_border, STALLED * state.earlier_open_border
    state.earlier_border, state.earlier_open_border = state.border, state.open_border
    return 0 <= is_open <= state.open_border and is_open * state.border <= state.open_border * border


@inline
def judge_batch(state: State, planes: int) -> int:
    """The border was counted in so many planes. The cost of what is left falls about as that of the sweeps rises."""
    worth = NODES_PER_OPEN_EDGE * (1 if state.dense else BARE_FACTOR)
    pays = state.open_border * worth > state.sweeps * state.nodes * planes
    if pays and not (has_stalled(state) or state.hurry):
        return GO_ON
    # Filling a border that is all open could misplace far more flow than there was.
    return ADOPT if state.open_border <= (STALLED if state.dense else 0.5) * state.border else GIVE_UP
