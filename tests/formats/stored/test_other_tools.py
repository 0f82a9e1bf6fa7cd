"""Our files after pandas, h5py and `cp` have had them."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest
from commands import ROOT
from oracles import random_grid
from samples import DIMACS

import pivotcut
from pivotcut import InputError

COLUMNS = {"cost0": [20, 50], "cost1": [50, 10], "tail": [0], "head": [1], "cost01": [30], "cost10": [0]}


def by_hand(name, **changes):
    file = h5py.File(name, "w")
    file.attrs.update({"format": "pivotcut.energy", "version": 1, "metadata": json.dumps({"constant": 0})})
    for column, values in (COLUMNS | changes).items():
        file[column] = values
    return file


def test_hdf5_from_the_manual_is_read_even_while_it_is_open(cli):
    with by_hand("a.h5") as file:
        file.flush()
        assert pivotcut.solve(pivotcut.read("a.h5")).energy == 60
        assert pivotcut.batch("a.h5", "table.csv")["energy"].to_pylist() == [60]
        del file.attrs["metadata"]
    assert cli("solve", "a.h5").refused("has no metadata")


@pytest.mark.parametrize("chunks", [(1,), None])
def test_a_column_that_was_not_written_is_named(cli, chunks):
    with by_hand("a.h5") as file:
        del file["cost1"]
        column = file.create_dataset("cost1", (2,), "i4", chunks=chunks)
        if chunks:
            column[0] = 50
    assert cli("solve", "a.h5").refused("cost1", "never written")


@pytest.mark.parametrize(("suffix", "form"), [("parquet", "parquet"), ("arrow", "feather")])
def test_an_instance_that_pandas_saved_again_says_what_was_lost(tmp_path, suffix, form):
    pivotcut.write(random_grid((3, 3)), path := tmp_path / f"a.{suffix}")
    getattr(getattr(pd, f"read_{form}")(path), f"to_{form}")(path)
    with pytest.raises(InputError, match="not the header .* constant"):
        pivotcut.read(path)


def test_an_energy_outlives_its_arrow_file(tmp_path):
    pivotcut.write(
        energy := pivotcut.Energy.grid(np.random.default_rng(0).random((99, 99, 2)), 0.1), tmp_path / "a.arrow"
    )
    pivotcut.write(random_grid((2, 2)), tmp_path / "b.arrow")
    stored = pivotcut.read(tmp_path / "a.arrow")
    shutil.copyfile(tmp_path / "b.arrow", tmp_path / "a.arrow")
    assert np.array_equal(stored.unary, energy.unary)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_table_that_pandas_saved_again_goes_on(cli, form):
    Path("a.max").write_text(DIMACS)
    Path("bad.max").write_text(DIMACS[:-9])
    Path("large.max").write_text(f"p max 2 1\nn 1 s\nn 2 t\na 1 2 {2**60 + 1}\n")
    name = f"table.{form}"
    pivotcut.batch("*.max", name)
    frame = getattr(pd, f"read_{form}")(name)
    getattr(frame, f"to_{form}")(name)
    assert "1 skipped" in cli("batch", "*.max", "-o", name).out  # the large energy has lost digits
    assert pivotcut.batch("*.max", name)["energy"].to_pylist() == [60, None, 2**60 + 1]
    getattr(frame.assign(remarks="mine"), f"to_{form}")(name)
    assert cli("batch", "*.max", "-o", name).refused("remarks would be lost")
    assert form == "csv" or "remarks" in pq.read_schema(name).names


SAVERS = {
    "pandas.csv": lambda log, name: log.to_pandas().to_csv(name),
    "pandas.jsonl": lambda log, name: log.to_pandas().to_json(name, orient="records", lines=True),
    "pandas.parquet": lambda log, name: log.to_pandas().to_parquet(name),
    "polars.arrows": lambda log, name: pl.from_arrow(log).write_ipc_stream(name),
    "polars.arrow": lambda log, name: pl.from_arrow(log).write_ipc(name),
    "polars.csv": lambda log, name: pl.from_arrow(log).write_csv(name),
    "polars.parquet": lambda log, name: pl.from_arrow(log).write_parquet(name),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_log_that_was_saved_again_is_read(cli, name):
    pivotcut.Solver(random_grid((3, 3))).run(log="log.arrows")
    for log in map(pivotcut.read_log, ("log.arrows", ROOT / "tests/version1/log.arrows")):
        SAVERS[name](log, name)
        assert pivotcut.read_log(name).drop_columns("seconds").equals(log.drop_columns("seconds"))


def test_a_log_that_polars_saved_again_goes_on_unless_a_column_would_be_lost(cli):
    solver = pivotcut.Solver(random_grid((5, 5)), start_label=1)
    solver.run(5, log="log.arrows", log_every=1)
    frame = pl.read_ipc_stream("log.arrows")
    frame.with_columns(remark=1).write_ipc_stream("log.arrows")
    with pytest.raises(InputError, match="not a log that pivotcut wrote"):
        solver.run(log="log.arrows", log_every=1)
    frame.write_ipc_stream("log.arrows")
    pivots = solver.run(log="log.arrows", log_every=1).pivots
    assert pivotcut.read_log("log.arrows")["pivots"].to_pylist() == list(range(pivots + 1))
    frame.drop("seconds").write_ipc_stream("log.arrows")
    with pytest.raises(InputError, match="lacks the column seconds"):
        pivotcut.read_log("log.arrows")


def test_what_a_spreadsheet_does_to_a_table_or_a_log_is_read_or_named(cli):
    for name in ("batch.csv", "log.csv"):
        text = (ROOT / "tests/version2-tables" / name).read_text()
        Path(name).write_text(text)
        told = cli("info", name).out
        Path(name).write_text("\ufeff" + text, "utf-8", newline="\r")
        assert cli("info", name).out == told
        Path(name).write_text(text.replace(",", ";").replace(".", ","))
        assert cli("info", name).refused("bare comma")
        Path(name).write_text(text + "," * text.partition("\n")[0].count(",") + "\n")
        assert cli("info", name).out == told if name == "batch.csv" else cli("info", name).refused("remove that row")
    Path("batch.csv").write_text((ROOT / "tests/version2-tables/batch.csv").read_text().replace("optimal", "OPTIMAL"))
    assert cli("info", "batch.csv").refused("unknown status 'OPTIMAL'")
