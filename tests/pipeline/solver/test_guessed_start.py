"""Runs that start from a guess at the cut. However bad the guess, the answer is the same."""

import os

import numpy as np
import pytest
from fractions_oracle import KINDS, Truth, wild_energy
from oracles import (
    as_list,
    certificate_of,
    certified,
    check_stopped_runs,
    grid_edges,
    outside_minimum,
    seeded_volume,
    shuffled,
)

from pivotcut import Energy, Solver, read_log, solve
from pivotcut.pipeline.jobs.verify import check_certificate

pytestmark = pytest.mark.steps


def first_labels(energy):
    return Solver(energy).run(max_pivots=0).labels


@pytest.mark.parametrize("form", [lambda energy: energy, as_list, shuffled])
@pytest.mark.parametrize("scale", [1, 0.1])
def test_a_seeded_volume_starts_near_its_cut(slice_work, form, scale):
    slice_work(3000)
    energy = form(seeded_volume(scale=scale))
    value, labels = outside_minimum(energy)
    assert 0.1 < labels.mean() < 0.9 and (first_labels(energy).ravel() == labels).mean() > 0.98
    for threads in (1, 2):
        result = solve(energy, threads=threads)
        assert np.array_equal(result.labels.ravel(), labels) and certified(energy, result) == pytest.approx(value)
    assert result.pivots < Solver(energy, start_label=1).run().pivots / 2


@pytest.mark.parametrize("label", [0, 1])
def test_seeds_that_cannot_fill_the_widest_paths_cut_are_cut_off(label):
    ball = seeded_volume()
    unary = ball.unary.copy()
    unary[np.flatnonzero(unary[:, 0])[1:], 0] = 0
    energy = Energy(unary[:, :: -1 if label else 1], ball.edges, ball.pairwise)
    assert (solve(energy).labels == label).mean() > 0.99 and (first_labels(energy) == label).mean() > 0.99


def test_the_front_of_one_huge_excess_is_no_guess():
    unary = np.tile([1, 0], (400, 400, 1))
    unary[200, 200] = 0, 80_000
    assert first_labels(Energy.grid(unary, 160_000)).all()


def test_strong_terminals_on_weak_edges_start_at_their_own_choice():
    rng = np.random.default_rng(0)
    unary, edges = rng.integers(0, 999, (2000, 2)), rng.integers(0, 1000, (20_000, 2)) + np.array([0, 1000])
    weak, strong = (Energy(unary, edges, np.tile([0, width, width, 0], (len(edges), 1))) for width in (2, 200))
    assert (first_labels(weak) == unary.argmin(axis=1)).mean() > 0.99 and np.ptp(first_labels(strong)) == 0
    assert np.array_equal(solve(weak).labels, outside_minimum(weak)[1])


@pytest.mark.parametrize(("price", "label"), [(2, 0), (9, 1)])
def test_off_a_lattice_the_label_follows_what_can_flow(price, label):
    """Many small gains, each of which needs one of a few dear nodes; and a constraint that nothing can pay."""
    unary = np.array([[price, 0]] * 10 + [[0, 1]] * 40 + [[10**9 * (1 - label), 10**9 * label]])
    energy = Energy(unary, [[10 + k, k % 10] for k in range(40)], [[0, 99, 0, 0]] * 40)
    assert set(first_labels(energy)) == {label} and label == np.median(solve(energy, ties=label).labels)


@pytest.mark.parametrize("kind", ["int", "wide", "float", "hard"])
def test_any_guess_leads_to_the_one_minimum(any_guess, any_layout, kind, request):
    check_stopped_runs(kind, trials=150, pivot_limits=3)
    assert len(any_guess) > 80 and ("diffusion" in any_guess) == ("lattice" in request.node.name)


@pytest.mark.parametrize("kind", KINDS)
def test_a_guess_keeps_the_contract_for_floats(any_guess, kind):
    rng = np.random.default_rng(2)
    for _ in range(int(os.environ.get("PIVOTCUT_CONTRACT_ROUNDS", 60))):
        if (truth := Truth(energy := wild_energy(rng, kind))).feasible:
            truth.check(solve(energy))
            certificate = certificate_of(energy)
            assert check_certificate(energy, certificate) == float(truth.of(certificate.columns["labels"])[0])


def test_a_guessed_run_is_logged_saved_and_edited_in_either_phase(tmp_path):
    whole, path, log = solve(energy := shuffled(seeded_volume())), tmp_path / "run.h5", tmp_path / "log.csv"
    solver, phases = Solver(energy), set()
    while solver.run(max_pivots=whole.pivots // 7, log=log, log_every=50, checkpoint=path).status != "optimal":
        solver = Solver.load(path)
        phases.add(solver._engine.workspace.working_label)
        (edited := Solver.load(path)).update_unary([7000], [[0, 9999]])
        assert edited.run().energy == outside_minimum(edited.energy)[0]
    rows = read_log(log)
    assert phases == {0, 1} and np.array_equal(solver.run().labels, whole.labels)
    assert (np.diff(rows["objective"]) <= 0).all() and (np.diff(rows["lower_bound"]) >= 0).all()
    assert rows["objective"][-1].as_py() == rows["lower_bound"][-1].as_py() == whole.energy


def noisy_picture(shape=(70, 90)):
    smooth = sum(np.sin(axis / 6) for axis in np.indices(shape))
    return np.stack((np.zeros(shape), 30 * smooth + np.random.default_rng(0).normal(0, 40, shape)), -1).astype(int)


def with_edges(edges, forward, backward):
    unary = noisy_picture().reshape(-1, 2)
    return Energy(unary, edges, np.tile([0, forward, backward, 0], (len(edges), 1)))


DIFFUSED = {
    "planes": lambda: Energy.grid(noisy_picture(), 30),
    "8 neighbours": lambda: Energy.grid(noisy_picture(), 15, neighbors=8),
    "short offsets": lambda: Energy.grid(noisy_picture((40, 30, 5)), 20),
    "floats": lambda: Energy.grid(noisy_picture() / 7e9, 4.1e-9),
    "wide integers": lambda: Energy.grid(noisy_picture() << 40, 30 << 40),
    "inf": lambda: Energy.grid(noisy_picture(), 30, seeds=np.pad(np.full((68, 88), -1), 1)),
    "directed": lambda: with_edges(grid_edges((70, 90), 1, False), 120, 0),
    "wrapped": lambda: with_edges(grid_edges((70, 90), 1, True), 40, 20),
    "repeated": lambda: with_edges(np.tile(grid_edges((70, 90), 1, False), (2, 1)), 20, 10),
}


@pytest.mark.parametrize("name", DIFFUSED)
@pytest.mark.bounds
def test_the_diffusion_spares_most_pivots_and_changes_no_label(name):
    for ties in (0, 1):
        diffused, plain = solve(energy := DIFFUSED[name](), ties=ties), Solver(energy, ties=ties, start_label=1).run()
        assert np.array_equal(diffused.labels, plain.labels) and diffused.pivots < plain.pivots / 2
        assert certified(energy, diffused) == pytest.approx(plain.energy, 1e-12)


@pytest.mark.parametrize("name", ["planes", "8 neighbours", "floats", "wide integers", "inf", "repeated"])
@pytest.mark.bounds
def test_so_does_the_diffusion_of_arc_arrays(force_order, name):
    for ties in (0, 1):
        energy = shuffled(DIFFUSED[name]())
        diffused, plain = solve(energy, ties=ties), Solver(energy, ties=ties, start_label=1).run()
        assert np.array_equal(diffused.labels, plain.labels) and diffused.pivots < plain.pivots / 2
        assert certified(energy, diffused) == pytest.approx(plain.energy, 1e-12)


@pytest.mark.bounds
def test_loops_hubs_and_lone_nodes_are_diffused_too(force_order, four_cores):
    edges = grid_edges((60, 90), 1, False)  # the last ten rows of the picture have none
    plain = shuffled(with_edges(np.concatenate((edges, [[2000, 2001 + step] for step in range(99)])), 40, 20))
    ends = np.concatenate((plain.edges, np.arange(0, 6300, 9).repeat(2).reshape(-1, 2))).T
    solver = Solver(
        energy := Energy.from_capacities(*(plain.unary.T[::-1] + 999), *ends, *np.full((2, ends.shape[1]), 30))
    )
    value, labels = outside_minimum(energy)
    assert np.array_equal(solver.run().labels, labels) and certified(energy, solver.run()) == value
    assert solver._engine.workspace.diffusion_passes and max(four_cores) > 1


def test_a_graph_with_no_short_order_is_not_diffused(force_order):
    solver = Solver(with_edges(np.random.default_rng(0).integers(0, 3150, (20_000, 2)) + np.array([0, 3150]), 40, 40))
    workspace = solver._engine.at_basis()
    assert workspace._plan.has_order and not workspace.diffusion_passes


def test_the_diffusion_is_given_up_where_few_seeds_are_far_apart():
    unary = np.zeros((200, 200, 2), int)
    unary[:3, :, 1] = unary[-3:, :, 0] = 10**4
    solver = Solver(Energy.grid(unary, list(np.random.default_rng(0).integers(50, 99, (2, 200, 200)))))
    assert 0 < solver._engine.at_basis().diffusion_passes <= 32 and not solver.run(0).flow.any()
