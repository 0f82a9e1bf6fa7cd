import contextlib
import csv
import os
import shutil
from pathlib import Path

import h5py
import psutil
import pytest
from batches import energies_in, rows_of, write_grids
from commands import wait_for
from samples import DIMACS, MINIMUM, THESIS, archive
from systems import KILLED, STOP_SIGNALS, WINDOWS, Terminal

import pivotcut
from pivotcut.formats.access.disk import patiently
from pivotcut.formats.host.cores import usable_cores
from pivotcut.formats.stored.batch_table import BatchTable
from pivotcut.pipeline.batch import listing, local
from pivotcut.pipeline.batch.listing import Options, find_tasks
from pivotcut.pipeline.batch.worker import run_task


def test_files_folders_patterns_and_archives_give_a_row_each(cli):
    Path("in/deep").mkdir(parents=True)
    texts = {"a.max": DIMACS, "deep/a.max": DIMACS, "deep/a.sol": "s 61", "bad.max": DIMACS[:-9], "notes.md": "?"}
    for name, text in texts.items():
        Path("in", name).write_text(text)
    Path("set.tbz2").write_bytes(archive([("a.max", DIMACS), ("a.sol", "s 60"), ("b.txt", THESIS)], "bz2"))
    ran = cli("batch", "in", "*.tbz2", "in/a.max", "gone.max", "-o", "table.parquet", "--labels", "labels")
    assert ran.code == 1 and "3 optimal, 2 error, 1 mismatch" in ran.out
    rows = rows_of("table.parquet")
    assert {name: (row["status"], row["energy"], row["expected"]) for name, row in rows.items()} == {
        "gone.max": ("error", None, None),
        "in/a.max": ("optimal", MINIMUM, None),
        "in/bad.max": ("error", None, None),
        "in/deep/a.max": ("mismatch", MINIMUM, 61),
        "set.tbz2::a.max": ("optimal", MINIMUM, MINIMUM),
        "set.tbz2::b.txt": ("optimal", MINIMUM, None),
    }
    assert "cut off" in rows["in/bad.max"]["error"]
    assert rows["in/a.max"]["peak_memory_bytes"] > 10**7 and rows["in/a.max"]["read_seconds"] > 0
    assert cli("solve", "in/a.max", "--json").json.keys() <= rows["in/a.max"].keys()
    assert len(os.listdir("labels")) == 4 and cli("verify", "in/a.max", rows["in/a.max"]["labels"]).code == 0


@pytest.mark.parametrize("table", ["table.parquet", "table.csv"])
def test_a_second_run_skips_what_is_finished_and_unchanged(cli, table):
    Path("=sum.max").write_text(f"p max 2 2\nn 1 s\nn 2 t\na 1 2 {2**63 - 1}\na 1 2 2\n")
    Path("changed.max").write_text(DIMACS)
    Path("mended.max").write_text(DIMACS[:-9])
    first = pivotcut.batch(".", table, workers=1).to_pylist()
    Path("changed.max").write_text(DIMACS.replace("3 30", "3 3"))
    Path("mended.max").write_text(DIMACS)
    second = pivotcut.batch(["."], table, workers=1).to_pylist()
    assert second[0] == first[0] and [row["energy"] for row in second] == [2**63 + 1, 33, MINIMUM]
    assert cli("batch", ".", "-o", table)[:2] == (0, f"{table}: 3 optimal; 3 skipped as finished\n")
    if table.endswith(".csv"):
        row = next(csv.DictReader(Path(table).read_text().splitlines()))
        assert (row["file"], row["energy"]) == ("'=sum.max", str(2**63 + 1))


def test_a_time_limit_stops_a_row_and_its_checkpoint_is_resumed(cli, rule):
    wanted = write_grids("in", [9])
    command = ("batch", "in", "-o", "table.parquet", "--checkpoints", "saved", "--rule", rule)
    assert cli(*command, "--time-limit", 0).code == 3
    (saved,) = Path("saved").iterdir()
    solver = pivotcut.Solver.load(saved)
    solver._engine.stopwatch.seconds = 1000  # a mark that only a resumed run can show
    solver.run(30, checkpoint=saved)
    assert cli(*command).code == 0
    assert energies_in("table.parquet") == wanted and not saved.exists()
    assert rows_of("table.parquet")["in/0.h5"]["seconds"] > 1000


def test_relaxed_rows_are_partial(cli):
    pivotcut.write(pivotcut.Energy([[0, 0]] * 3, [[0, 1], [1, 2], [0, 2]], [[1, 0, 0, 1]] * 3), "triangle.h5")
    assert cli("batch", "triangle.h5", "-o", "table.parquet").code == 1
    assert cli("batch", "triangle.h5", "-o", "table.parquet", "--relax", "--labels", "labels").code == 0
    row = rows_of("table.parquet")["triangle.h5"]
    assert (row["status"], row["undecided"], row["lower_bound"]) == ("partial", 3, 0)
    with h5py.File(row["labels"]) as file:
        assert file["labels"][()].tolist() == [-1] * 3


def test_the_largest_goes_first_and_memory_limits_what_runs_at_once(cli):
    write_grids("in", [5, 20, 10])
    tasks, order = find_tasks(["in"], []), []
    for row in local.run_locally(tasks, Options(), 2, tasks[0].memory, lambda: False):
        order.append(Path(row["file"]).as_posix())
        assert len(workers_of(os.getpid())) == 1
    assert order == ["in/1.h5", "in/2.h5", "in/0.h5"]


def test_a_table_that_is_foreign_or_in_use_is_left_alone(cli):
    Path("a.max").write_text(DIMACS)
    Path("mine.csv").write_text("name,age\n")
    assert cli("batch", "a.max", "-o", "mine.csv").refused("cannot be read as a batch's table")
    assert sorted(os.listdir()) == ["a.max", "mine.csv"] and Path("mine.csv").read_text() == "name,age\n"
    with BatchTable(Path("busy.csv")):
        assert cli("batch", "a.max", "-o", "busy.csv").refused("another batch")
    assert cli("batch", "nothing*", "-o", "table.csv").refused("no instance")


def workers_of(pid):
    """On Windows, the Python of a virtual environment starts the real one as a child."""
    workers = []
    for child in psutil.Process(pid).children(True):
        with contextlib.suppress(psutil.Error, OSError):  # it has ended
            if "serve()" in " ".join(child.cmdline()) and not child.children():
                workers.append(child)
    return workers


def are_gone(processes):
    try:
        return not any(process.is_running() and process.status() != psutil.STATUS_ZOMBIE for process in processes)
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize("victim", ["worker", "batch", *STOP_SIGNALS[:2]])
def test_an_interrupted_batch_is_completed_by_the_next(cli, victim):
    wanted = write_grids("in", [300] * 6)
    command = ("batch", "in", "-o", "table.parquet", "--workers", 2, "--checkpoints", "saved")
    terminal = Terminal(*command, "--checkpoint-every", 0)
    process = terminal.process
    wait_for(lambda: len(workers_of(process.pid)) == min(2, usable_cores()), process)
    workers = workers_of(process.pid)
    wait_for(lambda: Path("table.parquet").exists() and list(Path("saved").glob("*.h5")), process)
    patiently(shutil.copy, "table.parquet", "finished.parquet")
    if victim == "worker":
        workers[0].kill()
        ran = terminal.ended()
        assert ran.code == 1 and "5 optimal, 1 error" in ran.out
        assert ("worker died" if WINDOWS else "worker was killed") in ran.err
    elif victim == "batch":
        assert terminal.ended_by(None).code == KILLED
    else:
        assert terminal.ended_by(victim).code == 128 + victim
        assert {row["status"] for row in rows_of("table.parquet").values()} <= {"optimal", "stopped"}
    wait_for(lambda: are_gone(workers))
    assert cli(*command).code == 0
    assert energies_in("table.parquet") == wanted
    assert all(rows_of("table.parquet")[name] == row for name, row in rows_of("finished.parquet").items())


def test_a_compressed_tar_is_read_once(cli, monkeypatch):
    monkeypatch.setattr(listing, "CARRIED_BYTES", 20)
    monkeypatch.setattr(listing, "BLOCK_BYTES", 1)
    texts = [(f"{k}.{'max' if k % 2 else 'odd'}", DIMACS.replace("3 30", f"3 {k}")) for k in range(5)]
    Path("set.tbz2").write_bytes(archive(texts, "bz2"))
    tasks = find_tasks(["set.tbz2"], [], Path("spool").absolute())
    tasks[0].copy.unlink()  # as on a cluster that does not see the copies
    rows = [run_task(tasks[0], Options(), lambda: False)]
    Path("set.tbz2").rename("moved.tbz2")
    rows += [run_task(task, Options(), lambda: False) for task in tasks[1:]]
    assert sorted(row["energy"] for row in rows) == [30, 31, 32, 33, 34]
    assert cli("batch", "moved.tbz2", "-o", "table.csv").code == 0
    assert sorted(os.listdir()) == ["moved.tbz2", "spool", "table.csv"]
