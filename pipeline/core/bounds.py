"""From a workspace's units to the energy's own numbers."""

from typing import Any, NamedTuple

from ...formats.model.arrays import Number
from ...kernels import sums
from ...kernels.overflow import EPSILON, ROUNDING
from .workspace import Workspace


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
    return ROUNDING if workspace.problem.form.base_flow is None else EPSILON * (16 + workspace.max_degree)


def worth_of(workspace: Workspace) -> Worth:
    energy, form, _ = workspace.problem
    cheaper = workspace.origin().cheaper
    offset = sums.value(cheaper, form.shift) + energy.constant
    if energy.is_integer:
        return Worth(offset, workspace.unit)
    share = relative_error(workspace)
    return Worth(offset, workspace.unit, share * (form.moved + cheaper[2]) + EPSILON * abs(energy.constant), share)


def bounds_of(workspace: Workspace) -> tuple[Number, Number]:
    """The objective and the lower bound of a basis."""
    worth = worth_of(workspace)
    objective, bound = workspace.standing()
    return worth.objective(objective), worth.bound(bound)
