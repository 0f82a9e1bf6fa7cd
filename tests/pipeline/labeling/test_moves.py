import itertools
import warnings

import maxflow as peer
import numpy as np
import pytest
from oracles import random_edges

from pivotcut import Energy, InfeasibleError, InputError, InputWarning, expand, maxflow, solve
from pivotcut.kernels.lattice import TUNING

pytestmark = pytest.mark.steps

DISTANCES = abs(np.subtract.outer(np.arange(4), np.arange(4)))


@pytest.mark.parametrize("scale", [1, 0.25])
@pytest.mark.parametrize(("pair_costs", "moves"), [(np.minimum(DISTANCES, 2), "expansion"), (DISTANCES**2, "swap")])
def test_no_move_raises_the_energy_and_none_improves_the_end(pair_costs, moves, scale):
    rng, subsets = np.random.default_rng(0), np.array(list(itertools.product((False, True), repeat=7)))
    for _ in range(25):
        edges = random_edges(rng, 7, repeats=True)
        unary, weights = scale * rng.integers(0, 30, (7, 4)), rng.integers(0, 6, len(edges))
        if scale != 1:
            unary[np.arange(7), rng.integers(4, size=7)] = np.inf
        found = expand(unary, scale * pair_costs, edges, weights)
        labels, rivals = found.labels, [found.labels[None]]
        for a, b in itertools.product(range(4), repeat=2):
            swapped = np.where((labels == a) | (labels == b), np.where(subsets, a, b), labels)
            rivals.append(np.where(subsets, a, labels) if moves == "expansion" else swapped)
        rivals = np.concatenate(rivals)
        values = unary[np.arange(7), rivals].sum(axis=1)
        values = values + scale * pair_costs[rivals[:, edges[:, 0]], rivals[:, edges[:, 1]]] @ weights
        assert found.moves == moves and found.energy == values[0] == values.min()
        assert found.energies == sorted(found.energies, reverse=True)


def test_a_grid_is_the_graph_of_its_edges():
    rng = np.random.default_rng(1)
    unary, weights = rng.integers(0, 30, (5, 6, 4)), [rng.integers(0, 9, (4, 6)), rng.integers(0, 9, (5, 5))]
    ids = np.arange(30).reshape(5, 6)
    edges = np.column_stack(
        [np.concatenate(ends, axis=None) for ends in ((ids[:-1], ids[:, :-1]), (ids[1:], ids[:, 1:]))]
    )
    listed = expand(unary.reshape(30, 4), DISTANCES, edges, np.concatenate(weights, axis=None))
    assert np.array_equal(expand(unary, DISTANCES, weights=weights).labels, listed.labels.reshape(5, 6))


def test_a_start_a_cycle_limit_and_a_progress_bar(capsys):
    unary, start = np.random.default_rng(2).integers(0, 30, (6, 6, 4)), np.full((6, 6), 3)
    found = expand(unary, 5 * DISTANCES, labels=start, max_cycles=1, progress=True)
    assert len(found.energies) == 5 and found.energies[0] == unary[..., 3].sum() and (start == 3).all()
    assert "expansion cycle 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"pair_costs": DISTANCES**2, "moves": "expansion"}, "use swap moves"),
        ({"pair_costs": -DISTANCES}, "do not allow swap"),
        ({"pair_costs": DISTANCES[:3, :3]}, r"\(L, L\)"),
        ({"edges": [[0, 3]]}, r"edge 0 is \(0, 3\)"),
        ({"edges": [[0, 1]], "weights": [-1]}, "weight -1"),
        ({"labels": [0, 0, 4]}, "between 0 and 3"),
        ({"max_cycles": -1}, "max_cycles"),
        ({"max_cycles": 1.5}, "max_cycles"),
        ({"time_limit": -1}, "time_limit"),
        ({"callback": 3}, "callback"),
        ({"label_costs": [1, 2, -1, 0]}, "label_costs"),
        ({"label_costs": 1, "moves": "exact"}, "label_costs"),
        ({"pair_costs": np.where(DISTANCES == 3, np.nan, DISTANCES)}, "row of pair_costs 0"),
        ({"pair_costs": np.minimum(DISTANCES, 2), "moves": "exact"}, r"\[0, 2\] \+ \[1, 3\] = 2.0 \+ 2.0 is more than"),
        ({"pair_costs": np.where(DISTANCES == 1, np.inf, 0), "moves": "exact"}, "exact solve"),
        (
            {
                "unary": np.zeros((70, 70, 900)),
                "pair_costs": np.subtract.outer(*[np.arange(900)] * 2) ** 2,
                "moves": "exact",
            },
            r"7,\d+,\d+,\d+ edges .* GB",
        ),
        ({"unary": np.full((3, 4), np.nan)}, "node 0"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(InputError, match=words):
        expand(**{"unary": np.zeros((3, 4)), "pair_costs": DISTANCES} | options)


@pytest.mark.parametrize("shape", [(9, 8), (4, 3, 5)])
def test_fastmin_gives_pymaxflows_labels(shape):
    rng = np.random.default_rng(3)
    unary, binary = rng.random((*shape, 4)), 0.1 * DISTANCES + 0.05 * np.tri(4, k=-1)
    start = rng.integers(0, 4, shape).astype(np.int8)
    ours, theirs = (module.fastmin.energy_of_grid_labeling(unary, binary, start) for module in (maxflow, peer))
    assert ours == pytest.approx(theirs)
    binary = 0.1 * DISTANCES
    for name, move in (("aexpansion_grid", [2]), ("abswap_grid", [1, 3])):
        ours, theirs = (getattr(module.fastmin, name)(unary, binary) for module in (maxflow, peer))
        assert np.array_equal(ours, theirs) and ours.dtype == theirs.dtype
        ours, theirs = start.copy(), start.copy()
        getattr(maxflow.fastmin, f"{name}_step")(*move, unary, binary, ours)
        getattr(peer.fastmin, f"{name}_step")(*move, unary, binary, theirs)
        assert np.array_equal(ours, theirs) and not np.array_equal(ours, start)


@pytest.mark.parametrize("moves", ["expansion", "swap"])
def test_a_forbidden_start_is_left(moves):
    found = expand([[np.inf, 0], [0, 1]], 1 - np.eye(2), labels=[0, 0], moves=moves)
    assert (found.energies[0], found.energy) == (np.inf, 1)


@pytest.mark.parametrize("moves", ["expansion", "swap"])
def test_one_nodes_huge_offset_does_not_stall_the_others(moves):
    found = expand([[1e20, 1e20], [0, 9], [1, 0], [0, 9]], 2 * (1 - np.eye(2)), moves=moves)
    assert found.labels[1:].tolist() == [0, 0, 0]


def test_a_metric_is_judged_within_its_own_rounding():
    steps = np.float32(0.1) * abs(np.subtract.outer(np.arange(30), np.arange(30))).astype(np.float32)
    unary = np.random.default_rng(0).random((4, 4, 30))
    assert expand(unary, steps).moves == "expansion" == expand(unary, steps.astype(float)).moves
    assert expand(unary, steps.astype(float) * (1 + 1e-12)).moves == "swap"


def test_fastmin_truncates_moves_that_are_not_submodular():
    unary, labels = np.random.default_rng(4).random((9, 9, 4)), np.zeros((9, 9), np.int8)
    with pytest.warns(InputWarning, match="truncated"):
        energies = [
            maxflow.fastmin.aexpansion_grid_step(k % 4, unary, 0.05 * DISTANCES**2, labels)[0] for k in range(8)
        ]
        found = maxflow.aexpansion_grid(unary, 0.05 * DISTANCES**2, labels=labels)
    assert energies == sorted(energies, reverse=True) and energies[-1] < energies[0]
    assert maxflow.fastmin.energy_of_grid_labeling(unary, 0.05 * DISTANCES**2, found) <= energies[-1]


def energies_of(labels, unary, table, edges, weights, label_costs=0):
    """Of labellings in rows."""
    pairs = np.where(weights > 0, table[labels[:, edges[:, 0]], labels[:, edges[:, 1]]], 0) @ weights
    used = (labels[..., None] == np.arange(len(table))).any(axis=1)
    return unary[np.arange(len(unary)), labels].sum(axis=1) + pairs + (used * label_costs).sum(axis=1)


@pytest.mark.parametrize("moves", ["expansion", "swap"])
@pytest.mark.parametrize("kind", ["label costs", "loops", "forbidden pairs"])
@pytest.mark.bounds
def test_no_move_improves_the_end_with(moves, kind):
    rng, subsets = np.random.default_rng(5), np.array(list(itertools.product((False, True), repeat=6)))
    for trial in range(40):
        edges, unary = random_edges(rng, 6, repeats=True), rng.integers(0, 30, (6, 4)) * (1, 0.25)[trial % 2]
        table, costs = (
            3 * np.minimum(DISTANCES, 1) + np.diag([0, 1, 0, 1]),
            rng.integers(0, 40, 4) * (kind == "label costs"),
        )
        edges = np.r_[edges, [[1, 1], [4, 4]]] if kind == "loops" else edges
        table = np.where(np.subtract.outer(*[np.arange(4)] * 2) > 0, np.inf, DISTANCES) if "pairs" in kind else table
        weights = rng.integers(0, 4, len(edges))
        found = expand(unary, table, edges, weights, label_costs=costs, moves=moves)
        labels, rivals = found.labels, [found.labels[None]]
        for a, b in itertools.product(range(4), repeat=2):
            swapped = np.where((labels == a) | (labels == b), np.where(subsets, a, b), labels)
            rivals.append(np.where(subsets, a, labels) if moves == "expansion" else swapped)
        values = energies_of(np.concatenate(rivals), unary, table, edges, weights, costs)
        assert found.energy == values[0] == values.min() < np.inf and found.status == "converged"
        assert found.energies == sorted(found.energies, reverse=True)


@pytest.mark.parametrize("moves", [None, "exact"])
def test_forbidden_neighbours(moves):
    table = np.where(DISTANCES[:3, :3] == 2, np.inf, DISTANCES[:3, :3])
    assert expand([[0, 4, 9], [4.5, 4, 4.5], [9, 4, 0]], table, moves=moves).labels.tolist() == [0, 1, 2]
    impossible = [[0, np.inf, np.inf], [np.inf, np.inf, 0]]
    with pytest.raises(InfeasibleError) if moves else pytest.warns(InputWarning, match="no labelling"):
        expand(impossible, table, moves=moves)


def ordered_table(rng, count, kind):
    steps = np.subtract.outer(np.arange(count), np.arange(count))
    if kind == "any":
        second = rng.integers(0, 3, (count, count)).cumsum(axis=0).cumsum(axis=1)
        return rng.integers(-9, 9, (count, 1)) + rng.integers(-9, 9, count) - second
    if kind == "bounded":
        return np.where((steps > rng.integers(2)) | (steps < -rng.integers(3)), np.inf, steps**2 + 2 * steps)
    if kind == "staircase":
        ends = np.sort(rng.integers(0, count, (2, count)), axis=1)
        allowed = (ends.min(axis=0)[:, None] <= np.arange(count)) & (np.arange(count) <= ends.max(axis=0)[:, None])
        return np.where(allowed, ordered_table(rng, count, "any"), np.inf)
    return {"linear": 3 * abs(steps), "quadratic": steps**2, "floats": 0.3 * abs(steps) ** 1.5}[kind]


@pytest.mark.parametrize("kind", ["linear", "quadratic", "floats", "any", "bounded", "staircase"])
def test_exact_is_the_global_minimum(kind):
    rng = np.random.default_rng(6)
    for trial in range(60):
        count, edges = rng.integers(1, 6), random_edges(rng, 5, repeats=True)
        unary, weights, table = (
            rng.integers(-20, 20, (5, count)),
            rng.integers(0, 4, len(edges)),
            ordered_table(rng, count, kind),
        )
        if trial % 3 == 0 and count > 1:
            unary = np.where(np.arange(count) == rng.integers(0, count, (5, 1)), (np.inf, 1e20)[trial % 2], unary / 7)
        every = np.array(list(itertools.product(range(count), repeat=5)))
        if (least := energies_of(every, unary, table, edges, weights).min()) == np.inf:
            with pytest.raises(InfeasibleError):
                expand(unary, table, edges, weights, moves="exact")
            continue
        found = expand(unary, table, edges, weights, moves="exact")
        assert (
            found.energy
            == pytest.approx(least, 1e-12)
            == energies_of(found.labels[None], unary, table, edges, weights)[0]
        )
        assert (found.status, found.moves) == ("optimal", "exact")


@pytest.mark.parametrize("scale", [1, 0.1, 2**40])
@pytest.mark.parametrize("moves", ["expansion", "swap", "exact"])
def test_lattices_lists_threads_and_slices_give_the_same_labels(monkeypatch, request, slice_work, moves, scale):
    rng, table = np.random.default_rng(7), 4 * DISTANCES
    unary, weights = (
        scale * rng.integers(0, 30_000, (24, 25, 4)),
        {(0, 1): scale * 700, (1, 0): scale * 300, (1, 1): scale * 99},
    )
    found, listed = expand(unary, table, weights=weights, moves=moves), Energy.grid(unary[..., :2], weights)
    flat = unary.reshape(-1, 4), table, listed.edges, listed.pairwise[:, 1]
    others = [expand(*flat, moves=moves)]
    monkeypatch.setattr(TUNING, "min_lattice_edges", 0)
    request.getfixturevalue("four_cores")
    slice_work(300)
    for other in (*others, expand(*flat, moves=moves)):
        assert np.array_equal(other.labels, found.labels.ravel()) and other.energies == pytest.approx(
            found.energies, 1e-12
        )


@pytest.mark.parametrize("shape", [(3, 3), (14, 14)])
def test_a_move_whose_costs_have_many_sizes_is_refined(shape):
    unary = np.random.default_rng(8).random((*shape, 2))
    unary[0, :2], weights = [[0, 1e30], [1e30, 0]], [np.full(shape, 0.3), np.full(shape, 0.3)]
    weights[1][-1, 0] = 1e32
    assert np.array_equal(
        expand(unary, 1 - np.eye(2), weights=weights, moves="swap").labels, solve(Energy.grid(unary, weights)).labels
    )


@pytest.mark.parametrize("moves", ["expansion", "swap"])
def test_a_callback_hears_each_move_and_a_time_limit_stops_them(moves):
    unary, rows = np.random.default_rng(9).integers(0, 30, (12, 12, 4)), []
    found = expand(unary, 4 * DISTANCES, moves=moves, callback=rows.append)
    assert (
        [row["energy"] for row in rows] == found.energies[1:] == expand(unary, 4 * DISTANCES, moves=moves).energies[1:]
    )
    assert [row["move"] for row in rows] == list(range(1, len(rows) + 1))
    assert rows[1]["labels"] == ((1,) if moves == "expansion" else (0, 2)) and rows[1]["cycle"] == 1
    stopped = expand(unary, 4 * DISTANCES, moves=moves, time_limit=0)
    assert stopped.status == "stopped" and np.array_equal(stopped.labels, unary.argmin(axis=-1))


def test_swaps_start_from_expansions():
    rng, steps = np.random.default_rng(10), np.subtract.outer(np.arange(12), np.arange(12))
    unary = np.minimum((np.arange(30)[:, None, None] // 3 + rng.normal(0, 3, (30, 30, 1)) - np.arange(12)) ** 2, 20)
    table = 6 * np.minimum(steps**2, 7)
    assert expand(unary, table).energy < expand(unary, table, labels=unary.argmin(axis=-1)).energy


def test_fastmin_refuses_a_start_too_narrow_for_the_answer():
    unary, start = abs(np.arange(300.0) - 280) * np.ones((2, 2, 1)), np.zeros((2, 2), np.uint8)
    with pytest.raises(InputError, match="uint8 cannot hold the label 280"):
        maxflow.aexpansion_grid(unary, 1 - np.eye(300), labels=start)
    assert not start.any() and (maxflow.aexpansion_grid(unary, 1 - np.eye(300)) == 280).all()


@pytest.mark.parametrize("huge", [np.inf, np.finfo(float).max, 1e30, 2**62, 2**63 - 1, np.uint64(2**64 - 1), 2**31 - 1])
@pytest.mark.parametrize("name", ["aexpansion_grid", "abswap_grid"])
def test_fastmin_takes_stand_ins_for_infinity(name, huge):
    rng = np.random.default_rng(11)
    unary, banned = rng.integers(0, 999, (7, 8, 4)), np.arange(4) == rng.integers(1, 4, (7, 8, 1))

    def run(huge):
        costs = (
            np.where(mask, huge, each.astype(np.asarray(huge).dtype))
            for mask, each in ((banned, unary), (DISTANCES > 2, 90 * DISTANCES))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)
            return getattr(maxflow, name)(*costs, labels=np.zeros((7, 8), int))

    assert np.array_equal(run(huge), run(10**6))
