"""The check that comes before the word "optimal", and the next round for floats that do not pass it.

The labels' energy is summed from the input's costs, and the bound from what the flow has filled. For integers the two
must be equal. For floats their gap, with all that rounding could hide, must be a small share of what the labels pay.
"""

import math
from typing import NamedTuple

import numpy as np

from ...formats.arrays import Number
from ...formats.energy import Energy
from ...formats.normal import overflow_error, residual_form
from ...kernels import sums
from ..simplex import crash
from ..simplex.network import Graph
from ..simplex.problem import EPSILON, Problem, prepare, problem_of
from ..simplex.rules import run_to_the_end
from ..simplex.strategy import forecast
from .edge_flows import maximum_flow
from .ties import swept

TOLERANCE = 2.5e-10  # a quarter of the contract's, which leaves room for the rounding of a stored certificate
MOST_ROUNDS = 500  # far more than the 2098 bits of float64 can need


class Verdict(NamedTuple):
    labels: np.ndarray
    energy: Number
    bound: Number
    room: float  # the gap that is allowed
    proved: bool
    cut: float = 0.0  # what the labels cost in the normal form, above its nodes' cheaper costs: a bound on the flow
    doubt: float = 0.0


def judge_totals(
    labels: np.ndarray,
    paid: sums.Total,
    bounds: tuple[sums.Total, sums.Total],
    constant: Number,
    unit: float,
    noise: float,
    shift: Number = 0,
    moved: float = 0.0,
) -> Verdict:
    """`paid` is the labels' total, `bounds` are a graph's bound totals, and the last two are its normal form's."""
    cheaper, filled = bounds
    energy, floor, units = sums.value(paid, constant), sums.value(cheaper, shift), sums.value(filled)
    if len(paid) == 2:
        if sums.value(paid) != floor + units:
            raise RuntimeError("the basis and its flow disagree; was an array changed while the solver used it?")
        return Verdict(labels, energy, energy, 0.0, True)
    if not math.isfinite(cheaper[2]):
        raise overflow_error()
    flow, cut = unit * units, (sums.value(paid) if constant else energy) - floor
    room, doubt = TOLERANCE * paid[2], noise * (moved + cheaper[2] + abs(flow)) + EPSILON * paid[2]
    proved = abs(cut - flow) + doubt <= room < math.inf
    return Verdict(labels, energy, min(energy, floor + flow + constant), room, proved, cut + doubt, doubt)


def judge(problem: Problem, labels: np.ndarray, paid: sums.Total, bounds: tuple[sums.Total, sums.Total]) -> Verdict:
    """If breaches had to be mended, it is the mended energy whose minimum is proved."""
    form, constant = problem.form, problem.energy.constant
    judged = form.mended.cost_total(labels) if form.mended else paid
    verdict = judge_totals(
        labels, judged, bounds, constant, problem.rounding.unit, problem.noise, form.shift, form.moved
    )
    if not form.mended:
        return verdict
    return verdict._replace(energy=(energy := sums.value(paid, constant)), bound=min(energy, verdict.bound))


def refined(graph: Graph, verdict: Verdict, rounds: int) -> Problem:
    """The problem for another round, after `rounds` whose labels were not proved.

    If the labels bound the flow much better than was known, the same normal form is rounded more finely. Otherwise
    the flow so far is taken out of the energy exactly, and what is left is solved.
    """
    problem = graph.problem
    energy, form, rule = problem[:3]
    if rounds >= MOST_ROUNDS:
        raise RuntimeError("the gap between the labels and the flow does not close")
    known = verdict.cut if verdict.cut >= 0 else math.inf
    if known <= problem.known_flow / 4 and not verdict.doubt > verdict.room / 2:
        finer = problem_of(energy, form, rule, known)
        if finer.rounding != problem.rounding:
            return finer
    if verdict.room == math.inf:
        raise overflow_error()
    form = residual_form(energy, maximum_flow(graph).exact())
    return problem_of(energy, form, rule, 2 * sums.value(form.energy.cost_total(verdict.labels)))


def cut_directly(problem: Problem, ties: int = 0) -> tuple[Graph, Verdict, int]:
    """An optimum and its pivots, with no limit, log or second core: build, pivot, read the labels, check."""
    pivots = 0
    for rounds in range(MOST_ROUNDS + 1):
        rule = run_to_the_end(crash.start(problem, forecast(problem)))
        labels = swept(rule.graph, ties)[:-1]
        labels = labels ^ 1 if ties else labels
        verdict = judge(problem, labels, problem.energy.cost_total(labels), rule.graph.bound_totals())
        pivots += rule.pivots
        if verdict.proved:
            break
        problem = refined(rule.graph, verdict, rounds)
    return rule.graph, verdict, pivots


def optimal_graph(energy: Energy) -> Graph:
    return cut_directly(prepare(energy))[0]
