"""Flows where a pair of nodes has several edges."""

import numpy as np
import pytest
from oracles import certified, grid_edges

from pivotcut import Energy, Solver, solve

pytestmark = pytest.mark.steps


def test_a_pair_that_a_grid_names_twice_has_flows_that_add_up(rule):
    energy = Energy.grid([[[0, 9], [9, 0]]], {(0, 1): 5, (0, -1): 5})
    result = solve(energy, rule)
    assert result.flow.sum() == certified(energy, result) == 9


@pytest.mark.parametrize("unit", [1, 0.25])
def test_a_grid_with_a_repeated_offset_is_certified_saved_and_edited(tmp_path, unit):
    unary = unit * np.random.default_rng(0).integers(0, 900, (20, 30, 2))
    solver = Solver(Energy.grid(unary, {(0, 1): 60 * unit, (0, -1): 60 * unit, (1, 0): 9 * unit}), start_label=1)
    stopped = solver.run(300, checkpoint=tmp_path / "run.h5")
    loaded = Solver.load(tmp_path / "run.h5")
    assert np.array_equal(loaded.run(0).flow, stopped.flow)
    loaded.update_pairwise([0, 580], [0, unit, unit, 0])
    for each in (solver, loaded):
        assert certified(each.energy, result := each.run()) == result.energy == solve(each.energy, "thesis").energy


@pytest.mark.parametrize("stop", [None, 200])
def test_no_flow_circles_between_the_copies_of_a_pair(any_rule, stop):
    rng, pairs = np.random.default_rng(1), grid_edges((12, 12), 1, False)
    turned = rng.random(len(pairs)) < 0.5
    edges = np.concatenate((pairs, np.where(turned[:, None], pairs[:, ::-1], pairs)))
    capacities = np.where(rng.random((2, len(edges))) < 0.05, np.inf, rng.integers(0, 9, (2, len(edges))))
    energy = Energy.from_capacities(*rng.integers(0, 60, (2, 144)), *edges.T, *capacities)
    result = Solver(energy, any_rule).run(stop)
    first, second = np.split(result.flow, 2)
    assert first.any() and second.any() and (first * np.where(turned, -second, second) >= 0).all()
    assert stop or certified(energy, result) == result.energy >= abs(result.flow).max()
