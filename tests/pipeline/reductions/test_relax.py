from fractions import Fraction

import numpy as np
import pytest
import thinqpbo
from oracles import enumerate_energies, minimum, random_edges, random_energy
from programs import highs_optimum

import pivotcut
from pivotcut import Energy, InfeasibleError, relax

pytestmark = pytest.mark.steps

TRIANGLE = [[0, 1], [1, 2], [0, 2]]


def any_energy(rng, nodes, scale=1):
    edges, top = random_edges(rng, nodes, repeats=True), rng.choice([1, 3, 20])
    unary = rng.integers(-top, top + 1, (nodes, 2)) * rng.integers(2)
    return Energy(scale * unary, edges, scale * rng.integers(-top, top + 1, (len(edges), 4)), 3)


def qpbo(energy):
    """Its bound and its weakly persistent labels."""
    peer = thinqpbo.QPBOInt()
    peer.add_node(energy.node_count)
    for node, costs in enumerate(energy.unary.tolist()):
        peer.add_unary_term(node, *costs)
    for ends, table in zip(energy.edges.tolist(), energy.pairwise.tolist(), strict=True):
        peer.add_pairwise_term(*ends, *table)
    peer.merge_parallel_edges()
    peer.solve()
    bound = peer.compute_twice_lower_bound() / 2 + energy.constant
    peer.compute_weak_persistencies()
    return bound, np.array([peer.get_label(node) for node in range(energy.node_count)])


def test_the_bound_and_the_decided_nodes_are_qpbos(rule):
    rng, statuses = np.random.default_rng(0), set()
    for nodes in [*rng.integers(1, 12, 150), 300]:
        energy = any_energy(rng, nodes)
        relaxed, (bound, labels) = relax(energy, rule), qpbo(energy)
        assert relaxed.lower_bound == bound
        assert np.array_equal(relaxed.labels < 0, labels < 0)
        assert relaxed.status == ("partial" if (labels < 0).any() else "optimal")
        statuses.add(relaxed.status)
    assert len(statuses) == 2


@pytest.mark.parametrize("scale", [1, 0.3])
def test_the_bound_is_the_full_relaxations_optimum(tmp_path, scale):
    rng = np.random.default_rng(1)
    for _ in range(40):
        pivotcut.write_mps(energy := any_energy(rng, 10, scale), tmp_path / "full.mps")
        assert relax(energy).lower_bound == pytest.approx(highs_optimum(tmp_path / "full.mps"), abs=1e-7)


@pytest.mark.parametrize(("scale", "hard"), [(1, 0), (0.1, 0), (0.5, 0.08)])
def test_decided_labels_extend_to_a_global_optimum(scale, hard):
    rng, decided = np.random.default_rng(2), 0
    for _ in range(200):
        energy = any_energy(rng, 8, scale)
        if hard:
            tables = np.where(rng.random(energy.pairwise.shape) < hard, np.inf, energy.pairwise)
            energy = Energy(energy.unary, energy.edges, tables)
        labels, values = enumerate_energies(energy)
        try:
            relaxed = relax(energy)
        except InfeasibleError:
            assert values.min() == np.inf
            continue
        fitting = ((labels == relaxed.labels) | (relaxed.labels < 0)).all(axis=1)
        assert relaxed.lower_bound - 1e-9 <= values.min() == pytest.approx(values[fitting].min())
        decided += (relaxed.labels >= 0).sum()
    assert decided > 300


@pytest.mark.parametrize("kind", ["int", "float"])
def test_a_submodular_input_leaves_nothing_undecided(kind):
    rng = np.random.default_rng(3)
    for _ in range(50):
        relaxed = relax(energy := random_energy(rng, kind))
        assert relaxed.energy == relaxed.lower_bound == energy.evaluate(relaxed.labels) == minimum(energy)[0]


def test_a_half_stays_exact_past_53_bits():
    energy = Energy([[2**58, 2**58 + 1], [0, 0], [0, 0]], TRIANGLE, [[9, 0, 0, 9]] * 3)
    assert relax(energy).lower_bound == 2**58 + Fraction(1, 2)


def test_the_command_reports_the_undecided(cli):
    pivotcut.write(Energy([[0, 1], [0, 0], [0, 0], [5, 0]], TRIANGLE, [[9, 0, 0, 9]] * 3), "triangle.txt")
    assert cli("solve", "triangle.txt").refused("3 pairs are not submodular", "--relax")
    ran = cli("solve", "triangle.txt", "--relax", "--json", "-o", "labels.npy")
    assert (ran.code, ran.json["status"], ran.json["undecided"], ran.json["lower_bound"]) == (0, "partial", 3, 0.5)
    assert np.load("labels.npy").tolist() == [-1, -1, -1, 1]
    assert "undecided:      3 nodes" in cli("solve", "triangle.txt", "--relax").out
    assert cli("solve", "triangle.txt", "--relax", "--max-pivots", 1).code == 3


@pytest.mark.parametrize("scale", [1, 0.3])
def test_a_relaxation_logs_stops_and_resumes(cli, scale):
    pivotcut.write(energy := any_energy(np.random.default_rng(5), 60, scale), "a.h5")
    assert (
        cli(
            "solve",
            "a.h5",
            "--relax",
            "--max-pivots",
            9,
            "--checkpoint",
            "run.h5",
            "--log",
            "log.csv",
            "--log-every",
            2,
        ).code
        == 3
    )
    with pytest.raises(pivotcut.InputError, match="pivotcut resume"):
        pivotcut.Solver.load("run.h5")
    last, wanted = cli("resume", "run.h5", "--json", "-o", "result.h5").json, relax(energy)
    assert (last["lower_bound"], last["undecided"]) == (pytest.approx(wanted.lower_bound), (wanted.labels < 0).sum())
    bounds = pivotcut.read_log("log.csv")["lower_bound"].to_pylist()
    assert len(bounds) > 9 and max(bounds) == pytest.approx(wanted.lower_bound)
    assert cli("verify", "a.h5", "result.h5").code == 0
