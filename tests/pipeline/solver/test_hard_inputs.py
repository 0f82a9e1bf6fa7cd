"""Kinds of input on which min-cut solvers have been seen to fail."""

import itertools
import pickle

import numpy as np
import pytest
from oracles import certified, enumerate_energies, minimum, network, random_edges

from pivotcut import Energy, InfeasibleError, InputError, NotSubmodularError, Solver, solve
from pivotcut.pipeline.solver.settings import RunSettings

BIG = 2**62


@pytest.mark.parametrize(
    ("arcs", "value", "source_side"),
    [
        ("s>a 4294967301, a>t 4294967302", 4294967301, ""),
        (", ".join(f"s>{u} {BIG}, {u}>t {BIG}" for u in "abc"), 3 * BIG, "abc"),
        (", ".join(f"s>{u} {BIG}, {u}>{u}2 {BIG}, {u}2>t {BIG}" for u in "abc"), 3 * BIG, "a a2 b b2 c c2"),
        ("s>a .3, a>b .1, a>c .2, b>t 1, c>t 1", 0.3, ""),
        (f"s>a 1, s>b {2.0**-60}, b>a 1, a>t 1", 1, "ab"),
        ("s>a 1e20, a>b 1, a>t .5, b>t 1e20", 1.5, "a"),
        ("s>a inf, a>b 1, a>t .5, b>t inf", 1.5, "a"),
        ("s>a 1e20, a>b 1e20, b>c .25, b>t .5, c>d 1e20, d>t 1e20", 0.75, "ab"),
        ("s>a inf, a>b inf, b>t 1e15", 1e15, "ab"),
        ("s>a 1e-6, a>t 2e-6", 1e-6, ""),
        ("s>a 1e-300, a>b 3e-300, b>t 2e-300", 1e-300, ""),
        ("s>a 0, a>t 6", 0, ""),
    ],
)
def test_networks(any_rule, arcs, value, source_side):
    energy, names = network(arcs)
    for start_label in (0, 1):
        result = Solver(energy, any_rule, start_label=start_label).run()
        assert result.energy == value
        assert isinstance(result.energy, int) == energy.is_integer
        found = "".join(name for name, label in zip(names, result.labels, strict=True) if label == 0)
        assert found == source_side.replace(" ", "")


def test_int32_residuals_do_not_overflow(rule):
    energy, _ = network(f"s>a 7, a>b {2**31 - 1}, b>a {2**31 - 1}, b>t 9", np.int32)
    assert solve(energy, rule).energy == 7
    columns = (np.array(column, np.int32) for column in ([7, 0], [0, 9], [0], [1], [2**31 - 1], [2**31 - 1]))
    assert solve(Energy.from_capacities(*columns), rule).energy == 7


@pytest.mark.parametrize(("load", "dtype"), [(2**31 - 1, np.int32), (2**31, np.int64)])
def test_int32_state_is_used_up_to_its_bound(load, dtype):
    solver = Solver(network(f"s>a {load - 9}, a>b 9, b>t 20")[0])
    assert (solver.run().energy, solver._engine.workspace.network().values.dtype) == (9, dtype)


def test_a_nodes_sum_may_pass_63_bits(any_rule):
    assert solve(network(f"s>a {BIG}, s>b {BIG}, a>c {BIG}, b>c {BIG}, s>c 1, d>t 1")[0], any_rule).energy == 0
    rng = np.random.default_rng(0)
    for trial in range(60):
        edges = random_edges(rng, 6, repeats=True)
        unary, tables = (
            rng.integers(0, 9, shape) + rng.choice([0, BIG, 2**63 - 9], shape) for shape in ((6, 2), (len(edges), 4))
        )
        energy = Energy(unary * rng.choice([1, 1, -1], (6, 2)), edges, tables * [0, 1, 1, 0])
        values = {labels: energy.evaluate(labels) for labels in itertools.product((0, 1), repeat=6)}
        best = [labels for labels, value in values.items() if value == min(values.values())]
        (solver := Solver(energy, any_rule)).run(trial)
        for result in (solve(energy, any_rule), pickle.loads(pickle.dumps(solver)).run()):
            assert result.energy == result.lower_bound == certified(energy, result) == min(values.values())
            assert np.array_equal(result.labels, np.min(best, axis=0))


def test_only_a_cost_or_a_tables_sum_past_63_bits_is_refused():
    with pytest.raises(InputError, match=r"node 1 .* 63 bits"):
        solve(Energy([[0, 0]] * 3, [[0, 1], [2, 1]], [[-BIG, 1, 1, 0]] * 2))
    with pytest.raises(InputError, match="63 bits"):
        Energy([[0, 2**63]], [], [])


@pytest.mark.parametrize(("arcs", "node"), [("s>a inf, a>t inf", 0), ("s>a inf, a>b inf, b>c inf, c>t inf", 2)])
def test_clashing_seeds_name_a_node(rule, arcs, node):
    with pytest.raises(InfeasibleError, match=f"node {node} "):
        solve(network(arcs)[0], rule)


def test_huge_costs_do_not_swallow_small_ones(rule):
    rng = np.random.default_rng(0)
    for _ in range(150):
        edges = random_edges(rng, 7)
        unary, tables = rng.random((7, 2)), rng.random((len(edges), 4)) * [0, 1, 1, 0]
        unary[rng.random(unary.shape) < 0.1] = 1e20
        tables[(rng.random(tables.shape) < 0.2) & (tables > 0)] = 1e20
        energy = Energy(unary, edges, tables)
        assert solve(energy, rule).energy == pytest.approx(minimum(energy)[0], rel=1e-12)


def test_inf_anywhere_in_a_table_is_solved_or_refused_rightly():
    rng, solved = np.random.default_rng(1), 0
    for _ in range(400):
        edges = random_edges(rng, 4, repeats=True)
        tables = rng.integers(0, 5, (len(edges), 4)) * [0.0, 1, 1, 0]
        tables[rng.random(tables.shape) < 0.15] = np.inf
        energy = Energy(rng.integers(0, 9, (4, 2)), edges, tables)
        try:
            assert solve(energy).energy == minimum(energy)[0]
            solved += 1
        except InfeasibleError:
            assert enumerate_energies(energy)[1].min() == np.inf
        except NotSubmodularError:
            assert np.isinf(tables[:, ::3]).any()
    assert solved > 100


def test_a_pair_that_is_not_submodular_is_named_with_its_shortfall(rule):
    energy = Energy(np.zeros((3, 2), int), [[0, 1], [2, 1]], [[0, 1, 1, 0], [2, 0, 1, 2]])
    with pytest.raises(NotSubmodularError, match=r"edge 1, the pair \(2, 1\).* by 3; use --relax"):
        solve(energy, rule)


def test_repeated_pairs_are_judged_by_their_sum(rule):
    energy = Energy([[0, 3], [2, 0]], [[0, 1], [1, 0]], [[2, 0, 1, 2], [0, 4, 1, 0]])
    assert solve(energy, rule).energy == minimum(energy)[0]


def test_a_breach_is_forgiven_only_within_rounding():
    assert solve(Energy([[0, 0]] * 2, [[0, 1]], [[0.1, 0.3, 0.0, 0.2]])).energy == 0
    with pytest.raises(NotSubmodularError):
        solve(Energy([[0, 1e9]] * 2, [[0, 1]], [[1e-9, 0, 0, 0]]))


def test_negative_node_costs(rule):
    result = solve(Energy.from_capacities([-3], [2], [], [], [], []), rule)
    assert (result.energy, result.labels.tolist()) == (-3, [1])


@pytest.mark.parametrize("ties", [0, 1])
def test_a_free_node_takes_the_label_asked_for(rule, ties):
    result = solve(network("s>a 5, a>b 2, b>c 2, c>t 5")[0], rule, ties=ties)
    assert (result.energy, result.labels.tolist()) == (2, [0, ties, 1])


def test_nothing_there(rule):
    empty = solve(Energy([], [], [], 7), rule)
    assert (empty.energy, empty.labels.size, empty.flow.size) == (7, 0, 0)
    assert solve(Energy([[1, 2], [5, -3], [0, 0]], [], []), rule).energy == -2
    assert solve(Energy([[1, 2], [5, 3], [0, 0]], [[0, 1]], [[0, 1, 1, 0]]), rule).energy == 5


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("start_label", [0, 1, None])
def test_a_long_chain_takes_linear_work(monkeypatch, shuffled, start_label):
    order = np.random.default_rng(0).permutation(70_000) if shuffled else np.arange(70_000)
    source, sink = np.zeros((2, order.size), int)
    source[order[0]] = sink[order[-1]] = 3
    energy = Energy.from_capacities(source, sink, order[:-1], order[1:], [3] * 69_999, [0] * 69_999)
    slices = []
    engine = Solver(energy, start_label=start_label)._engine
    result = engine.run(RunSettings(stop=lambda: slices.append(engine.workspace.phase) or slices.count("pivot") >= 10))
    assert (result.status, result.energy) == ("optimal", 3)


def test_flows_before_and_after_an_edit(rule):
    solver = Solver(network("s>a 5, s>b 1, a>b 3, a>t 2, b>t 5")[0], rule)
    result = solver.run()
    solver.update_unary([1], [[5, 3]])
    assert (result.energy, result.flow.tolist(), solver.run().energy) == (6, [3], 7)


def test_a_grid_too_large_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"8,000,000,000 nodes .* GB"):
        Energy.grid(np.broadcast_to(np.int32(0), (2000, 2000, 2000, 2)), 1)


def test_the_first_example_of_the_thesis(rule):
    result = solve(Energy([[1, -1], [2, 0]], [[0, 1]], [[0, 1, 2, 1]]), rule)
    assert (result.energy, result.labels.tolist()) == (0, [1, 1])
