"""Sweeps against enumeration in exact arithmetic, and against single solves."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from oracles import random_edges, random_grid, shuffled

from pivotcut import Energy, InfeasibleError, InputError, NotSubmodularError, solve, sweep
from pivotcut.formats.host.cores import limited_cores
from pivotcut.kernels.compiler.jit import CHECKING
from pivotcut.pipeline.core import workspace
from pivotcut.pipeline.reductions import splitting

pytestmark = pytest.mark.steps


def lines_of(energy, slopes):
    """Each finite labelling, its cost at λ = 0, its slope, and the size of what it pays."""
    lines = []
    for labels in map(np.array, itertools.product((0, 1), repeat=energy.node_count)):
        paid = energy.unary[np.arange(labels.size), labels].tolist()
        paid += energy.pairwise[np.arange(energy.edge_count), labels[energy.edges] @ [2, 1]].tolist()
        if math.inf not in paid:
            exact = list(map(Fraction, paid))
            lines.append((labels, sum(exact), sum(map(Fraction, slopes[labels > 0].tolist())), sum(map(abs, exact))))
    return lines


def enumerated_thresholds(lines):
    """Follows the lower envelope from λ = -∞."""
    labels, cost, slope, _ = min(lines, key=lambda line: (-line[2], line[1], line[0].sum()))
    thresholds = np.where(labels, math.inf, -math.inf)
    while flatter := [((line[1] - cost) / (slope - line[2]), line) for line in lines if line[2] < slope]:
        value, (now, cost, slope, _) = min(flatter, key=lambda item: (item[0], item[1][0].sum()))
        thresholds[labels > now], labels = float(value), now
    return thresholds


def assert_keeps_the_contract(energy, slopes):
    lines, found = lines_of(energy, slopes), sweep(energy, slopes).thresholds
    points = np.unique([0, *found, *enumerated_thresholds(lines)])
    points = points[np.isfinite(points)]
    for value in map(Fraction, [*(points + 1e-7 * abs(points)), *(points - 1e-7 * abs(points)), 1e-99, -1e-99]):
        _, cost, slope, paid = next(line for line in lines if np.array_equal(line[0], found > float(value)))
        least = min(line[1] + value * line[2] for line in lines)
        assert cost + value * slope - least <= (paid + abs(value) * slope) / 10**9


def random_case(rng, sizes):
    nodes = rng.integers(1, 8)
    edges = random_edges(rng, nodes)
    unary = sizes((nodes, 2)) * rng.choice([-1, 1], (nodes, 2))
    return unary, edges, sizes((len(edges), 4)) * [0, 1, 1, 0], sizes(nodes)


@pytest.mark.parametrize("largest", [3, 50, 2**25, 2**58])
def test_integers_give_the_exact_breakpoints(any_layout, largest):
    rng = np.random.default_rng(largest)
    for _ in range(60):
        unary, edges, tables, slopes = random_case(rng, lambda shape: rng.integers(0, rng.choice([3, largest]), shape))
        energy = Energy(unary, edges, tables + rng.integers(-2, 3, (len(edges), 1)) * [1, 1, 0, 0])
        assert np.array_equal(sweep(energy, slopes).thresholds, enumerated_thresholds(lines_of(energy, slopes)))


def test_hard_constraints_keep_whole_numbers_exact(any_layout):
    rng, feasible = np.random.default_rng(1), 0
    for _ in range(100):
        unary, edges, tables, slopes = random_case(rng, lambda shape: rng.integers(0, 9, shape))
        hard_tables = np.where(rng.random(tables.shape) * [0, 1, 1, 0] > 0.8, np.inf, tables)
        energy = Energy(np.where(rng.random(unary.shape) < 0.1, np.inf, unary), edges, hard_tables)
        if lines := lines_of(energy, slopes):
            assert np.array_equal(sweep(energy, slopes).thresholds, enumerated_thresholds(lines))
            feasible += 1
        else:
            with pytest.raises(InfeasibleError):
                sweep(energy, slopes)
    assert 50 < feasible < 100


@pytest.mark.parametrize("decades", [[0], [0, 0, 0, 20], [-9, 0, 9], range(-30, 30)], ids=str)
def test_floats_keep_the_contract_between_the_breakpoints(any_layout, decades):
    rng = np.random.default_rng(2)
    for _ in range(40):
        *columns, slopes = random_case(
            rng, lambda shape: rng.random(shape) * 10.0 ** rng.choice(decades, shape) * (rng.random(shape) < 0.85)
        )
        assert_keeps_the_contract(Energy(*columns), slopes)


@pytest.mark.parametrize("shape", [(14, 15), (5, 6, 7)])
def test_single_solves_agree_between_all_breakpoints(slice_work, shape):
    slice_work(20)
    energy, slopes = random_grid(shape, strength=12), np.random.default_rng(0).integers(0, 4, shape)
    found = sweep(energy, slopes)
    points = np.unique(found.thresholds[np.isfinite(found.thresholds)])
    assert found.thresholds.shape == shape and points.size > 30 and found.pivots > 0
    for value in np.round(2**20 * np.r_[points[0] - 1, (points[1:] + points[:-1]) / 2, points[-1] + 1]).astype(int):
        unary = 2**20 * energy.unary.astype(int) + value * slopes.reshape(-1, 1) * [0, 1]
        labels = solve(Energy(unary, energy.edges, 2**20 * energy.pairwise.astype(int))).labels
        assert np.array_equal(labels, value < 2**20 * found.thresholds.ravel())


def test_bad_input_is_named_and_progress_is_shown(capsys):
    energy = random_grid((2, 3))
    for slopes, words in (([1, 1, 1, -1, 1, 1], "node 3 has the slope -1"), (np.nan, "slope nan"), ([1, 1], "shape")):
        with pytest.raises(InputError, match=words):
            sweep(energy, slopes)
    with pytest.raises(NotSubmodularError):
        sweep(Energy([[0, 0]] * 2, [[0, 1]], [[1, 0, 0, 1]]), 1)
    assert sweep(Energy([], [], []), 1).thresholds.size == 0
    sweep(energy, 1, progress=True)
    assert "sweeping" in capsys.readouterr().err


def test_the_densest_subgraph_of_a_social_network(public_data):
    edges = np.loadtxt(public_data / "raw/facebook_combined.txt.gz", int)
    degrees, ones = np.bincount(edges.ravel()), np.ones(len(edges), int)
    thresholds = sweep(Energy.from_capacities(0 * degrees, degrees, *edges.T, ones, ones), 2).thresholds
    densest = thresholds == thresholds.max()
    assert (densest.sum(), densest[edges].all(axis=1).sum(), thresholds.max()) == (202, 15_624, 15_624 / 202)


@pytest.mark.parametrize("unit", [2**55, 0.1])
def test_grids_whose_costs_span_more_than_64_bits(unit):
    rng = np.random.default_rng(3)
    for _ in range(10):
        sizes = rng.choice([1, unit if unit > 1 else 1e25], (2, 3, 2)) * rng.integers(0, 9, (2, 3, 2))
        energy, slopes = Energy.grid(sizes, 2 if unit > 1 else unit), rng.integers(1, 4, 6)
        wanted = enumerated_thresholds(lines_of(energy, slopes))
        assert sweep(energy, slopes).thresholds.ravel() == pytest.approx(wanted, 0 if unit > 1 else 1e-9, 0)


@pytest.mark.parametrize("decades", [[0], [0, 0, 0, 16], range(-20, 20)], ids=str)
def test_whole_tables_keep_the_contract_whatever_their_normal_form_rounds(any_layout, decades):
    rng = np.random.default_rng(4)

    def sizes(shape):
        return rng.random(shape) * 10.0 ** rng.choice(decades, shape) * (rng.random(shape) < 0.7)

    for _ in range(60):
        unary, edges, tables, slopes = random_case(rng, sizes)
        unary[rng.random(len(unary)) < 0.1, 1] = np.inf
        assert_keeps_the_contract(Energy(unary, edges, tables - sizes(tables.shape) * [1, 0, 0, 1]), slopes)


def test_floats_near_zero_need_no_big_integers(monkeypatch):
    monkeypatch.delattr("pivotcut.pipeline.reductions.parametric.exact_thresholds")
    rng, image = np.random.default_rng(0), np.pad(np.ones((30, 30)), 35)
    for noise in (0.1, 1e-4, 0):
        noisy = image + rng.normal(0, noise, image.shape) * (rng.random(image.shape) < 0.5)
        low, high = (sweep(Energy.grid(np.stack((each, 0 * each), -1), 0.1), 1) for each in (noisy, noisy + 1))
        assert low.thresholds == pytest.approx(high.thresholds - 1, abs=1e-12)


def smooth_signal(samples):
    noise = np.random.default_rng(0).normal(0, 9, samples)
    signal = np.rint(100 * np.sin(9 * np.arange(samples) / samples) + noise).astype(int)
    return Energy.grid(np.stack((0 * signal, -signal), axis=-1), samples // 10)


def assert_agrees_with_single_solves(energy, slopes, found):
    """In the widest gaps between some of the thresholds."""
    points = np.unique(found[np.isfinite(found)].round(6))
    for part in np.array_split(points, 4):
        place = np.diff(part).argmax()
        value = part[place : place + 2].mean()
        unary = energy.unary + np.outer(slopes * np.ones(energy.node_count), [0, value])
        assert np.array_equal(solve(Energy(unary, energy.edges, energy.pairwise)).labels, found.ravel() > value)


def test_a_long_signal_takes_linear_work(monkeypatch):
    slices, split = [], splitting.split_groups
    monkeypatch.setattr(splitting, "split_groups", lambda *given: slices.append(0) or split(*given))
    found = sweep(energy := smooth_signal(3000 if CHECKING else 100_000), 1).thresholds
    assert len(slices) * workspace.SLICE_WORK < 2000 * energy.node_count
    assert_agrees_with_single_solves(energy, 1, found)


@pytest.mark.parametrize("form", [lambda energy: energy, shuffled], ids=["lattice", "arcs"])
def test_thresholds_do_not_depend_on_threads(four_cores, slice_work, form):
    slice_work(5000)
    energy = form(random_grid((70, 60), strength=150))
    with limited_cores(1):
        alone = sweep(energy, 1).thresholds
    assert np.array_equal(sweep(energy, 1).thresholds, alone) and max(four_cores) > 1
    assert_agrees_with_single_solves(energy, 1, alone)


def test_nested_pits_with_float_values_need_no_big_integers(monkeypatch):
    monkeypatch.delattr("pivotcut.pipeline.reductions.parametric.exact_thresholds")
    ids, rng = np.arange(8 * 14 * 14).reshape(8, 14, 14), np.random.default_rng(0)
    value = rng.lognormal(0, 1.5, ids.size) - 2
    below = ids[1:, 1:-1, 1:-1].reshape(-1, 1)
    edges = np.stack(np.broadcast_arrays(below, below - 196 + np.array([0, 1, -1, 14, -14])), axis=-1).reshape(-1, 2)
    energy = Energy(np.stack((0 * value, -value), axis=-1), edges, np.tile([0, 0, np.inf, 0], (len(edges), 1)))
    assert_agrees_with_single_solves(energy, value.clip(0), sweep(energy, value.clip(0)).thresholds)


@pytest.mark.parametrize("slope", [10**9, 2**40, 2**51])
def test_whole_floats_with_steep_slopes_keep_their_own_thresholds(slope):
    energy = Energy([[0.0, -1001.0], [0.0, -1002.0]], np.empty((0, 2), int), np.empty((0, 4)))
    assert sweep(energy, float(slope)).thresholds.tolist() == [1001 / slope, 1002 / slope]
