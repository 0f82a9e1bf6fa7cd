"""Choosing how a cold solve starts: its label, its queue order, and its use of further cores.

The level rule has to carry every node of the final source side to the other label, and barely visits the rest.
So the best start label is the one that most nodes keep.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ...formats.energy import Pairs
from ...kernels import survey
from .problem import Problem, Terminals

LOPSIDED = 4  # a ratio of total excess to total deficit that settles the matter where terminals are dense
SAMPLED_EDGES = 512
HUGE = 1e280  # for inf, in sums that must not overflow
LEAST_NODES_A_THREAD = 20_000
SLAB_OVERHEAD = 4  # a slab needs this many times the nodes that a rival does, since its seam may cost a second solve
LEAST_TERMINALS = 0.02  # of each kind, as a share of each slab; with fewer, one tree spans the slabs
LEAST_SLAB_LAYERS = 8
SAMPLES_A_SLAB = 1000
IDLE_WORK = 0.25  # of a node that does not start active, against one that does


class Forecast(NamedTuple):
    label: int
    dense: bool  # most nodes touch a terminal, so flow stays local and last-in-first-out queues are faster
    sample: Pairs | None = None  # of the edges, off a lattice


def _totals(terminals: Terminals) -> tuple[float, float]:
    """Excess and deficit, with a hard constraint counted as more than any finite cost."""
    hard = 16 * terminals.largest or 1
    return terminals.supply + hard * terminals.forced_zeros, terminals.demand + hard * terminals.forced_ones


def _off_a_lattice(problem: Problem, dense: bool) -> Forecast:
    """Scan lines mean nothing here. Where few nodes have a terminal, each wins the bare ones round it."""
    network = problem.network
    sample = network.pairs_at(np.arange(0, network.edge_count, network.edge_count // SAMPLED_EDGES | 1))
    widths = np.maximum(sample.cost01, sample.cost10)
    (widths := widths[widths > 0]).sort()
    usual = min(float(widths[widths.size // 2]), HUGE) if widths.size else 0.0
    total, majority = survey.balance(network.cost0, network.cost1, problem.layout.starts[0], usual)
    return Forecast(int((total if dense else majority or total) <= 0), dense, sample)


def forecast(problem: Problem) -> Forecast:
    terminals, dense = problem.terminals, problem.terminals.spread > 0
    if problem.layout.offsets is None:
        return _off_a_lattice(problem, dense)
    supply, demand = _totals(terminals)
    if not terminals.lean or (dense and max(supply, demand) > LOPSIDED * min(supply, demand)):
        return Forecast(int(supply <= demand), dense)
    return Forecast(int(terminals.lean < 0), dense)


def slabs(problem: Problem, guess: Forecast, threads: int) -> list[range]:
    """Ranges of nodes to solve side by side before their seams are joined; none if flow would run far across those.

    A sample of the nodes balances the work, which lies mostly at those that start active.
    """
    nodes, offsets = problem.network.node_count, problem.layout.offsets
    if offsets is None:
        return []
    reach = int(np.minimum(offsets, nodes - offsets).max())  # an offset near the node count wraps round the ends
    count = min(threads, nodes // max(SLAB_OVERHEAD * LEAST_NODES_A_THREAD, LEAST_SLAB_LAYERS * reach))
    if count < 2 or (not guess.dense and offsets.size in (4, 8)):  # in a plane, bare nodes lead flow far
        return []
    stride = nodes // (SAMPLES_A_SLAB * count) | 1
    excess = problem.excess(slice(None, None, stride))
    work = np.cumsum(IDLE_WORK + (excess > 0 if guess.label else excess < 0))
    starts = np.searchsorted(work, work[-1] * np.arange(count) / count)
    scarcest = min(np.mean(side * sample > 0) for sample in np.split(excess, starts[1:]) for side in (1, -1))
    if not guess.dense and scarcest < LEAST_TERMINALS:
        return []
    return list(itertools.starmap(range, itertools.pairwise([*(stride * starts).tolist(), nodes])))
