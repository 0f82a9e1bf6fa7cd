"""A label for every node of any binary energy: what the relaxation decides, and a descent by cuts on the rest."""

import math
import numbers
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from ...formats.arrays import Number
from ...formats.energy import Energy
from ...formats.errors import warn
from ...formats.normal import summed_pairs
from ...kernels.pricing import TOLERANCE
from ...kernels.reductions.flips import build_flips
from ..core.problem import require_energy
from ..solver.api import solve
from ..solver.engine import Engine
from ..solver.settings import RunSettings, require_at_least
from .relaxation import UNDECIDED, Relaxation, Relaxer

PATIENCE = 12  # cuts; the descent ends when so many together gain next to nothing
NEXT_TO_NOTHING = 0.002  # as a share of all that the cuts after the first have gained
MAX_EXACT = 2**52  # integer costs whose sums may pass this are searched as floats


@dataclass(frozen=True, eq=False)
class Improvement:
    """A labelling of an energy with any pairs, as `improve` returns it.

    Attributes
    ----------
    status : {"optimal", "improved", "stopped"}
        The bound proves the labels optimal; or the descent has ended; or a limit came first.
    energy : int or float
        Of the labels.
    lower_bound : int, float or Fraction
        The relaxation's.
    labels : ndarray of uint8, in the grid's shape if there is one
    pivots : int
    seconds : float
    """

    status: str
    energy: Number
    lower_bound: Number | Fraction
    labels: np.ndarray = field(repr=False)
    pivots: int
    seconds: float


def _among(energy: Energy, free: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unary costs, ends and tables of the free nodes, given the others' labels. A finite cost stands for inf."""
    largest = max(map(abs, (*energy.node_range, *energy.edge_range)))
    exact = energy.is_integer and 4 * largest * (1 + energy.edge_count) < MAX_EXACT
    if not exact:
        energy = Energy(
            energy.unary.astype(float),
            energy.edges[kept := np.not_equal(*energy.edges.T)],
            energy.pairwise[kept].astype(float),
        )
    pairs = summed_pairs(energy)[1]
    unary, tables = (
        costs.astype(np.int64 if exact else float) for costs in (energy.unary, np.stack(pairs.tables(), axis=1))
    )
    if largest == math.inf:
        outweighing = 4 * sum(abs(costs).sum(where=costs < np.inf) for costs in (unary, tables)) or 1.0
        unary, tables = np.minimum(unary, outweighing), np.minimum(tables, outweighing)
    tail, head, square = pairs.tail, pairs.head, tables.reshape(-1, 2, 2)
    for own, other, by_other in ((tail, head, square.swapaxes(1, 2)), (head, tail, square)):
        edges = np.flatnonzero(free[own] & ~free[other])
        np.add.at(unary, own[edges], by_other[edges, labels[other[edges]]])
    inner, places = free[tail] & free[head], np.cumsum(free, dtype=np.int32) - np.int32(1)
    return unary[free], np.stack((places[tail[inner]], places[head[inner]])), tables[inner]


def _descend(
    columns: tuple[np.ndarray, ...], labels: np.ndarray, seed: int, patient: Callable[[], bool]
) -> tuple[int, bool]:
    """Changes the labels in place. Returns the pivots, and whether the descent came to its end."""
    (unary, ends, tables), random, pivots = columns, np.random.default_rng(seed), 0
    network = tuple(np.empty(size, unary.dtype) for size in (labels.size,) * 2 + (len(tables),) * 2)
    own, values = Energy(unary, ends.T, tables), list[Number]()
    while len(values) <= PATIENCE or values[-PATIENCE - 1] - values[-1] > NEXT_TO_NOTHING * (values[0] - values[-1]):
        if not patient():
            return pivots, False
        build_flips(unary, ends, tables, labels, random.random(labels.size), network)
        flips = solve(Energy.from_capacities(network[1], network[0], *ends, *network[2:]), ties=1)
        labels ^= flips.labels
        values.append(own.sum_costs(labels))
        pivots += flips.pivots
    return pivots, True


def proves_optimum(energy: Energy, labels: np.ndarray, bound: Number | Fraction, share: float = 2 * TOLERANCE) -> bool:
    """Whether a lower bound leaves no room for a better labelling. A float may miss by a `share` of what it pays."""
    gap = energy.sum_costs(labels) - bound
    return bool(gap < 1 if energy.is_integer else gap <= share * energy.cost_total(labels)[2] < math.inf)


def improved(
    energy: Energy, relaxed: Relaxation, given: np.ndarray | None, seed: int, patient: Callable[[], bool]
) -> Improvement:
    """The decided labels can replace those of any labelling without raising its energy."""
    began, decided, pivots, ended = time.perf_counter(), relaxed.labels.ravel(), 0, relaxed.status != "stopped"
    start = (energy.cost1 < energy.cost0).view(np.uint8) if given is None else given
    labels = np.where(free := decided == UNDECIDED, start, decided.view(np.uint8))
    if ended and free.any():
        pivots, ended = _descend(_among(energy, free, labels), own := labels[free], seed, patient)
        labels[free] = own
    labels = min(labels, start, key=energy.sum_costs)  # against rounding
    value, proved = (
        energy.sum_costs(labels),
        relaxed.status == "optimal" or proves_optimum(energy, labels, relaxed.lower_bound),
    )
    if value == math.inf and ended:
        warn("no labelling with a finite energy was found; try another seed, or start from one")
    status, seconds = (
        "optimal" if proved else "improved" if ended else "stopped",
        relaxed.seconds + time.perf_counter() - began,
    )
    labels = labels.reshape(relaxed.labels.shape).copy()
    return Improvement(status, value, min(value, relaxed.lower_bound), labels, relaxed.pivots + pivots, seconds)


def improve(
    energy: Energy, labels: ArrayLike | None = None, time_limit: float | None = None, seed: int = 0
) -> Improvement:
    """Label every node of a binary energy whose pairs need not be submodular.

    It keeps the labels that `relax` decides, and descends by cuts on the other nodes.

    Parameters
    ----------
    energy : Energy
    labels : array_like of 0 and 1, flat or in the grid's shape, optional
        The start. The result's energy is never above its.
    time_limit : float, optional
        Seconds, after which the labels in hand are returned.
    seed : int
        Without a time limit, the same seed gives the same labels.

    Returns
    -------
    Improvement

    Raises
    ------
    InputError
        For a bad argument.
    InfeasibleError
        If the relaxation shows that the infinite costs allow no labelling.

    Examples
    --------
    >>> triangle = pivotcut.Energy([[0, 0]] * 3, [[0, 1], [1, 2], [0, 2]], [[2, 0, 0, 2]] * 3)
    >>> found = pivotcut.improve(triangle)
    >>> found.status, found.energy, found.lower_bound
    ('improved', 2, 0)
    """
    require_energy(energy)
    require_at_least(time_limit, 0, "time_limit")
    require_at_least(-1 if seed is None else seed, 0, "seed", numbers.Integral)
    deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
    if labels is not None:
        energy.evaluate(labels)  # for its checks
    given = None if labels is None else np.asarray(labels).ravel().astype(np.uint8)
    relaxed = Relaxer(energy, lambda solved: Engine.of(solved, "level", None)).run(RunSettings(time_limit=time_limit))
    return improved(energy, relaxed, given, seed, lambda: time.perf_counter() < deadline)
