"""Stores the kernels for common inputs in the package, by solving such inputs. A wheel's build runs this.

Only NumPy and Numba are installed then. The two halves share few kernels, so each has a process of its own.
"""

import glob
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ..formats.arrays import frozen
from ..formats.energy import Energy
from ..formats.instances.catalog import read
from ..formats.stored.energy_columns import as_planes
from ..kernels import collect
from ..kernels.crash import grow_forest
from ..kernels.native import cache
from ..kernels.reading.planes import mark_cells
from ..pipeline.reductions.moves import expand
from ..pipeline.reductions.network_cut import min_cut
from ..pipeline.reductions.parametric import sweep
from ..pipeline.simplex import crash, parallel
from ..pipeline.simplex.building import build_graph
from ..pipeline.simplex.problem import prepare
from ..pipeline.simplex.strategy import Forecast
from ..pipeline.solver.api import Solver, solve

DIMACS = "p max 4 3002\nn 1 s\nn 4 t\na 1 2 5\na 3 4 5\n" + "a 2 3 3\n" * 3000  # enough for the table of pairs to grow
_KINDS = {int: np.int32, float: np.float64}


def _solve_every_way(energy: Energy, edit: bool = True) -> None:
    """From a guess and both start labels, with a flow, and warm after an edit."""
    _guess(energy)
    solve(energy)
    for label in (0, 1):
        solver = Solver(energy, start_label=label)
        solver.run().flow  # noqa: B018
        solver.run(0)
        for change in (1, -1) if edit else ():
            solver.update_unary(np.arange(energy.node_count), energy.unary[:, ::change])
            solver.update_pairwise([0], energy.pairwise[:1])
            solver.run()


def _save_and_load(energy: Energy) -> None:
    """A pickle takes the way of a checkpoint, without its libraries."""
    (solver := Solver(energy)).run(9)
    pickle.loads(pickle.dumps(solver)).run()


def _guess(energy: Energy) -> None:
    """What a large energy with few terminals goes through."""
    graph = build_graph(prepare(energy), 1)
    crash.probe(graph.problem.network, Forecast(1, False), pull := graph.net.link.view(np.float32))
    crash.from_pulls(graph, pull, False)
    for label in (0, 1):  # a side of so small a graph may have no terminal left
        grow_forest(graph.view(label), False, graph.net.link, 0, 0, 0)


def _lattices(number: type) -> None:
    rng, unit = np.random.default_rng(0), 1 if number is int else 0.1
    for shape, neighbors in (((6, 6), 4), ((6, 6), 8), ((4, 4, 4), 6)):
        energy = Energy.grid(unit * rng.integers(0, 99, (*shape, 2)), unit * 20, neighbors=neighbors)
        _solve_every_way(energy)
        seeds = rng.integers(-1, 2, shape)
        solve(Energy.grid(energy.unary.reshape(*shape, 2), unit * 20, neighbors=neighbors, seeds=seeds))
        slabs = parallel.Slabs(build_graph(prepare(energy), 1), [range(18), range(18, energy.node_count)], True, 1)
        if number is int:
            _save_and_load(energy)
        slabs.standing()
        slabs.alone().next_phase().reopen(np.arange(2))
        slabs.whole.standing()
    for shape in ((4, 4), (60, 60)):
        grid = Energy.grid(unit * rng.integers(0, 99, (*shape, 2)), unit * 20)
        for kind in (np.int32, np.int64) if number is int else (np.float64,):
            unary, tables = grid.unary.astype(kind), grid.pairwise.astype(kind)
            if shape[0] > 4 or number is float:
                solve(planes := Energy.grid(unary.reshape(*shape, 2), [np.ones(shape, kind)] * 2))
                _guess(planes)
            if shape[0] > 4:
                solve(listed := Energy(unary, grid.edges, tables))
                _guess(listed)
        if shape[0] > 4 and number is int:
            solve(Energy(grid.unary.astype(float), grid.edges, grid.pairwise))
    expand(unit * rng.integers(0, 9, (4, 4, 3)), unit * (1 - np.eye(3, dtype=int)))


def _compact(number: type) -> None:
    for weight in (100, 200, 1000, 40_000, 100_000) if number is int else (0.1, 0.5):
        as_planes(Energy(np.zeros((2, 2), np.int32), [[0, 1]], np.array([[0, weight, weight, 0]], _KINDS[number])))
    mark_cells(frozen(np.zeros((1, 3), np.int64)), np.zeros(1, bool))


def _arcs(number: type) -> None:
    unary, tables = np.array([[1, -1], [2, 0], [0, 7]]), np.array([[0, 1, 2, 1], [0, 3, 3, 0]])
    for kind, unit in (
        ((np.int64, 1), (np.int32, 1), (float, 1)) if number is int else ((float, 0.1), (np.int64, 2**40))
    ):
        for diagonal in (1, 0):
            costs = unit * unary.astype(kind), unit * (tables * [diagonal, 1, 1, diagonal]).astype(kind)
            _solve_every_way(Energy(costs[0], [[0, 1], [1, 2]], costs[1]))


def _reductions(number: type) -> None:
    for kind in (np.int32, np.int64) if number is int else (np.float64,):
        capacities = (np.arange(16).reshape(4, 4) * (1 if number is int else 0.1)).astype(kind)
        min_cut(capacities, 0, 3).flow  # noqa: B018
        min_cut(capacities * 10**8, 0, 3)


def _drop_in(number: type) -> None:
    for values in (np.zeros(1, number), np.zeros(1, np.int32)):
        collect.survey_values(values)
    collect.survey_ids(ids := np.zeros(1, np.int64))
    collect.add_terminals(np.zeros((2, 1), number), ids, np.zeros(1, number), np.zeros(1, number))


def half(integers: bool) -> None:
    """Those that run on int32, or else on int64."""
    number = int if integers else float
    _lattices(number)
    _arcs(number)
    _compact(number)
    _reductions(number)
    _drop_in(number)
    if integers:
        sweep(Energy.grid(np.arange(18).reshape(3, 3, 2) ** 2, 1), 1)
    else:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "a.max").write_text(DIMACS)
            read(Path(folder, "a.max"))


def main() -> None:
    shutil.rmtree(cache.PREBUILT, ignore_errors=True)
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"NUMBA_CACHE_DIR": folder, "OPENBLAS_NUM_THREADS": "1"}
        program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import half; half(bool(int(sys.argv[1])))"
        workers = [subprocess.Popen([sys.executable, "-B", "-c", program, part], env=environment) for part in "01"]
        failed = [worker.wait() for worker in workers]
        os.makedirs(cache.PREBUILT)
        for name in glob.glob(os.path.join(glob.escape(folder), "*", "*.kernel")):
            shutil.copy(name, cache.PREBUILT)
    sys.exit(any(failed))
