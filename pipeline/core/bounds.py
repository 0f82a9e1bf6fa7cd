"""From a workspace's units to the energy's own numbers."""

import math
from functools import partial
from typing import Any, NamedTuple

from ...formats.host.cores import map_blocks
from ...formats.model.arrays import Number
from ...formats.model.energy import Energy
from ...kernels import pricing, sums
from ...kernels.overflow import EPSILON, ROUNDING
from .workspace import Origin, Workspace


class Worth(NamedTuple):
    """What a count of units is as an energy, and how far rounding may have moved that."""

    offset: Number
    unit: Number
    error: float = 0.0
    relative_error: float = 0.0  # of the units' own worth

    def objective(self, units: Any) -> Any:
        return self.offset + self.unit * units

    def bound(self, units: Any) -> Any:
        value = self.offset + self.unit * units
        return value - (self.error + self.relative_error * self.unit * abs(units)) if self.relative_error else value


def relative_error(workspace: Workspace) -> float:
    """The most that rounding in the normal form can change a sum of its costs, as a share of their sizes."""
    max_degree = workspace.max_degree or workspace.problem.energy.edge_count  # the first is 0 before the plan
    return ROUNDING if workspace.problem.form.base_flow is None else EPSILON * (16 + max_degree)


def _worth(workspace: Workspace, cheaper: sums.Total, unit: Number) -> Worth:
    energy, form, _ = workspace.problem
    offset = sums.value(cheaper, form.shift) + energy.constant
    if energy.is_integer:
        return Worth(offset, unit)
    share = relative_error(workspace)
    return Worth(offset, unit, share * (form.moved + cheaper[2]) + EPSILON * abs(energy.constant), share)


def worth_of(workspace: Workspace, origin: Origin) -> Worth:
    return _worth(workspace, origin.cheaper, workspace.unit)


def bounds_of(workspace: Workspace) -> tuple[Number, Number]:
    """The objective and the lower bound. Without a basis, only the bound is valid."""
    origin = workspace.origin()
    worth = worth_of(workspace, origin)
    objective, bound = workspace.standing(origin)
    return worth.objective(objective), worth.bound(bound)


class Opening(NamedTuple):
    """What the nodes' costs alone tell, before there is a flow."""

    label: int  # the cheaper one to give to all nodes
    objective: Number  # of that labelling; inf if it breaks a hard constraint
    bound: Number  # each node pays its cheaper cost, and no edge pays


def _node_sums(normal: Energy, nodes: slice) -> tuple[pricing.Subtotal, pricing.Subtotal, pricing.Subtotal]:
    subtotals = pricing.Subtotal(), pricing.Subtotal(), pricing.Subtotal()
    pricing.sum_node_costs(subtotals, normal.cost0[nodes], normal.cost1[nodes])
    return subtotals


def opening_of(workspace: Workspace) -> Opening:
    energy, form, _ = workspace.problem
    blocks = map_blocks(partial(_node_sums, form.energy), energy.node_count, "summing")
    add_up = pricing.add_up_integers if energy.is_integer else pricing.add_up_floats
    zeros, ones, cheaper = map(add_up, zip(*blocks, strict=True))
    objectives = [sums.value(total, form.shift) + energy.constant for total in (zeros, ones)]
    label = int(objectives[1] < objectives[0])
    bound = _worth(workspace, cheaper, 1).bound(0)
    if energy.is_integer or math.isfinite(bound):
        return Opening(label, objectives[label], bound)
    return Opening(label, math.inf, -math.inf)
