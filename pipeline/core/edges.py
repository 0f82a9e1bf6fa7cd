"""A workspace's network in the terms of the input's nodes and edges. All amounts are in the network's units."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ...formats.model.energy import NO_IDS, Pairs
from ...formats.model.lazy import cached_property
from ...kernels import fill
from ...kernels.rounding import scale_of
from ...kernels.simplex import export
from ...kernels.simplex.layouts import NONE
from .workspace import Workspace

EVERY = slice(None)


class EdgeMap:
    """Good for as long as the workspace keeps its network, through pivots and edits."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.layout = workspace.layout
        self.net = workspace.network()

    def given_excess(self, nodes: np.ndarray | slice) -> np.ndarray:
        """Under zero flow."""
        normal, rounding = self.workspace.problem.normal, self.layout.rounding
        zero, one = normal.cost0[nodes], normal.cost1[nodes]
        units = np.empty(zero.size, np.int64)
        fill.fill_excess(units, 1, zero, one, scale_of(rounding.exponent, rounding.node_limit))
        return units

    def capacities(self, costs: np.ndarray) -> np.ndarray:
        rounding = self.layout.rounding
        units = np.zeros(costs.shape, np.int64)
        fill.add_plane(units.reshape(-1), 1, costs.ravel(), scale_of(rounding.exponent, rounding.edge_limit))
        return units

    def stored_excess(self) -> np.ndarray:
        """A view, whose sign is the other one if the network is mirrored."""
        layout = self.layout
        return self.net.values[layout.arcs + layout.degree :: layout.degree + 1][: layout.nodes]

    def excess(self, nodes: np.ndarray | slice = EVERY) -> np.ndarray:
        stored = self.stored_excess()[nodes]
        return -stored if self.layout.mirrored else +stored

    @cached_property
    def _listed_arcs(self) -> np.ndarray:
        normal, cursors = self.workspace.problem.normal, self.net.first.copy()
        arcs = np.empty(normal.edge_count, np.int32)
        for part, pairs in normal.edge_blocks("finding flows"):
            export.find_listed_arcs(cursors, pairs.tail, pairs.head, arcs[part])
        return arcs

    def arcs(self, edges: np.ndarray | slice, pairs: Pairs) -> np.ndarray:
        """The arc of each edge at its tail, or NONE if the layout has no place for the edge."""
        if not self.layout.degree:
            return self._listed_arcs[edges]
        arcs = np.empty(pairs.tail.size, np.int32)
        export.find_lattice_arcs(self.net.offsets, pairs.tail, pairs.head, arcs)
        return arcs

    def slots(self, tail: np.ndarray, arcs: np.ndarray) -> np.ndarray:
        """Two rows: the slot of each arc's residual, and that of its reverse. Both are 0 for NONE."""
        slots = np.zeros((2, tail.size), np.int64)
        export.find_edge_slots(self.net, tail, arcs, slots[0], slots[1])
        return slots

    def edge_blocks(self, phase: str) -> Iterator[tuple[slice, Pairs, np.ndarray]]:
        """The normal form's edges and their arcs, a range at a time."""
        blocks = self.workspace.problem.normal.edge_blocks(phase)
        return ((part, pairs, self.arcs(part, pairs)) for part, pairs in blocks)

    def flow_blocks(
        self, capacities: Callable[[slice, Pairs], Iterable[np.ndarray]], mirrored: bool
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """The flow by edge of a network with those capacities. It is clipped where the thesis rule exceeds them."""
        shared = self.workspace.shares_slots
        net = self.net._replace(values=self.net.values.copy()) if shared else self.net
        for part, pairs, arcs in self.edge_blocks("finding flows"):
            flow = np.empty(arcs.size, net.values.dtype)
            forward, backward = capacities(part, pairs)
            export.find_flows(net, mirrored, (pairs.tail, arcs, forward, backward), flow, shared)
            yield part, flow

    def flows(self) -> np.ndarray:
        """Those of the basis."""
        flows = np.empty(self.workspace.problem.normal.edge_count, self.net.values.dtype)
        for part, flow in self.flow_blocks(lambda _, pairs: map(self.capacities, pairs[2:4]), self.layout.mirrored):
            flows[part] = flow
        return flows

    def _find_first_arcs(self, first_arcs: np.ndarray) -> bool:
        seen = np.full(self.layout.nodes, NONE, np.int32)
        return export.find_first_arcs(self.net.first, self.net.ends, seen, first_arcs)

    def _pair_blocks(self, first_arcs: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """For each edge, a slot that all copies of its pair share, and 1 or −1 for its direction along that slot."""
        for part, pairs, arcs in self.edge_blocks("finding flows"):
            own_arcs = np.where(arcs == NONE, arcs, first_arcs[arcs]) if first_arcs.size else arcs
            there, back = self.slots(pairs.tail, own_arcs)
            yield part, np.minimum(there, back), np.sign(back - there)

    def net_flows(self) -> np.ndarray:
        """The same, less all that circles between the copies of a repeated pair."""
        flows = self.flows()
        if not (self.workspace.shares_slots if self.layout.degree else self._find_first_arcs(NO_IDS)):
            return flows
        first_arcs = np.empty(self.layout.arcs, np.int32)
        if first_arcs.size:
            self._find_first_arcs(first_arcs)
        totals = np.zeros(self.net.values.size, np.int64)
        for part, slots, signs in self._pair_blocks(first_arcs):
            np.add.at(totals, slots, signs * flows[part])
        for part, slots, signs in self._pair_blocks(first_arcs):
            along = signs * flows[part]
            export.share_net_flows(totals, slots, along)
            flows[part] = signs * along
        return flows

    def parent_edges(self) -> np.ndarray:
        parent_edge = np.full(self.layout.nodes, NONE, np.int32)
        for part, pairs, arcs in self.edge_blocks("saving"):
            export.find_parent_edges(self.net, part.start, pairs.tail, arcs, parent_edge)
        return parent_edge
