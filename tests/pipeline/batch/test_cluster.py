"""Batches on a real Dask scheduler and workers, started on loopback."""

import contextlib
import os
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest
from batches import energies_in, rows_of, write_grids
from clusters import dask
from commands import finish, start, wait_for
from distributed import Client
from samples import DIMACS

import pivotcut
from pivotcut.formats.host.limits import format_bytes
from pivotcut.pipeline.jobs import dask_cluster


def test_a_killed_worker_loses_no_row_and_both_engines_agree(cli, address):
    wanted = write_grids("in", [300] * 6) | {"in/bad.max": None}
    Path("in/bad.max").write_text(DIMACS[:-9])
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(dask("worker", address, "--nthreads", 1, "--no-nanny")) for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=200)

        options = ("--scheduler", address, "--checkpoints", "saved", "--checkpoint-every", 0)
        batch = start("batch", "in", "-o", "cluster.parquet", *options)
        wait_for(lambda: list(Path("saved").glob("*.h5")) and all(client.processing().values()), batch)
        workers[0].kill()
        assert finish(batch).code == 1
        assert energies_in("cluster.parquet") == wanted
        assert "cut off" in rows_of("cluster.parquet")["in/bad.max"]["error"]

        Path("in/bad.max").write_text(DIMACS)
        again = pivotcut.batch("in", "cluster.parquet", scheduler=address)
    assert again["status"].to_pylist() == ["optimal"] * 7
    assert pivotcut.batch("in", "local.parquet")["energy"] == again["energy"]


def test_the_advised_memory_is_enough_and_a_paused_worker_is_reported(cli, address, monkeypatch):
    monkeypatch.setattr(dask_cluster, "PAUSED_SECONDS", 2)
    wanted, command = write_grids("in", [300]), ("batch", "in", "--scheduler", address, "-o")
    advised = int(1.5 * cli("info", "in/0.h5", "--json").json["memory_bytes"] + 300e6)
    with dask("worker", address, "--nthreads", 1, "--memory-limit", advised, "--no-nanny"):
        assert cli(*command, "enough.parquet").code == 0 and energies_in("enough.parquet") == wanted
        with Client(address, set_as_default=False) as client:
            client.run(lambda dask_worker: setattr(dask_worker, "ballast", b"x" * int(0.8 * advised)))
            wait_for(lambda: "paused" in str(client.run(lambda dask_worker: dask_worker.status)))
        ran = cli(*command, "paused.parquet")
    assert ran.code == 1 and "is paused, with" in ran.err
    assert "stays paused for lack of memory" in rows_of("paused.parquet")["in/0.h5"]["error"]


def occupy(client):
    """Keep the one worker's thread busy for as long as its process lives."""
    sleeper = client.submit(time.sleep, 1000)
    wait_for(lambda: any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))
    sleeper.cancel()
    wait_for(lambda: not any(client.processing().values()))


def test_a_restarted_worker_is_reported_and_costs_no_row(cli, address, monkeypatch):
    monkeypatch.setattr(dask_cluster, "POLL_SECONDS", 1000)  # so the batch ends before its second poll
    wanted = write_grids("in", [20] * 4)
    with dask("worker", address, "--nthreads", 1), Client(address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=200)
        (pid,) = client.run(os.getpid).values()
        occupy(client)
        with ThreadPoolExecutor() as pool:
            pool.submit(lambda: wait_for(lambda: any(client.processing().values())) and psutil.Process(pid).kill())
            ran = cli("batch", "in", "-o", "table.parquet", "--scheduler", address)
    assert ran.code == 0 and energies_in("table.parquet") == wanted
    assert "was lost" in ran.err and "was restarted" in ran.err


def test_an_absent_scheduler_is_named(cli, monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 1)
    Path("a.max").write_text(DIMACS)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert cli("batch", "a.max", "-o", "table.csv", "--scheduler", address).refused(address, "dask scheduler")


@pytest.mark.parametrize(
    ("module", "extra", "command"),
    [
        ("distributed", "cluster", ("batch", "a.max", "-o", "table.csv", "--scheduler", "unused")),
        ("matplotlib", "plot", ("plot", "a.max", "-o", "a.png")),
        ("PIL", "plot", ("segment", "a.png", "--seeds", "b.png", "-o", "c.png")),
    ],
)
def test_a_missing_extra_is_named(cli, monkeypatch, module, extra, command):
    monkeypatch.setitem(sys.modules, module, None)
    Path("a.max").write_text(DIMACS)
    assert cli(*command).refused(f"'{extra}' extra")


def test_a_dead_batchs_solves_stop(cli, address):
    write_grids("in", [500])  # which takes the thesis rule far longer than the test
    with dask("worker", address, "--nthreads", 1, "--no-nanny"), Client(address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=200)

        def busy():
            return any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values())

        options = ("--scheduler", address, "--rule", "thesis", "--checkpoints", "saved", "--checkpoint-every", 0)
        batch = start("batch", "in", "-o", "table.csv", *options)
        wait_for(lambda: list(Path("saved").glob("*.h5")), batch)
        assert busy()
        batch.kill()
        finish(batch)
        wait_for(lambda: not busy())
        assert pivotcut.Solver.load(next(Path("saved").glob("*.h5"))).run(0).status == "stopped"


def test_an_instance_that_no_worker_can_hold_is_refused_with_both_figures_and_kills_none(cli, address):
    wanted = write_grids("in", [20, 2000])
    stated = cli("info", "in/1.h5", "--json").json["memory_bytes"]
    with dask("worker", address, "--nthreads", 1, "--memory-limit", "450MB"):
        ran = cli("batch", "in", "-o", "table.parquet", "--scheduler", address)
    assert ran.code == 1 and "was lost" not in ran.err and energies_in("table.parquet") == wanted | {"in/1.h5": None}
    assert f"needs about {format_bytes(stated)}" in ran.err and "limit is 450 MB" in ran.err
