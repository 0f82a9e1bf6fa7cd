import copy
import pickle

import numpy as np
import pytest
from oracles import certified, minimum, outside_minimum, random_energy, random_grid

from pivotcut import Energy, InfeasibleError, InputError, Solver, solve


@pytest.mark.parametrize("kind", ["int", "wide", "float", "hard"])
def test_minimum_and_ties_match_enumeration(any_rule, kind):
    rng = np.random.default_rng(0)
    for trial in range(150):
        energy, ties, start_label = random_energy(rng, kind), trial % 2, (0, 1, None)[trial % 3]
        value, labels = minimum(energy, ties)
        if value == np.inf:
            with pytest.raises(InfeasibleError):
                solve(energy, any_rule)
            continue
        result = Solver(energy, any_rule, ties=ties, start_label=start_label).run()
        assert (result.status, result.energy, result.lower_bound) == ("optimal", value, value)
        assert np.array_equal(result.labels, labels)
        assert certified(energy, result) == value


def test_inexact_floats_match_enumeration(rule):
    rng = np.random.default_rng(1)
    for _ in range(150):
        exact = random_energy(rng)
        scales = 10.0 ** rng.integers(-6, 7, (exact.edge_count, 1)) * rng.random()
        energy = Energy(rng.normal(size=exact.unary.shape), exact.edges, exact.pairwise * scales)
        result = solve(energy, rule)
        least = pytest.approx(minimum(energy)[0], rel=1e-12, abs=1e-8)
        assert result.energy == least and result.lower_bound == least
        assert certified(energy, result) == pytest.approx(result.energy)


@pytest.mark.parametrize("kind", ["int", "hard"])
def test_a_stopped_result_holds_a_real_labelling_and_a_valid_bound(rule, kind):
    rng, stops = np.random.default_rng(2), 0
    for _ in range(70):
        energy = random_energy(rng, kind)
        if (best := minimum(energy)[0]) == np.inf:
            continue
        solver, results = Solver(energy, rule), []
        while not results or results[-1].status == "stopped":
            results.append(solver.run(max_pivots=2))
        for count, result in enumerate(results[:-1], 1):
            assert result.pivots == 2 * count
            assert result.lower_bound <= best <= result.energy == energy.evaluate(result.labels) < np.inf
        assert results[-1].energy == best
        stops += len(results) - 1
    assert stops > 50


@pytest.mark.parametrize(("shape", "options"), [((70, 80), {}), ((60, 50), {"neighbors": 8}), ((15, 16, 17), {})])
def test_grids_match_an_outside_solver(shape, options):
    energy = random_grid(shape, strength=25, **options)
    value, labels = outside_minimum(energy)
    for start_label in (0, 1):
        result = Solver(energy, start_label=start_label).run()
        assert result.energy == value
        assert np.array_equal(result.labels, labels.reshape(shape))
        assert certified(energy, result) == value


@pytest.mark.parametrize("scale", [1, 0.1])
def test_graphs_without_locality_match_an_outside_solver(rule, scale):
    rng = np.random.default_rng(3)
    tail, head = rng.integers(0, 2000, (2, 7000))
    terminals, capacities = scale * rng.integers(0, 90, (2, 2000)), scale * rng.integers(0, 20, (2, 7000))
    energy = Energy.from_capacities(*terminals, tail, head, *capacities)
    assert solve(energy, rule).energy == pytest.approx(outside_minimum(energy)[0], rel=1e-12)


def test_the_flow_is_a_maximum_flow(any_rule):
    rng = np.random.default_rng(4)
    for _ in range(100):
        pattern = random_energy(rng)
        (source, sink), (forward, backward) = abs(pattern.unary.T), abs(pattern.pairwise.T[1:3])
        tail, head = pattern.edges.T
        result = solve(Energy.from_capacities(source, sink, tail, head, forward, backward), any_rule)
        assert ((-backward <= result.flow) & (result.flow <= forward)).all()
        outflow = np.bincount(tail, result.flow, source.size) - np.bincount(head, result.flow, source.size)
        assert ((-sink <= outflow) & (outflow <= source)).all()
        assert np.minimum(source, sink + outflow).sum() == result.energy


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))])
@pytest.mark.parametrize("kind", ["int", "wide", "hard"])
def test_copies_before_during_and_after_a_run_agree(any_rule, kind, clone):
    rng = np.random.default_rng(5)
    for _ in range(25):
        energy = random_energy(rng, kind)
        value, labels = minimum(energy, 1)
        if value == np.inf:
            continue
        solver = Solver(energy, any_rule, ties=1)
        copies = [clone(solver)]
        for limit in (1, 3, None):
            solver.run(max_pivots=limit)
            copies.append(clone(solver))
        for result in (each.run() for each in copies):
            assert result.energy == value
            assert np.array_equal(result.labels, labels)


@pytest.mark.parametrize("unit", [1, 0.25, 1e20])
def test_small_grids_in_a_row_get_the_answers_of_a_fresh_workspace(unit):
    rng = np.random.default_rng(6)
    for trial in range(200):
        shape, ties = [(4, 5), (5, 4), (3, 3, 2), (7,)][trial % 4], trial // 4 % 2
        unary = rng.integers(0, 4, (*shape, 2)) * np.where(rng.random((*shape, 2)) < 0.3, unit, 1)
        energy = Energy.grid(unary, list(rng.integers(0, 3, (len(shape), *shape))))
        short, usual = solve(energy, ties=ties), Solver(energy, ties=ties).run()
        assert short.energy == pytest.approx(usual.energy, 1e-9) == certified(energy, short)
        assert unit > 1 or np.array_equal(short.labels, usual.labels)


def test_a_result_survives_pickling_and_later_runs():
    energy = random_grid((12, 12))
    solver = Solver(energy)
    early, twin = solver.run(max_pivots=50), Solver(energy).run(max_pivots=50)
    last = solver.run()
    assert np.array_equal(early.flow, twin.flow)
    assert certified(energy, pickle.loads(pickle.dumps(last))) == last.energy


@pytest.mark.parametrize(
    "call",
    [
        lambda energy: solve(energy, rule="dual"),
        lambda energy: solve(energy, ties=2),
        lambda energy: solve(energy, threads=0),
        lambda energy: solve("a path"),
        lambda energy: Solver(energy, start_label=-1),
        lambda energy: Solver(energy).run(max_pivots=-1),
        lambda energy: Solver(energy).run(time_limit=float("nan")),
        lambda energy: Solver(energy).run(log_every=0),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(InputError):
        call(random_grid((2, 2)))
