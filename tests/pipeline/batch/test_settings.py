"""A table that describes itself, and the comparison of its settings."""

import itertools
import math
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from batches import energies_in, rows_of, write_grids
from oracles import as_list, random_grid

import pivotcut
from pivotcut.formats.host.limits import format_bytes
from pivotcut.formats.stored.batch_rows import PHASE_COLUMNS, completed, write_rows
from pivotcut.formats.stored.batch_table import read_batch
from pivotcut.kernels.compiler import clock
from pivotcut.pipeline import charts
from pivotcut.pipeline.batch import worker
from pivotcut.pipeline.batch.comparison import by_setting
from pivotcut.pipeline.batch.listing import Options, find_tasks
from pivotcut.pipeline.batch.repeats import time_columns
from pivotcut.pipeline.jobs import footprint
from pivotcut.pipeline.solver.settings import RULES
from pivotcut.pipeline.solver.stopwatch import Stopwatch


@pytest.mark.parametrize("table", ["table.parquet", "table.csv"])
def test_settings_stand_side_by_side_and_each_keeps_its_results(cli, table):
    write_grids("in", [9, 12])
    command = ("batch", "in", "-o", table, "--labels", "labels")
    flags = [(), ("--rule", "thesis"), ("--threads", 1), ("--repeats", 3), ("--improve",)]
    for more in flags:
        assert cli(*command, *more, "--workers", 1).out == f"{table}: 2 optimal\n"
    rows = read_batch(Path(table))
    settings = ["rule=level", "rule=level improve", "rule=level repeats=3", "rule=level threads=1", "rule=thesis"]
    assert [row["setting"] for row in rows] == 2 * settings
    assert len(os.listdir("labels")) == 10 and cli("verify", table).out == "verified 10 of 10 results\n"
    for row in rows:
        assert row["version"] == pivotcut.__version__ and row["processor"] and row["threads"] >= 1
        assert 0 < row["seconds_min"] <= row["seconds"] <= row["seconds_max"] and row["cpu_seconds"] >= 0
        assert sum(row[column] for column in PHASE_COLUMNS.values()) == pytest.approx(row["seconds"])
        assert (row["descent_seconds"] > 0) == ("improve" in row["setting"])
        assert row["repeats"] == (3 if "repeats" in row["setting"] else 1)
    for more in [*flags, ("--rule", "level", "--repeats", 1, "--time-limit", 9, "--memory", 9)]:
        assert "2 skipped" in cli(*command, *more).out
    assert read_batch(Path(table)) == rows


def test_another_machine_skips_the_finished_rows(cli, monkeypatch):
    write_grids("in", [9])
    cli("batch", "in", "-o", "table.csv")
    monkeypatch.setattr("pivotcut.formats.host.cores.machine_cores", lambda: 64)
    assert "1 skipped" in cli("batch", "in", "-o", "table.csv").out


def test_repeats_read_once_and_end_at_a_stop(cli, monkeypatch):
    write_grids("in", [9])
    (task,) = find_tasks(["in"], [])
    readings, read = [], worker.read_task
    monkeypatch.setattr(worker, "read_task", lambda task: readings.append(task) or read(task))
    assert worker.run_task(task, Options(repeats=4), lambda: False)["repeats"] == 4 and len(readings) == 1
    stopped = worker.run_task(task, Options(repeats=4, time_limit=0), lambda: False)
    assert (stopped["status"], stopped["repeats"]) == ("stopped", 1)
    with pytest.raises(pivotcut.InputError, match="repeats must be"):
        pivotcut.batch("in", "table.csv", repeats=0)


def test_repeats_never_discard_a_solve_that_has_finished(cli, monkeypatch):
    write_grids("in", [9])
    (task,) = find_tasks(["in"], [])
    options = Options(repeats=3, checkpoints=Path.cwd(), time_limit=0)
    assert worker.run_task(task, options, lambda: False)["status"] == "stopped"
    monkeypatch.setattr(clock, "paused_seconds", itertools.count(0, 1000).__next__)  # as if kernels were being loaded
    resumed = worker.run_task(task, replace(options, time_limit=None), lambda: False)
    assert (resumed["status"], resumed["repeats"]) == ("optimal", 1)


def test_a_solve_that_is_shorter_than_the_loading_of_its_kernels_is_made_again(cli, monkeypatch):
    write_grids("in", [9])
    (task,) = find_tasks(["in"], [])
    readings = [0, 1000, 1000, 1000]
    monkeypatch.setattr(clock, "paused_seconds", lambda: readings.pop(0))
    assert worker.run_task(task, Options(), lambda: False)["repeats"] == 1 and not readings


def test_a_finished_row_outlasts_a_failure_to_get_its_labels(cli):
    wanted = write_grids("in", [9])
    cli("batch", "in", "-o", "table.parquet")
    ran = cli("batch", "in", "-o", "table.parquet", "--labels", "labels", "--memory", 0.01)
    assert ran.code == 1 and "the budget" in ran.err and energies_in("table.parquet") == wanted


@pytest.mark.parametrize(("times", "median"), [([5, 1, 9], 5), ([8, 1, 2, 4], 3)])
def test_the_median_and_the_range(times, median):
    row = time_columns([Stopwatch.restored(each, 2 * each, {"pivot": each}) for each in times])
    assert (row["seconds"], row["pivot_seconds"], row["cpu_seconds"]) == (median, median, 2 * median)
    assert (row["seconds_min"], row["seconds_max"], row["build_seconds"]) == (1, max(times), 0)


def test_the_thesis_rule_is_refused_by_its_own_figure(cli):
    write_grids("in", [300])
    level, thesis = (cli("info", "in/0.h5", "--json", "--rule", rule).json["memory_bytes"] for rule in RULES)
    ran = cli("batch", "in", "-o", "table.csv", "--rule", "thesis", "--memory", 1.01 * level / 1e9)
    assert f"needs about {format_bytes(thesis)}" in ran.err


@pytest.mark.parametrize("name", ["large.h5", "large.parquet", "large.max"])
def test_an_instance_over_the_budget_gets_both_figures_and_one_within_it_runs(cli, name):
    pivotcut.write(as_list(random_grid((400, 400))), name)
    stated = cli("info", name, "--json").json["memory_bytes"]
    assert cli("batch", name, "-o", "table.parquet", "--memory", 0.99 * stated / 1e9).code == 1
    error = rows_of("table.parquet")[name]["error"]
    assert f"needs about {format_bytes(stated)}" in error and f"budget is {format_bytes(0.99 * stated)}" in error
    assert cli("batch", name, "-o", "table.parquet", "--memory", 1.01 * stated / 1e9).code == 0


def test_a_worker_refuses_what_its_header_understated(cli):
    grid = random_grid((200, 200))
    pivotcut.write(pivotcut.Energy(grid.unary, grid.edges, grid.pairwise + 1), "tables.h5")
    stated = cli("info", "tables.h5", "--json").json["memory_bytes"]
    (task,) = find_tasks(["tables.h5"], [])
    assert task.memory < stated and cli("batch", "tables.h5", "-o", "a.csv", "--memory", task.memory / 1e9).code == 1
    assert format_bytes(stated) in read_batch(Path("a.csv"))[0]["error"]


@pytest.mark.parametrize("thesis", [False, True])
def test_no_estimate_exceeds_the_bound_that_spares_it(thesis):
    grid = random_grid((100, 100))
    frustrated = pivotcut.Energy(grid.unary / 7, grid.edges, grid.pairwise[:, [1, 0, 3, 2]] / 7 + 1)
    for energy in (frustrated, pivotcut.Energy(frustrated.unary, grid.edges[:9], frustrated.pairwise[:9])):
        most = footprint.PROCESS_BYTES + footprint.MAX_BYTES_PER_ITEM * (energy.node_count + energy.edge_count)
        assert footprint.Footprint.of_energy(energy, thesis).peak < most


def table_of(name, folder="/data", **times_by_setting):
    """A time of None is a failure, and a negative one a stop."""
    rows = []
    for setting, times in times_by_setting.items():
        for number, seconds in enumerate(times):
            row = {"file": f"{folder}/{number}.h5", "path": f"{folder}/{number}.h5", "setting": setting}
            status = "error" if seconds is None else "stopped" if seconds < 0 else "optimal"
            sizes = {"nodes": 10**number, "edges": 0, "pivots": 1, "seconds": abs(seconds)} if seconds else {}
            rows.append(completed(row | sizes | {"status": status}))
    write_rows(Path(name), rows, name.endswith(".parquet"))
    return rows


def test_the_profile_and_the_summary(cli):
    rows = table_of("table.csv", fast=[1, 2, 8, 1, None, 5], slow=[4, 4, 4, -9, None])
    with pytest.warns(pivotcut.InputWarning, match="4 of 6 instances"):
        profile, times = charts.tables_figure(by_setting({"table": rows})).axes
    fast, slow = (line.get_xydata()[1:-1].tolist() for line in profile.lines)
    assert fast == [[1, 0.25], [1, 0.5], [1, 0.75], [2, 1]] and slow == [[1, 0.25], [2, 0.5], [4, 0.75]]
    assert times.collections[0].get_offsets().tolist() == [[1, 1], [10, 2], [100, 8], [1000, 1], [100_000, 5]]
    fast, slow = cli("info", "table.csv", "--json").json["settings"]
    assert (slow["statuses"], slow["seconds"], fast["median_seconds"]) == (
        {"optimal": 3, "stopped": 1, "error": 1},
        12,
        2,
    )
    assert (fast["compared"], slow["ratio_to_best"]) == (3, pytest.approx(2))
    assert math.isclose(fast["geometric_mean_seconds"], 80**0.2)
    assert "2.00 times the best time" in cli("info", "table.csv").out


def test_tables_of_two_machines_are_compared_and_others_refused(cli):
    tables = {"a.csv": table_of("a.csv", one=[1, 2]), "_$b$.parquet": table_of("_$b$.parquet", "D:/x", one=[2, 1])}
    assert list(by_setting(tables)) == ["a.csv: one", "_$b$.parquet: one"]
    pd.read_csv("a.csv").assign(remark="mine").to_csv("a.csv")
    assert cli("plot", *tables, "-o", "a.svg").code == 0 and "_$b$.parquet: one" in Path("a.svg").read_text().replace(
        "\\", ""
    )
    Path("c.csv").write_text(Path("a.csv").read_text().replace(".h5", ".max"))
    assert cli("plot", "a.csv", "c.csv", "-o", "a.png").refused("no instance has a row in each")
    table_of("failed.csv", one=[None])
    assert cli("plot", "failed.csv", "-o", "a.png").refused("no row has a time") and cli("info", "failed.csv").code == 0
    table_of("empty.csv")
    assert cli("plot", "empty.csv", "-o", "a.png").refused("no rows") and cli("info", "empty.csv").code == 0
    assert cli("plot", "a.csv", "gone.csv", "-o", "a.png").refused("gone.csv", "no such file")
    assert cli("solve", "c.csv").code == 2 and cli("solve", "failed.csv").refused("batch's table")


def test_logs_are_compared_and_described(cli):
    pivotcut.write(random_grid((20, 20)), "grid.h5")
    for rule, log in (("level", "a.csv"), ("thesis", "b.arrows")):
        seconds = cli("solve", "grid.h5", "--rule", rule, "--log", log, "--json").json["seconds"]
    shutil.copy("a.csv", "c.csv")
    assert cli("plot", "a.csv", "b.arrows", "c.csv", "-o", "logs.png").code == 0
    log = pivotcut.read_log("a.csv")
    drawn = charts.logs_figure({"a": log, "b": log}).axes[1].lines[0].get_xydata().tolist()
    assert drawn == [[row["pivots"], row["objective"] - row["lower_bound"]] for row in log.to_pylist()]
    told = cli("info", "b.arrows", "--json").json
    assert told["status"] == "optimal" and sum(told["phase_seconds"].values()) == pytest.approx(seconds)
    assert cli("plot", "a.csv", "grid.h5", "-o", "a.png").refused("grid.h5", "neither a log nor a table")
    assert cli("solve", "a.csv").refused("is a log") and cli("solve", "b.arrows").refused("is a log")
