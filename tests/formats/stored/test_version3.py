"""Checkpoints of version 3 open and go on, and so do the logs and tables of version 2 that came with them."""

import shutil
from pathlib import Path

import pytest
from commands import ROOT
from oracles import outside_minimum

import pivotcut
from pivotcut.formats.stored.batch_table import read_batch


@pytest.fixture(autouse=True)
def in_a_copy(monkeypatch, tmp_path):
    for folder in ("version3", "version2-tables"):
        shutil.copytree(ROOT / "tests" / folder, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("name", "passes"), [("build", 0), ("lattice", 16), ("arcs", 8)])
def test_checkpoints_keep_their_passes(cli, force_order, name, passes):
    told = cli("info", f"{name}-checkpoint.h5", "--json").json
    assert (told["status"], told["phase"], told["passes"]) == ("stopped", "diffusion" if passes else "build", passes)
    solver = pivotcut.Solver.load(f"{name}-checkpoint.h5")
    result, unbroken = solver.run(), pivotcut.solve(solver.energy)
    assert (result.energy, result.pivots) == (outside_minimum(solver.energy)[0], unbroken.pivots)


@pytest.mark.parametrize("suffix", ["arrows", "csv", "jsonl"])
def test_logs_open_and_go_on(cli, suffix):
    before = pivotcut.read_log(f"log.{suffix}")
    assert before["phase"].to_pylist() == ["build", "build", "diffusion", "start", "pivot"]
    assert cli("resume", f"{suffix}-checkpoint.h5").code == 0
    after = pivotcut.read_log(f"log.{suffix}")
    assert after[:5] == before and after["objective"][-1].as_py() == outside_minimum(pivotcut.read("grid.txt"))[0]


@pytest.mark.parametrize("name", ["batch.parquet", "batch.csv"])
def test_batch_tables_keep_their_rows(name):
    before = read_batch(Path(name))
    assert [(row["setting"], row["energy"], row["repeats"]) for row in before] == [
        ("rule=level", None, None),
        ("rule=level", -365, 1),
        ("rule=thesis threads=1 repeats=3", -365, 3),
    ]
    pivotcut.batch("grid.txt", name, relax=True)
    assert [row for row in read_batch(Path(name)) if "relax" not in row["setting"]] == before
