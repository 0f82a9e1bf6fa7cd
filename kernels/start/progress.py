"""When the sweeps stop, from their own progress.

The *border* is the edges from nodes with an excess to nodes without. Those of them that are not full yet are *open*,
and stand for the pivots that are left. While they close, the border turns into a cut. Where a few seeds are far apart
it stays the open front of their excess, and the sweeps are given up.
"""

from ..jit import inline
from ..state import State

GO_ON, ADOPT, GIVE_UP = range(3)
# An open edge is worth sweeping so many nodes once more, and four times as many if its flow has to cross bare ones.
NODES_PER_OPEN_EDGE = 24_000
MAX_OPEN_SHARE = 0.8  # of a border that is of use where most nodes are bare
FINAL_OPEN_SHARE = 0.2  # and of one that is worth starting from
MIN_BORDER = 0.001  # edges a node; a shorter one only shows where the excess of tiny seeds has faded


@inline
def has_stalled(state: State) -> bool:
    """Whether twice the sweeps have neither closed many edges nor a larger share of the border."""
    if state.sweeps & (state.sweeps - 1):
        return False
    border, is_open = state.earlier_border, state.earlier_open_border
    state.earlier_border, state.earlier_open_border = state.border, state.open_border
    return 0 <= 0.85 * is_open <= state.open_border and 0.93 * is_open * state.border <= state.open_border * border


@inline
def judge_batch(state: State, last_open_border: int, planes: int) -> int:
    """The border was counted in so many planes. The cost of what is left falls about as that of the sweeps rises."""
    pays = state.open_border * NODES_PER_OPEN_EDGE * (1 if state.dense else 4) > state.sweeps * state.nodes * planes
    is_cut = state.open_border < MAX_OPEN_SHARE * state.border and state.border >= MIN_BORDER * state.nodes
    is_front = not (state.dense or is_cut)
    closing_fast = not state.dense and 3 * state.open_border < 2 * last_open_border
    if has_stalled(state) or state.hurry or not (pays or is_front or closing_fast):
        return ADOPT if state.dense or (is_cut and state.open_border < FINAL_OPEN_SHARE * state.border) else GIVE_UP
    return GO_ON
