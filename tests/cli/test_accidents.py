"""The ordinary accidents of a shared cluster."""

import errno
import os
import stat
import subprocess
import sys
import tarfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pytest
from commands import ROOT, finish, run, start
from distributed import LocalCluster
from systems import not_on_windows, only_on_linux

import pivotcut
from pivotcut.formats.access.atomic import atomic, sole_writer
from pivotcut.formats.host import limits
from pivotcut.formats.stored import log_batches

ENERGY = pivotcut.Energy.grid(np.random.default_rng(0).integers(0, 99, (40, 40, 2)), 30)


@pytest.fixture(autouse=True)
def minimum(cli):
    pivotcut.write(ENERGY, "a.h5")
    return pivotcut.solve(ENERGY).energy


def limited(kind, size, *arguments):
    import resource

    return run(*arguments, preexec_fn=lambda: resource.setrlimit(getattr(resource, kind), (size, size)))


def test_one_line_starts_or_goes_on(cli, minimum):
    line = ("solve", "a.h5", "--checkpoint", "run.h5", "--json", "--rule", "thesis")
    assert cli(*line, "--resume", "--max-pivots", 50).json["pivots"] == 50
    assert cli(*line, "--resume", "--max-pivots", 50).json["pivots"] == 100
    told, before = cli("info", "run.h5", "--json").json, Path("run.h5").read_bytes()
    assert (told["format"], told["status"], told["pivots"]) == ("checkpoint", "stopped", 100)
    assert told["lower_bound"] <= minimum <= told["energy"]
    pivotcut.write(pivotcut.Energy.grid(ENERGY.unary.reshape(40, 40, 2), 31), "b.h5")
    assert cli("solve", "b.h5", *line[2:], "--resume").refused("another instance")
    assert Path("run.h5").read_bytes() == before
    assert "--resume" in cli(*line, "-o", "r.h5").err and cli(*line).err == ""
    assert cli("info", "run.h5", "--json").json["status"] == "optimal"
    assert cli("info", "r.h5", "--json").json["energy"] == minimum


def test_a_checkpoint_has_one_writer():
    with sole_writer(Path("run.h5")):
        assert run("solve", "a.h5", "--checkpoint", "run.h5").refused("in use")
    assert run("solve", "a.h5", "--checkpoint", "run.h5").code == 0
    assert sorted(os.listdir()) == ["a.h5", "run.h5"]


@not_on_windows("limit on the size of files")
def test_the_answer_comes_first(minimum):
    more = ("--checkpoint", "run.h5", "--log", "log.csv", "--log-every", 1, "--rule", "thesis", "--json")
    assert run("solve", "a.h5", *more).code == 0  # which compiles
    os.remove("run.h5")
    ran = limited("RLIMIT_FSIZE", 4000, "solve", "a.h5", "-o", "r.npy", *more)
    assert (ran.code, ran.json["energy"]) == (0, minimum) and "without its log" in ran.err and "run.h5" in ran.err
    assert ENERGY.evaluate(np.load("r.npy")) == minimum
    assert limited("RLIMIT_FSIZE", 4000, "solve", "a.h5", *more, "--max-pivots", 9).refused("could not be saved")


@pytest.mark.parametrize("sink", [pytest.param("/dev/full", marks=only_on_linux("/dev/full")), "a closed pipe"])
def test_output_that_cannot_be_printed_costs_no_file(sink):
    if sink == "a closed pipe":
        reader, sink = os.pipe()
        os.close(reader)
    with open(sink, "w") as broken:
        assert finish(start("solve", "a.h5", "-o", "r.h5", stdout=broken, stderr=broken)).code == 0
        assert finish(start("solve", "a.h5", stdout=broken)).refused("standard output")
    assert run("verify", "a.h5", "r.h5").code == 0


@only_on_linux("a limit on all address space")
@pytest.mark.parametrize("megabytes", range(70, 520, 35))
def test_a_limit_on_address_space_ends_in_a_result_or_a_message(cli, megabytes):
    line = ("solve", ROOT / "examples/camera.max", "-o", "r.h5", "--log", "log.csv")
    assert cli(*line).code == 0  # which compiles
    ran = limited("RLIMIT_AS", megabytes << 20, *line)
    assert ran.code == 0 or (megabytes < 490 and ran.refused("memory"))


@only_on_linux("a limit on all address space")
def test_a_limit_that_leaves_no_room_to_compile_ends_in_a_message(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "empty"))
    assert limited("RLIMIT_AS", 500 << 20, "solve", "a.h5").refused("memory", "numba")


@only_on_linux("a limit on all data")
def test_code_does_not_count_against_a_limit_on_data():
    assert limited("RLIMIT_DATA", 180 << 20, "solve", "a.h5").code == 0


@not_on_windows("limit on the size of files")
def test_a_full_disk_ends_a_batch_with_a_message():
    assert limited("RLIMIT_FSIZE", 100, "batch", "a.h5", "-o", "table.csv").refused("cannot write")


def test_a_batchs_names_and_results(cli, minimum):
    pivotcut.write(pivotcut.Energy([[0, 1]], np.empty((0, 2), int), np.empty((0, 4), int)), "b.txt")
    with tarfile.open("set.tbz2", "w:bz2") as archive:
        archive.add("a.h5"), archive.add("b.txt")
    kept = pivotcut.batch("set.tbz2", "table.csv", labels="kept", workers=1).to_pylist()
    assert cli("solve", kept[0]["file"], "--json").json["energy"] == minimum
    assert cli("info", kept[1]["file"], "--json").json["nodes"] == 1
    assert cli("verify", kept[0]["file"], kept[0]["labels"]).code == 0
    assert cli("solve", "set.tbz2::c.max").refused("no instance named c.max")
    assert cli("verify", "table.csv")[:2] == (0, "verified 2 of 2 results\n")
    with h5py.File(kept[0]["labels"], "r+") as result:
        result["labels"][...] = 1
    ran = cli("verify", "table.csv")
    assert ran[:2] == (1, "verified 1 of 2 results\n") and "set.tbz2::a.h5" in ran.err


def test_a_killed_writers_file_is_cleared_and_a_living_ones_is_not(cli):
    program = "import os, pathlib; from pivotcut.formats.access.atomic import atomic; "
    subprocess.run(
        [sys.executable, "-c", program + "held = atomic(pathlib.Path('b.txt')); held.__enter__(); os._exit(0)"]
    )
    assert len(os.listdir()) == 3 and cli("convert", "a.h5", "b.txt").code == 0
    assert sorted(os.listdir()) == ["a.h5", "b.txt"]
    with atomic(Path("r.npy")) as partial:
        assert cli("solve", "a.h5", "-o", "r.npy").code == 0 and partial.exists()


def test_a_step_does_not_read_the_log_again(monkeypatch):
    solver, read, plain = pivotcut.Solver(ENERGY, start_label=1), [], log_batches.WholeBatches.__next__
    monkeypatch.setattr(log_batches.WholeBatches, "__next__", lambda batches: read.append(1) or plain(batches))
    for _ in range(100):
        solver.run(1, log="log.arrows")
    assert pivotcut.read_log("log.arrows")["pivots"].to_pylist() == [0, 0, 0, *range(1, 101)] and len(read) < 400


def test_large_floats_in_a_text_log():
    pivotcut.Solver(pivotcut.Energy([[1.5e23, 3e23]], np.empty((0, 2), int), np.empty((0, 4)))).run(log="log.csv")
    assert pivotcut.read_log("log.csv")["objective"].to_pylist()[-1].hex() == (1.5e23).hex()


def test_a_folder_that_cannot_be_synced(monkeypatch, plain_sync):
    def fsync(handle):
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            raise OSError(errno.EINVAL, "no such call")

    monkeypatch.setattr(os, "fsync", fsync)
    pivotcut.write(ENERGY, "b.h5")
    assert pivotcut.read("b.h5").node_count == 1600


def test_a_file_in_use():
    with h5py.File("a.h5", "a", libver="latest"):
        ran = run("solve", "a.h5")
    assert ran.code == 0 or ran.refused("in use")


def test_exit_during_a_save():
    program = """
import threading, time, pivotcut
energy, saved = pivotcut.read("a.h5"), threading.Event()
def save():
    while True:
        pivotcut.write(energy, "b.h5")
        saved.set()
threading.Thread(target=save, daemon=True).start()
saved.wait()
"""
    assert [run("-c", program, command=[sys.executable]).code for _ in range(3)] == [0] * 3


@only_on_linux("control groups")
def test_limits_with_odd_names(monkeypatch, tmp_path):
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_bytes(b"odd\n3:cpuacct,cpu:/job\xff\n")
    (group := tmp_path / os.fsdecode(b"sys/fs/cgroup/cpu,cpuacct/job\xff")).mkdir(parents=True)
    (group / "cpu.cfs_quota_us").write_text("250000")
    (group / "cpu.cfs_period_us").write_text("100000")
    monkeypatch.setattr(limits, "SYSTEM", tmp_path)
    assert limits.cpu_quota.__wrapped__() == 3 and limits.available_memory() > 0


def test_a_noisy_start_up(monkeypatch, tmp_path, minimum):
    Path("sitecustomize.py").write_text("print('hello', end='')")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    monkeypatch.setattr(sys, "path", [tmp_path, *sys.path])
    assert pivotcut.batch("a.h5", "table.csv")["energy"].to_pylist() == [minimum]


def test_an_adaptive_cluster_grows_and_keeps_its_warnings(minimum):
    pivotcut.write(ENERGY, "b.h5")
    hook, loopback = warnings.showwarning, {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=2, processes=False, **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=1, interval="0.1s")
        rows = pivotcut.batch(["a.h5", "b.h5"], "table.csv", scheduler=cluster.scheduler_address)
        assert rows["energy"].to_pylist() == [minimum] * 2 and warnings.showwarning is hook
