"""What a run that is stopped, in any phase, has to show: real labels, their energy, and a flow with its bound."""

import math
from typing import NamedTuple

import numpy as np

from ...formats.model.arrays import Number
from ..core import hard
from ..core.bounds import Opening, bounds_of, opening_of
from ..core.edge_flows import EdgeFlows
from ..core.workspace import Workspace


class Outcome(NamedTuple):
    labels: np.ndarray
    energy: Number
    bound: Number
    flow: Workspace | EdgeFlows


def _priced(workspace: Workspace, labels: np.ndarray) -> tuple[np.ndarray, Number]:
    """The labels, changed as far as the hard constraints demand, and their energy."""
    energy = workspace.problem.energy
    value = energy.sum_costs(labels)
    if value == math.inf:
        labels = hard.feasible_labels(workspace.problem.normal, labels)
        value = energy.sum_costs(labels)
    return labels, value


def _no_flow(workspace: Workspace) -> EdgeFlows:
    energy, form, _ = workspace.problem
    return EdgeFlows(np.zeros(energy.edge_count, np.int8), 1 if energy.is_integer else 1.0, form.base_flow)


def _at_basis(workspace: Workspace) -> Outcome:
    """For integers the objective is the labels' energy, which spares a pass over the edges.

    That does not hold if they were rounded, or in a refinement step, which may have clipped its costs.
    """
    energy, form, _ = workspace.problem
    labels = workspace.basis_labels()
    objective, bound = bounds_of(workspace)
    if energy.is_integer and workspace.layout.rounding.exact and not form.rewritten:
        return Outcome(labels, objective, bound, workspace)
    return Outcome(*_priced(workspace, labels), bound, workspace)


def _uniform(workspace: Workspace, opening: Opening) -> tuple[np.ndarray, Number]:
    labels = np.full(workspace.problem.energy.node_count, opening.label, np.uint8)
    return (labels, opening.objective) if workspace.problem.energy.is_integer else _priced(workspace, labels)


def outcome_of_stop(workspace: Workspace) -> Outcome:
    """Without a basis, the labels in hand may be half made. One label for all nodes is taken if it costs less."""
    if workspace.has_basis:
        return _at_basis(workspace)
    opening = opening_of(workspace)
    in_hand = workspace.labels_in_hand()
    best = None if in_hand is None else _priced(workspace, in_hand)
    if best is None or opening.objective < best[1]:
        best = _uniform(workspace, opening)
    if workspace.has_flow:
        return Outcome(*best, bounds_of(workspace)[1], workspace)
    return Outcome(*best, opening.bound, _no_flow(workspace))
