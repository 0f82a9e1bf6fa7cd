"""Graphs in which flow has far to go, and the waves that carry it. Work is counted in slices, and never timed."""

import numpy as np
import pytest
from oracles import certified, check_stopped_runs, far_flow, outside_minimum, random_grid, shuffled

from pivotcut import Energy, Solver, read_log, solve
from pivotcut.pipeline.core.workspace import SLICE_WORK

FAMILIES = ["chain", "one-way chain", "ladder", "ring", "second neighbours", "tree", "over time"]


def mirrored(energy):
    return Energy(energy.unary[:, ::-1], energy.edges, energy.pairwise[:, ::-1])


def visits_of(solver):
    """About how many nodes its pivots visit."""
    workspace, slices = solver._engine.take_in_edits().workspace, 0
    while not workspace.is_optimal:
        slices += workspace.take_step() == "PIVOT"
    return slices * SLICE_WORK


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("form", [lambda energy: energy, mirrored, shuffled], ids=["built", "mirrored", "shuffled"])
def test_far_flow_takes_linear_work(family, form):
    solver = Solver(energy := form(far_flow(family, 100_000)), threads=1)
    assert visits_of(solver) < 200 * energy.node_count
    assert certified(energy, result := solver.run()) == result.energy


def test_without_waves_that_work_is_far_more():
    assert visits_of(Solver(far_flow("ladder", 100_000), start_label=1)) > 500 * 100_000


@pytest.mark.parametrize("form", [lambda energy: energy, shuffled], ids=["lattice", "arcs"])
@pytest.mark.bounds
@pytest.mark.steps
def test_waves_change_no_label(form):
    value, labels = outside_minimum(energy := form(far_flow("second neighbours", 10_000)))
    result = (solver := Solver(energy)).run()
    assert solver._engine.workspace.waves
    assert np.array_equal(result.labels, labels) and certified(energy, result) == value


def test_an_ordinary_graph_gets_no_wave():
    for energy in (random_grid((200, 200)), shuffled(random_grid((30, 30, 30)))):
        (solver := Solver(energy)).run()
        assert solver._engine.workspace.waves == 0


@pytest.mark.parametrize("kind", ["int", "wide", "float", "hard"])
@pytest.mark.steps
def test_a_wave_at_any_moment_leads_to_the_one_minimum(any_wave, any_layout, kind):
    check_stopped_runs(kind, trials=100, pivot_limits=4)
    assert len(any_wave) > 30


@pytest.mark.parametrize("form", [lambda energy: energy, shuffled], ids=["lattice", "arcs"])
@pytest.mark.steps
def test_an_overworked_slab_is_joined_before_the_wave(four_cores, any_wave, slice_work, form):
    slice_work(300)
    for seed in range(8):
        value, labels = outside_minimum(energy := form(random_grid((90, 20), seed)))
        result = solve(energy)
        assert np.array_equal(result.labels.ravel(), labels) and certified(energy, result) == value
    assert max(any_wave) > 1


@pytest.mark.parametrize("ties", [0, 1])
@pytest.mark.steps
def test_a_wave_in_a_warm_run_leaves_the_ties_right(any_wave, any_layout, slice_work, ties):
    slice_work(30)
    rng = np.random.default_rng(ties)
    solver = Solver(Energy.grid(rng.integers(0, 3, (12, 4, 2)), 2), ties=ties)
    for trial in range(60):
        solver.update_unary(rng.choice(48, 3), rng.integers(0, 9, (3, 2)))
        if solver.run(max_pivots=2 if trial % 3 else None).status == "optimal":
            assert np.array_equal(solver.run().labels, Solver(solver.energy, ties=ties, start_label=0).run().labels)
    assert len(any_wave) > 20


def test_an_edit_that_sends_flow_far_takes_linear_work():
    far = far_flow("ladder", 100_000)
    solver = Solver(Energy(np.random.default_rng(0).integers(0, 2, (100_000, 2)), far.edges, far.pairwise), threads=1)
    solver.run()
    solver.update_unary(np.arange(100_000), far.unary)
    assert visits_of(solver) < 200 * 100_000 and solver._engine.warm
    assert np.array_equal(solver.run().labels, solve(far).labels)


def test_the_first_stroke_of_a_label_starts_as_a_cold_solve_does():
    weights, unary = list(np.random.default_rng(0).integers(1, 99, (2, 60, 60))), np.zeros((60, 60, 2), int)
    unary[28:32, 28:32, 0] = 10**4
    solver = Solver(Energy.grid(unary, weights), threads=1)
    solver.run()
    solver.update_unary(np.arange(60), np.tile([0, 10**4], (60, 1)))
    assert solver.run().pivots == solve(solver.energy, threads=1).pivots
    solver.update_unary([3000], [[0, 10**4]])
    assert solver.run().energy == solve(solver.energy).energy and solver._engine.warm


def test_a_run_with_waves_is_logged_and_saved(tmp_path):
    wanted = solve(energy := shuffled(far_flow("ladder", 20_000)))
    solver, path, log = Solver(energy), tmp_path / "run.h5", tmp_path / "log.csv"
    solver.run(max_pivots=wanted.pivots - 1, log=log, log_every=1, checkpoint=path)
    assert solver._engine.workspace.waves
    (solver := Solver.load(path)).run(log=log, log_every=1)
    rows = read_log(log)
    assert np.array_equal(solver.run().labels, wanted.labels) and (np.diff(rows["lower_bound"]) >= 0).all()
    assert rows["objective"][-1].as_py() == rows["lower_bound"][-1].as_py() == wanted.energy
    assert np.min(rows["objective"]) == wanted.energy
