"""`solve_blocks` against `solve`, with blocks of a few cells."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pytest
from grid_stores import holds, memory_for, optimum, random_costs, stored, two_seeds
from hypothesis import given, settings
from hypothesis import strategies as st

import pivotcut
from pivotcut.formats.model.grid import weights_by_step

NUMBERS = {
    "small": lambda rng, whole: whole.astype(np.int16),
    "whole floats": lambda rng, whole: whole.astype(np.float32),
    "huge": lambda rng, whole: whole * 2**48 + rng.integers(0, 2, whole.shape),
    "fractions": lambda rng, whole: whole * rng.random(whole.shape),
    "all sizes": lambda rng, whole: whole * 10.0 ** rng.integers(-30, 30, whole.shape),
}


@st.composite
def grids(draw, kinds):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    kind = draw(st.sampled_from(kinds))
    dimensions = draw(st.integers(1, 4))
    shape = tuple(rng.integers(1, (60, 12, 6, 4)[dimensions - 1] + 1, dimensions).tolist())

    def costs(shape, bound):
        values = NUMBERS[kind](rng, rng.integers(0, bound, shape))
        return np.where(rng.random(shape) < hard_share, np.inf, values) if hard_share else values

    hard_share = draw(st.sampled_from([0, 0.03])) if kind in ("whole floats", "fractions") else 0
    steps = [step for step, _ in weights_by_step(1, dimensions)]
    steps += [step for step in rng.integers(-2, 3, (draw(st.integers(0, 3)), dimensions)).tolist() if any(step)]
    weights = {tuple(step): costs(shape, 4) for step in steps}
    has_seeds = kind != "huge" and draw(st.booleans())
    seeds = rng.choice([-1, 0, 1], shape, p=[0.9, 0.05, 0.05]) if has_seeds else None
    return costs((*shape, 2), draw(st.sampled_from([2, 6, 20]))), weights, seeds


def advised_memory(found):
    return float(re.search(r"--memory (\S+)", found.message)[1])


def runs_to_the_end(unary, weights, seeds, cells, ties):
    """Each call's result and labels. A run that stops is given the memory that it asks for."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "labels.h5")
        options = {"ties": ties, "time_limit": 1e9}
        found = pivotcut.solve_blocks(unary, weights, out, seeds, memory_for(cells, len(weights)), **options)
        yield found, stored(out)[1]
        if found.status == "stopped":
            yield pivotcut.solve_blocks(unary, weights, out, seeds, advised_memory(found), **options), stored(out)[1]


@pytest.mark.bounds
@settings(max_examples=60)
@given(grids(["small", "whole floats", "huge"]), st.sampled_from([8, 24, 64]), st.integers(0, 1))
def test_whole_costs_get_the_very_labels_of_solve(grid, cells, ties):
    try:
        wanted = optimum(*grid, ties)
    except pivotcut.InfeasibleError:
        with pytest.raises(pivotcut.InfeasibleError):
            list(runs_to_the_end(*grid, cells, ties))
        return
    for found, labels in runs_to_the_end(*grid, cells, ties):
        assert found.undecided == np.sum(labels == -1)
        assert np.array_equal(labels[labels >= 0], wanted.labels[labels >= 0])
    assert (found.status, found.energy, found.undecided) == ("optimal", wanted.energy, 0)


@given(grids(["fractions", "all sizes"]), st.sampled_from([8, 24, 64]))
def test_floats_get_the_minimum_within_the_tolerance(grid, cells):
    try:
        wanted = optimum(*grid)
    except pivotcut.InfeasibleError:
        return
    *_, (found, labels) = runs_to_the_end(*grid, cells, 0)
    assert found.status == "optimal"
    assert found.energy == pytest.approx(wanted.energy, rel=1e-9, abs=0)
    assert found.energy == pytest.approx(pivotcut.Energy.grid(*grid[:2]).evaluate(labels), rel=1e-14, abs=0)


def test_a_cost_far_below_the_unit_of_rounding_still_counts(tmp_path):
    unary = np.zeros((40, 2))
    unary[:20, 1], unary[20:, 0] = 1e15, 1e15
    unary[5::10] = 1e-20, 0
    weights = np.full(39, 1e15)
    weights[4::10] = weights[5::10] = 0
    pivotcut.solve_blocks(unary, [weights], tmp_path / "out.h5", memory=memory_for(32, 1))
    assert stored(tmp_path / "out.h5")[1][5::10].all()


def test_integers_of_63_bits_may_forbid_labels(tmp_path):
    unary, weights = random_costs()
    largest = np.iinfo(np.int64).max
    unary[::5, ::3], unary[1::5, ::4] = (largest, -largest), (-largest, largest)
    mild = unary.clip(-1000, 1000)
    found = pivotcut.solve_blocks(unary, weights, tmp_path / "out.h5", memory=memory_for(200))
    wanted = optimum(mild, weights)
    assert holds(tmp_path / "out.h5", wanted)
    assert found.energy == wanted.energy - int(np.sum(unary == largest)) * (largest - 1000)


@pytest.mark.parametrize(
    "weights",
    [3, 2.5, [1, 4], [np.arange(8)[:, None], np.arange(9)[None]], np.arange(180).reshape(2, 9, 10) % 5, {}],
    ids=["integer", "float", "by axis", "broadcast", "stacked", "none"],
)
def test_weights_take_the_forms_of_energy_grid(weights, tmp_path):
    unary = random_costs((9, 10))[0]
    pivotcut.solve_blocks(unary, weights, tmp_path / "out.h5", memory=memory_for(90))
    assert holds(tmp_path / "out.h5", optimum(unary, weights))


def test_neighbors_adds_diagonals(tmp_path):
    unary = random_costs((6, 7, 5))[0] * 9
    pivotcut.solve_blocks(unary, 2, tmp_path / "out.zarr", memory=memory_for(210, 13), neighbors=26)
    assert holds(tmp_path / "out.zarr", pivotcut.solve(pivotcut.Energy.grid(unary, 2, neighbors=26)))


@pytest.mark.parametrize("name", ["out.h5", "out.zarr"])
def test_an_empty_grid_is_optimal(name, tmp_path):
    assert pivotcut.solve_blocks(np.zeros((0, 3, 2)), 1, tmp_path / name).energy == 0
    assert stored(tmp_path / name)[1].shape == (0, 3)


@pytest.mark.parametrize("name", ["out.h5", "out.zarr"])
def test_a_piece_that_does_not_fit_stops_the_run_until_it_has_the_memory_that_it_names(name, tmp_path):
    unary, weights, seeds = two_seeds()
    with pytest.warns(pivotcut.InputWarning, match="cells are undecided"):
        found = pivotcut.solve_blocks(unary, weights, tmp_path / name, seeds, memory_for(40))
    status, labels = stored(tmp_path / name)
    assert (found.status, status, found.energy) == ("stopped", "stopped", None)
    assert found.undecided == np.sum(labels == -1) > 40
    assert advised_memory(found) < 1.1 * memory_for(found.undecided)
    pivotcut.solve_blocks(unary, weights, tmp_path / name, seeds, advised_memory(found))
    assert holds(tmp_path / name, optimum(unary, weights, seeds))
    assert [path.name for path in tmp_path.iterdir()] == [name] and not list(tmp_path.rglob("unfinished"))


def test_pieces_that_fit_only_one_at_a_time_are_ended_one_at_a_time(tmp_path):
    """Each row is a piece that crosses every column of tiles, and is decided by its two ends alone."""
    unary = np.zeros((12, 40, 2), int)
    unary[:, 0, 1] = unary[:, -1, 0] = 99
    weights = [0, np.random.default_rng(0).integers(1, 50, (12, 39))]
    pivotcut.solve_blocks(unary, weights, tmp_path / "out.h5", memory=memory_for(44))
    assert holds(tmp_path / "out.h5", optimum(unary, weights))


@pytest.mark.parametrize(
    ("array", "place", "value", "error", "words"),
    [
        ("unary", (17, 21, 1), np.nan, pivotcut.InputError, "cell at (17, 21) has the cost nan"),
        ("unary", (17, 21, 0), -np.inf, pivotcut.InputError, "cell at (17, 21) has the cost -inf"),
        ("unary", (17, 21), np.inf, pivotcut.InfeasibleError, "cell at (17, 21) neither label"),
        ("weights", (17, 21), np.nan, pivotcut.InputError, "offset (0, 1) at (17, 21) is nan"),
        ("weights", (17, 21), -1, pivotcut.NotSubmodularError, "offset (0, 1) at (17, 21) is -1.0"),
        ("seeds", (17, 21), 2, pivotcut.InputError, "seed at (17, 21) is 2"),
    ],
)
def test_a_fault_is_reported_with_its_place_in_the_whole_grid(array, place, value, error, words, tmp_path):
    unary, weights = random_costs()
    arrays = {"unary": unary * 1.0, "weights": weights[1] * 1.0, "seeds": np.full((24, 24), -1)}
    arrays[array][place] = value
    with pytest.raises(error, match=re.escape(words)):
        costs = arrays["unary"], [weights[0], arrays["weights"]]
        pivotcut.solve_blocks(*costs, tmp_path / "out.h5", arrays["seeds"], memory_for(200))


@pytest.mark.parametrize("length", [1, 2, 15])
def test_a_clash_through_infinite_edges_is_found_on_its_path(length, tmp_path):
    unary, weights = random_costs()
    seeds, along = np.full((24, 24), -1), weights[1] * 1.0
    seeds[13, 7], seeds[13, 7 + length] = 0, 1
    along[13, 7 : 7 + length] = np.inf
    with pytest.raises(pivotcut.InfeasibleError, match=r"cell at \(13, ") as caught:
        pivotcut.solve_blocks(unary, [weights[0], along], tmp_path / "out.h5", seeds, memory_for(300))
    assert 7 <= caught.value.node - 13 * 24 <= 7 + length
    assert not (tmp_path / "out.h5").exists()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"unary": np.zeros((4, 4, 3))}, "unary must have the shape"),
        ({"unary": np.full((4, 4, 2), 1e308)}, "overflow"),
        ({"weights": [np.ones((2, 4)), 1]}, "the edges have (3, 4)"),
        ({"weights": np.ones((4, 4))}, "an entry for each"),
        ({"weights": 2**60}, "scale the costs down"),
        ({"seeds": np.zeros(4)}, "seeds have the shape"),
        ({"out": "out.npy"}, ".zarr"),
        ({"out": "absent/out.h5"}, "cannot write"),
        ({"log": "log.txt"}, ".csv"),
        ({"memory": 0}, "memory must be"),
        ({"memory": "4GB"}, "memory must be"),
        ({"ties": 2}, "ties"),
        ({"time_limit": -1}, "time_limit"),
    ],
)
def test_a_bad_argument_is_named(change, words, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(pivotcut.InputError, match=re.escape(words)):
        pivotcut.solve_blocks(**{"unary": np.zeros((4, 4, 2), int), "weights": 1, "out": "out.h5"} | change)


def test_more_memory_than_there_is_gets_a_warning(tmp_path):
    with pytest.warns(pivotcut.InputWarning, match="is free"):
        assert pivotcut.solve_blocks(*random_costs(), tmp_path / "out.h5", memory=4e9).status == "optimal"
