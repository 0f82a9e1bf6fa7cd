"""Slabs and races, on instances that the thresholds are lowered for."""

import math
import threading

import numpy as np
import pytest
from oracles import certified, grid_edges, outside_minimum, random_grid

from pivotcut import Energy, Solver, read_log, solve
from pivotcut.formats import cores, progress
from pivotcut.pipeline.jobs.job import Job
from pivotcut.pipeline.simplex import parallel, strategy
from pivotcut.pipeline.simplex import rules as simplex
from pivotcut.pipeline.simplex.building import build_graph
from pivotcut.pipeline.simplex.problem import prepare
from pivotcut.pipeline.solver.settings import RunSettings


@pytest.fixture
def ways(monkeypatch, force_lattice):
    """The ways in which solves went to several cores."""
    used = []
    for module in (parallel, strategy):
        monkeypatch.setattr(module, "LEAST_NODES_A_THREAD", 100)
    monkeypatch.setattr(cores, "machine_cores", lambda: 4)
    monkeypatch.setattr(parallel, "HEAD_START", -math.inf)
    monkeypatch.setattr("pivotcut.pipeline.solver.short_way.MOST_NODES", 0)
    monkeypatch.setattr(progress, "STEP", 500)
    for name in ("_slabs", "_race"):
        real = getattr(parallel, name)
        monkeypatch.setattr(parallel, name, lambda *given, name=name, real=real: used.append(name) or real(*given))
    return used


def torus(seed):
    rng, edges = np.random.default_rng(seed), grid_edges((90, 40), 1, True)
    return Energy(rng.integers(0, 100, (3600, 2)), edges, rng.integers(0, 50, (len(edges), 4)) * [0, 1, 1, 0])


def lopsided(seed):
    """All the work lies in the first rows, so the slabs differ in size."""
    unary = np.random.default_rng(seed).integers(0, 100, (90, 40, 2))
    unary[25:, :, 0] += 100
    return Energy.grid(unary, 30)


def seeded_plane(seed):
    unary = np.zeros((60, 60, 2), int)
    unary[0, :, 1] = unary[30:40, 30:40, 0] = 500
    return Energy.grid(unary, list(np.random.default_rng(seed).integers(0, 9, (2, 60, 60))))


@pytest.mark.parametrize(
    ("make", "way"),
    [
        (lambda seed: random_grid((90, 40), seed), "_slabs"),
        (torus, "_slabs"),
        (lopsided, "_slabs"),
        (seeded_plane, "_race"),
    ],
)
def test_labels_do_not_depend_on_threads(ways, make, way):
    for seed, threads in enumerate((2, 3, 4, None)):
        energy = make(seed)
        value, labels = outside_minimum(energy)
        result = solve(energy, threads=threads)
        assert np.array_equal(result.labels.ravel(), labels)
        assert result.energy == result.lower_bound == certified(energy, result) == value
    assert ways == [way] * 4


@pytest.mark.parametrize("make", [torus, seeded_plane])
def test_a_stop_on_several_cores_leaves_one_run_that_goes_on(ways, monkeypatch, make):
    monkeypatch.setattr(simplex, "SLICE_WORK", 1)
    monkeypatch.setattr(parallel, "SECONDS_A_SHIFT", 0)
    energy, threads = make(0), threading.active_count()
    running, value = Solver(energy), outside_minimum(energy)[0]
    stopped = running._engine.run(RunSettings(watcher=lambda pivots, standing: pivots < 100 and standing()[1] <= value))
    assert ways and threading.active_count() == threads
    assert stopped.lower_bound <= value <= stopped.energy
    monkeypatch.setattr(simplex, "SLICE_WORK", 10_000)
    assert running.run().energy == value


def test_one_thread_counted_pivots_or_a_start_label_mean_one_run(ways, tmp_path):
    energy = torus(0)
    solve(energy, threads=1)
    Solver(energy, start_label=1).run()
    for options in ({"max_pivots": 10**9}, {"log": tmp_path / "log.csv", "log_every": 1000}):
        Solver(energy).run(**options)
    assert not ways


def test_the_start_label_is_the_one_that_most_nodes_keep():
    energy = seeded_plane(0)
    mirrored = Energy(energy.unary[:, ::-1], energy.edges, energy.pairwise[:, ::-1])
    for each in (energy, mirrored):
        assert strategy.forecast(prepare(each)).label == np.median(solve(each).labels)


@pytest.mark.parametrize(
    "make", [torus, seeded_plane, lambda seed: Energy.grid(random_grid((90, 40)).unary.reshape(90, 40, 2) / 7, 4.1)]
)
@pytest.mark.parametrize(("first", "second"), [(3, 1), (2, 4), (1, 2)])
def test_a_run_saved_on_some_threads_resumes_on_others(ways, monkeypatch, tmp_path, make, first, second):
    monkeypatch.setattr(simplex, "SLICE_WORK", 1500)
    monkeypatch.setattr(parallel, "SECONDS_A_SHIFT", 0)
    monkeypatch.setattr("pivotcut.pipeline.solver.run_log.SECONDS_A_ROW", 0)
    wanted, saves, path, log = solve(energy := make(0), threads=1), [], tmp_path / "run.h5", tmp_path / "log.csv"

    def keep(row):
        if path.exists():
            saves.append((path.read_bytes(), log.read_bytes()))

    Solver(energy, threads=first).run(log=log, callback=keep, checkpoint=path, checkpoint_every=0)
    assert bool(ways) == (first > 1) and len(saves) > 2
    for saved, logged in saves[:: len(saves) // 3]:
        path.write_bytes(saved)
        log.write_bytes(logged)
        report = Job.resume("run", path, second).run(RunSettings(log=log))
        assert np.array_equal(report.result.labels, wanted.labels)
        rows = read_log(log)
        assert np.max(rows["lower_bound"]) <= wanted.energy <= np.min(rows["objective"]) + 1e-6
        assert (np.diff(rows["pivots"]) > 0).all() and (np.diff(rows["lower_bound"]) >= 0).all()


def test_a_stopped_team_gives_a_flow_a_basis_and_a_warm_edit(ways, monkeypatch):
    monkeypatch.setattr(simplex, "SLICE_WORK", 500)
    monkeypatch.setattr(parallel, "SECONDS_A_SHIFT", 0)
    running = Solver(energy := torus(0))
    stopped = running._engine.run(RunSettings(watcher=lambda pivots, standing: not pivots))
    running.update_unary([0], [[0, 999]])
    assert (running.basis().parent >= 0).any() and running.run().energy == solve(running.energy, threads=1).energy
    inflow = np.bincount(energy.edges[:, 1], stopped.flow) - np.bincount(energy.edges[:, 0], stopped.flow)
    assert np.minimum(energy.unary[:, 0], energy.unary[:, 1] + inflow).sum() == stopped.lower_bound


def test_a_run_that_ends_within_its_head_start_gets_no_rival(ways, monkeypatch):
    monkeypatch.setattr(simplex, "SLICE_WORK", 200)
    monkeypatch.setattr(parallel, "HEAD_START", math.inf)
    race = (running := Solver(seeded_plane(0)))._engine.started(alone=False)
    assert running.run().status == "optimal" and ways == ["_race"] and len(race.members) == 1


def test_a_rival_takes_over_from_a_bad_start_label(ways, monkeypatch):
    """The lead is held back, so the rival has to build its graph in steps and finish."""
    monkeypatch.setattr(simplex, "SLICE_WORK", 200)
    energy = seeded_plane(0)
    running = Solver(energy)
    race = running._engine.started(alone=False)
    monkeypatch.setattr(race.members[0], "advance", lambda max_pivots: 0)
    assert np.array_equal(running.run().labels.ravel(), outside_minimum(energy)[1])
    assert running._engine.work.simplex is race.members[1]


@pytest.mark.parametrize("order", ["as listed", "shuffled", "with repeats", "no lattice"])
def test_a_graph_built_on_several_cores_is_the_one_built_on_one(ways, order):
    rng, edges = np.random.default_rng(1), grid_edges((90, 40), 1, False)
    edges = {
        "as listed": edges,
        "shuffled": rng.permuted(rng.permutation(edges), axis=1),
        "with repeats": np.concatenate((edges, edges[::7])),
        "no lattice": rng.permutation(3600)[edges],
    }[order]
    energy = Energy(rng.integers(0, 100, (3600, 2)), edges, rng.integers(1, 50, (len(edges), 4)) * [0, 1, 1, 0])
    shared = build_graph(prepare(energy), 0)
    with cores.limited_cores(1):
        alone = build_graph(prepare(energy), 0)
    assert shared.shares_slots == alone.shares_slots == (order == "with repeats")
    for name in {"values", "parent", "first", "ends"} & set(alone.net._fields):
        assert np.array_equal(getattr(shared.net, name), getattr(alone.net, name))
    assert solve(energy).energy == outside_minimum(energy)[0]
