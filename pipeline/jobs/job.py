"""The one way from an instance or a checkpoint to a report."""

import contextlib
import os
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...formats.cores import limited_cores
from ...formats.energy import Energy
from ...formats.errors import InputError, naming, warn
from ..reductions.relaxation import Relaxer
from ..solver.engine import Engine
from ..solver.result import proof_of
from ..solver.settings import RunSettings
from .footprint import Footprint
from .report import Report, summarize


def _same_grid(stored: Energy, energy: Energy) -> bool:
    if not (stored.planes and energy.planes and stored.shape == energy.shape):
        return False
    ours, theirs = ((each.cost0, each.cost1, *(each.planes or ())[:3]) for each in (stored, energy))
    return all(map(np.array_equal, ours, theirs))


class Job(NamedTuple):
    """Runs once: its report may use up the solver's memory to find the flow."""

    name: str
    runner: Engine | Relaxer

    @classmethod
    def start(cls, name: str, energy: Energy, rule: str, threads: int | None, relax: bool) -> Self:
        make_engine = partial(Engine.of, rule=rule, threads=threads)
        job = cls(name, Relaxer(energy, make_engine) if relax else make_engine(energy))
        job._require_memory(built=False)
        return job

    @classmethod
    def resume(cls, name: str, checkpoint: Path, threads: int | None = None) -> Self:
        from ...formats.stored.checkpoint import read_checkpoint

        with naming(checkpoint), limited_cores(threads):
            stored = read_checkpoint(checkpoint)
            make_engine = partial(Engine.restored, stored, threads)
            job = cls(name, Relaxer(stored.energy, make_engine) if stored.options["relax"] else make_engine())
            del stored, make_engine
            job._require_memory(built=True)
        return job

    @classmethod
    def start_or_resume(cls, name: str, energy: Energy, checkpoint: Path | None) -> Self:
        """For a grid. A checkpoint of anything else gets a warning, and is left to be replaced."""
        if checkpoint and os.path.exists(checkpoint):
            with contextlib.suppress(InputError):
                if _same_grid((job := cls.resume(name, checkpoint)).runner.energy, energy):
                    return job
                del job
            warn(f"{checkpoint} is no checkpoint of this image, these seeds and these options; it will be replaced")
        return cls.start(name, energy, "level", None, False)

    def _require_memory(self, built: bool) -> None:
        """On one thread: a second graph is only built if there is room."""
        engine = self.runner.engine if isinstance(self.runner, Relaxer) else self.runner
        assert engine.work.problem
        with limited_cores(1):
            footprint = Footprint.of(engine.work.problem, engine.relaxed)
        footprint.require(engine.work.problem.memory * built)

    def run(self, settings: RunSettings) -> Report:
        runner = self.runner
        if isinstance(runner, Relaxer):
            relaxation = runner.run(settings)
            return Report(
                summarize(self.name, runner.energy, relaxation, runner.options.rule),
                runner.energy,
                relaxation,
                runner.proof,
            )
        result = runner.run(settings)
        return Report(
            summarize(self.name, runner.energy, result, runner.options.rule), runner.energy, result, proof_of(result)
        )
