"""Prints, as JSON, the answers of each route through the kernels, on inputs that are just large enough to take it."""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

import pivotcut
from pivotcut import Energy, maxflow
from pivotcut.kernels.lattice import TUNING

RANDOM = np.random.default_rng(0)
LATTICE_SHAPE = (11, 12)  # about the smallest with enough edges for a diffusion start


def summary(result):
    return [result.status, result.energy, result.lower_bound, result.pivots, result.labels.tolist()]


def random_graph(dtype, unit, nodes=14, edges=36):
    tail = RANDOM.integers(0, nodes, edges)
    head = (tail + RANDOM.integers(1, nodes, edges)) % nodes
    source, sink = (unit * RANDOM.integers(0, 40, (2, nodes))).astype(dtype)
    forward, backward = (unit * RANDOM.integers(0, 9, (2, edges))).astype(dtype)
    if dtype is float:
        source[0] = sink[1] = forward[2] = np.inf
    return Energy.from_capacities(source, sink, tail, head, forward, backward)


def frustrated_graph():
    edges = [[first, second] for first in range(7) for second in range(first)]
    return Energy(RANDOM.integers(0, 30, (7, 2)), edges, RANDOM.integers(0, 9, (len(edges), 4)))


def arc_arrays(dtype, unit, rule="level"):
    result = pivotcut.solve(random_graph(dtype, unit), rule=rule)
    return [*summary(result), result.flow.tolist()]


def lattice_with_diffusion():
    return summary(pivotcut.solve(Energy.grid(RANDOM.integers(0, 99, (*LATTICE_SHAPE, 2), np.int32), 20)))


def lattice():
    result = pivotcut.solve(Energy.grid(RANDOM.integers(0, 99, (4, 5, 2), np.int32), 20))
    return [*summary(result), result.flow.tolist()]


def wave():
    solver = pivotcut.Solver(random_graph(np.int32, 1))
    workspace = solver._engine.at_basis()
    workspace._lanes["max_overwork"] = 0
    result = solver.run()
    assert workspace.waves
    return summary(result)


def arc_arrays_with_diffusion():
    grid, names = Energy.grid(RANDOM.integers(0, 99, (40, 4, 2), np.int32), 40), RANDOM.permutation(160)
    solver = pivotcut.Solver(Energy(grid.unary[np.argsort(names)], names[grid.edges], grid.pairwise))
    usual, TUNING.min_order_edges = TUNING.min_order_edges, 0
    result = solver.run()
    TUNING.min_order_edges = usual
    assert solver._engine.workspace.diffusion_passes
    return summary(result)


def warm_edit():
    solver = pivotcut.Solver(random_graph(np.int32, 1))
    first = summary(solver.run())
    solver.update_unary([3, 4], [[90, 0], [0, 90]])
    solver.update_pairwise([0], [[0, 30, 30, 0]])
    return [first, summary(solver.run())]


def checkpoint(folder):
    solver = pivotcut.Solver(random_graph(np.int32, 1), start_label=1)
    stopped = summary(solver.run(max_pivots=3))
    solver.save(folder / "run.h5")
    return [stopped, summary(pivotcut.Solver.load(folder / "run.h5").run())]


def sweep():
    swept = pivotcut.sweep(random_graph(np.int32, 1), 1)
    return [swept.thresholds.tolist(), swept.pivots]


def solve_stack():
    stack = pivotcut.solve_stack(RANDOM.integers(0, 99, (3, 3, 4, 2), np.int32), 20)
    return [stack.energies.tolist(), stack.labels.tolist()]


def relax():
    relaxed = pivotcut.relax(frustrated_graph())
    return [float(relaxed.lower_bound), relaxed.pivots, relaxed.labels.tolist()]


def improve():
    improved = pivotcut.improve(frustrated_graph())
    return [improved.energy, improved.pivots, improved.labels.tolist()]


def expand():
    labeling = pivotcut.expand(RANDOM.integers(0, 30, (4, 4, 3), np.int32), 6 - 6 * np.eye(3, dtype=np.int32))
    return [labeling.energy, labeling.labels.tolist()]


def min_cut():
    cut = pivotcut.min_cut(RANDOM.integers(0, 9, (7, 7), np.int32), 0, 6)
    return [cut.value, cut.source_side.tolist()]


def drop_in():
    graph = maxflow.Graph[int]()
    nodes = graph.add_grid_nodes((4, 4))
    graph.add_grid_edges(nodes, 3)
    graph.add_grid_tedges(nodes, *RANDOM.integers(0, 20, (2, 4, 4)))
    return [graph.maxflow(), graph.get_grid_segments(nodes).tolist()]


def dimacs(folder):
    arcs = "a 1 2 5\na 1 3 4\na 2 3 3\na 3 2 1\na 2 4 2\na 3 4 9\n"
    (folder / "graph.max").write_text("c four nodes\np max 4 6\nn 1 s\nn 4 t\n" + arcs)
    return summary(pivotcut.solve(pivotcut.read(folder / "graph.max")))


def answers(folder):
    return {
        "int32": arc_arrays(np.int32, 1),
        "int64": arc_arrays(np.int64, 2**40),
        "floats with inf": arc_arrays(float, 0.1),
        "thesis rule": arc_arrays(np.int32, 1, "thesis"),
        "lattice": lattice(),
        "lattice with diffusion": lattice_with_diffusion(),
        "arc arrays with diffusion": arc_arrays_with_diffusion(),
        "wave": wave(),
        "warm edit": warm_edit(),
        "checkpoint": checkpoint(folder),
        "sweep": sweep(),
        "solve_stack": solve_stack(),
        "relax": relax(),
        "improve": improve(),
        "expand": expand(),
        "min_cut": min_cut(),
        "drop-in": drop_in(),
        "DIMACS": dimacs(folder),
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        found = answers(Path(scratch))
    json.dump({"answers": found, "compilers": sorted({"numba", "llvmlite"} & set(sys.modules))}, sys.stdout)
