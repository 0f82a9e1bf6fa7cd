import h5py
import numpy as np
import pytest
from oracles import enumerate_energies, grid_edges, random_edges, random_energy

import pivotcut
from pivotcut import Energy, InputError, improve, relax


def frustrated_grid(side=12):
    rng, edges = np.random.default_rng(0), grid_edges((side, side), 1, False)
    return Energy(
        rng.integers(0, 20, (side * side, 2)), edges, np.outer(rng.integers(-40, 60, len(edges)), [0, 1, 1, 0])
    )


@pytest.mark.filterwarnings("ignore:no labelling")
@pytest.mark.parametrize("kind", ["int", "wide", "float", "hard"])
def test_the_labels_keep_what_is_decided_and_optimal_is_true(kind):
    rng, statuses, reached = np.random.default_rng(1), set(), 0
    for trial in range(100):
        edges = random_edges(rng, 8, repeats=True)
        scale = {"int": 1, "wide": 2**54 + 1}.get(kind, 0.125)
        unary, tables = scale * rng.integers(0, 5, (8, 2)), scale * rng.integers(0, 9, (len(edges), 4))
        if kind == "hard":
            tables[rng.random(len(edges)) < 0.2, 3] = np.inf
        energy, start = Energy(unary, edges, tables, 3), rng.integers(0, 2, 8) if trial % 2 else None
        found, relaxed, least = improve(energy, start), relax(energy), enumerate_energies(energy)[1].min().item()
        assert found.lower_bound == relaxed.lower_bound <= least <= found.energy == energy.evaluate(found.labels)
        assert start is None or found.energy <= energy.evaluate(start)
        assert ((relaxed.labels < 0) | (relaxed.labels == found.labels)).all()
        assert (found.status == "optimal") == (found.energy - found.lower_bound < (1 if energy.is_integer else 1e-9))
        statuses, reached = statuses | {found.status}, reached + (found.energy == least)
    assert statuses == {"optimal", "improved"} and reached > 80


def test_a_submodular_energy_is_solved():
    rng = np.random.default_rng(2)
    for energy in (random_energy(rng) for _ in range(20)):
        assert (improve(energy).status, improve(energy).energy) == ("optimal", pivotcut.solve(energy).energy)


def test_a_seed_gives_one_answer_and_a_limit_gives_the_start():
    first, again, other = (improve(energy := frustrated_grid(), seed=seed) for seed in (1, 1, 2))
    assert np.array_equal(first.labels, again.labels) and first.pivots == again.pivots != other.pivots
    assert improve(energy, first.labels, seed=3).energy <= first.energy
    stopped = improve(energy, np.ones(144), time_limit=0)
    assert stopped.status == "stopped" and stopped.lower_bound <= first.lower_bound < first.energy < stopped.energy
    for options in ({"labels": [0, 1]}, {"labels": np.full(144, 2)}, {"seed": -1}, {"seed": None}, {"time_limit": -1}):
        with pytest.raises(InputError):
            improve(energy, **options)


def test_the_commands_improve_resume_and_verify(cli):
    pivotcut.write(energy := frustrated_grid(), "grid.h5")
    wanted, ran = improve(energy), cli("solve", "grid.h5", "--improve", "--json", "-o", "result.h5")
    assert (ran.code, ran.json["status"], ran.json["energy"]) == (0, "improved", wanted.energy)
    assert f"the labels cost {wanted.energy}, and the lower bound is" in cli("verify", "grid.h5", "result.h5").out
    assert cli("solve", "grid.h5", "--improve", "--max-pivots", 0, "--checkpoint", "run.h5").code == 3
    assert cli("resume", "run.h5", "--json").json["energy"] == wanted.energy
    for again in (False, True):
        ran = cli("batch", "grid.h5", "-o", "table.csv", "--improve")
        assert ran.code == 0 and "1 improved" in ran.out and ("skipped" in ran.out) == again
    with h5py.File("result.h5", "r+") as file:
        file.attrs["metadata"] = np.bytes_(file.attrs["metadata"].replace(b"improved", b"optimal"))
    assert cli("verify", "grid.h5", "result.h5").code == 1
