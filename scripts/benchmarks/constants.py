"""What the tuning constants earn: copies of the package that have one of them switched off race against it."""

import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

import pivotcut

from . import bunny_instances, far_instances, held_out, instances, real_instances
from .timing import heading, require, row

CONTROLS = 3  # copies with every constant, whose differences show the noise
SIGMAS = 3
# Each constant's file, and the value with which it has no effect.
CONSTANTS = {
    "NODES_PER_OPEN_EDGE": ("kernels/sources/progress.py", 10**6),
    "BARE_FACTOR": ("kernels/sources/progress.py", 1),
    "STALLED": ("kernels/sources/progress.py", 10**6),
    "MAX_OPEN_SHARE": ("kernels/sources/progress.py", 1),
    "MAX_OPEN_SHARE_OF_SEEDS": ("kernels/sources/progress.py", 1),
    "NOISE": ("kernels/sources/diffusion.py", 0),
    "EXCESS_BITS": ("kernels/sources/short_copy.py", 99),
    "MAX_OPEN_BORDER": ("kernels/sources/widest.py", 1),
    "EDGES_AHEAD": ("kernels/fill.py", 0),
    "SINGLE_RELABELS": ("kernels/simplex/level.py", 0),
    "MAX_USUAL_VISITS": ("kernels/simplex/level.py", 0),
    "OVERWORK_GROWTH": ("kernels/simplex/counters.py", 1),
    "LISTED_EDGE_COST": ("kernels/sources/progress.py", 1),
    "MIN_MEETING_SHARE": ("kernels/sources/forecast.py", -1),
    "MAX_REACH": ("kernels/core/guess.py", 1),
    "min_order_edges": ("kernels/lattice.py", 0),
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


def huge_excess(side: int = 400) -> instances.Network:
    """Every cell of a wide grid has a deficit of 1, but for the middle one, whose excess could fill half of them."""
    excess = np.full((side, side), -1)
    excess[side // 2, side // 2] = side**2 // 2
    tail, head, _ = instances.lattice(excess.shape)
    width = np.full(tail.size, side**2)
    return instances.network(excess, tail, head, width, width)


SLOW_CASES = {"huge-excess": huge_excess, "flat_halves": lambda: far_instances.flat_halves(300_000)}


def _copy_without(constant: str | None, folder: Path) -> Path:
    unwanted = shutil.ignore_patterns(".*", "tests", "docs", "scripts", "examples")
    package = shutil.copytree(Path(pivotcut.__file__).parent, folder / "pivotcut", ignore=unwanted)
    if constant:
        file, value = package / CONSTANTS[constant][0], CONSTANTS[constant][1]
        text, count = re.subn(rf"\b({constant} ?= ?)\d[\d_.]*( << \d+)?", rf"\g<1>{value}", file.read_text())
        require(count == 1, f"{constant} is not defined in {file.name}")
        file.write_text(text)
    return folder


def _stored(network: instances.Network, path: Path) -> Path:
    for place, column in enumerate(network):
        np.save(f"{path}.{place}.npy", column)
    return path


@contextlib.contextmanager
def _rival(folder: Path) -> Iterator[Rival]:
    """A process that solves with the copy of the package in a folder."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", SERVER], cwd=folder, **pipes) as server:

        def solve(path: Path) -> tuple[float, str]:
            print(path, file=server.stdin, flush=True)
            seconds, value = server.stdout.readline().split()
            return float(seconds), value

        yield solve


def _log_seconds(rivals: list[Rival], path: Path, repeats: int) -> np.ndarray:
    """The logarithm of each rival's median time. Each round has another order."""
    require(len({solve(path)[1] for solve in rivals}) == 1, "the values differ")
    rng, seconds = np.random.default_rng(0), np.empty((repeats, len(rivals)))
    for times in seconds:
        for place in rng.permutation(len(rivals)):
            times[place] = rivals[place](path)[0]
    return np.log(np.median(seconds, axis=0))


def constants(options: Namespace) -> None:
    """The time without each tuning constant, as a geometric mean over cases that it was not tuned on."""
    known = held_out.CASES | real_instances.CASES | instances.CASES | instances.OTHERS | SLOW_CASES
    known |= instances.ADVERSE | bunny_instances.CASES
    cases, names = options.cases or list(held_out.CASES), options.constants or list(CONSTANTS)
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        paths = [_stored(known[case](), Path(scratch, case)) for case in cases]
        copies = enumerate([None] * CONTROLS + names)
        folders = [_copy_without(name, Path(scratch, str(place))) for place, name in copies]
        # A process that has compiled holds on to the compiler's memory, so each copy's kernels are stored first.
        for folder in tqdm(folders, "compiling", leave=False):
            with _rival(folder) as solve:
                for path in paths:
                    solve(path)
        rivals = [stack.enter_context(_rival(folder)) for folder in folders]
        found = np.array([_log_seconds(rivals, path, options.repeats) for path in tqdm(paths, "racing", leave=False)])
    controls = found[:, :CONTROLS]
    losses = found[:, CONTROLS:] - controls.mean(axis=1, keepdims=True)
    # One copy differs from the controls' mean by this variance on a case, and the cases are independent.
    variance = controls.var(axis=1, ddof=1).mean() * (1 + 1 / CONTROLS)
    noise = SIGMAS * np.sqrt(variance / len(cases))
    heading("Without", "Mean time", "Earns", "Worst", "On")
    for name, own in zip(names, losses.T, strict=True):
        earns = "yes" if own.mean() > noise else "**no**"
        row(f"`{name}`", f"{np.exp(own.mean()):.2f}×", earns, f"{np.exp(own.max()):.2f}×", cases[own.argmax()])
    print(f"\nThe noise is {np.exp(noise):.2f}×: {SIGMAS} standard errors of such a mean.")


BENCHMARKS = [constants]
