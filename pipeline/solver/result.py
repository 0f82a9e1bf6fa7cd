"""What a run of the solver returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...formats.arrays import Number
from ...formats.energy import Energy
from ...formats.lazy import cached_property
from ..simplex.network import Graph
from ..simplex.problem import prepare
from .edge_flows import EdgeFlows, maximum_flow
from .ledger import Version
from .optimum import minimize


class Proof:
    """Finds a result's flow when it is asked for, whatever the solver has done since."""

    detached = False  # from the run

    def __init__(self, source: Graph | None, energy: Energy | Version, tolerance: float | None) -> None:
        """`tolerance` is the gap that an optimum's certificate may have; None at a stop."""
        self.source: Graph | EdgeFlows | None = source
        self.energy, self.tolerance = energy, tolerance

    def _energy(self) -> Energy:
        return self.energy if isinstance(self.energy, Energy) else self.energy.energy()

    def flows(self, in_place: bool = False) -> EdgeFlows:
        """`in_place` saves memory, and is for a solver that will not be used again."""
        if not isinstance(source := self.source, EdgeFlows):
            graph, self.source = source or minimize(prepare(self._energy()), 0, True)[-1], None if in_place else source
            assert graph
            stopped = self.tolerance is None
            source = EdgeFlows.of(graph, graph.flows()) if stopped else maximum_flow(graph, in_place or not source)
            self.source = source
        return source

    def before_pivots(self) -> None:
        """Any maximum flow will do, so that one can be found again."""
        if isinstance(self.source, Graph) and not self.detached:
            self.source = self.source.copy() if self.tolerance is None else None
        self.detached = True

    def before_edit(self) -> None:
        if self.tolerance is None:
            self.flows()
        if isinstance(self.source, EdgeFlows) and isinstance(self.source.base, np.ndarray):
            self.source = self.source._replace(base=self.source.base.copy())
        self.before_pivots()

    def __getstate__(self) -> dict[str, Any]:
        source = self.flows() if self.tolerance is None else None
        return {"source": source, "energy": self._energy(), "tolerance": self.tolerance, "detached": True}


@dataclass(eq=False)
class Result:
    """What a run found.

    Attributes
    ----------
    status : {"optimal", "stopped"}
    energy : int or float
        That of the labels, at any stop.
    lower_bound : int or float
        Valid at any stop. At the optimum it equals `energy`, for floats within rounding.
    labels : ndarray of uint8
        In the grid's shape, if there is one.
    pivots : int
    seconds : float
        Both since the start of the solve, or since the last edit.
    """

    status: str
    energy: Number
    lower_bound: Number
    labels: np.ndarray = field(repr=False)  # uint8, in the grid's shape if there is one
    pivots: int
    seconds: float
    _proof: Proof = field(repr=False)

    @cached_property
    def flow(self) -> np.ndarray:
        """A maximum flow by input edge, conserved at every node. If stopped: a flow that proves a bound.

        It is found when first asked for, which can take as long as the solve.
        """
        return self._proof.flows().rounded(slice(None))


def proof_of(result: Result) -> Proof:
    return result._proof
