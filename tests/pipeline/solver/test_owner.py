"""Signal handlers, other threads and callbacks that use a solver while it runs on two threads."""

import _thread
import collections
import contextlib
import os
import pickle
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from commands import run, threads_fall_to
from oracles import certified, needing_refinement, outside_minimum, random_grid, shuffled
from systems import WINDOWS

from pivotcut import Energy, InputError, Solver, expand, solve, solve_stack, sweep
from pivotcut.pipeline.solver.settings import RunSettings

ROUNDS = int(os.environ.get("PIVOTCUT_INTERRUPT_ROUNDS", 20))
ENERGIES = {
    "lattice": lambda: random_grid((300, 300)),
    "arcs": lambda: shuffled(random_grid((300, 300))),
    "floats": lambda: Energy.grid(random_grid((300, 300)).unary.reshape(300, 300, 2) / 7, 9.1),
}
# Python ignores an exception in a finaliser or a weak reference's callback, and reports that.
pytestmark = pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch, slice_work):
    monkeypatch.setattr("pivotcut.formats.host.cores.machine_cores", lambda: 2)
    slice_work(20_000)


def seconds_of(work):
    work()
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def signalled(work, delay, handler):
    """The work's result, or None if the handler's KeyboardInterrupt ended it. The signal always comes."""
    called = []
    number = signal.SIGINT if WINDOWS else signal.SIGALRM
    earlier = signal.signal(number, lambda *frame: (called.append(True), handler()))
    try:
        if WINDOWS:  # which has no timer signal
            _thread.start_new_thread(lambda: (time.sleep(delay), signal.raise_signal(number)), ())
        else:
            signal.setitimer(signal.ITIMER_REAL, max(delay, 1e-6))
        result = work()
        while not called:
            time.sleep(0.001)
        return result
    except KeyboardInterrupt:
        return None
    finally:
        signal.signal(number, earlier)


def interrupt():
    raise KeyboardInterrupt


def assert_solves(solver, wanted):
    result = solver.run()
    assert result.status == "optimal" and result.energy == pytest.approx(wanted.energy, rel=1e-12)
    assert np.array_equal(result.labels, wanted.labels)


@pytest.mark.parametrize("name", ENERGIES)
def test_a_run_goes_on_after_ctrl_c_at_any_moment(name):
    energy, rng, threads = ENERGIES[name](), np.random.default_rng(0), _thread._count()
    wanted, span = solve(energy, threads=1), seconds_of(lambda: Solver(energy).run())
    for _ in range(ROUNDS):
        solver = Solver(energy)
        for delay in rng.uniform(0, [span, span / 2]):
            signalled(solver.run, delay, interrupt)
            assert threads_fall_to(threads)
        assert_solves(solver, wanted)


@pytest.mark.parametrize("name", ENERGIES)
@pytest.mark.parametrize("caller", ["a signal handler", "a timer"])
def test_a_save_at_any_moment_is_sound_or_leaves_the_old_one(tmp_path, name, caller):
    energy, rng, path = ENERGIES[name](), np.random.default_rng(1), tmp_path / "run.h5"
    wanted, span = solve(energy, threads=1), seconds_of(lambda: Solver(energy).run())
    Solver(energy).save(path)
    outcomes = collections.Counter()

    def save():
        try:
            solver.save(path)
            outcomes["saved"] += 1
        except InputError as error:
            assert "signal handler" in str(error) and path.read_bytes() == before
            outcomes["refused"] += 1

    for delay in rng.uniform(0, span, ROUNDS // 4):
        solver, before = Solver(energy), path.read_bytes()
        if caller == "a timer":
            (timer := threading.Timer(delay, save)).start()
            result = solver.run()
            timer.join()
        else:
            result = signalled(solver.run, delay, save)
        assert np.array_equal(result.labels, wanted.labels)
        assert_solves(Solver.load(path), wanted)
    assert outcomes.total() == ROUNDS // 4 and (caller != "a timer" or not outcomes["refused"])
    print(name, caller, dict(outcomes))


def test_other_work_on_threads_leaves_none_behind_after_ctrl_c():
    rng, threads = np.random.default_rng(2), _thread._count()
    unary, table = rng.integers(0, 99, (300, 300, 3)), 20 * (1 - np.eye(3, dtype=int))
    stack, energy = rng.integers(0, 99, (400, 15, 15, 2)), random_grid((300, 300))
    for work in (
        lambda: expand(unary, table).labels,
        lambda: solve_stack(stack, 20).labels,
        lambda: sweep(energy, 1).thresholds,
        lambda: solve(energy).flow,
    ):
        wanted, span = work(), seconds_of(work)
        for delay in rng.uniform(0, span, ROUNDS // 4):
            signalled(work, delay, interrupt)
            assert threads_fall_to(threads)
        assert np.array_equal(work(), wanted)


def test_a_signal_handler_is_refused_while_a_slice_runs(monkeypatch, tmp_path):
    solver, errors = Solver(energy := random_grid((9, 9))), []
    earlier = solver.run(0)
    calls = [solver.run, solver.basis, lambda: solver.save(tmp_path / "run.h5"), lambda: pickle.dumps(solver)]
    calls += [lambda: solver.update_unary([0], [[0, 1]]), lambda: solver.energy, lambda: earlier.flow]

    def in_a_slice(*arguments):
        for call in calls:
            with pytest.raises(InputError, match="signal handler") as refused:
                call()
            errors.append(refused)
        return advance(*arguments)

    advance = solver._engine.workspace.advance_in_phase
    monkeypatch.setattr(solver._engine.workspace, "advance_in_phase", in_a_slice)
    assert solver.run().energy == outside_minimum(energy)[0]
    assert len(errors) >= len(calls) and not list(tmp_path.iterdir())


def test_a_callback_may_save_look_and_edit_but_not_run(monkeypatch, tmp_path):
    monkeypatch.setattr("pivotcut.pipeline.solver.run_log.SECONDS_PER_ROW", 0)
    solver, seen = Solver(energy := random_grid((300, 300))), []
    wanted = solve(energy)

    def callback(row):
        if row["status"] == "running" and not seen:
            solver.save(tmp_path / "run.h5")
            seen.append(solver.basis())
            with pytest.raises(InputError, match="running already"):
                solver.run()
            solver.update_unary([0], [[0.5, 999]])
            with pytest.raises(InputError, match="edited during its run"):
                solver.save(tmp_path / "run.h5")

    result = solver.run(callback=callback)
    assert seen and certified(energy, result) == result.energy == wanted.energy
    assert_solves(Solver.load(tmp_path / "run.h5"), wanted)
    assert_solves(solver, solve(solver.energy))
    assert solver.energy.unary[0].tolist() == [0.5, 999]


def test_threads_that_share_a_solver_each_get_a_right_answer():
    solver = Solver(energy := random_grid((60, 60)))

    def use(seed):
        rng = np.random.default_rng(seed)
        for _ in range(ROUNDS):
            solver.update_unary([seed], rng.integers(-99, 99, (1, 2)))
            with contextlib.suppress(InputError):
                result = solver.run()
                flow = result.flow
                assert (abs(flow) <= energy.pairwise[:, 1]).all() and result.energy == result.lower_bound
                pickle.loads(pickle.dumps(solver)).run()

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(use, range(3)))
    assert_solves(solver, solve(solver.energy))


def test_ctrl_c_while_a_stored_kernel_is_linked_loses_no_pivot():
    """In a new process, where each call between kernels has still to be linked."""
    program = """
import numpy as np, pivotcut
from pivotcut.kernels.compiler import loader
energy = pivotcut.Energy.grid(np.random.default_rng(0).integers(0, 99, (40, 40, 2)), 30)
variant, seen = loader._variant, set()
def interrupted_once(kernel, arguments):
    if kernel.__name__ in ("pivot", "mark_rest") and (kernel, arguments) not in seen:
        seen.add((kernel, arguments))
        raise SystemExit(len(seen))
    return variant(kernel, arguments)
loader._variant, solver, codes = MEDDLE and interrupted_once or variant, pivotcut.Solver(energy), []
while True:
    try:
        result = solver.run()
        break
    except SystemExit as ended:
        codes.append(ended.code)
        assert not solver._engine.workspace.is_torn
print(result.energy, result.pivots, *codes)
"""
    plain, meddled = (run(f"MEDDLE = {on}{program}", command=[sys.executable, "-P", "-c"]) for on in (False, True))
    assert meddled.out.split() == [*plain.out.split(), "1", "2", "3"], meddled.err


def test_a_checkpoint_is_called_optimal_only_once_that_is_proved():
    engine = Solver(needing_refinement())._engine
    while not engine.workspace.advance():
        pass
    assert engine.checkpoint().status == "stopped"  # a refinement step has to follow
    engine.run(RunSettings())
    assert engine.checkpoint().status == "optimal"


def test_a_flow_keeps_to_the_solver_s_threads(monkeypatch):
    energy, solver = random_grid((300, 300)), Solver(random_grid((300, 300)), threads=1)
    monkeypatch.setattr("pivotcut.pipeline.core.workspace.side_by_side", None)
    results = [solve(energy, threads=1), solver.run()]
    solver.update_unary([0], [[0, 999]])
    solver.run()
    assert all(certified(energy, result) == result.energy for result in results)
