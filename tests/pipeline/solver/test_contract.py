"""The contract for floats. PIVOTCUT_CONTRACT_ROUNDS sets how many instances each property test tries."""

import os
import pickle

import numpy as np
import pytest
from fractions_oracle import KINDS, Truth, submodular_tables, unary_costs, wild_energy
from oracles import certificate_of, certified, random_grid

import pivotcut
from pivotcut import Energy, InfeasibleError, NotSubmodularError, Solver, relax, solve
from pivotcut.formats.model.exact import exact
from pivotcut.formats.model.normal import normal_form, residual_form
from pivotcut.pipeline.jobs.verify import check_certificate

ROUNDS = int(os.environ.get("PIVOTCUT_CONTRACT_ROUNDS", 60))
INF = np.inf


@pytest.mark.parametrize("kind", KINDS)
def test_any_magnitudes_meet_the_contract_and_are_certified(any_rule, kind):
    rng = np.random.default_rng([0, KINDS.index(kind)])
    for trial in range(ROUNDS):
        if not (truth := Truth(energy := wild_energy(rng, kind))).feasible:
            with pytest.raises(InfeasibleError):
                solve(energy, any_rule)
        elif trial % 4:
            result = Solver(energy, any_rule, ties=trial % 2, start_label=(0, 1, None)[trial % 3]).run()
            assert result.status == "optimal"
            truth.check(result)
        else:
            certificate = certificate_of(energy, any_rule)
            assert check_certificate(energy, certificate) == float(truth.of(certificate.columns["labels"])[0])
            truth.check(solve(energy, any_rule))


@pytest.mark.parametrize("kind", KINDS)
def test_edits_stops_and_copies_keep_the_contract(tmp_path, any_rule, kind):
    rng = np.random.default_rng([1, KINDS.index(kind)])
    for trial in range(ROUNDS // 10):
        if not (truth := Truth(energy := wild_energy(rng, kind))).feasible:
            continue
        solver, unary, tables = Solver(energy, any_rule), energy.unary.copy(), energy.pairwise.copy()
        for step in range(6):
            truth.check(solver.run(max_pivots=(0, 1, 3, None, None)[rng.integers(5)]))
            if step == trial % 60:
                solver.save(tmp_path / "run.h5")
                solver = Solver.load(tmp_path / "run.h5")
            elif rng.random() < 0.3:
                solver = pickle.loads(pickle.dumps(solver))
            edited, on_nodes = [unary.copy(), tables.copy()], rng.random() < 0.5 or not len(tables)
            ids, own = (
                rng.integers(len(unary if on_nodes else tables), size=2),
                KINDS[rng.integers(5)] if step % 2 else kind,
            )
            edited[not on_nodes][ids] = costs = (unary_costs if on_nodes else submodular_tables)(rng, own, 2, 0.05)
            try:
                (solver.update_unary if on_nodes else solver.update_pairwise)(ids, costs)
            except (InfeasibleError, NotSubmodularError) as error:
                with pytest.raises(type(error)):
                    solve(Energy(edited[0], energy.edges, edited[1]))
            else:
                unary, tables = edited
                truth = Truth(Energy(unary, energy.edges, tables))
        assert np.array_equal(solver.energy.unary, unary) and np.array_equal(solver.energy.pairwise, tables)
        truth.check(solver.run())


@pytest.mark.parametrize("kind", KINDS)
def test_a_relaxation_is_a_bound_whose_labels_extend_and_is_certified(rule, kind):
    rng = np.random.default_rng([2, KINDS.index(kind)])
    for _ in range(ROUNDS // 4):
        if (truth := Truth(energy := wild_energy(rng, kind, 5, submodular=False))).feasible:
            loss, overshoot, tolerance = truth.check_relaxation(relaxed := relax(energy, rule))
            assert loss <= tolerance >= overshoot
            assert check_certificate(energy, certificate_of(energy, rule, relax=True)) == pytest.approx(
                relaxed.lower_bound, 1e-9, float(tolerance)
            )


def test_repeated_pairs_with_a_huge_cost(rule):
    assert solve(Energy([[0, 0], [5, 0]], [[0, 1]] * 2, [[0, 1e18, 9, 0], [1e18, 0, 0, 0]]), rule).energy == 0


def test_costs_of_many_sizes(rule):
    unary = [[1e22, 2e29], [2e11, 0], [2e28, 6e8], [4e9, 4e21]]
    energy = Energy(unary, [[0, 3], [2, 1]], [[0, 0, 2e17, 0], [0, 3e6, 1e26, 0]])
    assert solve(energy, rule).labels.tolist() == [0, 1, 1, 0]


def test_a_chain_whose_costs_are_nearly_all_huge(rule):
    unary = np.zeros((12_003, 2))
    unary[[0, 6000, 11_999]] = [0, 5], [3, 0], [4, 0]
    edges = np.column_stack((np.arange(11_999), np.arange(1, 12_000)))
    tables = np.tile([0, 1e20, 1e20, 0], (11_999, 1))
    chain = Energy(unary, edges, tables)
    assert certified(chain, result := solve(chain, rule)) == result.energy == 5
    assert relax(Energy(unary, [*edges, [12_001, 12_002]], [*tables, [1, 0, 0, 1]]), rule).lower_bound == 5


def test_a_flow_that_no_float_holds_gets_a_second_column(cli):
    energy = Energy([[-1e18, 0], [2e18, 0], [-3, 0]], [[0, 1], [0, 2]], [[0, 1e20, 1e20, 0], [0, 1e20, 1e20, 0]])
    assert "flow_rest" in certificate_of(energy).columns
    pivotcut.write(energy, "energy.h5")
    assert cli("solve", "energy.h5", "-o", "result.h5", "--json").json["energy"] == 0
    assert cli("verify", "energy.h5", "result.h5").code == 0


def test_a_flow_round_a_circle_of_huge_edges_is_a_certificate(rule):
    """1e20 − 6 is no float."""
    tables = [[6, 1e20, 1e20, 4], [3, 1e20, 7, 0], [6, 1, 1e20, 0], [3, 1, 1e20, 8], [4, 6, 6, 5]]
    energy = Energy([[3e9, 0], [13, 0], [13, 0], [9, 1]], [[2, 1], [0, 1], [0, 2], [0, 3], [3, 2]], tables)
    assert check_certificate(energy, certificate_of(energy, rule)) == 18


def test_no_capacity_is_rounded_up():
    energy = Energy([[0, 0], [0, 0]], [[0, 1]], [[0, 1e20, 1e20, 0]])
    left = residual_form(energy, exact(np.array([4.0]))).energy.pairs
    assert 1e20 - 1e5 < left.cost01[0] < 1e20 == left.cost10[0]
    tables = np.vstack([submodular_tables(np.random.default_rng(seed), "whole", 20, 0) for seed in range(10)])
    form = normal_form(Energy(np.zeros((400, 2)), np.arange(400).reshape(-1, 2), tables))
    for row in np.column_stack((tables, form.base_flow, *form.energy.pairs[2:4]))[abs(form.base_flow) < 99]:
        a, b, c, d, flow, forward, backward = map(int, row)
        assert 0 <= b - d - flow - forward <= forward >> 49 and 0 <= flow - a + c - backward <= backward >> 49


@pytest.mark.parametrize("clone", ["checkpoint", "pickle"])
def test_a_solver_loads_its_own_copy(tmp_path, rule, clone):
    edited = Solver(Energy([[0, 9000.0], [9000, 0]], [[0, 1]], [[0, 5000, 5000, 0]]), rule)
    edited.run()
    edited.update_unary([0, 1], [[0, 1], [1, 0]])
    huge = Solver(Energy([[0, 0], [0, 5]], [[0, 1]], [[1e20, INF, 7, 3]]), rule)
    huge.run()
    for solver, value in ((edited, 1), (huge, 7)):
        solver.save(tmp_path / "run.h5")
        copy = Solver.load(tmp_path / "run.h5") if clone == "checkpoint" else pickle.loads(pickle.dumps(solver))
        assert copy.run().energy == value


def test_whole_numbers_beside_inf_run_in_int32():
    grid, seeds = random_grid((20, 20)), np.full((20, 20), -1)
    seeds[0], seeds[-1] = 0, 1
    for energy in (
        Energy.grid(grid.unary.reshape(20, 20, 2), 30, seeds=seeds),
        Energy.from_capacities([7, 0], [0, 9], [0], [1], [INF], [0]),
    ):
        assert Solver(energy)._engine.at_basis().network().values.dtype == np.int32


@pytest.mark.parametrize("size", [5e-324, 1e-310, 1e300, 1e307])
def test_the_ends_of_float64(rule, size):
    energy = Energy.from_capacities([3 * size, 0, INF], [0, 2 * size, 0], [0, 2], [1, 1], [size, 0], [1.7e308, INF])
    assert certified(energy, result := solve(energy, rule)) == result.energy == size


def modular_tables(count=200):
    first, second = np.random.default_rng(0).normal(size=(2, count, 2))
    return (first[:, :, None] + second[:, None, :]).reshape(count, 4), np.arange(2 * count).reshape(count, 2)


def test_float32_tables_are_judged_within_their_own_rounding(cli):
    tables, edges = modular_tables()
    short = Energy(np.zeros((400, 2)), edges, tables.astype(np.float32))
    assert solve(short).energy == pytest.approx(tables.min(axis=1).sum())
    pivotcut.write(short, "short.h5")
    assert cli("solve", "short.h5", "-o", "result.h5").code == cli("verify", "short.h5", "result.h5").code == 0
    with pytest.raises(NotSubmodularError):
        solve(Energy(short.unary, edges, short.pairwise))
    with pytest.raises(NotSubmodularError, match=r"\(0, 1\).* by 0.0009"):
        solve(Energy(np.zeros((2, 2)), [[0, 1]], np.float32([[1, 1, 1 - 2.0**-10, 1]])))


@pytest.mark.parametrize("form", ["%g", "%.4f", "%.8e"])
def test_text_is_judged_within_its_digits(tmp_path, form):
    tables, edges = modular_tables()

    def read(tables):
        lines = [
            f"e {u} {v} " + " ".join(form % cost for cost in table) for (u, v), table in zip(edges, tables, strict=True)
        ]
        (tmp_path / "a.txt").write_text("\n".join(["nodes=400", "edges=200", "type=double", *lines]))
        return pivotcut.read(tmp_path / "a.txt")

    assert solve(read(tables)).energy == pytest.approx(tables.min(axis=1).sum(), abs=0.01)
    tables[7, 0] += 0.001
    with pytest.raises(NotSubmodularError, match=r"1 pair is .*\(14, 15\)"):
        solve(read(tables))


@pytest.mark.parametrize("table", ["0.3 0.1 0.1 0", "1e-9 0 0 0", "0.001 0 0 0"])
def test_short_numbers_in_text_are_taken_as_meant(tmp_path, table):
    (tmp_path / "a.txt").write_text(f"nodes=2\nedges=1\ntype=double\ne 0 1 {table}\n")
    with pytest.raises(NotSubmodularError):
        solve(pivotcut.read(tmp_path / "a.txt"))


def test_uai_is_judged_within_its_digits(tmp_path):
    tables, edges = modular_tables()
    scopes, entries = (
        (f"2 {u} {v}" for u, v in edges),
        ("4 " + " ".join(f"{p:.6f}" for p in np.exp(-t)) for t in tables),
    )
    (tmp_path / "a.uai").write_text("\n".join(["MARKOV 400", "2 " * 400, "200", *scopes, *entries]))
    assert solve(pivotcut.read(tmp_path / "a.uai")).energy == pytest.approx(tables.min(axis=1).sum(), abs=0.01)
