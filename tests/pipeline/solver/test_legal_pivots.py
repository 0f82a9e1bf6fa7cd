"""The solver is the simplex: each step is replayed against dense linear algebra on the reduced LP."""

import numpy as np
import pytest
from oracles import grid_edges, minimum, outside_minimum, random_edges
from programs import ReducedProgram, normal_energy

from pivotcut import Energy, Solver
from pivotcut.kernels.core.memory import thesis_state_of
from pivotcut.kernels.core.state import Given
from pivotcut.kernels.lattice import TUNING
from pivotcut.kernels.simplex import thesis
from pivotcut.pipeline.core.edges import EdgeMap

EPSILON = 1e-7


def check_forest(energy, basis):
    children = np.flatnonzero(basis.parent >= 0)
    tree_edges = energy.edges[~basis.edge_state.any(axis=1)]
    assert {frozenset(edge) for edge in tree_edges} == {frozenset((u, basis.parent[u])) for u in children}
    assert np.array_equal(basis.depth, np.where(basis.parent < 0, 0, basis.depth[basis.parent] + 1))
    assert np.array_equal(basis.node_state.all(axis=1), basis.parent >= 0)


def first_normal_form(solver):
    """An edge whose slack is basic has no flow in the linear program. So the start's flow there moved cost."""
    energy, (tail, head) = solver.energy, solver.energy.edges.T
    has_slack, workspace = solver.basis().edge_state[:, 2], solver._engine.workspace
    flow = EdgeMap(workspace).flows() * workspace.unit * has_slack
    assert solver._engine.options.start_label is None or not flow.any()
    moved = np.bincount(head, flow, energy.node_count) - np.bincount(tail, flow, energy.node_count)
    return Energy(energy.unary + np.outer(moved, [0, 1]), energy.edges, energy.pairwise + np.outer(flow, [0, -1, 1, 0]))


def replay(solver, most_negative=False, before_each=lambda: None):
    """Runs to the end a pivot at a time, and returns the last log row of each."""
    energy, rows, last_rows = solver.energy, [], []
    program, result = ReducedProgram(first_normal_form(solver)), solver.run(max_pivots=0)
    basic, reduced, objective = program.examine(solver.basis())
    while result.status != "optimal":
        before_each()
        pivots, result = result.pivots, solver.run(max_pivots=1, log_every=1, callback=rows.append)
        assert result.pivots == pivots + 1 < 2000
        check_forest(energy, solver.basis())
        now_basic, now_reduced, now_objective = program.examine(solver.basis())
        (entering,), (leaving,) = now_basic - basic, basic - now_basic
        assert reduced[entering] < -EPSILON
        assert not most_negative or reduced[entering] < reduced.min() + EPSILON
        assert now_objective <= objective + EPSILON
        assert (rows[-1]["entering"], rows[-1]["leaving"]) == (program.names[entering], program.names[leaving])
        assert rows[-1]["objective"] == pytest.approx(now_objective)
        basic, reduced, objective = now_basic, now_reduced, now_objective
        last_rows.append(rows[-1])
    assert reduced.min() > -EPSILON
    assert objective == pytest.approx(result.energy)
    assert all(row["lower_bound"] <= result.energy for row in last_rows)
    return last_rows


@pytest.mark.parametrize("start_label", [0, 1])
def test_each_step_is_one_legal_pivot(any_rule, start_label, request):
    rng, steps = np.random.default_rng(start_label), []
    for _ in range(60):
        nodes = rng.integers(1, 11)
        energy = normal_energy(rng, nodes, random_edges(rng, nodes))
        solver = Solver(energy, any_rule, start_label=start_label)
        assert (solver.basis().node_state[:, start_label] == 2).all()
        assert solver._engine.workspace.layout.degree == 8 * ("lattice" in request.node.name)
        steps += replay(solver, most_negative=any_rule == "thesis")[-1:]
        assert solver.run().energy == minimum(energy)[0]
    assert all(sum(row[kind] for row in steps) > 20 for kind in ("root_steps", "edge_steps", "recolorings"))


@pytest.mark.parametrize("scale", [2**30, 0.25])
def test_pivots_are_legal_in_the_other_number_types(scale):
    rng = np.random.default_rng(2)
    for trial in range(20):
        energy = normal_energy(rng, 9, random_edges(rng, 9), scale)
        solver = Solver(energy, start_label=trial % 2)
        assert replay(solver)[-1]["objective"] == minimum(energy)[0]


@pytest.mark.parametrize(
    ("shape", "reach", "wrapped", "degree"),
    [
        ((4, 5), 1, False, 4),
        ((4, 5), 2, False, 8),
        ((4, 5), 1, True, 8),
        ((2, 3, 3), 1, False, 6),
        ((2, 3, 4), 2, False, 18),
        ((2, 3, 3), 3, False, 26),
        ((3, 3, 4), 2, True, 52),
    ],
)
def test_pivots_are_legal_on_every_lattice(force_lattice, shape, reach, wrapped, degree):
    rng = np.random.default_rng(3)
    for start_label in (0, 1):
        energy = normal_energy(rng, np.prod(shape), grid_edges(shape, reach, wrapped))
        solver = Solver(energy, start_label=start_label)
        assert replay(solver)
        assert solver._engine.workspace.layout.degree == degree


def test_a_guessed_start_is_a_feasible_basis_and_its_pivots_are_legal(any_guess, any_layout):
    rng, made, mixed, planted = np.random.default_rng(7), 0, 0, 0
    for _ in range(170):
        energy = normal_energy(rng, 10, random_edges(rng, 10))
        solver = Solver(Energy(energy.unary * (rng.random((10, 1)) < 0.6), energy.edges, energy.pairwise))
        check_forest(solver.energy, first := solver.basis())
        mixed, planted = mixed + np.ptp(first.node_state.argmax(axis=1)), planted + first.depth.any()
        made += len(replay(solver))
        assert solver.run().energy == minimum(solver.energy)[0]
    assert made > 300 and mixed > 40 and planted > 20


@pytest.mark.parametrize("shape", [(5, 6), (3, 3, 4)])
def test_a_start_from_the_diffusion_is_a_feasible_basis_and_its_pivots_are_legal(monkeypatch, force_lattice, shape):
    monkeypatch.setattr(TUNING, "min_guess_edges", 0)
    rng, made, spared = np.random.default_rng(8), 0, 0
    for _ in range(40):
        energy = normal_energy(rng, np.prod(shape), grid_edges(shape, 1, False))
        solver = Solver(energy := Energy(energy.unary, energy.edges, 3 * energy.pairwise))
        check_forest(energy, solver.basis())
        assert solver._engine.workspace.diffusion_passes and solver._engine.workspace._cursor.given == Given.LABELS
        made, spared = made + len(replay(solver)), spared + Solver(energy, start_label=1).run().pivots
        assert solver.run().energy == outside_minimum(energy)[0]
    assert 20 < made < spared


def test_a_start_from_the_diffusion_of_arc_arrays_is_feasible_and_its_pivots_are_legal(monkeypatch, force_order):
    monkeypatch.setattr(TUNING, "min_guess_edges", 0)
    rng, made = np.random.default_rng(8), 0
    for _ in range(60):
        energy = normal_energy(rng, 36, rng.permutation(36)[grid_edges((12, 3), 1, False)])
        solver = Solver(energy := Energy(energy.unary, energy.edges, 3 * energy.pairwise))
        workspace = solver._engine.at_basis()
        if workspace.diffusion_passes and workspace._cursor.given == Given.LABELS:
            check_forest(energy, solver.basis())
            made += len(replay(solver))
            assert not workspace.layout.degree and solver.run().energy == outside_minimum(energy)[0]
    assert made > 20


def test_a_start_from_a_wave_is_a_feasible_basis_and_its_pivots_are_legal(any_layout):
    rng, made, waves = np.random.default_rng(9), 0, 0
    for trial in range(120):
        solver = Solver(energy := normal_energy(rng, 14, random_edges(rng, 14)))
        solver.run(max_pivots=trial % 3)
        workspace = solver._engine.at_basis()
        for _ in range(1 + trial % 2):
            workspace._lanes["max_overwork"] = workspace._lanes["overwork"]
            workspace.pivot()
        waves += workspace.waves
        check_forest(energy, solver.basis())
        made += len(replay(solver))
        assert solver.run().energy == outside_minimum(energy)[0]
    assert made > 50 and waves > 100


def test_a_start_from_joined_slabs_is_a_feasible_basis_and_its_pivots_are_legal(four_cores, monkeypatch):
    monkeypatch.setattr(TUNING, "min_guess_edges", 0)
    rng, made = np.random.default_rng(10), {True: 0, False: 0}
    for trial in range(40):
        edges = grid_edges((24, 2), 1, False)
        energy = normal_energy(rng, 48, edges if trial % 2 else rng.permutation(48)[edges])
        monkeypatch.setattr(TUNING, "min_lattice_edges", 0 if trial % 2 else 10**9)
        solver = Solver(energy := Energy(energy.unary, energy.edges, 3 * energy.pairwise))
        workspace = solver._engine.at_basis(single_slab=False)
        had_slabs = max(four_cores) > 1
        four_cores.clear()
        check_forest(energy, solver.basis())
        made[bool(workspace.layout.degree)] += had_slabs * len(replay(solver))
        assert solver.run().energy == outside_minimum(energy)[0]
    assert min(made.values()) > 10


def test_a_warm_run_makes_legal_pivots(rule):
    rng, made = np.random.default_rng(4), 0
    for _ in range(30):
        solver = Solver(normal_energy(rng, 9, random_edges(rng, 9)), rule, start_label=1)
        solver.run()
        solver.update_unary(rng.choice(9, 3), rng.integers(0, 40, (3, 2)))
        made += len(replay(solver))
    assert made > 50


def test_the_thesis_rule_starts_with_every_x01_basic():
    rng = np.random.default_rng(5)
    basis = Solver(normal_energy(rng, 9, random_edges(rng, 9)), "thesis").basis()
    assert (basis.edge_state == [1, 0, 0]).all()
    assert (basis.parent == -1).all()


def test_the_least_index_rule_makes_legal_pivots():
    rng = np.random.default_rng(6)
    for _ in range(30):
        energy = normal_energy(rng, 9, random_edges(rng, 9))
        solver = Solver(energy, "thesis")
        guard = solver._engine.at_basis()._viewed(lambda space: thesis_state_of(space).guard)
        replay(solver, before_each=lambda guard=guard: guard.put(thesis.LEAST_INDEX, 1))
        assert solver.run().energy == minimum(energy)[0]


def test_the_guard_sees_a_cycle_and_spares_a_stall():
    guard = np.zeros(7, np.int64)
    repeats = thesis.basis_repeats
    with np.errstate(over="ignore"):
        assert not any(repeats(guard, index + 1, index) for index in range(5000))
        assert any(repeats(guard, 5000 + (step + 1) % 6, 5000 + step % 6) for step in range(10_000))
