"""Programs that cut images: warm starts, the drop-in, threads, the relaxation and expansion moves."""

import math
import statistics
import time
from argparse import Namespace
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import maxflow
import numpy as np
import thinqpbo
from skimage import color, data, transform

import pivotcut

from .instances import lattice, matching_costs, thesis_grid
from .timing import heading, interleaved, ms, require, row, times

WEIGHT = 40


def _noisy_costs(side: int) -> np.ndarray:
    """Unary costs of thresholding a noisy photograph."""
    image = transform.resize(color.rgb2gray(data.astronaut()), (side, side))
    image = np.rint(200 * (image + np.random.default_rng(0).normal(0, 0.15, image.shape))).astype(np.int32)
    return np.stack((abs(image - 30), abs(image - 150)), axis=-1)


def _grid_graph(module: Any, number: type, unary: np.ndarray) -> tuple[Any, np.ndarray]:
    graph = module.Graph[number](unary.size // 2, unary.size)
    nodes = graph.add_grid_nodes(unary.shape[:-1])
    graph.add_grid_edges(nodes, WEIGHT, module.vonNeumann_structure(nodes.ndim, directed=True), symmetric=True)
    graph.add_grid_tedges(nodes, unary[..., 1], unary[..., 0])
    return graph, nodes


def _edit_seconds(number: type, unary: np.ndarray, edits: int) -> dict[str, float]:
    rng = np.random.default_rng(1)
    solver, (graph, nodes) = pivotcut.Solver(pivotcut.Energy.grid(unary, WEIGHT)), _grid_graph(maxflow, number, unary)
    solver.run()
    graph.maxflow()

    def ours(cells: np.ndarray, old: np.ndarray, new: np.ndarray) -> float:
        solver.update_unary(cells, new)
        return solver.run().energy

    def theirs(cells: np.ndarray, old: np.ndarray, new: np.ndarray) -> float:
        graph.add_grid_tedges(cells, (new - old)[..., 1], (new - old)[..., 0])
        graph.mark_grid_nodes(cells)
        value = graph.maxflow(reuse_trees=True)
        graph.get_grid_segments(nodes)
        return value

    rounds = []
    for _ in range(edits + 1):
        patch = tuple(slice(start, start + 25) for start in rng.integers(0, 775, 2))
        edit = nodes[patch], unary[patch].copy(), unary[patch][..., ::-1].copy()
        unary[patch] = edit[2]
        rivals = {"warm": partial(ours, *edit), "PyMaxflow's tree reuse": partial(theirs, *edit)}
        rivals["cold"] = lambda: pivotcut.solve(solver.energy).energy
        rivals["cold, one thread"] = lambda: pivotcut.solve(solver.energy, threads=1).energy
        seconds, values = interleaved(rivals, 1, ())
        tolerance = 1e-10 if number is float else 0
        require(math.isclose(min(values.values()), max(values.values()), rel_tol=tolerance), "the values differ")
        rounds.append(seconds)
    return {name: statistics.median(seconds[name] for seconds in rounds[1:]) for name in rounds[0]}


def warm(options: Namespace) -> None:
    """A 25 × 25 edit to an 800 × 800 grid, from the new costs to all labels."""
    heading("Costs", "Solve", "ms", "Against warm")
    image = _noisy_costs(800)
    for number, unary in ((int, image), (float, image + np.random.default_rng(0).random(image.shape))):
        medians = _edit_seconds(number, unary, 4 * options.repeats + 1)
        for name, median in medians.items():
            row(number.__name__, name, ms(median), times(median / medians["warm"]))


def drop_in(options: Namespace) -> None:
    """One grid program, with either import."""

    def program(module: Any, number: type, unary: np.ndarray) -> np.ndarray:
        graph, nodes = _grid_graph(module, number, unary)
        graph.maxflow()
        return graph.get_grid_segments(nodes)

    heading("Grid", "Ours, ms", "PyMaxflow, ms", "Gain")
    image = _noisy_costs(1000)
    for name, number, unary in (
        ("1000², int", int, image),
        ("1000², float", float, image + np.random.default_rng(0).random(image.shape)),
        ("100³, int", int, image.reshape(100, 100, 100, 2)),
    ):
        rivals = {module.__name__: partial(program, module, number, unary) for module in (pivotcut.maxflow, maxflow)}
        seconds, labels = interleaved(rivals, options.repeats)
        require(np.array_equal(*labels.values()), "the segments differ")
        ours, theirs = seconds.values()
        row(name, ms(ours), ms(theirs), times(theirs / ours))


def two_threads(options: Namespace) -> None:
    """Two problems on two Python threads, each solved with threads=1."""
    energies = [pivotcut.Energy.from_capacities(*thesis_grid(2.5, seed=seed)) for seed in (0, 1)]

    def busy_cores(threads: int) -> float:
        began, used = time.perf_counter(), time.process_time()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(partial(pivotcut.solve, threads=1), energies))
        return (time.process_time() - used) / (time.perf_counter() - began)

    seconds, cores = interleaved({"one": partial(busy_cores, 1), "two": partial(busy_cores, 2)}, options.repeats)
    heading("In turn, ms", "Side by side, ms", "Gain", "Cores busy")
    row(*map(ms, seconds.values()), times(seconds["one"] / seconds["two"]), f"{cores['two']:.2f}")


def relax(options: Namespace) -> None:
    """A 1000 × 1000 grid with a tenth of its pairs not submodular. QPBO's building is not timed, and ours is."""
    rng, edges = np.random.default_rng(0), np.column_stack(lattice((1000, 1000))[:2])
    unary = np.rint(1000 * rng.normal(size=(10**6, 2))).astype(np.int32)
    tables = np.rint(1000 * abs(rng.normal(size=(len(edges), 4)))).astype(np.int32) * np.int32([0, 1, 1, 0])
    tables = np.where(rng.random((len(edges), 1)) < 0.1, tables[:, [1, 0, 3, 2]], tables)
    energy, rounds = pivotcut.Energy(unary, edges, tables), []

    def solve(qpbo: Any) -> None:
        qpbo.solve()
        qpbo.compute_weak_persistencies()

    for _ in range(options.repeats):
        qpbo = thinqpbo.QPBOInt(len(unary), len(edges))
        qpbo.add_node(len(unary))
        list(map(qpbo.add_unary_term, range(len(unary)), *unary.T.tolist()))
        list(map(qpbo.add_pairwise_term, *edges.T.tolist(), *tables.T.tolist()))
        rivals = {"default": partial(pivotcut.relax, energy), "one thread": partial(pivotcut.relax, energy, threads=1)}
        seconds, answers = interleaved(rivals | {"thinqpbo": partial(solve, qpbo)}, 1, () if rounds else (*rivals,))
        undecided = np.fromiter(map(qpbo.get_label, range(len(unary))), np.int8) < 0
        require(2 * answers["default"].lower_bound == qpbo.compute_twice_lower_bound(), "the bounds differ")
        require(np.array_equal(answers["default"].labels < 0, undecided), "the undecided nodes differ")
        rounds.append(seconds)
    medians = {name: statistics.median(seconds[name] for seconds in rounds) for name in rounds[0]}
    heading("Solver", "ms", "Against thinqpbo")
    for name, median in medians.items():
        row(name, ms(median), times(medians["thinqpbo"] / median))


def expansion(options: Namespace) -> None:
    """Alpha-expansion to the end on the motorcycle pair, with 64 disparities."""
    unary = matching_costs(64).astype(np.int64)
    pair_costs = 20 * np.minimum(abs(np.subtract.outer(np.arange(64), np.arange(64))), 4)
    pivotcut.expand(unary[:200], pair_costs, max_cycles=1, progress=False)
    rivals = {
        "pivotcut": lambda: pivotcut.expand(unary, pair_costs, progress=False).labels,
        "PyMaxflow": partial(maxflow.aexpansion_grid, unary, pair_costs),
    }
    seconds, labels = interleaved(rivals, min(3, options.repeats), ())
    heading("Solver", "s", "Energy", "Against PyMaxflow")
    for name, median in seconds.items():
        energy = maxflow.fastmin.energy_of_grid_labeling(unary, pair_costs, labels[name])
        row(name, f"{median:.1f}", f"{energy:,}", times(seconds["PyMaxflow"] / median))


BENCHMARKS = [warm, drop_in, two_threads, relax, expansion]
