"""Stores the kernels for common inputs in the package, by solving such inputs. A wheel's build runs this.

The two halves share few kernels, so each has a process of its own.
"""

import contextlib
import itertools
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from .. import maxflow
from ..formats.energy import Energy
from ..formats.instances.catalog import read, write
from ..kernels.native import cache, loader
from ..kernels.state import DONE, PLANT
from ..kernels.team import DISMISSED, assist
from ..kernels.transitions import join_slabs
from ..pipeline.jobs.job import Job
from ..pipeline.labeling.expand import expand
from ..pipeline.reductions.improvement import improve
from ..pipeline.reductions.network_cut import min_cut
from ..pipeline.reductions.parametric import sweep
from ..pipeline.segment.model import keep_seeded, seeded_costs
from ..pipeline.simplex.workspace import TUNING
from ..pipeline.solver.api import Solver, solve
from ..pipeline.solver.settings import RunSettings
from ..pipeline.solver.stack import solve_stack

TEXTS = (
    "p max 4 3002\nn 1 s\nn 4 t\na 1 2 5\na 3 4 5\n" + "a 2 3 3\n" * 3000,  # enough for the table of pairs to grow
    "p max 4 3\nn 1 s\nn 4 t\na 1 2 0.5\na 3 4 5\na 2 3 3\n",
    "nodes=2\nedges=1\ntype=int\nn 0 2 5\nn 1 5 1\ne 0 1 1 3 0 0\n",
    "nodes=2\nedges=1\ntype=double\nn 0 2.5 5\nn 1 5 1\ne 0 1 0.5 3 0 0\n",
    "MARKOV\n3\n2 2 2\n4\n1 0\n2 0 1\n2 1 2\n2 0 2\n2\n.4 .6\n" + "4\n.1 .9 .9 .1\n" * 3,
)
RANDOM = np.random.default_rng(0)


def _costs(shape: tuple[int, ...], kind: type, unit: float) -> np.ndarray:
    return (unit * RANDOM.integers(1, 99, shape)).astype(kind)


def _go_on_every_way(solver: Solver, energy: Energy) -> None:
    """With a flow, from a checkpoint's basis, and warm after edits."""
    pickle.loads(pickle.dumps(solver)).run(0).flow  # noqa: B018
    solver.run().flow  # noqa: B018
    solver._engine.simplex.bounds()
    for change in (1, -1, 1):
        solver.update_pairwise([0], energy.pairwise[:1] // 2)
        solver.run()
        solver.update_unary(np.arange(energy.node_count), energy.unary[:, ::change])
        pickle.loads(pickle.dumps(solver)).run()
        solver.run()


def _solve_every_way(energy: Energy) -> None:
    """With both ties from both labels, and from a guess in either view, with a forest or with slabs."""
    for ties, label in ((0, None), (1, 0), (1, 1), (0, 0), (0, 1)):
        (solver := Solver(energy, ties=ties, start_label=label)).run(1).flow  # noqa: B018
        _go_on_every_way(solver, energy)
    for label, local in itertools.product((0, 1), (False, True)):
        simplex = (solver := Solver(energy))._engine.simplex
        simplex.workspace.run_to(PLANT)
        simplex.graph.labels()[:] = RANDOM.integers(0, 2, energy.node_count)
        simplex.state.guessed, simplex.state.local, simplex.state.label = True, local, label
        simplex.proceed()
        simplex.state.slabs, reach, simplex.state.reach = 2, simplex.state.reach, 0  # the bounds of slabs
        simplex._open_cut()
        simplex.state.slabs, simplex.state.reach = 1, reach
        simplex._restart_at(join_slabs(simplex.workspace.space))
        _go_on_every_way(solver, energy)


def _on_threads(unit: float, kind: type) -> None:
    """Whatever cores this machine has."""
    workspace = Solver(Energy.grid(_costs((400, 300, 2), kind, unit), 20 * unit))._engine.simplex.workspace
    workspace.state.threads = 2
    workspace.run_to(DONE)
    workspace.space.tickets[DISMISSED] = 1
    assist(workspace.space, workspace.costs, 1)


def _seeded(grid: Energy) -> Energy:
    """Two terminals, on which the sweeps are given up."""
    unary = np.zeros_like(grid.unary)
    unary[0, 0] = unary[-1, 1] = grid.unary.max()
    return Energy.from_columns(unary[:, 0].copy(), unary[:, 1].copy(), grid.planes or grid.pairs)


def _graphs(unit: float, kinds: tuple[type, ...]) -> None:
    for shape, neighbors in (((9, 40), 4), ((9, 40), 8), ((6, 7, 7), 6)):
        _solve_every_way(grid := Energy.grid(_costs((*shape, 2), kinds[0], unit), 20 * unit, neighbors=neighbors))
        solve(Energy.grid(_costs((1,) * (len(shape) - 1) + (300, 2), kinds[0], unit), unit))
        sweep(grid, 1 if isinstance(unit, int) else 0.5)
    _on_threads(unit, kinds[0])
    solve(
        Energy.grid(
            _costs((9, 9, 2), kinds[0], unit), list(_costs((2, 9, 9), float, unit)), seeds=np.eye(9, dtype=int) - 1
        )
    )
    order = RANDOM.permutation(grid.node_count)
    chain = np.stack((order[:-1], order[1:]), axis=1)
    for node_kind, edge_kind, ids in itertools.product(kinds, kinds, (np.int32, np.int64)):
        unary = _costs((grid.node_count, 2), node_kind, unit)
        energies = [Energy.grid(unary.reshape(6, 7, 7, 2), list(_costs((3, 6, 7, 7), edge_kind, unit)))]
        for edges in (grid.edges, np.tile(grid.edges, (2, 1)), order[grid.edges], chain):
            tables = _costs((len(edges), 4), edge_kind, unit)
            energies.append(Energy.from_capacities(*unary.T, *edges.astype(ids).T, *tables.T[:2]))
        for energy in energies:
            solve(energy).flow  # noqa: B018
            solve(_seeded(energy))
            energy.evaluate(np.zeros(energy.node_count))
        solve(
            general := Energy(
                unary, order[grid.edges].astype(ids), np.add(grid.pairwise, [1, 0, 0, 0], dtype=edge_kind)
            )
        )
        improve(Energy(unary, grid.edges.astype(ids), _costs((grid.edge_count, 4), edge_kind, unit)))
    _solve_every_way(general)
    sweep(general, 1 if isinstance(unit, int) else 0.5)
    solve_stack(_costs((2, 3, 3, 2), kinds[0], unit), unit)


def _interfaces(unit: float, kinds: tuple[type, ...]) -> None:
    steps, number = abs(np.subtract.outer(np.arange(3), np.arange(3))), type(unit)
    for kind in kinds:
        min_cut(_costs((4, 4), kind, unit), 0, 3).flow  # noqa: B018
        unary, edges = _costs((9, 40, 3), kind, unit), Energy.grid(np.zeros((9, 40, 2)), 1).edges
        for moves in ("expansion", "swap", "exact"):
            expand(unary, (9 * unit * steps).astype(kind), moves=moves, label_costs=None if moves == "exact" else 1)
        for ids, own in itertools.product((np.int32, np.int64), (edges, edges[::3] * 7 % 360)):
            expand(unary.reshape(-1, 3), (unit * steps).astype(kind), own.astype(ids), np.ones(len(own), kind))
    plain: set[Any] = {np.int32, np.int64, number}
    for kind, ids in itertools.product(plain, (np.int32, np.int64)):
        graph = maxflow.Graph[number]()
        nodes, costs = graph.add_grid_nodes((3, 3)), np.ones((3, 3), kind)
        graph.add_grid_edges(nodes, costs)
        graph.add_grid_tedges(nodes, costs, costs)
        graph.add_grid_tedges(nodes, 1, costs)
        graph.add_edges(*nodes[:2].astype(ids), *costs[:2])
        graph.maxflow()


def _regions() -> None:
    seeds, bins = np.arange(12, dtype=np.uint8).reshape(2, 2, 3) % 3, np.zeros((2, 2, 3), int)
    seeded_costs(bins, np.zeros((2, 1)), seeds, (1, 1, 1), 1, 1)
    keep_seeded(seeds // 2, seeds, False)


def _files(folder: Path) -> None:
    for text in TEXTS:
        (folder / "text").write_text(text)
        Job.start("", read(folder / "text"), "level", None, "relax").run(RunSettings()).store(folder / "result.h5")
    for weight in (100, 200, 1000, 40_000, 100_000, 0.1, 0.5):
        for number in (np.int32, np.int64) if isinstance(weight, int) else (float,):
            pair = Energy(np.zeros((2, 2), np.int32), [[0, 1]], np.array([[0, weight, weight, 0]], number))
            write(pair, folder / "compact.h5", compact=True)
            solver = Solver(read(folder / "compact.h5"))
            solver.run(1, log=folder / "log.csv", log_every=1, checkpoint=folder / "run.h5")


def half(integers: bool, listing: str) -> None:
    """Those that run on int32, or else on int64. The keys of their kernels go into a file."""
    TUNING.min_lattice_edges = 500
    for unit, kinds in [(1, (np.int32, np.int64))] if integers else [(0.1, (np.float64,)), (2**40, (np.int64,))]:
        _graphs(unit, kinds)
        _interfaces(unit, kinds)
    if integers:
        _regions()
        with tempfile.TemporaryDirectory() as folder:
            _files(Path(folder))
    Path(listing).write_text("\n".join(loader.loaded_keys()))


def compiled_keys(scratch: str) -> tuple[set[str], bool]:
    """Fill the cache. Returns the keys, and whether all went well."""
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import half; "
    program += "half(bool(int(sys.argv[1])), sys.argv[2])"
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "0", "OPENBLAS_NUM_THREADS": "1"}
    listings = [os.path.join(scratch, part) for part in "01"]
    workers = [
        subprocess.Popen([sys.executable, "-B", "-c", program, name[-1], name], env=environment) for name in listings
    ]
    failed, keys = [worker.wait() for worker in workers], set[str]()
    for listing in listings:
        with contextlib.suppress(FileNotFoundError):
            keys.update(Path(listing).read_text().splitlines())
    return keys, not any(failed)


def main() -> None:
    """Kernels that NUMBA_CACHE_DIR holds already are not compiled again."""
    shutil.rmtree(cache.PREBUILT, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("NUMBA_CACHE_DIR", scratch)
        keys, went_well = compiled_keys(scratch)
        for key in keys:
            cache.store(key, next(cache.stored(key)), [cache.PREBUILT])
    sys.exit(not went_well)
