import csv
import json

import numpy as np
import pytest
from oracles import network, random_grid

from pivotcut import Energy, InputError, Solver, read_log
from pivotcut.pipeline.solver import pivot_log, run_log

SUFFIXES = [".arrows", ".csv", ".jsonl"]
GRID = random_grid((8, 8))


def untimed(path):
    return read_log(path).drop_columns("seconds").to_pylist()


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(
    "energy",
    [GRID, Energy.grid(GRID.unary.reshape(8, 8, 2) / 7, 3.3), network(f"s>a {2**62}, s>b {2**62}, a>c 1, c>t 5")[0]],
)
def test_a_log_of_every_pivot(tmp_path, monkeypatch, rule, suffix, energy):
    monkeypatch.setattr(pivot_log, "TRACE_ROWS", 7)
    path, heard = tmp_path / f"log{suffix}", []
    result = Solver(energy, rule, start_label=1).run(log=path, log_every=1, callback=heard.append)
    rows = read_log(path).to_pylist()
    assert rows == heard
    assert [row["pivots"] for row in rows] == list(range(result.pivots + 1))
    assert [row["status"] for row in rows] == ["running"] * result.pivots + ["optimal"]
    assert all(row["root_steps"] + row["edge_steps"] == row["pivots"] for row in rows)
    assert all(row["entering"] and row["leaving"] for row in rows[1:])
    objectives, bounds = (np.array([row[name] for row in rows], float) for name in ("objective", "lower_bound"))
    assert np.diff(objectives).max() < 1e-9 > -np.diff(bounds).min()
    assert (rows[-1]["objective"], rows[-1]["lower_bound"], rows[-1]["active"]) == (
        result.energy,
        result.lower_bound,
        0,
    )


def test_rows_are_throttled_by_time_or_by_pivots(tmp_path, monkeypatch, slice_work):
    slice_work(10)
    for seconds, every in ((1e9, None), (0, None), (0, 25)):
        monkeypatch.setattr(run_log, "SECONDS_PER_ROW", seconds)
        last = Solver(GRID).run(log=tmp_path / "log.csv", log_every=every).pivots
        pivots = read_log(tmp_path / "log.csv")["pivots"].to_pylist()
        if every:
            assert pivots == [*range(0, last, every), last]
        elif seconds:
            assert set(pivots) == {0, last}
        else:
            assert len(set(pivots)) > 10 and pivots == sorted(pivots)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_log_can_be_followed_live(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(pivot_log, "TRACE_ROWS", 1)
    path, seen = tmp_path / f"log{suffix}", []
    Solver(GRID).run(20, log=path, log_every=1, callback=lambda row: seen.append(read_log(path).num_rows))
    assert seen == list(range(1, 22))


def test_the_standard_library_reads_text_logs(tmp_path):
    for suffix in SUFFIXES[1:]:
        result = Solver(GRID).run(log=tmp_path / f"log{suffix}")
    assert json.loads((tmp_path / "log.jsonl").read_text().splitlines()[-1])["objective"] == result.energy
    assert list(csv.DictReader((tmp_path / "log.csv").read_text().splitlines()))[-1]["status"] == "optimal"


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_cut_off_log_gives_its_whole_rows(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(pivot_log, "TRACE_ROWS", 1)
    path, counts = tmp_path / f"log{suffix}", set()
    Solver(GRID).run(4, log=path, log_every=1)
    whole, rows = path.read_bytes(), untimed(path)
    for size in range(0, len(whole), 11):
        path.write_bytes(whole[:size])
        found = untimed(path)
        assert found == rows[: len(found)]
        counts.add(len(found))
    assert counts == {0, 1, 2, 3, 4}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_resumed_run_adds_to_its_log_without_gaps_or_repeats(tmp_path, monkeypatch, rule, suffix):
    monkeypatch.setattr(pivot_log, "TRACE_ROWS", 8)
    path, unbroken, saved = tmp_path / f"log{suffix}", tmp_path / f"unbroken{suffix}", tmp_path / "run.h5"
    Solver(GRID, rule).run(log=unbroken, log_every=1)
    solver = Solver(GRID, rule)
    solver.run(20, log=path, log_every=1, checkpoint=saved)
    solver.run(30, log=path, log_every=1)  # lost, as in a power cut that also tears the last row
    path.write_bytes(path.read_bytes()[:-9])
    solver = Solver.load(saved)
    for limit in (0, 5, None, None):
        solver.run(limit, log=path, log_every=1)
    rows, wanted = untimed(path), untimed(unbroken)
    assert [row["pivots"] for row in rows if row["status"] == "stopped"] == [20, 25]
    assert [row | {"status": 0} for row in rows] == [row | {"status": 0} for row in wanted]
    assert rows[-1]["status"] == "optimal"


def test_a_resumed_run_does_not_cut_a_file_that_is_no_log(tmp_path):
    (tmp_path / "mine.csv").write_text("name,age\n")
    solver = Solver(GRID)
    solver.run(5)
    with pytest.raises(InputError, match="not a log"):
        solver.run(log=tmp_path / "mine.csv")
    assert (tmp_path / "mine.csv").read_text() == "name,age\n"
