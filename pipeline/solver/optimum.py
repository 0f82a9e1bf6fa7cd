"""The one loop from a problem to a proved optimum: slices of the cut, the verdict on its labels, and refinement steps.

The cut judges the normal form that it was given. If that is not the energy itself, the labels are priced again here.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from ...formats.model.arrays import Number
from ...formats.model.normal import overflow_error, residual_form
from ...kernels import sums
from ...kernels.pricing import TOLERANCE, error_bound, is_proved
from ..core.bounds import relative_error
from ..core.edge_flows import maximum_flow
from ..core.problem import Problem, make_tuple
from ..core.workspace import Workspace

MAX_REFINEMENTS = 500  # far more than the 2098 bits of float64 can need


class Verdict(NamedTuple):
    proved: bool
    energy: Number
    bound: Number
    tolerance: float = 0.0  # the gap that is allowed
    flow_bound: float = 0.0  # what the labels cost in the normal form, above its nodes' cheaper costs
    error: float = 0.0


class Watcher(Protocol):
    """Takes the slices of a run that has limits, a log or checkpoints."""

    def advance(self) -> bool:
        """One slice. Returns whether the cut is done, or a limit has come."""

    def follow(self, workspace: Workspace) -> None:
        """Go on in the workspace of a refinement step."""


class Stoppable:
    """The least watcher: it only asks, between slices, whether to stop."""

    def __init__(self, workspace: Workspace, stop: Callable[[], bool]) -> None:
        self.workspace = workspace
        self.stop = stop

    def advance(self) -> bool:
        return self.workspace.advance() or self.stop()

    def follow(self, workspace: Workspace) -> None:
        self.workspace = workspace


def _priced_again(workspace: Workspace) -> Verdict:
    """If violations of submodularity had to be repaired, it is the repaired energy whose minimum is proved."""
    energy, form, _ = workspace.problem
    paid = (form.repaired or energy).cost_total(workspace.labels)
    cheaper, filled = workspace.bound_totals()
    if not (energy.is_integer or math.isfinite(cheaper[2])):
        raise overflow_error()
    floor, flow = sums.value(cheaper, form.shift), workspace.unit * filled
    cut_cost = sums.value(paid) - floor
    value = energy.sum_costs(workspace.labels) if form.repaired else sums.value(paid, energy.constant)
    if energy.is_integer:
        if cut_cost < flow or (cut_cost > flow and workspace.layout.rounding.exact):
            raise RuntimeError("the basis and its flow disagree; was an array changed while the solver used it?")
        return Verdict(cut_cost == flow, value, value - (cut_cost - flow), 0.0, float(cut_cost))
    error = error_bound(paid[2], form.moved + cheaper[2], flow, relative_error(workspace))
    bound = min(value, sums.value(paid, energy.constant), floor + flow + energy.constant)
    proved = is_proved(cut_cost - flow, error, paid[2])
    return Verdict(proved, value, bound, TOLERANCE * paid[2], cut_cost + error, error)


def judge(workspace: Workspace) -> Verdict:
    energy, form, _ = workspace.problem
    totals = workspace.totals
    if form.base_flow is not None or not totals.proved:
        return _priced_again(workspace)
    if energy.is_integer:
        value = (totals.paid_high << 32) + totals.paid_low + energy.constant
        return make_tuple(Verdict, (True, value, value, 0.0, 0.0, 0.0))
    value = math.fsum((totals.paid_sum, totals.paid_error, energy.constant))
    bound = min(value, totals.lower_bound + energy.constant)
    return make_tuple(Verdict, (True, value, bound, TOLERANCE * totals.paid_size, 0.0, 0.0))


def _refined(workspace: Workspace, verdict: Verdict) -> Workspace:
    """For another step, after labels that were not proved.

    If the labels bound the flow much better than was known, the same normal form is rounded more finely. Otherwise
    the flow so far is taken out of the energy exactly, and what is left is solved.
    """
    problem = workspace.problem
    known = verdict.flow_bound if verdict.flow_bound >= 0 else math.inf
    if known <= problem.known_flow / 4 and not verdict.error > verdict.tolerance / 2:
        finer = workspace.successor(problem._replace(known_flow=known))
        if finer.plan().rounding != workspace.layout.rounding:
            return finer
    if verdict.tolerance == math.inf:
        raise overflow_error()
    form = residual_form(problem.energy, maximum_flow(workspace).exact())
    known = 2.0 * sums.value(form.energy.cost_total(workspace.labels))
    return workspace.successor(Problem(problem.energy, form, known))


def minimize(workspace: Workspace, watcher: Watcher | None = None) -> tuple[Workspace, Verdict | None]:
    """Returns the last workspace, and its verdict unless the watcher has stopped it.

    Judging and refining only read a workspace, so they need not hold it against other calls.
    """
    for _ in range(MAX_REFINEMENTS):
        while not (watcher or workspace).advance():
            pass
        if watcher and not workspace.is_done:
            return workspace, None
        verdict = judge(workspace)
        if verdict.proved:
            return workspace, verdict
        counts = workspace.counts()
        workspace = _refined(workspace, verdict)
        workspace.earlier_counts = counts
        if watcher:
            watcher.follow(workspace)
    raise RuntimeError("the gap between the labels and the flow does not close")
