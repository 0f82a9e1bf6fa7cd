"""What a warm run keeps of the optimum before it, so that its finish costs what the edit has changed."""

import numpy as np

from ...kernels.simplex import ties
from ...kernels.simplex.counters import BLOCK
from ...kernels.state import CHECK
from .network import Graph

MIN_REVISION_WORK = 4096  # a large graph allows a revision as much work as it has nodes


def _edge_spans(graph: Graph) -> tuple[np.ndarray, np.ndarray]:
    """For each block of edges, the first and the last block of nodes that it touches."""
    costs, starts = graph.workspace.costs, BLOCK * np.arange(graph.state.edge_blocks)
    if costs.offsets.size:
        return starts // BLOCK, (starts + BLOCK - 1 + costs.offsets.max()) // BLOCK
    ends = costs.tail, costs.head
    first, last = (extreme(*(extreme.reduceat(end, starts) for end in ends)) for extreme in (np.minimum, np.maximum))
    return first // BLOCK, last // BLOCK


class LastOptimum:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.labels, self.spans = graph, graph.labels().copy(), _edge_spans(graph)
        self.signs = (graph.net.values > 0).view(np.int8)
        self.signs -= graph.net.values < 0

    def _slots_of(self, block: int) -> list[tuple[int, int]]:
        """The ranges of slots that hold the residuals and the excesses of a block of nodes."""
        state, first = self.graph.state, self.graph.net.first
        start, stop = block * BLOCK, min((block + 1) * BLOCK, state.nodes)
        if state.degree:
            return [(start * (state.degree + 1), stop * (state.degree + 1))]
        return [(int(first[start]), int(first[stop])), (state.arcs + start, state.arcs + stop)]

    def _nodes_at(self, slots: np.ndarray) -> np.ndarray:
        """The nodes whose excess or whose edges these slots hold."""
        state, net = self.graph.state, self.graph.net
        if state.degree:
            nodes, arcs = np.divmod(slots, state.degree + 1)
            return np.concatenate((nodes, nodes + np.append(net.offsets, 0)[arcs]))
        arcs = slots[slots < state.arcs]
        heads = net.ends[2 * np.concatenate((arcs, net.ends[2 * arcs + 1]))]
        return np.concatenate((heads, slots[slots >= state.arcs] - state.arcs))

    def _revise_ties(self, stale: np.ndarray) -> bool:
        """False if so many signs have changed that it is sooner done from nothing."""
        graph, state = self.graph, self.graph.state
        suspects, count = np.empty(max(MIN_REVISION_WORK, state.nodes), np.int64), 0
        for block in np.flatnonzero(stale).tolist():
            for start, stop in self._slots_of(block):
                count = ties.update_signs(graph.net.values, self.signs, start, stop, suspects, count)
        if 8 * count > suspects.size:
            return False
        nodes, states = (
            self._nodes_at(suspects[:count]),
            graph.workspace.array(state.at_labels, state.nodes + 1, self.labels.dtype),
        )
        suspects[: nodes.size] = nodes
        np.bitwise_xor(self.labels, state.ties, out=states[:-1])
        return ties.revise(graph.view(1 - state.ties), states, suspects, nodes.size)

    def revise(self) -> None:
        """Take a graph from a new optimal basis to its check, with just the subtotals that have changed left stale."""
        graph, (first, last) = self.graph, self.spans
        nodes, edges = np.split(graph.arrays.stale, [graph.state.node_blocks])
        graph.state.labels_known = self._revise_ties(nodes)
        graph.workspace.run_to(CHECK, phase="checking")
        changed = np.flatnonzero(graph.labels() != self.labels)
        self.labels[changed] ^= 1
        nodes[changed // BLOCK] = True
        blocks = np.flatnonzero(nodes)
        edges[:] = np.searchsorted(blocks, first) < np.searchsorted(blocks, last + 1)
