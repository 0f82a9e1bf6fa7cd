"""What a pivot rule reports: running counts, running totals, and a fixed buffer with a row a pivot."""

from typing import Any, NamedTuple

import numpy as np

from .jit import inline
from .machine import at
from .layouts import NONE
from .sums import add

# Entries of `counts`. BUDGET is the work allowed in one slice; another thread may zero it to end the slice.
ROOT_STEPS, EDGE_STEPS, RECOLORINGS, ACTIVE, BUDGET, TOP_LEVEL = range(6)
# Columns of `trace`. A variable is a node and either NODE_VARIABLE - label, or the arc whose residual is its reduced
# cost. A leaving edge is given by the arc that blocked: its basic variable is the reverse arc's, or its slack.
ENTERING_NODE, ENTERING_ARC, LEAVING_NODE, LEAVING_ARC, ACTIVE_AFTER, RECOLORED = range(6)
NODE_VARIABLE = NONE
BLOCK = 8192  # nodes that share an entry of `touched`


class Tally(NamedTuple):
    counts: np.ndarray
    totals: np.ndarray  # two wide totals: the objective's fall and the lower bound's rise
    touched: np.ndarray  # whether a cost, a residual or an excess in each block has changed since the last optimum
    trace: np.ndarray  # (rows, 6); no rows unless every pivot is wanted
    traced_totals: np.ndarray  # (rows, 4): the totals after each pivot


NO_TRACE = np.empty((0, 6), np.int64), np.empty((0, 4), np.int64)


def new_tally(nodes: int) -> Tally:
    return Tally(np.zeros(6, np.int64), np.zeros(4, np.int64), np.zeros(-(-nodes // BLOCK), bool), *NO_TRACE)


@inline
def touch(tally: Tally, node: int) -> None:
    tally.touched[at(node) // at(BLOCK)] = True


@inline
def lower_objective(tally: Tally, amount: Any) -> None:
    tally.totals[0], tally.totals[1] = add((tally.totals[0], tally.totals[1]), amount)


@inline
def raise_bound(tally: Tally, amount: Any) -> None:
    tally.totals[2], tally.totals[3] = add((tally.totals[2], tally.totals[3]), amount)


@inline
def record_pivot(tally: Tally, row: int, variables: tuple[int, int, int, int], recolored: bool) -> None:
    root_step = variables[ENTERING_ARC] < 0
    tally.counts[ROOT_STEPS] += root_step
    tally.counts[EDGE_STEPS] += not root_step
    tally.counts[RECOLORINGS] += recolored
    if row < tally.trace.shape[0]:
        for column in range(4):
            tally.trace[at(row), column] = variables[column]
            tally.traced_totals[at(row), column] = tally.totals[column]
        tally.trace[at(row), ACTIVE_AFTER] = tally.counts[ACTIVE]
        tally.trace[at(row), RECOLORED] = recolored
