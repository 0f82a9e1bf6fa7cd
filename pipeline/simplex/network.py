"""A problem in a workspace, and the translation between its arcs and the input's edges."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np

from ...formats.arrays import Number
from ...formats.energy import Pairs
from ...formats.lazy import cached_property
from ...formats.limits import solve_memory
from ...kernels import fill
from ...kernels.jit import Fixed
from ...kernels.pricing import EPSILON, PLAIN_ERROR
from ...kernels.rounding import scale_of
from ...kernels.simplex import export
from ...kernels.simplex.counters import LANE
from ...kernels.simplex.layouts import FINAL, NONE, Network
from ...kernels.state import ALLOCATE, State
from ...kernels.workspace import describe
from .problem import Problem, costs_of
from .workspace import Workspace

EVERY = slice(None)


class Arrays(NamedTuple):
    net: Network  # as stored, which is no mirror view
    stale: np.ndarray
    unsettled: np.ndarray
    buckets: np.ndarray  # of one slab


class Graph:
    """Its arrays exist once the workspace has come to filling them."""

    def __init__(self, problem: Problem, workspace: Workspace) -> None:
        self.problem, self.workspace, self.state = problem, workspace, workspace.state

    @classmethod
    def begun(cls, problem: Problem, ties: int = 0, thesis: bool = False) -> Self:
        (workspace := Workspace()).begin(costs_of(problem.network, thesis), ties, None, problem.known_flow)
        workspace.state.thesis = thesis
        return cls(problem, workspace)

    def planned(self) -> State:
        """With the layout and the numbers chosen, which takes a scan but no network."""
        if self.state.step < ALLOCATE:
            self.workspace.run_to(ALLOCATE)
        return self.state

    @property
    def memory(self) -> int:
        state = self.planned()
        network = solve_memory(
            state.nodes, self.problem.network.edge_count, 8 if state.wide else 4, state.degree or None
        )
        return network + 32 * state.nodes * state.thesis

    def copy(self) -> Self:
        """One whose flows stay as they are now. It has no basis."""
        return type(self)(self.problem, self.workspace.copy())

    def arrays_of(self, slab: int) -> Arrays:
        net, *others = self.workspace.arrays(describe(self.workspace.space, slab))
        return Arrays(Network(*net), *others)

    @cached_property
    def arrays(self) -> Arrays:
        return self.arrays_of(0)

    @property
    def net(self) -> Network:
        return self.arrays.net

    def view(self, label: int) -> Network:
        """The network as seen with `label` in the part of label 1."""
        return self.net._replace(mirror=Fixed(1)) if label == self.state.mirrored else self.net

    @property
    def working_view(self) -> Network:
        return self.view(self.state.label)

    @property
    def lanes(self) -> np.ndarray:
        """One for each slab."""
        return self.workspace.array(self.state.at_lanes, self.state.slabs, LANE)

    @property
    def levels(self) -> np.ndarray:
        return self.net.level[:-1]

    def basis_labels(self) -> np.ndarray:
        return (self.levels != FINAL if self.state.label else self.levels == FINAL).view(np.uint8)

    def labels(self) -> np.ndarray:
        """The optimum's, with its ties settled."""
        start = self.state.at_labels
        return self.workspace.space.memory[start : start + self.state.nodes]

    @property
    def unit(self) -> Number:
        return 1 << self.state.exponent if self.state.integer else math.ldexp(1.0, self.state.exponent)

    @property
    def relative_error(self) -> float:
        """The most that rounding in the normal form can change a sum of its costs, as a share of their sizes."""
        return PLAIN_ERROR if self.problem.form.base_flow is None else EPSILON * (16 + self.state.max_degree)

    def given_excess(self, nodes: np.ndarray | slice) -> np.ndarray:
        """Under zero flow, in units."""
        zero, one = self.problem.network.cost0[nodes], self.problem.network.cost1[nodes]
        fill.fill_excess(
            units := np.empty(zero.size, np.int64), 1, zero, one, scale_of(self.state, self.state.node_limit)
        )
        return units

    def capacities(self, costs: np.ndarray) -> np.ndarray:
        """In units."""
        units = np.zeros(costs.shape, np.int64)
        fill.add_plane(units.reshape(-1), 1, costs.ravel(), scale_of(self.state, self.state.edge_limit))
        return units

    def stored_excess(self) -> np.ndarray:
        return self.net.values[self.state.arcs + self.state.degree :: self.state.degree + 1][: self.state.nodes]

    def excess(self, nodes: np.ndarray | slice = EVERY) -> np.ndarray:
        stored = self.stored_excess()[nodes]
        return -stored if self.state.mirrored else +stored

    @cached_property
    def _listed_arcs(self) -> np.ndarray:
        network, cursors = self.problem.network, self.net.first.copy()
        arcs = np.empty(network.edge_count, np.int32)
        for part, pairs in network.edge_blocks("finding flows"):
            export.find_listed_arcs(cursors, pairs.tail, pairs.head, arcs[part])
        return arcs

    def arcs(self, edges: np.ndarray | slice, pairs: Pairs) -> np.ndarray:
        """The arc of each edge at its tail, or NONE if the layout has no place for the edge."""
        if not self.state.degree:
            return self._listed_arcs[edges]
        export.find_lattice_arcs(self.net.offsets, pairs.tail, pairs.head, arcs := np.empty(pairs.tail.size, np.int32))
        return arcs

    def edge_blocks(self, phase: str) -> Iterator[tuple[slice, Pairs, np.ndarray]]:
        """The normal form's edges and their arcs, a range at a time."""
        return ((part, pairs, self.arcs(part, pairs)) for part, pairs in self.problem.network.edge_blocks(phase))

    def flow_blocks(self, capacities: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """The flow by edge, in units, of a network with the `capacities(part, pairs)`.

        It is cut to those where the thesis rule exceeds them. Repeated pairs share out a copy of their slot.
        """
        view = self.view(1)._replace(values=self.net.values.copy()) if self.state.repeats else self.view(1)
        for part, pairs, arcs in self.edge_blocks("finding flows"):
            flow = np.empty(arcs.size, view.values.dtype)
            forward, backward = capacities(part, pairs)
            export.find_flows(view, pairs.tail, arcs, forward, backward, flow, self.state.repeats)
            yield part, flow

    def flows(self) -> np.ndarray:
        flows = np.empty(self.problem.network.edge_count, self.net.values.dtype)
        for part, flow in self.flow_blocks(lambda part, pairs: map(self.capacities, pairs[2:4])):
            flows[part] = flow
        return flows

    def parent_edges(self) -> np.ndarray:
        parent_edge = np.full(self.state.nodes, NONE, np.int32)
        for part, pairs, arcs in self.edge_blocks("saving"):
            export.find_parent_edges(self.net, part.start, pairs.tail, arcs, parent_edge)
        return parent_edge

    def misplaced(self, nodes: np.ndarray | slice = EVERY) -> np.ndarray:
        """Which nodes hold an excess at label 1 or a deficit at label 0."""
        excess, is_one = self.excess(nodes), (self.levels[nodes] != FINAL) == self.state.label
        return np.where(is_one, excess > 0, excess < 0)
