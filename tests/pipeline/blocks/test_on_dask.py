"""Runs by blocks on a Dask scheduler and workers that the test starts on loopback."""

import contextlib
from pathlib import Path

import numpy as np
import pytest
from clusters import dask
from commands import finish, start, wait_for
from distributed import Client
from grid_stores import holds, memory_for, optimum, random_costs, write_store

import pivotcut
from pivotcut.pipeline.jobs import dask_cluster


def test_a_worker_that_is_killed_in_a_round_costs_nothing(cli, address):
    unary, weights = random_costs((128, 128))
    wanted = optimum(unary, weights)
    write_store("store.zarr", unary, weights)
    with contextlib.ExitStack() as stack:
        options = ("--nthreads", 1, "--no-nanny")
        workers = [stack.enter_context(dask("worker", address, *options)) for _ in range(2)]
        client = stack.enter_context(Client(address, set_as_default=False))
        client.wait_for_workers(2, timeout=200)

        run = start(
            "solve",
            "store.zarr",
            "--blocks",
            "--scheduler",
            address,
            "--memory",
            memory_for(1024),
            "-o",
            "out.zarr",
            "--json",
        )
        wait_for(lambda: Path("out.zarr/unfinished/4.npz").exists() and all(client.processing().values()), run)
        workers[0].kill()
        assert not Path("out.zarr/unfinished/63.npz").exists()
        ran = finish(run)
        assert (ran.code, ran.json["energy"]) == (0, wanted.energy), ran.err
        assert holds("out.zarr", wanted)

        pivotcut.solve_blocks(unary, weights, "out.h5", scheduler=address)
        assert holds("out.h5", wanted)
        with pytest.raises(pivotcut.InfeasibleError, match=r"at \(0, 0\)"):
            pivotcut.solve_blocks(unary + np.inf, weights, "none.h5", scheduler=address)


def test_a_scheduler_that_has_gone_is_named(cli, address, monkeypatch):
    monkeypatch.setattr(dask_cluster, "CONNECT_SECONDS", 1)
    with Client(address, set_as_default=False) as client:
        client.shutdown()
    with pytest.raises(pivotcut.InputError, match="Dask scheduler"):
        pivotcut.solve_blocks(*random_costs(), "out.zarr", scheduler=address)
    assert not Path("out.zarr").exists()
