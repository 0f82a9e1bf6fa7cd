"""Lattices stored as planes."""

import h5py
import numpy as np
import pytest
from oracles import assert_same_columns, certified, grid_edges, random_grid

import pivotcut
from pivotcut import Energy, InputError, InputWarning, Solver, solve
from pivotcut.formats.host import progress


def listed(shape, order, wrapped=False, unit=1):
    rng, edges = np.random.default_rng(0), grid_edges(shape, 1, wrapped)
    if order == "by node":
        edges = edges[np.argsort(edges[:, 0], kind="stable")]
    elif order == "anyhow":
        edges = rng.permuted(rng.permutation(edges)[:-5], axis=1)
    tables = rng.integers(0, 256, (len(edges), 4)) * [0, 1, 1, 0]
    return Energy(unit * rng.integers(-900, 900, (np.prod(shape), 2)), edges, unit * tables, 7)


@pytest.mark.parametrize("suffix", ["h5", "arrow", "parquet"])
@pytest.mark.parametrize(
    "energy",
    [
        random_grid((5, 6, 7)),
        random_grid((9, 2), neighbors=8),
        random_grid((1, 1)),
        listed((5, 6, 7), "by node"),
        listed((6, 7), "by plane", wrapped=True),
        listed((6, 7), "anyhow", unit=0.1),
    ],
)
def test_edges_flows_and_edits_mean_the_same_in_both_forms(tmp_path, monkeypatch, suffix, energy):
    monkeypatch.setattr(progress, "STEP", 50)
    pivotcut.write(energy, tmp_path / f"a.{suffix}", compact=True)
    compact = pivotcut.read(tmp_path / f"a.{suffix}")
    ours, theirs = Solver(compact), Solver(energy)
    assert certified(energy, ours.run()) == certified(compact, theirs.run())
    for solver in (ours, theirs):
        solver.update_pairwise(np.arange(0, energy.edge_count, 3), [0, 0, 99, 0])
    assert ours.run().energy == pytest.approx(theirs.run().energy)
    assert compact.planes and "pairs" not in vars(compact)
    assert_same_columns(ours.energy, theirs.energy)
    pivotcut.write(compact, tmp_path / f"b.{suffix}")
    assert_same_columns(columns := pivotcut.read(tmp_path / f"b.{suffix}"), energy)
    assert not columns.planes and (columns.constant, columns.shape) == (energy.constant, energy.shape)


@pytest.mark.filterwarnings("ignore:.*no arc can hold")
def test_a_lattice_in_dimacs_is_found(cli):
    pivotcut.write(listed((20, 30, 40), "by node"), "a.max")
    assert cli("convert", "a.max", "a.h5", "--compact").code == cli("convert", "a.max", "plain.h5").code == 0
    with h5py.File("a.h5") as file, h5py.File("plain.h5") as plain:
        assert "tail" not in file and file["forward"].dtype == np.uint8 and file["run_start"].size < 3000
        assert (file.attrs["version"], plain.attrs["version"]) == (2, 1)
    for solved, checked in (("a.h5", "a.max"), ("a.max", "a.h5")):
        assert cli("solve", solved, "-o", "result.h5").code == cli("verify", checked, "result.h5").code == 0
    assert cli("convert", "a.max", "b.txt", "--compact").refused("only HDF5, Arrow and Parquet")


@pytest.mark.parametrize(("edges", "table"), [([[0, 1], [1, 0]], [0, 1, 1, 0]), ([[0, 1], [1, 2]], [1, 2, 2, 0])])
def test_what_is_no_lattice_keeps_its_columns(tmp_path, edges, table):
    with pytest.warns(InputWarning, match="needs a lattice"):
        pivotcut.write(energy := Energy(np.eye(3, 2, dtype=int), edges, [table] * 2), tmp_path / "a.h5", compact=True)
    assert_same_columns(pivotcut.read(tmp_path / "a.h5"), energy)


def test_forged_runs_are_refused_or_agree_with_the_planes(tmp_path):
    rng, refused = np.random.default_rng(0), 0
    for _ in range(60):
        pivotcut.write(random_grid((4, 5)), path := tmp_path / "a.h5", compact=True)
        with h5py.File(path, "r+") as file:
            column = file[rng.choice(["run_start", "run_stride", "run_length"])]
            column[rng.integers(column.size)] += rng.choice([-4, -2, -1, 1, 2, 4, 40])
        try:
            energy = pivotcut.read(path)
        except InputError:
            refused += 1
        else:
            assert solve(energy).energy == solve(Energy(energy.unary, energy.edges, energy.pairwise)).energy
    assert refused > 40
