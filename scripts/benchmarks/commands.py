"""Large volumes through whole commands: the peak memory of each, and what logs and checkpoints cost."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import pivotcut
from pivotcut.pipeline.solver.engine import Engine

from . import real_instances
from .processes import installed
from .real import has_data
from .timing import heading, in_fresh_process, interleaved, ms, require, row, times

# The parent's own peak would count in a child's, so a small process starts each command.
LAUNCHER = """
import os, signal, subprocess, sys, time
child = subprocess.Popen([sys.executable, "-P", "-m", "pivotcut", *sys.argv[2:]])
while sys.argv[1] and not os.path.exists(sys.argv[1]):
    time.sleep(0.05)
if sys.argv[1]:
    child.kill()
_, status, usage = os.wait4(child.pid, 0)
print(os.waitstatus_to_exitcode(status), 1024 * usage.ru_maxrss)
"""


def _command(folder: str, line: str, kill_at: str = "") -> tuple[int, float, str]:
    """Its peak memory, its seconds and its output. It is killed once the file `kill_at` exists."""
    began = time.perf_counter()
    *out, last = subprocess.check_output(
        [sys.executable, "-c", LAUNCHER, kill_at, *line.split()], cwd=folder, env=installed(), text=True
    ).splitlines()
    code, peak = map(int, last.split())
    require(code == (-signal.SIGKILL if kill_at else 3 if "limit" in line else 0), f"'{line}' ended with {code}")
    return peak, time.perf_counter() - began, "".join(out)


def made_up(side: int) -> pivotcut.Energy:
    """Soft blobs under noise, with 8-bit weights and 16-bit node costs."""
    rng, axis = np.random.default_rng(0), np.sin(np.arange(side, dtype=np.float32) / 9)
    unary = np.zeros((side, side, side, 2), np.int32)
    for plane, height in zip(unary, axis, strict=True):
        lean = 150 * (height + axis[:, None] + axis) + rng.normal(0, 200, (side, side))
        plane[..., 0], plane[..., 1] = lean.clip(0), (-lean).clip(0)
    return pivotcut.Energy.grid(unary, [rng.integers(0, 200, (side,) * 3, np.int32) for _ in range(3)])


def _volume(name: str, scale: float) -> pivotcut.Energy:
    if name == "made-up":
        return made_up(round(215 * scale))
    return pivotcut.Energy.from_capacities(
        *real_instances.regional(real_instances.scan(real_instances.RAW / "Iguana.nii.gz"), 90)
    )


def _names(options: Namespace) -> list[str]:
    return [name for name in options.cases or ("Iguana", "made-up") if name != "Iguana" or has_data()]


def commands(options: Namespace) -> None:
    """Bytes a voxel at the peak of each command, and in the file."""
    heading(
        "Volume",
        "Voxels",
        "Form",
        "File",
        "`info`",
        "`solve -o`",
        "`verify`",
        "`solve --checkpoint --log`",
        "`resume -o`",
    )
    for name in _names(options):
        with tempfile.TemporaryDirectory() as folder:
            pivotcut.write(energy := _volume(name, options.scale), Path(folder, "columns.h5"))
            nodes, energy = energy.node_count, None
            _command(folder, "convert columns.h5 compact.h5 --compact")
            for form, other in (("columns", "compact"), ("compact", "columns")):
                sizes = [
                    os.path.getsize(f"{folder}/{form}.h5"),
                    json.loads(_command(folder, f"info {form}.h5 --json")[2])["memory_bytes"],
                ]
                for line in (
                    f"solve {form}.h5 -o result.h5",
                    f"verify {form}.h5 result.h5",
                    f"solve {form}.h5 --checkpoint {form}-run.h5 --log a.csv",
                ):
                    sizes.append(_command(folder, line)[0])
                _command(folder, f"solve {form}.h5 --checkpoint {form}-part.h5 --time-limit 0")
                sizes.append(_command(folder, f"resume {form}-part.h5 -o result.h5")[0])
                _command(folder, f"verify {other}.h5 result.h5")
                row(name, f"{nodes:,}", form, *(f"{size / nodes:.{size < 20 * nodes:d}f}" for size in sizes))


def _recorded(energy: pivotcut.Energy, folder: str) -> None:
    """With the default log and checkpoints, less the save at the end."""
    solver = pivotcut.Solver(energy)
    solver._engine.save = lambda path: (
        None if solver._engine.at_basis(False).is_optimal else Engine.save(solver._engine, path)
    )
    solver.run(log=f"{folder}/log.arrows", checkpoint=f"{folder}/logged.h5")


def checkpoint(options: Namespace) -> None:
    """Saving and loading in the middle of a run, and a logged run, beside plain solves."""
    heading(
        "Volume",
        "One thread, ms",
        "First save",
        "Later save",
        "Load",
        "Two cores, ms",
        "With log and checkpoints",
        "Checkpoint, bytes a voxel",
    )
    for name in _names(options):
        energy = _volume(name, options.scale)
        (solver := pivotcut.Solver(energy)).run(pivotcut.solve(energy, threads=1).pivots // 2)
        with tempfile.TemporaryDirectory() as folder:

            def first_save(solver: pivotcut.Solver = solver, path: Path = Path(folder, "run.h5")) -> None:
                solver._engine._encoded = None
                solver.save(path)

            rivals = {"one": partial(pivotcut.solve, energy, threads=1), "first": first_save}
            rivals |= {
                "later": partial(solver.save, f"{folder}/run.h5"),
                "load": partial(pivotcut.Solver.load, f"{folder}/run.h5"),
            }
            rivals |= {"two": partial(pivotcut.solve, energy), "logged": partial(_recorded, energy, folder)}
            one, *others, two, logged = interleaved(
                {key: lambda work=work: bool(work()) for key, work in rivals.items()}, options.repeats
            )[0].values()
            size = os.path.getsize(f"{folder}/run.h5") / energy.node_count
            row(name, ms(one), *(times(each / one) for each in others), ms(two), times(logged / two), f"{size:.0f}")


def _write_made_up(path: str, side: int) -> None:
    pivotcut.write(made_up(side), path, compact=True)


def huge(options: Namespace) -> None:
    """10⁸ voxels from a compact file: solve, kill, resume and write the result, verify."""
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_write_made_up, f"{folder}/volume.h5", round(465 * options.scale))
        heading("Command", "Peak, GB", "Seconds")
        row(
            "`info` states", f"{json.loads(_command(folder, 'info volume.h5 --json')[2])['memory_bytes'] / 1e9:.1f}", ""
        )
        for line, kill_at in (
            ("solve volume.h5 --checkpoint run.h5 --checkpoint-every 5 --log run.csv", "run.h5"),
            ("resume run.h5 --checkpoint-every 60 -o result.h5", ""),
            ("verify volume.h5 result.h5", ""),
        ):
            peak, seconds, _ = _command(folder, line, kill_at)
            row(f"`{line.split()[0]}`" + ", killed" * bool(kill_at), f"{peak / 1e9:.1f}", f"{seconds:.0f}")


BENCHMARKS = [commands, checkpoint, huge]
