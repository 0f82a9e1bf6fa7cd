import subprocess
import sys
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from fractions_oracle import KINDS, Truth, wild_energy
from oracles import certificate_of, minimum, random_energy, random_grid

import pivotcut
from pivotcut.formats.stored.schema import Stored
from pivotcut.pipeline.jobs.verify import FalseCertificateError, check_certificate


@pytest.mark.parametrize("kind", ["int", "wide", "float"])
def test_no_flow_certifies_labels_that_are_not_optimal(kind):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(200):
        energy = random_energy(rng, kind)
        result = pivotcut.solve(energy)
        labels, flow = result.labels.copy(), result.flow.copy()
        labels[rng.integers(labels.size)] ^= 1
        flow += rng.integers(-1, 2, flow.size) * rng.integers(0, 3) * abs(flow).max(initial=0)
        if energy.evaluate(labels) > minimum(energy)[0]:
            refused += 1
            with pytest.raises(FalseCertificateError):
                check_certificate(energy, Stored({"energy": energy.evaluate(labels)}, {"labels": labels, "flow": flow}))
    assert refused > 100


def restate(file):
    file.attrs["metadata"] = np.bytes_(file.attrs["metadata"].replace(b'"energy": ', b'"energy": 0, "was": '))


def replace(name, change):
    def tamper(file):
        file[name] = change(file.pop(name)[()])

    return tamper


@pytest.mark.parametrize(
    ("tamper", "words"),
    [
        (replace("labels", lambda labels: 1 - labels), "the flow proves only"),
        (replace("labels", lambda labels: labels + 1), "has the label 2"),
        (replace("labels", lambda labels: labels[1:]), "20 labels"),
        (replace("flow", lambda flow: 0 * flow), "the flow proves only"),
        (replace("flow", lambda flow: flow + 1000), "exceeds its capacity"),
        (replace("flow", lambda flow: flow * np.nan), "has the flow nan"),
        (restate, "states the energy 0"),
    ],
)
def test_a_tampered_certificate_fails(cli, tamper, words):
    pivotcut.write(random_grid((5, 5), strength=30), "grid.h5")
    energy = cli("solve", "grid.h5", "-o", "result.h5", "--json").json["energy"]
    assert cli("verify", "grid.h5", "result.h5")[:2] == (0, f"verified: the minimum energy is {energy}\n")
    with h5py.File("result.h5", "r+") as file:
        tamper(file)
    ran = cli("verify", "grid.h5", "result.h5")
    assert ran.code == 1 and words in ran.err


def test_another_instance_or_a_stopped_run_fails(cli):
    for seed in (0, 1):
        pivotcut.write(random_grid((5, 5), seed), f"{seed}.h5")
    cli("solve", "0.h5", "-o", "whole.h5")
    cli("solve", "0.h5", "-o", "part.h5", "--max-pivots", 3)
    cli("solve", "0.h5", "-o", "labels.npy")
    assert cli("verify", "1.h5", "whole.h5").code == cli("verify", "0.h5", "part.h5").code == 1
    assert cli("verify", "0.h5", "labels.npy").refused("holds no certificate")


def test_the_check_runs_no_kernel():
    program = """
import numpy as np, pivotcut, sys
from pivotcut.formats.stored.schema import Stored
from pivotcut.pipeline.jobs.verify import check_certificate
energy = pivotcut.Energy([[0, 5], [4, 0]], [[0, 1]], [[0, 3, 0, 0]])
from pivotcut.kernels.compiler.jit import Kernel
Kernel.__call__ = Kernel._call_another = None
print(check_certificate(energy, Stored({"energy": 3}, {"labels": np.array([0, 1]), "flow": np.array([3])})))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["3"]


def refusal(energy, labels, flow):
    certificate = Stored({"energy": energy.evaluate(labels)}, {"labels": np.array(labels), "flow": np.array(flow)})
    with pytest.raises(FalseCertificateError) as refused:
        check_certificate(energy, certificate)
    return str(refused.value)


def test_an_unpaid_cost_or_a_circling_flow_widens_no_tolerance():
    wall = [0, 1e20, 1e20, 0]
    assert "node 1" in refusal(pivotcut.Energy([[0, 0], [0, 1000]], [[0, 1]], [[1e20, 1e20, 0, 0]]), [1, 1], [1e20])
    unary = [[0, 1000], [0, 0], [0, 0]]
    assert "node 0" in refusal(pivotcut.Energy(unary, [[0, 1], [1, 2]], [wall] * 2), [1, 1, 1], [0.0, 0])
    assert "node 0" in refusal(pivotcut.Energy(unary, [[0, 1], [1, 2], [2, 0]], [wall] * 3), [1, 1, 1], [1e20] * 3)
    assert "edge 0, (0, 1)" in refusal(pivotcut.Energy([[0, 1], [1, 0]], [[0, 1]], [[0, 3, 3, 0]]), [0, 1], [1])


def forged(rng, energy, certificate, least_label):
    metadata, columns = dict(certificate.metadata), {name: np.array(each) for name, each in certificate.columns.items()}
    labels, flow = columns["labels"], columns["flow"]
    labels[rng.random(labels.size) < 0.3] = rng.integers(least_label, 2)
    sizes = np.concatenate((energy.unary, energy.pairwise, flow), axis=None)
    if rng.random() < 0.6:
        changed = rng.random(flow.size) < 0.4
        flow[changed] = rng.choice(sizes[np.isfinite(sizes)], changed.sum()) * rng.choice([-1, 1], changed.sum())
    if (labels >= 0).all():
        metadata["energy"] = metadata["lower_bound"] = energy.evaluate(labels) * rng.choice([1, 1, 1, 1 + 1e-7])
    else:
        metadata |= {"energy": None, "status": "partial"}
    return Stored(metadata, columns)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("relax", [False, True])
def test_whatever_forgery_is_accepted_is_true(kind, relax):
    rng, accepted, refused = np.random.default_rng(1), 0, 0
    for _ in range(40):
        if not (truth := Truth(energy := wild_energy(rng, kind, 5, not relax))).feasible:
            continue
        true = certificate_of(energy, relax=relax)
        for metadata, columns in (forged(rng, energy, true, -relax) for _ in range(8)):
            try:
                check_certificate(energy, Stored(metadata, columns))
            except FalseCertificateError:
                refused += 1
                continue
            accepted += 1
            claim = SimpleNamespace(labels=columns["labels"], lower_bound=metadata["lower_bound"])
            loss, overshoot, tolerance = truth.check_relaxation(claim)
            assert loss <= tolerance and overshoot <= 2 * tolerance
    assert accepted > 20 < refused


def test_a_relaxations_result_is_verified(cli):
    triangle = pivotcut.Energy([[0, 1], [0, 0], [0, 0], [5, 0]], [[0, 1], [1, 2], [0, 2]], [[9, 0, 0, 9]] * 3)
    pivotcut.write(triangle, "triangle.h5")
    cli("solve", "triangle.h5", "--relax", "-o", "result.h5")
    assert "the lower bound is 0.5, and the 1 decided" in cli("verify", "triangle.h5", "result.h5").out
    with h5py.File("result.h5", "r+") as file:
        file["labels"][3] = 0
    ran = cli("verify", "triangle.h5", "result.h5")
    assert ran.code == 1 and "node 3" in ran.err
