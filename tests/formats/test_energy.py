import itertools
import math
import pickle

import numpy as np
import pytest
from oracles import enumerate_energies, minimum, random_energy, random_grid

from pivotcut import Energy, InputError, NotSubmodularError, Solver, solve

PAIR = [[0, 1, 1, 0]]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[0, 1], [np.nan, 0]], [[0, 1]], PAIR), "node 1 has the cost nan"),
        (([[0, 1], [0, -np.inf]], [[0, 1]], PAIR), "node 1 has the cost -inf"),
        (([[0, 1]] * 2, [[0, 1]] * 2, [*PAIR, [0, np.nan, 0, 0]]), "edge 1 has the cost nan"),
        (([[0, 1]] * 2, [[0, 5]], PAIR), r"edge 0 is \(0, 5\), but there are 2 nodes"),
        (([[0, 1]] * 2, [[-1, 0]], PAIR), r"edge 0 is \(-1, 0\)"),
        (([[0, 1]] * 2, [[0, 2**32 + 1]], PAIR), "edge 0 is"),
        (([[0, 1]] * 2, [[1, 1]], PAIR), "edge 0 joins node 1 to itself"),
        (([[0, 1]] * 2, [[0.5, 1]], PAIR), "integer ids"),
        (([[0, 1]] * 2, [[0, 1]] * 2, PAIR), "2 edges but 1"),
        (([[0, 1, 2]], [], []), r"shape \(rows, 2\)"),
        (([[0, 1], [2]], [], []), "rectangular"),
        (([["a", "b"]], [], []), "real numbers"),
        (([[0.5, 2**60 + 1]], [], []), "would round it"),
        (([[0, 1]], [], [], np.nan), "constant"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Energy(*arguments)


def test_from_capacities_shares_arrays_and_makes_no_tables():
    columns = [np.array(column, np.int32) for column in ([5, 0], [0, 4], [0], [1], [3], [2])]
    energy = Energy.from_capacities(*columns)
    assert solve(energy).energy == 3
    assert all(map(np.shares_memory, columns, (energy.cost1, energy.cost0, *energy.pairs[:4])))
    assert energy.pairs.cost00 is None and "pairwise" not in vars(energy)
    assert all(column.flags.writeable for column in columns)
    assert [column.tolist() for column in columns] == [[5, 0], [0, 4], [0], [1], [3], [2]]
    assert energy.pairwise.tolist() == [[0, 3, 2, 0]]


def test_an_energy_does_not_change_with_its_input():
    unary = np.array([[0, 1], [2, 0]])
    energy = Energy(unary, [[0, 1]], PAIR)
    unary[:] = 9
    assert pickle.loads(pickle.dumps(energy)).unary.tolist() == [[0, 1], [2, 0]]
    with pytest.raises(ValueError, match="read-only"):
        energy.unary[0, 0] = 1


def test_evaluate_matches_the_definition():
    rng = np.random.default_rng(0)
    for kind in ("int", "wide", "hard") * 5:
        energy = random_energy(rng, kind, 5)
        labels, values = enumerate_energies(energy)
        assert [energy.evaluate(row) for row in labels] == values.tolist()
    with pytest.raises(InputError, match="node 1 has the label 2"):
        Energy([[0, 1]] * 2, [], []).evaluate([0, 2])


def test_floats_are_summed_accurately():
    costs = [1e16, *[0.1] * 1000, -1e16]
    assert Energy(np.column_stack((costs, costs)), [], []).evaluate([0] * 1002) == pytest.approx(
        math.fsum(costs), 1e-13
    )


def listed(unary, weights):
    """The energy of a grid, spelled out cell by cell from a weight for each (cell, step)."""
    shape, edges, tables = unary.shape[:-1], [], []
    for (step, weight), cell in itertools.product(weights.items(), np.ndindex(shape)):
        other = np.add(cell, step)
        if ((other >= 0) & (other < shape)).all():
            edges.append([np.ravel_multi_index(end, shape) for end in (cell, other)])
            tables.append(np.array(PAIR[0]) * (weight[cell] if np.ndim(weight) else weight))
    return Energy(unary.reshape(-1, 2), edges, tables)


@pytest.mark.parametrize("shape", [(7,), (3, 4), (1, 5), (2, 2, 3), (2, 1, 2, 2)])
def test_a_grid_with_a_weight_an_edge(shape):
    rng = np.random.default_rng(1)
    unary = rng.integers(0, 20, (*shape, 2))
    weights = [rng.integers(0, 9, np.diff(unary[..., 0], axis=axis).shape) for axis in range(len(shape))]
    wanted = listed(unary, {tuple(step): w for step, w in zip(np.eye(len(shape), dtype=int), weights, strict=True)})
    energy = Energy.grid(unary, weights)
    assert np.array_equal(energy.edges, wanted.edges) and np.array_equal(energy.pairwise, wanted.pairwise)
    assert np.array_equal(solve(energy).labels, minimum(wanted)[1].reshape(shape))


@pytest.mark.parametrize(("shape", "neighbors", "reach"), [((3, 4), 8, 2), ((2, 2, 3), 18, 2), ((2, 3, 2), 26, 3)])
def test_wider_neighbourhoods(shape, neighbors, reach):
    unary = np.random.default_rng(2).integers(0, 30, (*shape, 2))
    cube = itertools.product((-1, 0, 1), repeat=len(shape))
    wanted = listed(unary, {step: 2 for step in cube if step > (0,) * len(shape) and np.count_nonzero(step) <= reach})
    energy = Energy.grid(unary, 2, neighbors=neighbors)
    assert np.array_equal(enumerate_energies(energy)[1], enumerate_energies(wanted)[1])


def test_weights_by_offset_and_hard_seeds(any_rule):
    rng = np.random.default_rng(3)
    unary, diagonal = rng.integers(0, 30, (3, 4, 2)).astype(float), rng.integers(0, 9, (3, 4))
    weights, seeds = {(0, 2): 3, (1, -1): diagonal}, np.full((3, 4), -1)
    seeds[0, 1], seeds[2, 2] = 1, 0
    result = solve(Energy.grid(unary, weights, seeds=seeds), any_rule)
    unary[0, 1, 0] = unary[2, 2, 1] = np.inf
    value, labels = minimum(listed(unary, weights))
    assert (result.energy, result.labels.ravel().tolist()) == (value, labels.tolist())


def test_a_grid_reaches_the_lattice_without_an_edge_list():
    energy = random_grid((60, 60))
    solver = Solver(energy)
    solver.run()
    solver.update_unary([0], [[0, 9]])
    solver.run()
    assert solver._engine.workspace.layout.degree
    assert "pairs" not in vars(energy) and "pairs" not in vars(solver.energy)


@pytest.mark.parametrize(
    ("weights", "options", "words"),
    [
        ([1, 1, 1], {}, "each of the 2 axes"),
        ([np.ones((2, 2)), 1], {}, r"the edges have \(2, 4\)"),
        ([1, np.full((3, 3), np.nan)], {}, r"at \(0, 0\) is nan"),
        ({(0, 0): 1}, {}, "not all zero"),
        (1, {"neighbors": 6}, "4 or 8"),
        (1, {"seeds": np.full((3, 4), 2)}, r"seed at \(0, 0\) is 2"),
    ],
)
def test_bad_grids_are_named(weights, options, words):
    with pytest.raises(InputError, match=words):
        Energy.grid(np.zeros((3, 4, 2)), weights, **options)


def test_a_negative_weight_is_not_submodular():
    with pytest.raises(NotSubmodularError):
        solve(Energy.grid(np.zeros((2, 2, 2)), -1))
