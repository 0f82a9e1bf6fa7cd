"""A graph's residual network, for NetworkX."""

from typing import Any

import numpy as np

from ...formats.model.energy import Energy, Pairs

DUST = 1e-9  # of a flow: what the rounding of floats may leave beside it


def residual_graph(energy: Energy, flows: tuple[Pairs, np.ndarray] | None, segments: list[bool]) -> Any:
    """`flows` are the edges that were solved, and the flow on each."""
    nodes, number = energy.node_count, np.int64 if energy.is_integer else np.float64
    try:
        import networkx
    except ImportError:
        raise ImportError("get_nx_graph needs networkx: run pip install networkx") from None
    tail, head, forward, backward = energy.pairs[:4]
    arcs, excess = (
        [(tail, head, forward), (head, tail, backward)],
        np.subtract(energy.cost1, energy.cost0, dtype=number),
    )
    through: np.ndarray = np.zeros(nodes)
    if flows:
        (tail, head), flow = flows[0][:2], flows[1]
        arcs += [(tail, head, -flow), (head, tail, flow)]
        np.add.at(excess, head, flow)
        np.subtract.at(excess, tail, flow)
        through = np.bincount(tail, abs(flow), nodes) + np.bincount(head, abs(flow), nodes)
    tails, heads, amounts = map(np.concatenate, zip(*arcs, strict=True))
    keys, places = np.unique(tails.astype(np.int64) * nodes + heads, return_inverse=True)
    residuals: np.ndarray = np.zeros(keys.size, number)
    np.add.at(residuals, places, amounts)
    if flows and not energy.is_integer:  # the cut is full, and so is an arc whose flow is its capacity but for rounding
        sink_side, (first, second) = np.array(segments, bool), np.divmod(keys, max(1, nodes))
        carried = np.bincount(places[places.size - 2 * flow.size :], np.tile(abs(flow), 2), keys.size)
        residuals[(residuals <= DUST * carried) | (sink_side[second] & ~sink_side[first])] = 0
        excess[(abs(excess) <= DUST * through) | np.where(sink_side, excess > 0, excess < 0)] = 0

    graph = networkx.DiGraph()
    graph.add_nodes_from((node, {"segment": int(segment)}) for node, segment in enumerate(segments))
    graph.add_nodes_from("st")
    ends = np.divmod(keys[residuals > 0], max(1, nodes))
    graph.add_weighted_edges_from(
        zip(ends[0].tolist(), ends[1].tolist(), residuals[residuals > 0].tolist(), strict=True)
    )
    graph.add_weighted_edges_from(
        ("s", node, held) if held > 0 else (node, "t", -held) for node, held in enumerate(excess.tolist()) if held
    )
    return graph
