"""Real processes, stopped and killed in mid-run."""

import contextlib
import os
import re
import shutil
import signal
import sys
import time

import numpy as np
import pytest
from commands import ROOT, finish, start, wait_for
from oracles import random_grid
from systems import KILLED, STOP_SIGNALS, Terminal, not_on_windows

import pivotcut


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    path = tmp_path_factory.mktemp("long") / "grid.h5"
    pivotcut.write(energy := random_grid((400, 400), strength=90), path)
    return path, pivotcut.solve(energy, threads=1)


def start_saving(tmp_path, *arguments):
    """A run that logs each pivot and saves after each slice, once it has saved."""
    saved = tmp_path / "run.h5"
    before = saved.exists() and saved.stat().st_mtime_ns
    terminal = Terminal(*arguments, "--log", "log.arrows", "--log-every", 1, "--checkpoint-every", 0, cwd=tmp_path)
    wait_for(lambda: saved.exists() and saved.stat().st_mtime_ns != before, terminal.process)
    return terminal


def assert_resumes(cli, unbroken):
    last = cli("resume", "run.h5", "--json", "-o", "labels.npy").json
    assert last["energy"] == unbroken.energy and np.array_equal(np.load("labels.npy"), unbroken.labels)
    assert last["pivots"] <= 1.05 * unbroken.pivots
    assert np.array_equal(pivotcut.read_log("log.arrows")["pivots"], np.arange(last["pivots"] + 1))


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_saves_and_reports(cli, tmp_path, long_run, number):
    ran = start_saving(tmp_path, "solve", long_run[0], "--checkpoint", "run.h5").ended_by(number)
    assert ran.code == 128 + number
    assert all(words in ran.out for words in ("best energy", "lower bound", "pivotcut resume run.h5"))
    assert pivotcut.read_log("log.arrows")["status"][-1].as_py() == "stopped"
    assert_resumes(cli, long_run[1])


def test_kills_lose_nothing_even_inside_a_write(cli, tmp_path, long_run):
    arguments = ("solve", long_run[0], "--checkpoint", "run.h5")
    for delay in (0.03, None, 0.11, None):
        terminal = start_saving(tmp_path, *arguments)
        if delay is None:
            wait_for(lambda: list(tmp_path.glob(".run.h5.*-*.partial")), terminal.process)
        time.sleep(delay or 0)
        assert terminal.ended_by(None).code == KILLED
        arguments = ("resume", "run.h5")
    assert_resumes(cli, long_run[1])
    assert not list(tmp_path.glob(".run.h5*"))


@not_on_windows("SLURM")
def test_the_manuals_job_script_saves_and_asks_to_be_queued_again(tmp_path, long_run):
    (script,) = re.findall(r"^```sh\n(.*?)^```", (ROOT / "docs/long-runs.md").read_text("utf-8"), re.M | re.S)
    stand_ins = {
        "pivotcut": f'exec "{sys.executable}" -m pivotcut "$@" --log-every 1 --checkpoint-every 0',
        "scontrol": 'echo "scontrol $*"',
    }
    for name, text in stand_ins.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    shutil.copy(long_run[0], tmp_path / "volume.h5")
    environment = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7"}
    job = start("-c", script, command=["bash"], cwd=tmp_path, env=environment)
    wait_for((tmp_path / "run.h5").exists, job)
    job.send_signal(signal.SIGUSR1)
    assert finish(job).out.endswith("result.h5\nscontrol requeue 7\n")
    ran = finish(start("-c", script, command=["bash"], cwd=tmp_path, env=environment))
    assert ran.code == 0 and str(long_run[1].energy) in ran.out and "scontrol" not in ran.out


@not_on_windows("hang-up signal")
def test_a_run_under_nohup_outlives_its_terminal(tmp_path, long_run):
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        terminal = start_saving(tmp_path, "solve", long_run[0], "--checkpoint", "run.h5", "--json")
    finally:
        signal.signal(signal.SIGHUP, earlier)
    assert terminal.ended_by(signal.SIGHUP).json["status"] == "optimal"


@pytest.mark.parametrize("number", STOP_SIGNALS)
def test_a_signal_waits_until_an_import_is_whole(tmp_path, number):
    slow = (
        "import pathlib, time\npathlib.Path('begun').touch()\nwhile not pathlib.Path('go').exists(): time.sleep(0.01)\n"
    )
    (tmp_path / "slow.py").write_text(slow + "pathlib.Path('whole').touch()")
    program = f"""
import pathlib, signal, time
from pivotcut.cli import console
def handler(number, frame):
    pathlib.Path("go").touch()
    console.raise_interrupted(number, frame)
signal.signal({int(number)}, handler)
try:
    import slow
    while True:
        time.sleep(0.01)
except console.Interrupted as interruption:
    print(interruption.exit_code)
"""
    terminal = Terminal("-c", program, command=[sys.executable], cwd=tmp_path)
    wait_for((tmp_path / "begun").exists, terminal.process)
    assert int(terminal.ended_by(number).out) == 128 + number and (tmp_path / "whole").exists()


@not_on_windows("pseudo-terminals of this kind")
def test_a_terminal_shows_reading_and_the_gap(long_run):
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))
    process = start("solve", long_run[0], "--json", "--threads", 1, stderr=theirs)
    os.close(theirs)
    shown = ""
    # A terminal holds little, so it is read meanwhile. Its end is an error on Linux, and no data on macOS.
    with os.fdopen(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
        while part := terminal.read(1 << 16):
            shown += part.decode(errors="replace")
    ran = finish(process)
    assert ran.json["energy"] == long_run[1].energy
    assert "reading" in shown and "gap" in shown
