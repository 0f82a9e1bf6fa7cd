"""Keeping a run's log and its checkpoints while it goes."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self

from ...formats.access.atomic import sole_writer
from ...formats.arrays import Number
from ...formats.errors import OutputError, warn
from ..simplex.run import Simplex
from .result import Result
from .settings import PathLike, RunSettings

if TYPE_CHECKING:
    from .run_log import RunLog


class Recorded(Protocol):
    best_bound: Number
    seconds: float
    saved: bool
    log_bookmark: Any

    def shown(self, value: Any) -> Any: ...

    def save(self, path: PathLike) -> None: ...


class Recorder:
    """The answer comes first: an output that fails once the run has begun gets a warning, and the run goes on."""

    def __init__(self, engine: Recorded, simplex: Simplex, settings: RunSettings, epoch: float) -> None:
        self.engine, self.settings, self.epoch = engine, settings, epoch
        self.due = time.perf_counter() + settings.checkpoint_every
        self.log: RunLog | None = None
        self.failure = ""
        with contextlib.ExitStack() as held:
            if settings.checkpoint is not None:
                held.enter_context(sole_writer(Path(settings.checkpoint)))
            if settings.is_logged:
                from . import run_log

                self.log = run_log.RunLog(
                    simplex, settings, epoch, engine.best_bound, engine.shown, engine.log_bookmark
                )
            self.held = held.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self.held:
            if self.log:
                self.engine.log_bookmark = self.log.close()

    def _save(self) -> None:
        engine = self.engine
        engine.seconds = time.perf_counter() - self.epoch
        if self.log:
            engine.best_bound = max(engine.best_bound, self.log.best_bound)
        if self.settings.checkpoint is not None:
            if self.log:
                self.log.sync()  # a checkpoint must never be ahead of its log
            try:
                engine.save(self.settings.checkpoint)
                self.failure = ""
            except OutputError as error:
                if str(error) != self.failure:
                    warn(f"{error}; the run goes on, and any earlier checkpoint there is kept")
                self.failure = str(error)
            engine.saved = not self.failure
            self.due = time.perf_counter() + self.settings.checkpoint_every

    def advance(self, simplex: Simplex, max_pivots: int) -> None:
        if self.log:
            self.log.flush()
        if self.settings.checkpoint is not None and time.perf_counter() >= self.due:
            self._save()
        if self.log:
            self.log.advance(simplex, max_pivots)
            self.engine.best_bound = max(self.engine.best_bound, self.log.best_bound)
        else:
            simplex.advance(max_pivots)

    def finish(self, simplex: Simplex, result: Result) -> None:
        if self.log:
            self.log.finish(simplex, result)
        if self.settings.checkpoint is not None and result.status == "optimal" and not self.settings.keep_finished:
            Path(self.settings.checkpoint).unlink(missing_ok=True)
        else:
            self._save()
