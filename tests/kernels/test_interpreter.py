"""Kernels as Python, under PIVOTCUT_INTERPRET=1."""

import inspect
import os
import subprocess
import sys
from pathlib import Path

from commands import run

from pivotcut.kernels.simplex import level

HERE = Path(__file__).parent
PYTHON = [sys.executable, "-P"]
SOLVE = """
import pivotcut
print("energy", pivotcut.solve(pivotcut.Energy.from_capacities([5, 1], [2, 5], [0], [1], [3], [0])).energy)
"""
TRACED_GRID = """
import sys, numpy as np, pivotcut
entered = set()
def trace(frame, event, argument):
    if frame.f_code.co_name == "pivot" and frame.f_code.co_filename.endswith("level.py"):
        entered.add(f"degree-{frame.f_locals['net'].degree}")
    entered.add(frame.f_code.co_name)
energy = pivotcut.Energy.grid(np.random.default_rng(0).integers(0, 99, (11, 12, 2), np.int32), 20)
sys.settrace(trace)
pivotcut.solve(energy)
pivotcut.Solver(pivotcut.Energy.grid([[[0, 9], [9, 0]]], 5), start_label=1).run()
sys.settrace(None)
print(*entered)
"""


def environment(interpret, **others):
    return os.environ | {"PIVOTCUT_INTERPRET": str(int(interpret))} | others


def python(*arguments, interpret, **variables):
    ran = run(*arguments, command=PYTHON, env=environment(interpret, **variables))
    assert ran.code == 0, ran.err
    return ran


def test_every_route_gives_the_answers_of_compiled_code_without_a_compiler():
    interpreted = python("-W", "error", HERE / "routes.py", interpret=True).json
    compiled = python(HERE / "routes.py", interpret=False).json
    assert interpreted["answers"] == compiled["answers"]
    assert interpreted["compilers"] == [] != compiled["compilers"]


def test_numbers_records_and_switches_follow_the_rules_of_compiled_code(tmp_path):
    interpreted = python("-W", "error", HERE / "dialect.py", interpret=True).json
    assert interpreted == python(HERE / "dialect.py", interpret=False, NUMBA_CACHE_DIR=str(tmp_path)).json
    assert interpreted["steps"] == [[2, True], 2, 4, 18.0, [7]]
    assert interpreted["broken promise"] == "the total is large enough: broken at 4"
    assert all(interpreted["refusals"])


def test_a_trace_function_enters_the_diffusion_and_the_pivots_of_a_lattice():
    assert {"even_out_pairs", "degree-4", "rehang"} <= set(python("-c", TRACED_GRID, interpret=True).out.split())


def test_pdb_stops_inside_a_pivot_and_sees_its_variables(tmp_path):
    lines, first = inspect.getsourcelines(level.pivot.py_func)
    number = first + next(place for place, line in enumerate(lines) if "count_pivot(" in line)
    (tmp_path / "solve.py").write_text(SOLVE)
    commands = [f"tbreak {level.__file__}:{number}", "continue", "p ('seen', pivots, int(lane.stop), net.level.size)"]
    finished = subprocess.run(
        [sys.executable, "-m", "pdb", "solve.py"],  # with -P, pdb would overwrite the first entry of PYTHONPATH
        cwd=tmp_path,
        input="\n".join([*commands, "continue", "quit", ""]),
        env=environment(True),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert f"level.py({number})pivot()" in finished.stdout, finished
    assert "('seen', 0, 2, 3)" in finished.stdout
    assert "energy 6" in finished.stdout


def test_an_index_out_of_bounds_names_its_line():
    program = "import numpy as np; from pivotcut.kernels import scan; a = np.ones(1, int); scan.count_arcs(a, a, a)"
    ran = run("-c", program, command=PYTHON, env=environment(True))
    assert "IndexError" in ran.err
    assert "in count_arcs" in ran.err
