"""Laying a problem out as the slack basis, on several cores at once or on one in short steps."""

import collections
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from ...formats.cores import equal_parts, share_count, side_by_side
from ...formats.limits import require_memory
from ...formats.progress import steps
from ...kernels import build
from ...kernels.jit import Fixed
from ...kernels.layouts import FINAL, NONE, Arcs, Lattice
from .network import Graph
from .problem import Problem

Lane = Iterator[None]  # work that is done a step at a time; those of different cores touch different slots
STAGGER = 320  # bytes between arrays, so that a node's entries do not meet in one cache set
SHORT_STEPS = 8  # times shorter than usual


def _in_one_block(make: Callable[..., np.ndarray], *arrays: tuple[int, Any]) -> list[np.ndarray]:
    """Arrays of these sizes and types. One block gets huge pages, and the allocator keeps it for the next solve."""
    sizes = [size * np.dtype(kind).itemsize for size, kind in arrays]
    starts = list(itertools.accumulate(((size + 63) // 64 * 64 + STAGGER for size in sizes), initial=0))
    block = make(starts[-1], np.uint8)
    return [np.frombuffer(block, kind, size, start) for (size, kind), start in zip(arrays, starts, strict=False)]


def unfilled(problem: Problem, label: int) -> Graph:
    network, layout = problem.network, problem.layout
    nodes, edges, offsets = network.node_count, network.edge_count, layout.offsets
    require_memory(problem.memory, "a solve of {:,} nodes and {:,} edges", nodes, edges)
    queues = (nodes + 1, np.int32), (nodes, np.int32)
    if offsets is not None:
        mask = np.uint8 if offsets.size <= 8 else np.uint32 if offsets.size <= 32 else np.int64
        records = (nodes + 1) * (offsets.size + 1), problem.dtype
        values, parent, level, link, children = _in_one_block(
            np.zeros, records, (nodes, np.int8), *queues, (nodes, mask)
        )
        lattice = Lattice(values, parent, level, link, children, offsets, Fixed(offsets.size))
        graph = Graph(problem, lattice, label == 0, label, None, layout.overlap and layout.by_planes)
    else:
        count = int(layout.starts[0][-1])
        ids = [(size, np.int32) for size in (nodes, 2 * count, 3 * nodes, edges)]
        arrays = _in_one_block(np.empty, (count + nodes, problem.dtype), (count, np.uint8), *queues, *ids)
        values, children, level, link, parent, ends, marks, placed = arrays
        for array in (children, level, marks):
            array.fill(0)
        arcs = Arcs(values, parent, level, link, children, layout.starts[0], ends, marks)
        graph = Graph(problem, arcs, label == 0, label, placed, False)
    level[-1] = FINAL
    return graph


def _edges(graph: Graph, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    pairs = graph.problem.network.pairs_at(part)
    return (pairs.tail, pairs.head, pairs.cost10, pairs.cost01) if graph.mirrored else pairs[:4]


def _fill_nodes(graph: Graph, nodes: slice, width: int) -> Lane:
    """With the residuals too, if they come as planes."""
    (start, stride), problem, values = graph.excess_place(), graph.problem, graph.net.values
    node_scale, edge_scale = map(problem.rounding.scale, (problem.rounding.node_limit, problem.rounding.edge_limit))
    for part in steps(nodes, "building", width):
        graph.net.parent[part] = NONE
        build.fill_excess(values, start + part.start * stride, stride, *graph.node_costs(part), node_scale)
        if problem.layout.by_planes:
            assert problem.network.planes and problem.layout.arcs is not None
            offsets, forward, backward = problem.network.planes[:3]
            planes = (offsets, backward, forward) if graph.mirrored else (offsets, forward, backward)
            build.fill_lattice_from_planes(
                values, start, problem.layout.arcs, planes, edge_scale, part.start, part.stop
            )
        yield


def _fill_lattice(graph: Graph, edges: slice, width: int) -> Lane:
    problem, (_, offsets, arcs, keys, _, overlap) = graph.problem, graph.problem.layout
    assert offsets is not None and arcs is not None and keys is not None
    scale, values = problem.rounding.scale(problem.rounding.edge_limit), graph.net.values
    for part in steps(edges, "building", width):
        graph.shares_slots |= build.fill_lattice(values, offsets.size, keys, arcs, _edges(graph, part), scale, overlap)
        yield


def _fill_arcs(graph: Graph, edges: slice, starts: np.ndarray, width: int) -> Lane:
    net, cursors, rounding = graph.net, starts.copy(), graph.problem.rounding
    assert isinstance(net, Arcs) and graph.placed_arcs is not None
    for part in steps(edges, "building", width):
        scale = rounding.scale(rounding.edge_limit)
        build.fill_arcs(net.values, cursors, net.ends, graph.placed_arcs[part], _edges(graph, part), scale)
        yield


def _lanes(graph: Graph, count: int, width: int) -> list[list[Lane]]:
    """For each core, what it does in turn. Nodes come first: a page that is read before it is written faults twice."""
    network, layout = graph.problem.network, graph.problem.layout
    lanes = [[_fill_nodes(graph, nodes, width)] for nodes in equal_parts(network.node_count, count)]
    if layout.keys is not None:
        for own, edges in zip(lanes, equal_parts(network.edge_count, 1 if layout.overlap else count), strict=False):
            own.append(_fill_lattice(graph, edges, width))
    for share, starts in enumerate(layout.starts):
        edges = equal_parts(network.edge_count, len(layout.starts))[share]
        lanes[share % count].append(_fill_arcs(graph, edges, starts, width))
    return lanes


def _finish(lanes: list[Lane]) -> None:
    for lane in lanes:
        collections.deque(lane, 0)


def fill(graph: Graph) -> None:
    cores = share_count(max(graph.problem.network.node_count, graph.problem.network.edge_count))
    side_by_side([partial(_finish, lanes) for lanes in _lanes(graph, cores, 1)])


def build_graph(problem: Problem, label: int) -> Graph:
    """The slack basis with every node at `label`."""
    fill(graph := unfilled(problem, label))
    return graph


def build_in_steps(problem: Problem, label: int) -> tuple[Graph, Lane]:
    """The same graph, which is ready once its lane is done."""
    graph = unfilled(problem, label)
    return graph, (step for lane in _lanes(graph, 1, SHORT_STEPS)[0] for step in lane)
