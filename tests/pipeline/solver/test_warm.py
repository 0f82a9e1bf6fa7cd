import pickle
import weakref

import numpy as np
import pytest
from oracles import certified, minimum, random_energy, random_grid, random_tables

from pivotcut import Energy, InfeasibleError, InputError, NotSubmodularError, Solver, solve
from pivotcut.kernels.lattice import TUNING
from pivotcut.kernels.simplex import ties as tie_kernels
from pivotcut.kernels.simplex.counters import BLOCK

pytestmark = pytest.mark.steps


@pytest.fixture(params=["lattice", "arcs"])
def grid(request, monkeypatch):
    """Makes a grid that gets this layout."""
    if request.param == "lattice":
        return Energy.grid
    monkeypatch.setattr(TUNING, "min_lattice_edges", 10**9)
    return lambda *given: Energy((planes := Energy.grid(*given)).unary, planes.edges, planes.pairwise)


def edit_at_random(rng, solver, unary, tables, extremes):
    """Makes one edit to the solver and to the arrays, unless the solver finds it infeasible."""
    on_nodes = rng.random() < 0.5 or not len(tables)
    target, update = (unary, solver.update_unary) if on_nodes else (tables, solver.update_pairwise)
    ids = rng.permutation(len(target))[: rng.integers(1, 4)]
    costs = rng.integers(-9, 10, (ids.size, 2)) if on_nodes else random_tables(rng, ids.size) * rng.integers(0, 3)
    if not on_nodes and rng.random() < 0.5:
        costs = abs(costs) * [0, 1, 1, 0]
    if rng.random() < extremes:
        costs = costs * (2**36, 0.25, 1.0)[rng.integers(3)]
        if costs.dtype.kind == "f" and rng.random() < 0.5:
            costs[0, rng.integers(2) + (not on_nodes)] = np.inf
    edited = target.copy()
    edited[ids] = costs
    try:
        update(ids, costs)
    except InfeasibleError:
        arrays = (edited, tables) if on_nodes else (unary, edited)
        assert minimum(Energy(arrays[0], solver.energy.edges, arrays[1]))[0] == np.inf
    else:
        target[:] = edited


@pytest.mark.parametrize(("kind", "extremes"), [("int", 0), ("float", 0), ("int", 0.2)])
def test_after_any_edits_a_warm_run_gives_the_cold_answer(any_rule, kind, extremes):
    rng = np.random.default_rng(0)
    for trial in range(60):
        energy, ties = random_energy(rng, kind), trial % 2
        solver = Solver(energy, any_rule, ties=ties, start_label=trial // 2 % 2)
        unary, tables = energy.unary.astype(float), energy.pairwise.astype(float)
        for _ in range(6):
            solver.run(max_pivots=(0, 2, None)[rng.integers(3)])
            for _ in range(rng.integers(1, 3)):
                edit_at_random(rng, solver, unary, tables, extremes)
            if rng.random() < 0.2:
                solver.run(max_pivots=rng.integers(3))
                solver = pickle.loads(pickle.dumps(solver))
            if rng.random() < 0.7:
                value, labels = minimum(Energy(unary, energy.edges, tables, energy.constant), ties)
                result = solver.run()
                assert result.energy == result.lower_bound == certified(solver.energy, result) == value
                assert np.array_equal(result.labels, labels)


def test_edits_to_a_grid_stay_warm_and_right():
    rng, energy = np.random.default_rng(1), random_grid((60, 70), strength=30)
    solver = Solver(energy)
    cold_pivots = Solver(energy, start_label=1).run().pivots
    solver.run()
    for _ in range(10):
        row, column = rng.integers(0, 55, 2)
        cells = np.arange(4200).reshape(60, 70)[row : row + 5, column : column + 5]
        solver.update_unary(cells, rng.integers(-300, 300, (5, 5, 2)))
        solver.update_pairwise(rng.integers(0, energy.edge_count, 5), [0, 7, 90, 0])
        warm, cold = solver.run(), solve(solver.energy)
        assert warm.energy == cold.energy
        assert np.array_equal(warm.labels, cold.labels)
        assert warm.pivots < cold_pivots / 10


@pytest.mark.parametrize("ties", [0, 1])
def test_ties_are_revised_after_edits_as_a_cold_run_settles_them(monkeypatch, grid, ties):
    outcomes, revise = [], tie_kernels.revise
    monkeypatch.setattr(tie_kernels, "revise", lambda *given: outcomes.append(revise(*given)) or outcomes[-1])
    rng, side = np.random.default_rng(3), 60
    for terminal_share in (0.003, 0.05, 0.9):
        unary = rng.integers(0, 4, (side, side, 2)) * (rng.random((side, side, 1)) < terminal_share)
        weights = [rng.integers(0, 4, shape) for shape in ((side - 1, side), (side, side - 1))]
        solver = Solver(grid(unary, weights), ties=ties)
        solver.run()
        for _ in range(60):
            count = rng.choice([1, 1, 4, 30, 900])
            terminals = np.flatnonzero(solver.energy.unary.any(axis=1))
            solver.update_unary(rng.choice(terminals, count), rng.integers(1, 3, (count, 2)))
            if rng.random() < 0.5:
                solver.run(max_pivots=rng.integers(3))
                edges = rng.choice(np.flatnonzero(solver.energy.pairwise.any(axis=1)), count)
                solver.update_pairwise(edges, rng.integers(0, 3, (count, 4)) * [0, 1, 1, 0])
            assert np.array_equal(solver.run().labels, solve(solver.energy, ties=ties).labels)
    assert set(outcomes) == {True, False}, "both the revision and its fallback must have run"


@pytest.mark.parametrize("unit", [1, 0.25])
def test_an_edit_is_followed_into_other_blocks_of_nodes(grid, unit):
    """With few terminals, flow and labels change far from the edit."""
    rng, rows, columns = np.random.default_rng(4), 26, BLOCK // 8
    for terminal_share, strength in ((0.001, 12), (0.9, 4)):
        unary = rng.integers(0, strength, (rows, columns, 2)) * (rng.random((rows, columns, 1)) < terminal_share)
        weights = [unit * rng.integers(0, 4, shape) for shape in ((rows - 1, columns), (rows, columns - 1))]
        solver = Solver(grid(unit * unary, weights))
        warm = solver.run()
        for step in range(50):
            first = rng.choice([7, 8, 16, 24]) * columns + rng.integers(40)  # beside a seam between blocks
            solver.update_unary(first + np.arange(3), unit * rng.integers(0, strength, (3, 2)))
            if step > 30:
                solver.run(max_pivots=rng.integers(3))
                solver.update_pairwise(np.flatnonzero(solver.energy.pairwise[: first + 9, 1])[-2:], [0, unit, 0, 0])
            cold = solve(solver.energy)
            warm.labels[:] = cold.labels  # an earlier result is the caller's to change
            warm = solver.run()
            assert warm.energy == warm.lower_bound == cold.energy
            assert np.array_equal(warm.labels, cold.labels)
        assert solver._engine.warm.last_optimum, "the last edit must have been warm"


def test_inexact_floats_do_not_drift_over_many_edits():
    rng = np.random.default_rng(2)
    solver = Solver(Energy.grid(rng.normal(size=(12, 12, 2)), 0.7))
    for _ in range(150):
        size = 10.0 ** rng.choice([-3, 0, 0, 0, 6, 18])
        solver.update_unary(rng.integers(0, 144, 3), size * rng.random((3, 2)) * [[0, 1]])
        solver.update_pairwise(rng.integers(0, 264, 2), size * rng.random((2, 4)) * [0, 1, 1, 0])
        assert solver.run().energy == pytest.approx(solve(solver.energy).energy, rel=1e-9)


@pytest.mark.parametrize(
    ("method", "ids", "costs", "error"),
    [
        ("update_unary", [0, 16], [[0, 1], [0, 1]], InputError),
        ("update_unary", [-1], [[0, 1]], InputError),
        ("update_unary", [0, 1], [[0, 1], [np.nan, 1]], InputError),
        ("update_unary", [0, 1], [[0, 1]] * 3, InputError),
        ("update_unary", [3], [[np.inf, np.inf]], InfeasibleError),
        ("update_pairwise", [0, 1], [[0, 9, 9, 0], [2, 0, 1, 2]], NotSubmodularError),
        ("update_pairwise", [0], [[-(2**62), 2**63 - 1, 2**63 - 1, 0]], InputError),
    ],
)
def test_a_refused_edit_leaves_the_solver_as_it_was(method, ids, costs, error):
    energy = random_grid((4, 4))
    solver = Solver(energy)
    solver.run(max_pivots=5)
    before = solver.basis()
    with pytest.raises(error):
        getattr(solver, method)(ids, costs)
    assert np.array_equal(solver.basis().edge_state, before.edge_state)
    assert np.array_equal(solver.energy.unary, energy.unary)
    assert solver.run().energy == solve(energy).energy


def test_an_edit_changes_neither_the_input_nor_an_earlier_result():
    energy = random_grid((5, 5))
    unary, solver = energy.unary.copy(), Solver(energy)
    first = solver.run()
    solver.update_unary(np.arange(25), [0, 500])
    assert not solver.run().labels.any()
    assert np.array_equal(energy.unary, unary)
    assert certified(energy, first) == first.energy


@pytest.mark.parametrize("side", [6, 90])
def test_kept_results_have_their_own_flows_and_keep_few_edits_alive(side):
    rng, solver = np.random.default_rng(5), Solver(energy := random_grid((side, side)))
    kept = [(energy, solver.run())]
    edits = []
    for step in range(200):
        solver.update_unary([step % 36], rng.integers(0, 99, 2))
        solver.update_pairwise([step % 60], [0, step, step, 0])
        edits.append(weakref.ref(solver._engine.ledger.pending[0].costs))
        result = solver.run()
        if step in (3, 4, 150):
            kept.append((pickle.loads(pickle.dumps(solver._engine.energy)), result))
    assert sum(edit() is not None for edit in edits) < 60
    assert all(certified(then, result) == result.energy == solve(then).energy for then, result in kept)
