"""The first basis of a cold run: one label everywhere, or a guess at the cut if a probe finds one that looks firm.

From one label, a few seeds in a large volume grow one huge tree, which rises level by level until its last exit is
full. From a guessed cut, the flow across it only has to find the nearest terminals on both sides.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...formats.cores import share_count, side_by_side
from ...formats.energy import Energy
from ...formats.progress import STEP, steps
from ...kernels import crash, restore
from ...kernels.layouts import FINAL
from .building import fill, unfilled
from .network import Graph
from .problem import Problem
from .rules import LevelRule
from .strategy import Forecast

LEAST_EDGES = 20_000  # with fewer, a probe's calls cost more than the pivots that they save
MOST_LOOSE = 0.1  # of the border's edges; past it, a guess costs more pivots than it saves
LEAST_BORDER = 0.1  # of the edges in a sample; with fewer, it says nothing
LEAST_SIDE = 0.03  # of the nodes; a smaller side is relabelled sooner than a forest is planted
OVERRULING = 1.25  # a ratio of the sides that outweighs the forecast label


def _sweep(network: Energy, pull: np.ndarray, backwards: bool) -> crash.Border:
    border, planes = (0, 0), network.planes
    parts = list(steps(network.node_count if planes else network.edge_count, "probing"))
    for step in steps(len(parts), "probing", STEP):
        for part in parts[:: -1 if backwards else 1][step]:
            if planes:
                border = crash.spread_along_planes(pull, planes[:3], part.start, part.stop, backwards, border)
            else:
                border = crash.spread_along_edges(pull, network.pairs_at(part)[:4], backwards, border)
    return border


def probe(network: Energy, guess: Forecast, pull: np.ndarray) -> tuple[int, bool]:
    """Find each node's pull. Returns the label to work on, and whether the pulls' signs give a cut to start from.

    Where most nodes have a terminal, the guess is each one's own choice, and a sample of the edges judges it.
    """
    for part in steps(pull.size, "probing"):
        crash.start_pulls(pull[part], network.cost0[part], network.cost1[part])
    if guess.dense and guess.sample:
        edges, loose = crash.spread_along_edges(pull, guess.sample[:4], False, (0, 0))
        return guess.label, edges > LEAST_BORDER * guess.sample.tail.size and loose <= MOST_LOOSE * edges
    _sweep(network, pull, backwards=False)
    edges, loose = _sweep(network, pull, backwards=True)
    sides = np.count_nonzero(pull > 0), np.count_nonzero(pull < 0)
    label = guess.label ^ int(sides[1 - guess.label] > OVERRULING * sides[guess.label])
    return label, bool(min(sides) >= LEAST_SIDE * pull.size) and loose <= MOST_LOOSE * edges


def _plant(graph: Graph, label: int, queue: np.ndarray) -> None:
    """Join the nodes of one label in shortest-path trees under the terminals of their side, and drain those."""
    view, among_final, done, roots = graph.view(label), label != graph.working_label, 0, 0
    for part in steps(graph.levels.size, "building"):
        roots = crash.list_deficits(view, among_final, queue, roots, part.start, part.stop)
    size = roots
    for part in steps(queue.size, "building"):
        while done < (stop := min(size, part.stop)):
            size, done = crash.grow_forest(view, among_final, queue, size, done, stop), stop
    for part in steps(size - roots, "building"):
        crash.drain_forest(view, queue[size - part.stop : size - part.start])


def from_pulls(graph: Graph, pull: np.ndarray, dense: bool) -> LevelRule:
    """Nodes that nothing pulls keep the graph's label.

    Bare nodes need a forest: as single nodes of one level, they would be flooded in one long chain.
    """
    nodes, label, others = graph.levels.size, graph.working_label, 0
    for part in steps(nodes, "building"):
        np.multiply(other := pull[part] > 0 if label else pull[part] < 0, np.int32(FINAL), out=graph.levels[part])
        others += int(np.count_nonzero(other))
    for part in steps(nodes, "building"):
        restore.fill_cut(graph.working_view, part.start, part.stop)
    if not dense:
        link = graph.net.link
        jobs = [partial(_plant, graph, 1 - label, link[:others]), partial(_plant, graph, label, link[others:])]
        side_by_side(jobs) if share_count(graph.net.values.size) > 1 else [job() for job in jobs]
    misplaced = [np.flatnonzero(graph.misplaced(part)) + part.start for part in steps(nodes, "building")]
    rule = LevelRule(graph, dense)
    rule.restart_levels(np.concatenate(misplaced, dtype=np.int32))
    return rule


def build(problem: Problem, guess: Forecast) -> tuple[Graph, LevelRule | None]:
    """The graph with a run from a guessed cut, or else with no flow and no run.

    A lattice on which most nodes have a terminal is not probed: its pivots are as cheap as the guess.
    """
    graph, firm = unfilled(problem, guess.label), False
    pull = graph.net.link.view(np.float32)  # which nothing uses before the first queue
    if problem.network.edge_count >= LEAST_EDGES and not (guess.dense and problem.layout.degree):
        label, firm = probe(problem.network, guess, pull)
        graph = replace(graph, mirrored=label == 0, working_label=label)
    fill(graph)
    return graph, from_pulls(graph, pull, guess.dense) if firm else None


def start(problem: Problem, guess: Forecast) -> LevelRule:
    graph, guessed = build(problem, guess)
    return guessed or LevelRule(graph, guess.dense).start()
