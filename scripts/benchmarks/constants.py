"""What each tuning constant earns: copies of the package that have one of them switched off race against it."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import geometric_mean

import numpy as np

import pivotcut

from . import instances, real_instances
from .real import has_data
from .timing import heading, require, row, times

NEVER = 10**12
# Each constant's file, and the value with which it has no effect.
CONSTANTS = {
    "NODES_PER_OPEN_EDGE": ("kernels/sources/progress.py", 10**6),
    "BARE_FACTOR": ("kernels/sources/progress.py", 1),
    "STALLED": ("kernels/sources/progress.py", 10**6),
    "NOISE": ("kernels/sources/diffusion.py", 0),
    "EXCESS_BITS": ("kernels/sources/short_copy.py", 99),
    "MAX_OPEN_BORDER": ("kernels/sources/widest.py", 1),
    "EDGES_AHEAD": ("kernels/fill.py", 0),
    "SINGLE_RELABELS": ("kernels/simplex/level.py", 0),
    "min_band_nodes": ("kernels/lattice.py", 0),
    "ITEMS_PER_THREAD": ("pipeline/core/workspace.py", 1),
    "MAX_SPARE_BYTES": ("pipeline/core/memory.py", 0),
}
SERVER = """
import sys, time, numpy, pivotcut
for path in sys.stdin:
    columns = [numpy.load(f"{path.strip()}.{column}.npy") for column in range(6)]
    began = time.perf_counter()
    value = pivotcut.solve(pivotcut.Energy.from_capacities(*columns)).energy
    print(time.perf_counter() - began, value, flush=True)
"""
Rival = Callable[[Path], tuple[float, str]]


def _strokes() -> instances.Network:
    return real_instances.strokes(real_instances.scan(real_instances.RAW / "Iguana.nii.gz")[60:110], 5, 130)


@contextlib.contextmanager
def _without(constant: str | None, folder: Path) -> Iterator[Rival]:
    """A process that solves with its own copy of the package."""
    unwanted = shutil.ignore_patterns(".*", "tests", "docs", "scripts", "examples")
    package = shutil.copytree(Path(pivotcut.__file__).parent, folder / "pivotcut", ignore=unwanted)
    if constant:
        file, value = package / CONSTANTS[constant][0], CONSTANTS[constant][1]
        text, count = re.subn(rf"\b({constant} ?= ?)\d[\d_.]*( << \d+)?", rf"\g<1>{value}", file.read_text())
        require(count == 1, f"{constant} is not defined in {file.name}")
        file.write_text(text)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as server:

        def solve(path: Path) -> tuple[float, str]:
            print(path, file=server.stdin, flush=True)
            seconds, value = server.stdout.readline().split()
            return float(seconds), value

        yield solve


def constants(options: Namespace) -> None:
    """The time without each tuning constant, against that with all, as the best of the repeats."""
    if not has_data():
        return
    cases = real_instances.CASES | {"strokes": _strokes} | instances.CASES
    names, losses = [None, None, *(options.constants or CONSTANTS)], {}
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        rivals = [stack.enter_context(_without(name, Path(scratch, str(place)))) for place, name in enumerate(names)]
        for case in options.cases or cases:
            for place, column in enumerate((cases | instances.OTHERS | instances.ADVERSE)[case]()):
                np.save(Path(scratch, f"case.{place}.npy"), column)
            rounds = [[solve(Path(scratch, "case")) for solve in rivals] for _ in range(1 + options.repeats)]
            require(len({value for answers in rounds for _, value in answers}) == 1, "the values differ")
            best = np.min([[seconds for seconds, _ in answers] for answers in rounds], axis=0)
            losses[case] = best[1:] / best[0]
            print(case, *np.round(losses[case], 2), file=sys.stderr, flush=True)
    heading("Without", "Mean time", "Worst", "On")
    for place, name in enumerate(names[1:]):
        own = {case: ratios[place] for case, ratios in losses.items()}
        worst = max(own, key=own.__getitem__)
        row(name or "nothing, which shows the noise", times(geometric_mean(own.values())), times(own[worst]), worst)


BENCHMARKS = [constants]
