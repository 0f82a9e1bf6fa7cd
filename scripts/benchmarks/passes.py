"""The passes round the pivots, beside a plain copy of as many bytes."""

import time
from argparse import Namespace
from collections import Counter
from functools import partial
from statistics import median

import numpy as np
from scipy import ndimage

import pivotcut
from pivotcut.kernels.core.table import BUILD, START

from .timing import heading, in_fresh_process, interleaved, peak_growth, row

SIDE = 200
# Bytes a voxel in int32, with three planes of weights.
COSTS, WEIGHTS, RECORD, LEVEL, LABEL = 8, 12, 28, 4, 1
SHORT_EXCESS, SHORT_RESIDUALS, SHORT_WIDTHS = 2, 6, 6
SHORT = SHORT_EXCESS + SHORT_RESIDUALS + SHORT_WIDTHS
# Each pass's steps, and what it has to read and write.
PASSES = {
    "round and build": ([step.name for step in BUILD] + ["CHOOSE_SOURCE"], COSTS + WEIGHTS + RECORD),
    "copy to 16 bits": (["SHORTEN"], RECORD + SHORT),
    "one pass of the diffusion": (["DIFFUSE"], SHORT + SHORT_EXCESS + SHORT_RESIDUALS),
    "take the flow back": (["ADOPT"], SHORT + 2 * RECORD + LABEL),
    "first basis": ([step.name for step in START], LABEL + 2 + 4 * LEVEL + RECORD),
    "labels and bound": (["OPTIMAL", "MARK", "MARK_REST"], LEVEL + RECORD + COSTS + 5 * LABEL),
    "price the labels": (["PRICE"], LABEL + COSTS),
}


def _volume(side: int) -> pivotcut.Energy:
    rng, shape = np.random.default_rng(0), (side,) * 3
    blobs = ndimage.uniform_filter(rng.normal(size=shape), 15)
    image = (40 * np.sign(blobs) + rng.normal(0, 30, shape)).astype(np.int32)
    return pivotcut.Energy.grid(np.stack((image, 0 * image), -1), list(rng.integers(5, 25, (3, *shape), np.int32)))


def _step_seconds(energy: pivotcut.Energy) -> Counter[str]:
    workspace, seconds = pivotcut.Solver(energy, threads=1)._engine.workspace, Counter[str]()
    while not workspace.is_done:
        began = time.perf_counter()
        step = workspace.take_step()
        seconds[step] += time.perf_counter() - began
    seconds["DIFFUSE"] /= workspace.diffusion_passes
    return seconds


def _peak() -> int:
    pivotcut.solve(_volume(60))  # loads the kernels
    return peak_growth(partial(pivotcut.solve, _volume(SIDE)))[0]


def passes(options: Namespace) -> None:
    """Each pass over a 200³ volume with 6 neighbours, on one thread, and the solve's peak memory beyond its input."""
    energy, (source, target), runs, copies = _volume(SIDE), np.ones((2, RECORD * SIDE**3), np.uint8), [], []
    for _ in range(options.repeats):
        runs.append(_step_seconds(energy))
        copies.append(interleaved({"copy": partial(np.copyto, target, source)}, 1)[0]["copy"] / (2 * source.size))
    heading("Pass", "Bytes a voxel", "ns a voxel", "A copy that moves as many")
    for name, (own, moved) in PASSES.items():
        seconds = median(sum(run[step] for step in own) for run in runs)
        row(name, moved, f"{1e9 * seconds / SIDE**3:.1f}", f"{1e9 * moved * median(copies):.1f}")
    row("the pivots", "", f"{1e9 * median(run['PIVOT'] for run in runs) / SIDE**3:.1f}", "")
    print(f"\nThe peak is {in_fresh_process(_peak) / SIDE**3:.1f} bytes a voxel.")


BENCHMARKS = [passes]
