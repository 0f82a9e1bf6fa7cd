"""What users stored in format version 1 opens, whole."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import ROOT
from oracles import minimum

import pivotcut
from pivotcut.formats.stored.batch_table import BatchTable, read_batch
from pivotcut.formats.stored.result_files import read_labels
from pivotcut.pipeline.batch.listing import Options, find_tasks
from pivotcut.pipeline.solver.stopwatch import Stopwatch

SHAPE, PIVOTS = (3, 4), 7


@pytest.fixture(autouse=True)
def in_a_copy(monkeypatch, tmp_path):
    shutil.copytree(ROOT / "tests/version1", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def optimum(in_a_copy):
    return minimum(pivotcut.read("grid.txt"))


@pytest.mark.parametrize("suffix", ["h5", "arrow", "parquet"])
def test_instances(optimum, suffix):
    stored, text = pivotcut.read(f"energy.{suffix}"), pivotcut.read("grid.txt")
    for name in ("unary", "edges", "pairwise"):
        assert np.array_equal(getattr(stored, name), getattr(text, name))
    assert (stored.shape, stored.constant, stored.expected) == (SHAPE, 100, optimum[0] + 100)
    assert stored.node_ids.tolist() == list(range(3, 15))


@pytest.mark.parametrize("suffix", ["h5", "arrow", "parquet", "npy", "txt"])
def test_results(optimum, suffix):
    assert np.array_equal(read_labels(Path(f"result.{suffix}")).ravel(), optimum[1])


def test_the_certificate(cli, optimum):
    assert cli("verify", "grid.txt", "result.h5").out == f"verified: the minimum energy is {optimum[0]}\n"


@pytest.mark.parametrize("name", ["level", "thesis", "float"])
def test_checkpoints(name):
    solver = pivotcut.Solver.load(f"{name}-checkpoint.h5")
    stopped = solver.run(max_pivots=0)
    assert (stopped.status, stopped.pivots) == ("stopped", PIVOTS) and (solver.basis().parent >= 0).any()
    (value, labels), result = minimum(solver.energy), solver.run()
    assert result.energy == pytest.approx(value, abs=1e-12) and np.array_equal(result.labels.ravel(), labels)


@pytest.mark.parametrize("suffix", ["arrows", "csv", "jsonl"])
def test_logs_open_and_go_on(cli, optimum, suffix):
    before = pivotcut.read_log(f"log.{suffix}")
    assert before["pivots"].to_pylist() == list(range(PIVOTS + 1)) and before["entering"].null_count == 1
    assert cli("resume", "level-checkpoint.h5", "--log", f"log.{suffix}", "--log-every", 1).code == 0
    after = pivotcut.read_log(f"log.{suffix}")
    assert after[:PIVOTS] == before[:PIVOTS] and after["pivots"].to_pylist() == list(range(len(after)))
    assert after["objective"][-1].as_py() == optimum[0]


@pytest.mark.parametrize("suffix", ["parquet", "csv"])
def test_batch_tables_keep_their_rows(optimum, suffix):
    with BatchTable(Path(f"batch.{suffix}")) as table:
        before = dict(table.rows)
    assert {row["file"]: (row["status"], row["energy"]) for row in before.values()} == {
        "grid.txt": ("optimal", optimum[0]),
        "=empty.max": ("error", None),
    }
    pivotcut.batch("energy.h5", f"batch.{suffix}")
    with BatchTable(Path(f"batch.{suffix}")) as table:
        assert len(table.rows) == 3 and table.rows.items() >= before.items()


def test_a_batch_goes_on_with_its_table_whatever_its_mode_and_its_threads_were(cli):
    pivotcut.batch("grid.txt", "table.csv", improve=True)
    pivotcut.batch("energy.h5", "table.csv", time_limit=0, checkpoints="saved")
    (saved,) = Path("saved").iterdir()
    (task,) = find_tasks(["energy.h5"], [])
    solver = pivotcut.Solver.load(saved)
    solver._engine.stopwatch = Stopwatch.restored(1000.0, None, None)
    solver.save(f"saved/{task.file_stem()}-{task.fingerprint(Options())}.h5")  # the name that version 1 gave it
    saved.unlink()
    pd.read_csv("table.csv")[list(pd.read_csv("batch.csv"))].to_csv("table.csv", index=False)

    ran = cli("batch", "grid.txt", "-o", "table.csv", "--improve", "--threads", 1)
    assert "1 skipped" in ran.out and "did not record --threads" in ran.err
    assert cli("batch", "grid.txt", "energy.h5", "-o", "table.csv", "--threads", 1, "--checkpoints", "saved").code == 0
    resumed, improved, plain = read_batch(Path("table.csv"))
    assert (resumed["status"], resumed["cpu_seconds"], resumed["seconds"] > 1000) == ("optimal", None, True)
    assert (improved["setting"], improved["version"]) == ("rule=level improve", None)
    assert (plain["setting"], plain["version"]) == ("rule=level threads=1", pivotcut.__version__)


@pytest.mark.parametrize("name", ["batch.parquet", "batch.csv", "log.arrows", "log.csv", "log.jsonl"])
def test_tables_and_logs_are_described_and_drawn(cli, name):
    assert cli("info", name, "--json").json["rows"] == (2 if "batch" in name else PIVOTS + 1)
    assert cli("info", name).code == cli("plot", name, "-o", "a.png").code == 0
