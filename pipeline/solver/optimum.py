"""From a problem to a proved optimum: the compiled cut, its verdict on the input's costs, and refinement steps.

The cut checks the normal form that it was given. If that is not the energy itself, the labels are priced again here.
"""

import math
from typing import NamedTuple

import numpy as np

from ...formats.arrays import Number
from ...formats.normal import overflow_error, residual_form
from ...kernels import sums
from ...kernels.pricing import TOLERANCE, error_bound, is_proved
from ...kernels.state import DONE, State
from ..simplex.network import Graph
from ..simplex.problem import Problem, costs_of
from ..simplex.run import cheaper_total
from ..simplex.workspace import borrow, give_back
from .edge_flows import maximum_flow

MAX_REFINEMENTS = 500  # far more than the 2098 bits of float64 can need
_make = tuple.__new__  # a named tuple, at a third of the price of calling its class


class Verdict(NamedTuple):
    proved: bool
    energy: Number
    bound: Number
    tolerance: float = 0.0  # the gap that is allowed
    cut: float = 0.0  # what the labels cost in the normal form, above its nodes' cheaper costs: a bound on the flow
    error: float = 0.0


def _integer_verdict(graph: Graph, paid: sums.Total) -> Verdict:
    state, (energy, form, _) = graph.state, graph.problem
    cut = sums.value(paid) - sums.value(cheaper_total(state), form.shift)
    gap = cut - graph.unit * sums.value((state.filled_high, state.filled_low))
    if gap < 0 or (gap and state.exact):
        raise RuntimeError("the basis and its flow disagree; was an array changed while the solver used it?")
    value = sums.value(paid, energy.constant)
    return Verdict(not gap, value, value - gap, 0.0, float(cut))


def _float_verdict(graph: Graph, paid: sums.Total) -> Verdict:
    state, (energy, form, _), cheaper = graph.state, graph.problem, cheaper_total(graph.state)
    if not math.isfinite(cheaper[2]):
        raise overflow_error()
    floor, flow = sums.value(cheaper, form.shift), graph.unit * sums.value((state.filled_high, state.filled_low))
    cut, error = sums.value(paid) - floor, error_bound(paid[2], form.moved + cheaper[2], flow, graph.relative_error)
    value, proved = sums.value(paid, energy.constant), is_proved(cut - flow, error, paid[2])
    return Verdict(proved, value, min(value, floor + flow + energy.constant), TOLERANCE * paid[2], cut + error, error)


def judge(graph: Graph) -> Verdict:
    """If violations of submodularity had to be repaired, it is the repaired energy whose minimum is proved."""
    state, (energy, form, _) = graph.state, graph.problem
    if form.base_flow is None and state.proved and state.integer:
        value = (state.paid_high << 32) + state.paid_low + energy.constant
        return _make(Verdict, (True, value, value, 0.0, 0.0, 0.0))
    if form.base_flow is None and state.proved:
        value = math.fsum((state.paid_sum, state.paid_error, energy.constant))
        bound = min(value, state.lower_bound + energy.constant)
        return _make(Verdict, (True, value, bound, TOLERANCE * state.paid_size, 0.0, 0.0))
    paid = (form.repaired or energy).cost_total(graph.labels())
    verdict = (_integer_verdict if state.integer else _float_verdict)(graph, paid)
    if not form.repaired:
        return verdict
    return verdict._replace(energy=(value := energy.sum_costs(graph.labels())), bound=min(value, verdict.bound))


def _rounding(state: State) -> tuple[int, int, int]:
    return state.exponent, state.node_limit, state.edge_limit


def refined(graph: Graph, verdict: Verdict, refinements: int) -> Problem:
    """The problem for another step, after `refinements` whose labels were not proved.

    If the labels bound the flow much better than was known, the same normal form is rounded more finely. Otherwise
    the flow so far is taken out of the energy exactly, and what is left is solved.
    """
    problem = graph.problem
    if refinements >= MAX_REFINEMENTS:
        raise RuntimeError("the gap between the labels and the flow does not close")
    known = verdict.cut if verdict.cut >= 0 else math.inf
    if known <= problem.known_flow / 4 and not verdict.error > verdict.tolerance / 2:
        finer = Graph.begun(problem._replace(known_flow=known), thesis=graph.state.thesis)
        if _rounding(finer.planned()) != _rounding(graph.state):
            return finer.problem
    if verdict.tolerance == math.inf:
        raise overflow_error()
    form = residual_form(problem.energy, maximum_flow(graph).exact())
    return Problem(problem.energy, form, 2.0 * sums.value(form.energy.cost_total(graph.labels())))


def minimize(
    problem: Problem, ties: int = 0, keep_graph: bool = False
) -> tuple[np.ndarray, Verdict, int, Graph | None]:
    """The labels, their verdict, the pivots, and the graph unless its workspace has gone back to serve the next cut.

    There is no limit or log, but between slices Python hears Ctrl-C.
    """
    workspace, pivots = borrow(), 0
    state = workspace.state
    for refinements in range(MAX_REFINEMENTS + 1):
        workspace.begin(costs_of(problem.form.energy), ties, None, problem.known_flow)
        while state.step != DONE:
            workspace.advance()
        verdict, pivots = judge(graph := Graph(problem, workspace)), pivots + state.pivots
        if verdict.proved:
            break
        problem = refined(graph, verdict, refinements)
    return graph.labels().copy(), verdict, pivots, graph if keep_graph or not give_back(workspace) else None
