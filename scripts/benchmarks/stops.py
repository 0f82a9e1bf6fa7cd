"""How soon a run answers a stop in each phase, and what it has to do again when it is resumed."""

import collections
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter

import pivotcut
from pivotcut.pipeline.solver.settings import RunSettings

from .far_instances import FAMILIES
from .instances import CASES
from .timing import heading, ms, require, row

SHARES = (0.02, 0.2, 0.35, 0.5, 0.65, 0.8)  # of an unbroken run's time, at which a run is stopped and resumed


def blobs(side: int, floats: bool = False) -> pivotcut.Energy:
    """A volume of smooth shapes under heavy noise."""
    rng = np.random.default_rng(0)
    shapes = gaussian_filter(rng.standard_normal((100,) * 3, np.float32), 4, mode="wrap")
    shapes = np.tile(30 * shapes / shapes.std(), (-(-side // 100),) * 3)[:side, :side, :side]
    excess = (shapes + 40 * rng.standard_normal(shapes.shape, np.float32)).astype(np.int32)
    unary = np.stack((excess.clip(0), (-excess).clip(0)), axis=-1)
    return pivotcut.Energy.grid(unary / 7, 3.6) if floats else pivotcut.Energy.grid(unary, 25)


def _network(make: Callable[..., tuple[np.ndarray, ...]], *arguments: int) -> Callable[[], pivotcut.Energy]:
    return lambda: pivotcut.Energy.from_capacities(*make(*arguments))


def _longest_waits(energy: pivotcut.Energy) -> dict[str, float]:
    """By phase: the longest run that is told to stop just after its first slice has begun. The result is included."""
    began = time.perf_counter()
    engine = pivotcut.Solver(energy)._engine
    waits: dict[str, float] = collections.defaultdict(float)
    while True:
        phase = engine.workspace.phase
        answers = iter([False])
        status = engine.run(RunSettings(stop=lambda answers=answers: next(answers, True))).status
        waits[phase] = max(waits[phase], time.perf_counter() - began)
        began = time.perf_counter()
        if status == "optimal":
            return waits


def stops(options: Namespace) -> None:
    """The longest wait for the answer to a stop, in each phase of large volumes."""
    phases = ("build", "diffusion", "start", "pivot", "finish")
    heading("Volume", "A whole solve", *phases)
    for case in options.cases or ("128", "300", "300-float", "500"):
        side, is_float = int(case.partition("-")[0]), case.endswith("float")
        _longest_waits(blobs(60, is_float))
        energy = blobs(side, is_float)
        seconds = pivotcut.solve(energy).seconds
        waits = _longest_waits(energy)
        row(f"{side}³" + " in floats" * is_float, ms(seconds), *(ms(waits[phase]) for phase in phases))


def resumes(options: Namespace) -> None:
    """The pivots of a run that is saved and loaded at some share of its time, against those of an unbroken run."""
    cases = {"blobs": lambda: blobs(128), "flat_halves": _network(FAMILIES["flat_halves"], 300_000)}
    cases |= {name: _network(CASES[name]) for name in ("thesis-2.5", "volume6", "denoise", "sparse")}
    heading("Case", *(f"At {share:.0%}" for share in SHARES))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.h5")
        for name in options.cases or cases:
            energy = cases[name]()
            unbroken = min((pivotcut.solve(energy) for _ in range(3)), key=lambda result: result.seconds)
            cells = []
            for share in SHARES:
                solver = pivotcut.Solver(energy)
                solver.run(time_limit=share * unbroken.seconds, checkpoint=path)
                phase = solver._engine.workspace.phase
                result = pivotcut.Solver.load(path).run()
                require(result.energy == unbroken.energy, "the energies differ")
                cells.append(f"{phase} {result.pivots / unbroken.pivots:.2f}×")
            row(name, *cells)


BENCHMARKS = [stops, resumes]
