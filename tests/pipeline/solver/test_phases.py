"""Rows, limits and checkpoints in every phase of a solve."""

import copy
import itertools

import numpy as np
import pytest
from oracles import as_list, far_flow, needing_refinement, outside_minimum, random_grid, seeded_volume, shuffled

from pivotcut import Energy, InputError, Solver, read_log, solve
from pivotcut.formats.stored.batch_rows import PHASE_COLUMNS
from pivotcut.formats.stored.checkpoint import EarlyState, read_checkpoint
from pivotcut.kernels.core.state import Step
from pivotcut.kernels.core.table import PHASES
from pivotcut.pipeline.solver.engine import Engine
from pivotcut.pipeline.solver.settings import RunSettings

pytestmark = pytest.mark.steps
GRID = random_grid((130, 130), strength=150)


def in_floats(energy, hard=False):
    unary = energy.unary / 7
    unary[5, 0] = unary[-5, 1] = np.inf if hard else 1
    return Energy(unary, energy.edges, energy.pairwise / 7, 2.5)


def with_diagonals(energy):
    return Energy(energy.unary, energy.edges, energy.pairwise + np.array([3, 1, 2, 0]), -7)


CASES = {
    "grid": lambda: GRID,
    "graph": lambda: shuffled(GRID),
    "seeds": lambda: as_list(seeded_volume()),
    "floats": lambda: in_floats(GRID),
    "hard": lambda: in_floats(GRID, hard=True),
    "tables": lambda: with_diagonals(GRID),
    "refined": needing_refinement,
}


def after_one_slice(engine, **settings):
    return engine.run(RunSettings(stop=iter([False, *[True] * 10_000]).__next__, **settings))


def test_every_step_has_one_phase_and_every_phase_a_column():
    assert sorted(itertools.chain(*PHASES.values())) == list(Step)
    assert list(PHASE_COLUMNS) == [*PHASES, "descent"]


@pytest.mark.parametrize("suffix", [".arrows", ".csv", ".jsonl"])
def test_a_short_solve_has_a_row_for_each_phase(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("pivotcut.pipeline.solver.run_log.SECONDS_PER_ROW", 1e9)
    path, heard, shown = tmp_path / f"log{suffix}", [], []
    engine = Solver(GRID, threads=1)._engine
    result = engine.run(RunSettings(log=path, callback=heard.append, display=shown.append))
    rows = read_log(path).to_pylist()
    assert rows == heard and shown == rows[:-1]
    assert [row["phase"] for row in rows] == ["build", "build", "diffusion", "start", "pivot", "finish"]
    assert [row["passes"] > 0 for row in rows] == [False] * 2 + [True] * 4
    assert (rows[0]["objective"], rows[0]["lower_bound"]) == (
        GRID.unary.sum(axis=0).min(),
        GRID.unary.min(axis=1).sum(),
    )
    assert rows[0]["lower_bound"] < rows[3]["lower_bound"] < result.energy < rows[3]["objective"]
    assert rows[-1]["seconds"] == result.seconds == pytest.approx(sum(engine.stopwatch.phase_seconds.values()))


def test_the_first_rows_of_hard_constraints_and_of_huge_integers(tmp_path):
    huge = Energy(np.full((9, 2), 2**62) - np.arange(2), [[0, 1]], [[0, 1, 1, 0]])
    for suffix, unpaid in ((".arrows", np.inf), (".csv", np.inf), (".jsonl", None)):
        Solver(in_floats(random_grid((4, 4)), hard=True)).run(log=tmp_path / f"log{suffix}")
        assert read_log(tmp_path / f"log{suffix}")["objective"][0].as_py() == unpaid
        Solver(huge).run(log=tmp_path / f"log{suffix}")
        assert set(read_log(tmp_path / f"log{suffix}")["lower_bound"].to_pylist()) == {9 * (2**62 - 1)}


@pytest.mark.parametrize("name", CASES)
def test_a_stop_in_any_phase_has_real_labels_and_a_bound_that_its_flow_proves(force_order, slice_work, name):
    energy = CASES[name]()
    slice_work(1 if name == "refined" else 400)
    wanted = solve(energy, threads=1)
    engine, phases, proved = Solver(energy, threads=1)._engine, set(), []
    while (result := after_one_slice(engine)).status == "stopped":
        phases.add(engine.workspace.phase)
        assert result.lower_bound <= wanted.energy <= result.energy == energy.evaluate(result.labels) < np.inf
        if name in ("grid", "graph", "seeds"):
            tail, head = energy.edges.T
            inflow = np.bincount(head, result.flow, energy.node_count) - np.bincount(
                tail, result.flow, energy.node_count
            )
            proved.append(np.minimum(energy.unary[:, 0], energy.unary[:, 1] + inflow).sum())
            assert max(proved) == result.lower_bound
    assert (result.energy, result.pivots) == (wanted.energy, wanted.pivots)
    assert phases >= {"build", "start", "finish"} and ("diffusion" in phases or name in ("seeds", "refined"))


@pytest.mark.parametrize("make", [as_list, shuffled])
def test_a_stop_during_the_diffusion_has_its_labels(force_order, slice_work, make):
    energy = make(random_grid((130, 130), strength=30))
    slice_work(400)
    engine = Solver(energy)._engine
    result = engine.run(RunSettings(stop=lambda: engine.workspace.diffusion_passes >= 8))
    assert engine.workspace.phase == "diffusion" and result.energy == pytest.approx(solve(energy).energy, rel=0.1)


def test_a_stop_during_a_wave_and_its_checkpoint(slice_work, tmp_path):
    slice_work(300)
    energy, stops = far_flow("ladder", 6000), 0
    value = outside_minimum(energy)[0]
    engine = Solver(energy)._engine
    while (result := after_one_slice(engine)).status == "stopped":
        assert result.lower_bound <= value <= result.energy == energy.evaluate(result.labels)
        stops += engine.workspace.phase == "wave"
        if stops == 10:
            stops += 1
            engine.save(tmp_path / "run.h5")
    assert result.energy == value == Solver.load(tmp_path / "run.h5").run().energy


@pytest.mark.parametrize("name", CASES)
def test_a_run_that_is_saved_after_each_slice_makes_the_pivots_of_an_unbroken_one(
    tmp_path, force_order, slice_work, name
):
    energy, path, log = CASES[name](), tmp_path / "run.h5", tmp_path / "log.csv"
    wanted = solve(energy, threads=1)
    slice_work(1 if name == "refined" else 1500)
    engine, early = Solver(energy, threads=1)._engine, []
    while (result := after_one_slice(engine, checkpoint=path, log=log)).status == "stopped":
        stored = read_checkpoint(path)
        if isinstance(stored.state, EarlyState):
            early.append(stored.state.passes)
        engine = Engine.restored(stored, threads=1)
    assert np.array_equal(result.labels, wanted.labels) and result.pivots == pytest.approx(wanted.pivots, rel=0.05)
    assert early[0] == 0 and (len(set(early)) > 2 or name in ("seeds", "refined"))
    rows = read_log(log)
    assert rows["phase"][0].as_py() == "build" and (np.diff(rows["seconds"]) > 0).all()


def test_a_killed_run_drops_the_rows_of_the_passes_that_it_lost(tmp_path, monkeypatch, slice_work):
    monkeypatch.setattr("pivotcut.pipeline.solver.run_log.SECONDS_PER_ROW", 0)
    slice_work(400)
    for suffix in (".arrows", ".csv", ".jsonl"):
        engine, path, log = Solver(GRID)._engine, tmp_path / "run.h5", tmp_path / f"log{suffix}"
        for passes, checkpoint in ((8, path), (24, None)):
            stop = lambda engine=engine, passes=passes: engine.workspace.diffusion_passes >= passes  # noqa: E731
            engine.run(RunSettings(log=log, checkpoint=checkpoint, stop=stop))
        Solver.load(path).run(log=log)
        rows = read_log(log)
        assert [row["passes"] for row in rows.to_pylist() if row["status"] == "stopped"] == [8]
        assert (np.diff(rows["passes"]) >= 0).all() and rows["phase"][0].as_py() == "build"


def test_a_solver_is_copied_and_edited_during_its_diffusion(slice_work):
    slice_work(400)
    solver = Solver(GRID)
    solver._engine.run(RunSettings(stop=lambda: solver._engine.workspace.diffusion_passes >= 8))
    twin = copy.deepcopy(solver)
    solver.update_unary([0], [[0, 9999]])
    assert solver.run().energy == solve(solver.energy).energy
    assert (twin.run().energy, twin.run().pivots) == (solve(GRID).energy, solve(GRID).pivots)


@pytest.mark.bounds
@pytest.mark.parametrize("make", [as_list, shuffled])
def test_a_forged_diffusion_is_refused_or_still_leads_to_the_optimum(force_order, slice_work, make):
    energy, rng = make(random_grid((60, 60), strength=150)), np.random.default_rng(0)
    value = solve(energy).energy
    slice_work(50)
    engine = Solver(energy)._engine
    engine.run(RunSettings(stop=lambda: engine.workspace.diffusion_passes > 0))
    stored = engine.checkpoint()
    slice_work(10_000)
    state = stored.state
    noise = {name: rng.integers(-(2**15), 2**15, getattr(state, name).size, np.int16) for name in state._fields[2:4]}
    wrong_size = {"copy_residual": state.copy_residual[1:]}
    for changes in (noise, wrong_size, {"passes": 3}, {"passes": -8}, {"copy_exponent": 99}, {"border": [2**70, 1]}):
        assert Engine.restored(stored._replace(state=state._replace(**changes))).run(RunSettings()).energy == value
    with pytest.raises(InputError, match="not sound"):
        Engine.restored(stored._replace(state=state._replace(counts=np.array([-1, 0, 0]))))
