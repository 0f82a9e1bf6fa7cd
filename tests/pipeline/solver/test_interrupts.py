"""An exception at each Python call of an edit and of the run after it, in turn."""

import itertools
import sys

import numpy as np
import pytest
from oracles import certified, minimum, random_grid

from pivotcut import Energy, Solver, solve

PAIR = Energy([[0, 5], [5, 0]], [[0, 1]], [[0, 1, 1, 0]])
TABLES = Energy([[0, 5.5], [5, 0], [1, 0]], [[0, 1], [1, 2]], [[1, 3, 2, 0], [0, 1, 1, 0]])
GRID = random_grid((2, 3), strength=30)
EDITS = {
    "nodes": (PAIR, lambda solver: solver.update_unary([0, 1], [[5, 0], [0, 5]])),
    "a grid's edges": (GRID, lambda solver: solver.update_pairwise([0, 3], [0, 900, 900, 0])),
    "general tables": (TABLES, lambda solver: solver.update_pairwise([0], [[4, 9, 9, -8]])),
    "a wider type": (PAIR, lambda solver: solver.update_unary([0], [[2**40, 0]])),
    "a cold start": (PAIR, lambda solver: solver.update_unary([0], [[9.5, 0]])),
    "another round": (TABLES, lambda solver: solver.update_unary([0, 1], [[1e30, -1e30], [-1e30, 1e30]])),
}


def interrupted(work, call, error):
    """Raises at the start of the `call`th function or built-in of ours. Returns whether there was one."""
    calls = itertools.count()

    def profile(frame, event, argument):
        module = frame.f_globals.get("__name__", "")
        own = module.startswith("pivotcut") and (".compiler" not in module or module.endswith(".jit"))
        if event in ("call", "c_call", "c_return") and own and next(calls) == call:
            raise error

    sys.setprofile(profile)
    try:
        work()
    except error:
        return True
    finally:
        sys.setprofile(None)
    return next(calls) > call


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")  # raised as a generator is closed
@pytest.mark.parametrize("name", EDITS)
def test_the_solver_is_in_the_old_state_or_the_new(rule, name):
    energy, edit = EDITS[name]
    (whole := Solver(energy, rule)).run()
    edit(whole)
    whole.run()
    states = [(each.unary.tolist(), each.pairwise.tolist()) for each in (energy, whole.energy)]
    seen, minima = set(), [minimum(each)[0] for each in (energy, whole.energy)]
    for call in itertools.count(0, 7 if name == "another round" else 1):
        solver = Solver(energy, rule)
        earlier = solver.run()
        if not interrupted(
            lambda solver=solver: (edit(solver), solver.run()), call, (KeyboardInterrupt, MemoryError)[call % 2]
        ):
            break
        result = solver.run()
        seen.add(state := states.index((solver.energy.unary.tolist(), solver.energy.pairwise.tolist())))
        assert (result.status, result.energy) == ("optimal", minima[state]), call
        if call % 10 == 0:
            assert certified(energy, earlier) == minima[0]
    assert seen == {0, 1} and call > 50


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_first_run_on_several_threads(four_cores):
    wanted = solve(energy := random_grid((60, 2)), threads=1)
    solve(energy)
    for call in itertools.count(0, 5):
        solver = Solver(energy)
        if not interrupted(solver.run, call, KeyboardInterrupt):
            break
        assert np.array_equal(solver.run().labels, wanted.labels), call
    assert call > 100 and max(four_cores) > 1


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_first_run_from_a_guessed_cut(any_guess):
    value, labels = minimum(energy := random_grid((3, 3)))
    for call in itertools.count():
        solver = Solver(energy)
        if not interrupted(solver.run, call, MemoryError):
            break
        assert (result := solver.run()).energy == value and np.array_equal(result.labels.ravel(), labels), call
    assert call > 100
