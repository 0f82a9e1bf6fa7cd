"""An energy made ready for the compiled cut."""

import math
from typing import NamedTuple

import numpy as np

from ...formats.errors import InputError
from ...formats.model.energy import NO_IDS, Energy
from ...formats.model.normal import NormalForm, normal_form
from ...kernels.costs import Costs
from ...kernels.lattice import keeps_planes
from . import hard

NO_OFFSETS = np.empty(0, np.int64)
make_tuple = tuple.__new__  # makes a named tuple in a third of the time that calling its class takes


class Problem(NamedTuple):
    energy: Energy  # as given
    form: NormalForm
    known_flow: float = math.inf  # a bound on the flow, from an earlier refinement step

    @property
    def normal(self) -> Energy:
        """The energy in normal form, of which the network is built."""
        return self.form.energy


def costs_of(normal: Energy, as_list: bool = False) -> Costs:
    """Planes are listed only if they make a poor lattice, or if the caller needs that."""
    planes, cost0 = normal.planes, normal.cost0
    if planes and not as_list and keeps_planes(planes.offsets.size, cost0.size, planes.forward.size):
        tail = head = NO_IDS
        offsets, forward, backward, _, _, _ = planes
    else:
        offsets = NO_OFFSETS
        tail, head, forward, backward, _, _ = normal.pairs
    low, high = normal.node_range
    max_excess, max_capacity = 0.0 + high - low, 0.0 + normal.edge_range[1]
    return make_tuple(Costs, (cost0, normal.cost1, tail, head, offsets, forward, backward, max_excess, max_capacity))


def require_energy(energy: object) -> None:
    if not isinstance(energy, Energy):
        raise InputError(f"expected an Energy, not {type(energy).__name__}; pivotcut.read loads one from a file")


def prepare(energy: Energy) -> Problem:
    """Raises InputError, or one of its kinds, if the simplex cannot minimise this energy."""
    if type(energy) is not Energy:
        require_energy(energy)
    form = normal_form(energy)
    if form.energy.node_range[1] == math.inf:
        hard.require_feasible(form.energy)
    return make_tuple(Problem, (energy, form, math.inf))
