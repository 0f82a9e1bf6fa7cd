"""What a warm run keeps of the optimum before it, so that its finish costs what the edit has changed."""

import numpy as np

from ...kernels.simplex import ties
from ...kernels.simplex.counters import BLOCK
from .workspace import Workspace

MIN_REVISION_WORK = 4096  # a large graph allows a revision as much work as it has nodes
WORK_PER_SUSPECT = 8  # about what a changed sign costs a revision


def _edge_spans(workspace: Workspace) -> tuple[np.ndarray, np.ndarray]:
    """For each block of edges, the first and the last block of nodes that it touches."""
    costs = workspace.costs
    if costs.offsets.size:
        starts = np.arange(0, costs.cost0.size, BLOCK)
        return starts // BLOCK, (starts + BLOCK - 1 + costs.offsets.max()) // BLOCK
    starts = np.arange(0, costs.tail.size, BLOCK)
    first = np.minimum(np.minimum.reduceat(costs.tail, starts), np.minimum.reduceat(costs.head, starts))
    last = np.maximum(np.maximum.reduceat(costs.tail, starts), np.maximum.reduceat(costs.head, starts))
    return first // BLOCK, last // BLOCK


class LastOptimum:
    """Its labels, which a wave overwrites in the workspace, and the signs of its residuals and excesses."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.layout = workspace.layout
        self.net = workspace.network()
        self.spans = _edge_spans(workspace)
        self.labels = workspace.labels.copy()
        self.signs = (self.net.values > 0).view(np.int8)
        self.signs -= self.net.values < 0

    def _slots_of(self, block: int) -> list[tuple[int, int]]:
        """The ranges of slots that hold the residuals and the excesses of a block of nodes."""
        layout, first = self.layout, self.net.first
        start, stop = block * BLOCK, min((block + 1) * BLOCK, layout.nodes)
        if layout.degree:
            return [(start * (layout.degree + 1), stop * (layout.degree + 1))]
        return [(int(first[start]), int(first[stop])), (layout.arcs + start, layout.arcs + stop)]

    def _nodes_at(self, slots: np.ndarray) -> np.ndarray:
        """The nodes whose excess or whose edges these slots hold."""
        layout, net = self.layout, self.net
        if layout.degree:
            nodes, arcs = np.divmod(slots, layout.degree + 1)
            return np.concatenate((nodes, nodes + np.append(net.offsets, 0)[arcs]))
        arcs = slots[slots < layout.arcs]
        heads = net.ends[2 * np.concatenate((arcs, net.ends[2 * arcs + 1]))]
        return np.concatenate((heads, slots[slots >= layout.arcs] - layout.arcs))

    def _revise_ties(self, stale: np.ndarray) -> bool:
        """False if so many signs have changed that it is sooner done from nothing."""
        workspace = self.workspace
        suspects = np.empty(max(MIN_REVISION_WORK, self.layout.nodes), np.int64)
        count = 0
        for block in np.flatnonzero(stale).tolist():
            for start, stop in self._slots_of(block):
                count = ties.update_signs(self.net.values, self.signs, start, stop, suspects, count)
        if WORK_PER_SUSPECT * count > suspects.size:
            return False
        nodes = self._nodes_at(suspects[:count])
        suspects[: nodes.size] = nodes
        labels = workspace.labels
        np.bitwise_xor(self.labels, workspace.ties, out=labels)  # the states of ties.py, which below are labels again
        is_revised = ties.revise(workspace.network(1 - workspace.ties), workspace.tie_states, suspects, nodes.size)
        labels ^= workspace.ties
        return is_revised

    def finish(self) -> bool:
        """Finish the workspace from a new optimal basis, summing again just the blocks that have changed.

        False if too much has changed. The workspace then needs the whole finish, and this object is of no further use.
        """
        first, last = self.spans
        stale = self.workspace.stale
        nodes, edges = np.split(stale, [stale.size - first.size])
        if not self._revise_ties(nodes):
            return False
        nodes[np.flatnonzero(self.workspace.labels != self.labels) // BLOCK] = True
        blocks = np.flatnonzero(nodes)
        edges[:] = np.searchsorted(blocks, first) < np.searchsorted(blocks, last + 1)
        self.workspace.finish(labels_revised=True)
        self.labels[:] = self.workspace.labels
        return True
