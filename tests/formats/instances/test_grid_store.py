"""Grid stores as instances for every command, and `solve --blocks`."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from batches import energies_in
from grid_stores import holds, memory_for, optimum, random_costs, two_seeds, write_store

import pivotcut

UNARY, WEIGHTS = random_costs((9, 8))


@pytest.fixture(params=["store.h5", "store.zarr"])
def store(request, cli):
    return request.param


@pytest.mark.parametrize("weights", [WEIGHTS, 3, 0.5])
def test_a_store_that_fits_is_an_instance(store, weights, cli):
    seeds = np.resize([-1, -1, 0, -1, 1], (9, 8))
    write_store(store, UNARY, weights, seeds)
    wanted = optimum(UNARY, weights, seeds)
    assert cli("solve", store, "-o", "result.h5", "--json").json["energy"] == wanted.energy
    assert cli("verify", store, "result.h5").code == 0
    assert cli("info", store, "--json").json["shape"] == [9, 8]
    assert cli("convert", store, "copy.arrow").code == 0
    assert np.array_equal(pivotcut.solve(pivotcut.read("copy.arrow")).labels, wanted.labels)
    assert cli("solve", store, "--blocks", "-o", "labels.h5", "--json").json["energy"] == wanted.energy
    assert holds("labels.h5", wanted)


def test_a_store_and_its_labels_are_drawn(store, cli):
    write_store(store, UNARY[:3, :3], 1)
    labels = store.replace("store", "labels")
    assert cli("solve", store, "--blocks", "-o", labels).code == 0
    assert [cli("plot", each, "-o", "picture.png").code for each in (store, labels)] == [0, 0]


def test_a_plain_folder_is_not_taken_for_labels(cli):
    assert cli("plot", ".", "-o", "picture.png").refused("this is a folder")


def test_neighbors_may_be_an_attribute(store, cli):
    write_store(store, UNARY, 2, neighbors=8)
    wanted = pivotcut.solve(pivotcut.Energy.grid(UNARY, 2, neighbors=8))
    assert cli("solve", store, "--blocks", "-o", "labels.zarr").code == 0 and holds("labels.zarr", wanted)
    assert pivotcut.solve(pivotcut.read(store)).energy == wanted.energy


def test_a_folder_of_stores_is_converted_and_batched(cli):
    os.mkdir("in")
    write_store("in/a.h5", UNARY, 1)
    write_store("in/b.zarr", UNARY, 2)
    for name in ("in/labels.zarr", "in/labels.h5"):
        pivotcut.solve_blocks(UNARY, 1, name)
    assert cli("convert", "in", "copies").code == 0 and sorted(os.listdir("copies")) == ["a.h5", "b.h5"]
    assert cli("batch", "in", "-o", "table.parquet", "--workers", 1).code == 0
    assert energies_in("table.parquet") == {"in/a.h5": optimum(UNARY, 1).energy, "in/b.zarr": optimum(UNARY, 2).energy}
    zarr.open_group("in/b.zarr")["unary"][...] = UNARY + 1
    assert cli("batch", "in/b.zarr", "-o", "table.parquet", "--workers", 1).code == 0
    assert energies_in("table.parquet")["in/b.zarr"] == optimum(UNARY + 1, 2).energy


def test_the_older_format_of_zarr_is_read(tmp_path):
    group = zarr.create_group(tmp_path / "old", zarr_format=2, attributes={"weight": [1, 3]})
    group.create_array("unary", data=UNARY)
    assert pivotcut.solve(pivotcut.read(tmp_path / "old")).energy == optimum(UNARY, [1, 3]).energy


@pytest.mark.parametrize(("side", "cause"), [(2000, "more than one cut can take"), (600, "of memory")])
def test_a_store_that_does_not_fit_is_refused_by_its_shape(store, side, cause, cli, monkeypatch):
    monkeypatch.setattr("pivotcut.formats.host.limits.available_memory", lambda: 10**9)
    if store.endswith(".zarr"):
        zarr.create_group(store, attributes={"weight": 1}).create_array("unary", shape=(side,) * 3 + (2,), dtype="i1")
    else:
        with h5py.File(store, "w") as file:
            file.create_dataset("unary", (side,) * 3 + (2,), "i1", chunks=True, fillvalue=1)
            file.attrs["weight"] = 1
    for command in (("solve", store), ("info", store)):
        assert cli(*command).refused(store, cause, "--blocks")
    assert "--blocks" in cli("convert", store, "copy.h5").err


@pytest.mark.parametrize(
    ("weights", "attributes", "words"),
    [
        (None, {}, "this one has neither"),
        (WEIGHTS[:1], {}, "has the array weights0"),
        ([*WEIGHTS, WEIGHTS[0]], {}, "the array weights2"),
        (WEIGHTS, {"weight": 1}, "has the attribute weight and the array weights0"),
        ("3", {}, "weight must be a number"),
        (1, {"neighbors": 6}, "4 or 8 neighbors"),
        (WEIGHTS[::-1], {}, "the edges have (8, 8)"),
    ],
)
def test_weights_that_are_unclear_are_refused(store, weights, attributes, words, cli):
    write_store(store, UNARY, weights, **attributes)
    assert cli("solve", store).refused(store, words)
    assert cli("solve", store, "--blocks", "-o", "labels.h5").refused(store, words)


def test_costs_that_were_never_written_get_a_warning(cli):
    with h5py.File("store.h5", "w") as file:
        file.create_dataset("unary", (8, 8, 2), "i1", chunks=(4, 4, 2))[:4] = 1
        file.attrs["weight"] = 1
    assert "never written" in cli("solve", "store.h5").err


def test_a_stop_has_its_exit_code_and_names_the_memory(store, cli):
    write_store(store, *two_seeds())
    ran = cli("solve", store, "--blocks", "--memory", memory_for(40), "-o", "labels.h5", "--log", "log.csv")
    assert ran.code == 3 and "stopped" in ran.out and "energy" not in ran.out and ran.err.count("--memory") == 1
    undecided = cli("info", "labels.h5", "--json").json["undecided"]
    assert f"{undecided} nodes" in ran.out and cli("info", "log.csv", "--json").json["undecided"] == undecided
    assert cli("solve", "log.csv").refused("this is a log")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("store.h5 --blocks", "needs -o"),
        ("store.h5 --memory 1", "need --blocks"),
        ("store.h5 --blocks -o a.h5 --relax", "--relax does not go with"),
        ("store.h5 --blocks -o a.h5 --max-pivots 0", "--max-pivots does not go with"),
        ("store.h5 --blocks -o store.h5", "no run by blocks wrote it"),
        ("energy.h5 --blocks -o a.h5", "no grid store"),
        ("absent.zarr --blocks -o a.h5", "no such file"),
    ],
)
def test_options_that_do_not_fit_are_refused(arguments, words, cli):
    write_store("store.h5", UNARY, 1)
    pivotcut.write(pivotcut.read("store.h5"), "energy.h5")
    assert cli("solve", *arguments.split()).refused(words)
    assert sorted(Path().iterdir()) == [Path("energy.h5"), Path("store.h5")]
