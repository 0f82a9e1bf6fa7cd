"""What counts as a solve's time. The system's clock is made to leap where time must not count."""

import sys
import threading
import time

import numpy as np
import pytest
from commands import ROOT, run
from oracles import random_grid

import pivotcut
from pivotcut.formats.host.cores import side_by_side
from pivotcut.kernels.compiler import clock
from pivotcut.pipeline.core import workspace
from pivotcut.pipeline.solver.engine import Engine

LEAP = 10_000
# In a fresh process, each import and each kernel that is loaded takes LEAP seconds on both clocks.
PROGRAM = f"""
import sys, time
leaps = 0
for name in "perf_counter", "process_time":
    setattr(time, name, lambda real=getattr(time, name): real() + {LEAP} * leaps)
def leap(*details):
    global leaps
    leaps += 1
sys.addaudithook(lambda event, details: event in ("import", "open") and leap())
"""
IN_PYTHON = """
import numpy as np, pivotcut
from pivotcut import Energy, Solver
unary = np.arange(320_000).reshape(400, 400, 2) ** 2 % 97
edited = Solver(Energy.grid(unary[:9, :9], 30))
edited.run()
edited.update_pairwise([0], [[0, 1, 1, 0]])
frustrated = Energy([[0, 0]] * 3, [[0, 1], [1, 2], [0, 2]], [[2, 0, 0, 2]] * 3)
found = [
    edited.run(),
    Solver(Energy.grid(unary / 7, 3.5)).run(time_limit=9999, log="log.arrows", checkpoint="run.h5"),
    pivotcut.solve(Energy.grid(unary, 30)),
    pivotcut.relax(frustrated),
    pivotcut.improve(frustrated, time_limit=9999),
    pivotcut.solve_stack(unary[None, :9, :9], 30),
    pivotcut.sweep(Energy.grid(unary[:9, :9], 30), 1),
    pivotcut.expand(unary[:9, :3, :1] * [1, -1, 0], 1 - np.eye(3), time_limit=9999),
    pivotcut.expand(unary[:9, :9], 1 - np.eye(2), moves="exact"),
]
print([each for each in found if each.seconds > 9999 or "stopped" in repr(each)], leaps > 0)
"""


@pytest.fixture
def leap(monkeypatch):
    leaps, real = [], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + LEAP * len(leaps))
    monkeypatch.setattr(clock.this_thread, "lag", clock.Lag())
    return lambda *details: leaps.append(1)


def test_no_function_counts_imports_or_the_loading_of_kernels(tmp_path):
    assert run(PROGRAM + IN_PYTHON, command=[sys.executable, "-P", "-c"], cwd=tmp_path).out == "[] True\n"


@pytest.mark.parametrize("flags", [(), ("--log", "log.arrows", "--log-every", 50), ("--improve", "--log", "log.csv")])
def test_nor_does_the_command_or_its_time_limit(tmp_path, flags):
    command = [sys.executable, "-P", "-c", PROGRAM + "from pivotcut.cli.app import main; main()"]
    ran = run(
        "solve", ROOT / "examples/camera.max", "--json", "--time-limit", 9999, *flags, command=command, cwd=tmp_path
    )
    assert ran.json["status"] == "optimal" and 0 < ran.json["seconds"] < LEAP


def test_callbacks_and_checkpoints_do_not_count_but_the_work_does(tmp_path, monkeypatch, leap, slice_work):
    slice_work(500)
    energy, save = random_grid((30, 30)), Engine.save
    monkeypatch.setattr(Engine, "save", lambda *arguments: leap() or save(*arguments))
    outputs = {"callback": leap, "checkpoint": tmp_path / "run.h5", "checkpoint_every": 0}
    result = pivotcut.Solver(energy).run(time_limit=LEAP - 1, **outputs)
    assert result.status == "optimal" and result.seconds < LEAP
    assert pivotcut.expand(np.eye(3)[None], 1 - np.eye(3), callback=leap, time_limit=LEAP - 1).status == "converged"

    monkeypatch.setattr(workspace, "cut", lambda *arguments, cut=workspace.cut: leap() or cut(*arguments))
    slice_work(100)
    solver = pivotcut.Solver(energy)
    first, second = (solver.run(time_limit=5.5 * LEAP) for _ in range(2))
    assert (first.seconds // LEAP, second.seconds // LEAP, second.status) == (6, 12, "stopped")


def test_a_helper_shares_its_leaders_clock_and_another_thread_does_not(leap):
    def load():
        with clock.paused(), clock.paused():
            leap()

    began = clock.seconds()
    side_by_side([load, load])
    assert clock.seconds() - began < LEAP
    other = threading.Thread(target=load)
    other.start()
    other.join()
    assert (clock.seconds() - began) // LEAP == 1


def test_pauses_that_overlap_are_left_out_whole(leap):
    first_has_leapt, second_has_begun, first_has_ended = (threading.Event() for _ in range(3))

    def first():
        with clock.paused():
            leap()
            first_has_leapt.set()
            second_has_begun.wait()
        first_has_ended.set()

    def second():
        first_has_leapt.wait()
        with clock.paused():
            second_has_begun.set()
            first_has_ended.wait()
            leap()

    began = clock.seconds()
    side_by_side([first, second])
    assert clock.seconds() - began < LEAP
