"""Each solver from the same arrays to a cut's value and labels, building included."""

import maxflow
import numpy as np
import thinhpf

import pivotcut

from .instances import Network

Cut = tuple[float, np.ndarray]


def with_pivotcut(network: Network, threads: int | None = None) -> Cut:
    result = pivotcut.solve(pivotcut.Energy.from_capacities(*network), threads=threads)
    return result.energy, result.labels


def with_pymaxflow(network: Network) -> Cut:
    graph = maxflow.Graph[int if network.source.dtype.kind == "i" else float](network.source.size, network.tail.size)
    nodes = graph.add_grid_nodes(network.source.size)
    graph.add_edges(*network[2:])
    graph.add_grid_tedges(nodes, network.source, network.sink)
    return graph.maxflow(), graph.get_grid_segments(nodes)


def with_thinhpf(network: Network) -> Cut:
    """Highest label, FIFO. Its terminals are ordinary nodes, and its arcs go one way."""
    nodes = network.source.size
    fed, drained = (np.flatnonzero(column).astype(np.uint32) for column in network[:2])
    onward, homeward = network.forward > 0, network.backward > 0
    arcs = [
        (np.full(fed.size, nodes, np.uint32), fed, network.source[fed]),
        (drained, np.full(drained.size, nodes + 1, np.uint32), network.sink[drained]),
        (network.tail[onward], network.head[onward], network.forward[onward]),
        (network.head[homeward], network.tail[homeward], network.backward[homeward]),
    ]
    graph = thinhpf.hpf(nodes + 2, sum(part[0].size for part in arcs), "int32", "hf", "fifo")
    graph.add_node(nodes + 2)
    graph.set_source(nodes)
    graph.set_sink(nodes + 1)
    for tail, head, capacity in arcs:
        graph.add_edges(tail.view(np.uint32), head.view(np.uint32), capacity)
    graph.mincut()
    return graph.compute_maxflow(), np.fromiter(map(graph.what_label, range(nodes)), np.uint8, nodes)
