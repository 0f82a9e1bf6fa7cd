"""An energy made ready for the compiled cut."""

import math
from typing import NamedTuple

import numpy as np

from ...formats.energy import NO_IDS, Energy
from ...formats.errors import InputError
from ...formats.normal import NormalForm, normal_form
from ...kernels.lattice import DEGREES, suits_lattice
from ...kernels.state import Costs
from . import hard
from .workspace import TUNING

NO_OFFSETS = np.empty(0, np.int64)
STORED_DEGREE = 8  # a wheel has the code of lattices up to this degree


class Problem(NamedTuple):
    energy: Energy  # as given
    form: NormalForm
    known_flow: float = math.inf  # a bound on the flow, from an earlier refinement step

    @property
    def network(self) -> Energy:
        return self.form.energy


def costs_of(network: Energy, as_list: bool = False) -> Costs:
    """Planes are listed only if they make a poor lattice, or if the caller needs that."""
    planes, (low, high) = network.planes, network.node_range
    if planes and not as_list:
        count, nodes = planes.offsets.size, network.cost0.size
        if 2 * count <= STORED_DEGREE or (
            2 * count <= DEGREES[-1] and suits_lattice(TUNING, count, nodes, network.edge_count)
        ):
            edges = NO_IDS, NO_IDS, planes.offsets, planes.forward, planes.backward
            return tuple.__new__(
                Costs, (network.cost0, network.cost1, *edges, 0.0 + high - low, 0.0 + network.edge_range[1])
            )
    tail, head, forward, backward = network.pairs[:4]
    edges = tail, head, NO_OFFSETS, forward, backward
    return tuple.__new__(Costs, (network.cost0, network.cost1, *edges, 0.0 + high - low, 0.0 + network.edge_range[1]))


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
    return tuple.__new__(Problem, (energy, form, math.inf))
