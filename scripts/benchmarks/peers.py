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


def with_or_tools(network: Network) -> Cut:
    """Its SimpleMaxFlow. It pins the versions of other packages, so no extra installs it."""
    from ortools.graph.python import max_flow

    nodes = network.source.size
    ids, source, sink = np.arange(nodes), np.full(nodes, nodes), np.full(nodes, nodes + 1)
    tail = np.concatenate((source, ids, network.tail, network.head))
    head = np.concatenate((ids, sink, network.head, network.tail))
    capacity = np.concatenate((network.source, network.sink, network.forward, network.backward))
    graph = max_flow.SimpleMaxFlow()
    graph.add_arcs_with_capacity(tail[capacity > 0], head[capacity > 0], capacity[capacity > 0])
    graph.solve(nodes, nodes + 1)
    labels = np.zeros(nodes + 2, np.uint8)
    labels[graph.get_sink_side_min_cut()] = 1
    return graph.optimal_flow(), labels[:nodes]
