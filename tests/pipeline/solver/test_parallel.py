"""Threads and slabs, on instances that the thresholds are lowered for."""

import _thread

import numpy as np
import pytest
from commands import threads_fall_to
from oracles import certified, grid_edges, outside_minimum, random_grid, shuffled

from pivotcut import Energy, Solver, read_log, solve
from pivotcut.kernels.compiler.jit import CHECKING
from pivotcut.kernels.lattice import TUNING
from pivotcut.pipeline.core import workspace
from pivotcut.pipeline.core.bounds import bounds_of
from pivotcut.pipeline.jobs.job import Job
from pivotcut.pipeline.solver.settings import RunSettings

pytestmark = pytest.mark.steps


def torus(seed):
    rng, edges = np.random.default_rng(seed), grid_edges((90, 40), 1, True)
    return Energy(rng.integers(0, 100, (3600, 2)), edges, rng.integers(0, 150, (len(edges), 4)) * [0, 1, 1, 0])


def lopsided(seed):
    """All the work lies in the first rows."""
    unary = np.random.default_rng(seed).integers(0, 100, (90, 40, 2))
    unary[25:, :, 0] += 100
    return Energy.grid(unary, 30)


def mesh(seed):
    """No lattice, so its slabs are ranges of a breadth-first order."""
    return shuffled(torus(seed))


def seeded_plane(seed):
    unary = np.zeros((60, 60, 2), int)
    unary[0, :, 1] = unary[30:40, 30:40, 0] = 500
    return Energy.grid(unary, list(np.random.default_rng(seed).integers(0, 9, (2, 60, 60))))


@pytest.mark.parametrize("make", [lambda seed: random_grid((90, 40), seed), torus, mesh, lopsided, seeded_plane])
@pytest.mark.bounds
def test_labels_do_not_depend_on_threads(four_cores, make):
    for seed, threads in enumerate((2, 3, 4, None)):
        value, labels = outside_minimum(energy := make(seed))
        four_cores.clear()
        result = solve(energy, threads=threads)
        assert make is seeded_plane or four_cores[0] == (threads or 4)
        assert np.array_equal(result.labels.ravel(), labels)
        assert result.energy == result.lower_bound == certified(energy, result) == value


@pytest.mark.bounds
@pytest.mark.parametrize("form", [lambda energy: energy, shuffled], ids=["lattice", "arcs"])
def test_bands_on_threads_diffuse_as_one_thread_does(four_cores, monkeypatch, form):
    monkeypatch.setattr(TUNING, "min_band_nodes", 1)
    edges, rng = grid_edges((700, 100), 1, True), np.random.default_rng(0)
    energy = Energy(rng.integers(0, 100, (70_000, 2)), edges, rng.integers(0, 60, (len(edges), 4)) * [0, 1, 1, 0])
    one, four = (Solver(form(energy), threads=threads)._engine.workspace for threads in (1, 4))
    one.guess()
    four.guess()
    assert four._plan.bands == 8 and four.diffusion_passes
    assert np.array_equal(one.network().values, four.network().values) and np.array_equal(one.labels, four.labels)
    assert solve(energy).energy == outside_minimum(energy)[0]


@pytest.mark.parametrize("make", [torus, mesh, seeded_plane])
def test_a_stop_on_several_cores_leaves_one_run_that_goes_on(four_cores, slice_work, make):
    slice_work(1)
    energy, threads = make(0), _thread._count()
    running, value = Solver(energy), outside_minimum(energy)[0]
    bounds = []
    watching = RunSettings(stop=lambda: running._engine.workspace.pivots >= 20, display=bounds.append)
    stopped = running._engine.run(watching)
    assert max(row["lower_bound"] for row in bounds) <= value
    assert stopped.pivots >= 20 and threads_fall_to(threads)
    assert stopped.lower_bound <= value <= stopped.energy
    slice_work(10_000)
    assert running.run().energy == value


def test_one_thread_counted_pivots_or_a_start_label_mean_one_run(four_cores, tmp_path):
    energy = torus(0)
    solve(energy, threads=1)
    Solver(energy, start_label=1).run()
    for options in ({"max_pivots": 10**9}, {"log": tmp_path / "log.csv", "log_every": 1000}):
        Solver(energy).run(**options)
    assert four_cores == [1] * 4


def test_an_error_in_a_helper_reaches_the_caller(four_cores, monkeypatch):
    def failing(*given):
        raise IndexError("in a helper")

    solver = Solver(energy := torus(0))
    with monkeypatch.context() as patch, pytest.raises(IndexError, match="in a helper"):
        patch.setattr(workspace, "assist", failing)
        solver.run()
    assert solver.run().energy == outside_minimum(energy)[0]


def test_the_start_label_is_the_one_that_most_nodes_keep():
    energy = seeded_plane(0)
    mirrored = Energy(energy.unary[:, ::-1], energy.edges, energy.pairwise[:, ::-1])
    for each in (energy, mirrored):
        assert np.median(Solver(each, "thesis").run(0).labels) == np.median(solve(each).labels)


@pytest.mark.parametrize(
    "make",
    [torus, mesh, seeded_plane, lambda seed: Energy.grid(random_grid((90, 40)).unary.reshape(90, 40, 2) / 7, 14.1)],
)
@pytest.mark.parametrize(("first", "second"), [(3, 1), (2, 4), (1, 2)])
def test_a_run_saved_on_some_threads_resumes_on_others(
    four_cores, monkeypatch, slice_work, tmp_path, make, first, second
):
    monkeypatch.setattr("pivotcut.pipeline.solver.run_log.SECONDS_PER_ROW", 0)
    slice_work(max(20, solve(make(0)).pivots // 2))
    wanted, saves, path, log = solve(energy := make(0), threads=1), [], tmp_path / "run.h5", tmp_path / "log.csv"

    def keep(row):
        if path.exists():
            saves.append((path.read_bytes(), log.read_bytes()))

    four_cores.clear()
    Solver(energy, threads=first).run(log=log, callback=keep, checkpoint=path, checkpoint_every=0)
    assert (make is seeded_plane or four_cores[0] == first) and len(saves) > 2
    for saved, logged in saves[:: len(saves) // 3]:
        path.write_bytes(saved)
        log.write_bytes(logged)
        report = Job.resume("run", path, second).run(RunSettings(log=log))
        assert np.array_equal(report.result.labels, wanted.labels)
        rows = read_log(log)
        assert np.max(rows["lower_bound"]) <= wanted.energy <= np.min(rows["objective"]) + 1e-6
        assert all((np.diff(rows[name]) >= 0).all() for name in ("pivots", "lower_bound"))
        assert (np.diff(rows["seconds"]) > 0).all()


@pytest.mark.parametrize("make", [torus, mesh])
def test_stopped_slabs_give_a_flow_a_basis_and_a_warm_edit(four_cores, slice_work, make):
    slice_work(50)
    running = Solver(energy := make(0))
    stopped = running._engine.run(RunSettings(stop=lambda: running._engine.workspace.pivots > 0))
    slabs = running._engine.workspace
    assert (slabs.slab_count, slabs.is_optimal, bounds_of(slabs)[0]) == (4, False, stopped.energy)
    running.update_unary([0], [[0, 999]])
    assert (running.basis().parent >= 0).any() and running.run().energy == solve(running.energy, threads=1).energy
    inflow = np.bincount(energy.edges[:, 1], stopped.flow) - np.bincount(energy.edges[:, 0], stopped.flow)
    assert np.minimum(energy.unary[:, 0], energy.unary[:, 1] + inflow).sum() == stopped.lower_bound


@pytest.mark.parametrize("order", ["as listed", "shuffled", "with repeats", "no lattice"])
def test_a_graph_built_on_several_cores_is_the_one_built_on_one(four_cores, order):
    rng, edges = np.random.default_rng(1), grid_edges((90, 40), 1, False)
    edges = {
        "as listed": edges,
        "shuffled": rng.permuted(rng.permutation(edges), axis=1),
        "with repeats": np.concatenate((edges, edges[::7])),
        "no lattice": rng.permutation(3600)[edges],
    }[order]
    energy = Energy(rng.integers(0, 100, (3600, 2)), edges, rng.integers(1, 50, (len(edges), 4)) * [0, 1, 1, 0])
    shared, alone = (Solver(energy, threads=threads, start_label=0)._engine.at_basis() for threads in (4, 1))
    assert shared.shares_slots == alone.shares_slots == (order == "with repeats")
    for name in ("values", "parent", "first", "ends"):
        assert np.array_equal(getattr(shared.network(), name), getattr(alone.network(), name))
    assert solve(energy).energy == outside_minimum(energy)[0]


def test_slabs_are_joined_wherever_bands_and_blocks_begin(monkeypatch):
    monkeypatch.setattr("pivotcut.formats.host.cores.machine_cores", lambda: 4)
    rng = np.random.default_rng(0)
    for shape in rng.integers(55, 85, (2 if CHECKING else 12, 3)):
        leaning = np.sin(np.indices(shape).sum(axis=0) / 9) * 6 + rng.normal(0, 60, shape)
        energy = Energy.grid(np.stack((0 * leaning, leaning), axis=-1).astype(np.int32), 30)
        one, *more = (solve(energy, threads=threads) for threads in (1, 2, 3))
        assert all(np.array_equal(one.labels, other.labels) for other in more)


def test_a_seam_far_wider_than_all_excess_is_not_filled(four_cores):
    excess = np.full((300, 300), -1)
    excess[20, 30] = 80_000
    energy = Energy.grid(np.stack((0 * excess, excess), -1), 10**6)
    result = Solver(energy, threads=2).run()
    assert four_cores == [2, 1] and result.labels.all() and result.energy == certified(energy, result) == excess.sum()
