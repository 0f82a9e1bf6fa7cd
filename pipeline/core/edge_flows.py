"""Flows by input edge."""

from typing import NamedTuple

import numpy as np

from ...formats.host.progress import steps
from ...formats.model.arrays import Number
from ...formats.model.energy import Pairs
from ...formats.model.exact import Exact, exact
from ...kernels.overflow import EPSILON
from ...kernels.simplex import export
from .edges import EdgeMap
from .workspace import Workspace


class EdgeFlows(NamedTuple):
    """A flow of the normal form in units, seen as one within `A − C ≤ f ≤ B − D` of the input's tables."""

    units: np.ndarray
    unit: Number  # an int if the costs are
    base: np.ndarray | Exact | None  # the flow that no flow in the normal form stands for

    @classmethod
    def of(cls, workspace: Workspace) -> "EdgeFlows":
        """The flow of any basis, which proves its bound."""
        return cls(EdgeMap(workspace).net_flows(), workspace.unit, workspace.problem.form.base_flow)

    def rounded(self, part: slice) -> np.ndarray:
        """As int64, or as the nearest floats."""
        if isinstance(self.base, Exact):
            flow = self.exact(part)
            return flow.integers().astype(np.int64) if isinstance(self.unit, int) else flow.rounded()
        scaled = self.units[part].astype(np.int64) * self.unit
        return scaled if self.base is None else scaled + self.base[part]

    def exact(self, part: slice = slice(None)) -> Exact:
        low = np.fmod(units := self.units[part].astype(np.int64), 1 << 32)
        flow = exact((units - low) * self.unit, low * self.unit)
        return flow if self.base is None else flow.add(self.base[part])

    def columns(self, tolerance: float) -> np.ndarray | None:
        """Rows of floats that sum to the flow, if rounding it to one row could cost its bound more than `tolerance`."""
        if isinstance(self.unit, int):
            return None
        with np.errstate(over="ignore"):
            size = sum(abs(self.rounded(part)).sum() for part in steps(self.units.size, "finding flows"))
        return self.exact().columns() if 8 * EPSILON * size > tolerance else None


def maximum_flow(workspace: Workspace, in_place: bool = False) -> EdgeFlows:
    """An optimum's flow, made to respect every node's terminal capacities.

    The simplex may pile more excess on a node than the source gave it. That surplus has to go back against the flow
    that brought it, and deficits likewise; this is a flow problem again, in which everything is absorbed.
    If it is solved `in_place`, that is the end of the workspace.
    """
    found, sink_side = EdgeFlows.of(workspace), workspace.labels.astype(bool)
    returns = EdgeMap(workspace if in_place else workspace.copy())
    flow, layout = found.units, returns.layout
    has_surplus = False
    for part in steps(layout.nodes, "finding flows"):
        excess, given = returns.excess(part), returns.given_excess(part)
        surplus = np.where(sink_side[part], np.minimum(given, 0) - excess, excess - np.maximum(given, 0))
        returns.stored_excess()[part] = surplus
        has_surplus |= surplus.max(initial=0) > 0
    if not has_surplus:
        return found

    ways = np.empty(flow.size, np.int8)  # the sign with which a return takes an edge's flow back

    def capacities(part: slice, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        undone = ways[part] * flow[part].astype(np.int64)
        return np.maximum(undone, 0), np.maximum(-undone, 0)

    values = returns.net.values
    residuals = values.reshape(layout.nodes + 1, -1)[:, :-1] if layout.degree else values[: layout.arcs]
    residuals.fill(0)
    for part, pairs, arcs in returns.edge_blocks("finding flows"):
        ways[part] = sink_side[pairs.tail].astype(np.int8) + sink_side[pairs.head] - 1
        export.add_capacities(returns.net, pairs.tail, arcs, *capacities(part, pairs))
    returns.workspace.forget_costs(keeps_deficits=True)
    stored_one = 0 if layout.mirrored else 1
    returns.workspace.start_from_labels(stored_one)  # a guess would make deficits of its own
    while not returns.workspace.is_optimal:
        returns.workspace.pivot()
    for part, back in returns.flow_blocks(capacities, mirrored=False):
        flow[part] -= ways[part] * back
    return found
