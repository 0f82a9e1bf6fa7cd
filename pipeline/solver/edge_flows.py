"""Flows by input edge."""

from typing import NamedTuple

import numpy as np

from ...formats.arrays import INT64_MAX, Number
from ...formats.energy import Pairs
from ...formats.exact import Exact, exact
from ...formats.progress import steps
from ...kernels.pricing import EPSILON
from ...kernels.simplex import export
from ...kernels.state import MARK, PLANT
from ..simplex.network import Graph


class EdgeFlows(NamedTuple):
    """A flow of the normal form in units, seen as one within `A − C ≤ f ≤ B − D` of the input's tables."""

    units: np.ndarray
    unit: Number  # an int if the costs are
    base: np.ndarray | Exact | None  # the flow that no flow in the normal form stands for

    @classmethod
    def of(cls, graph: Graph, units: np.ndarray) -> "EdgeFlows":
        return cls(units, graph.unit, graph.problem.form.base_flow)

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


def maximum_flow(graph: Graph, in_place: bool = False) -> EdgeFlows:
    """An optimum's flow, made to respect every node's terminal capacities.

    The simplex may pile more excess on a node than the source gave it. That surplus has to go back against the flow
    that brought it, and deficits likewise; this is a flow problem again, in which everything is absorbed.
    If it is found `in_place`, that is the end of the graph.
    """
    flow, sink_side, returns = graph.flows(), graph.labels().astype(bool), graph if in_place else graph.copy()
    state, has_surplus = returns.state, False
    for part in steps(state.nodes, "finding flows"):
        excess, given = graph.excess(part), graph.given_excess(part)
        surplus = np.where(sink_side[part], np.minimum(given, 0) - excess, excess - np.maximum(given, 0))
        returns.stored_excess()[part], has_surplus = surplus, has_surplus or surplus.max(initial=0) > 0
    if not has_surplus:
        return EdgeFlows.of(graph, flow)

    ways = np.empty(flow.size, np.int8)  # the sign with which a return takes an edge's flow back

    def capacities(part: slice, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        undone = ways[part] * flow[part].astype(np.int64)
        return np.maximum(undone, 0), np.maximum(-undone, 0)

    values = returns.net.values
    (values.reshape(state.nodes + 1, -1)[:, :-1] if state.degree else values[: state.arcs]).fill(0)
    for part, pairs, arcs in returns.edge_blocks("finding flows"):
        ways[part] = sink_side[pairs.tail].astype(np.int8) + sink_side[pairs.head] - 1
        export.add_capacities(returns.net, pairs.tail, arcs, *capacities(part, pairs))
    state.mirrored = state.thesis = state.guessed = False  # a guess would make deficits of its own
    state.part, state.label, state.alone, state.step, state.max_pivots = 0, 1, True, PLANT, INT64_MAX
    returns.workspace.costs = returns.workspace.costs._replace(cost0=flow[:0])  # it holds them no longer
    returns.workspace.run_to(MARK, phase="finding flows")
    for part, back in returns.flow_blocks(capacities):
        flow[part] -= ways[part] * back
    return EdgeFlows.of(graph, flow)
