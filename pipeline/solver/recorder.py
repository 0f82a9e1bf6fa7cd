"""Keeping a run's log and its checkpoints while it goes."""

import contextlib
import time
from pathlib import Path
from typing import TYPE_CHECKING, Self

from ...formats.access.atomic import sole_writer
from ...formats.errors import OutputError, warn
from ..core.workspace import Workspace
from .result import Result
from .settings import RunSettings

if TYPE_CHECKING:
    from .engine import Engine
    from .run_log import RunLog


class Recorder:
    """The answer comes first: an output that fails once the run has begun gets a warning, and the run goes on.

    `flush` and `finish` call the user's callback, so the workspace must not be held while they run.
    """

    def __init__(self, engine: "Engine", settings: RunSettings, epoch: float) -> None:
        self.engine = engine
        self.settings = settings
        self.due = time.perf_counter() + settings.checkpoint_every
        self.log: RunLog | None = None
        self.failure = ""
        with contextlib.ExitStack() as held:
            if settings.checkpoint is not None:
                held.enter_context(sole_writer(Path(settings.checkpoint)))
            if settings.is_logged:
                from . import run_log

                self.log = run_log.RunLog(
                    engine.workspace, settings, epoch, engine.best_bound, engine.shown, engine.log_bookmark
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

    def flush(self) -> None:
        if self.log:
            self.log.flush()

    def pivot(self, workspace: Workspace, max_pivots: int) -> None:
        if self.settings.checkpoint is not None and time.perf_counter() >= self.due:
            self._save()
        if self.log:
            self.log.pivot(workspace, max_pivots)
            self.engine.best_bound = max(self.engine.best_bound, self.log.best_bound)
        else:
            workspace.pivot(max_pivots)

    def finish(self, result: Result) -> None:
        engine = self.engine
        if self.log:
            optimum = (result.energy, result.lower_bound) if result.status == "optimal" else None
            self.log.finish(engine.hold(self.log.current_row, engine.workspace, optimum), result)
        if self.settings.checkpoint is not None and result.status == "optimal" and not self.settings.keep_finished:
            Path(self.settings.checkpoint).unlink(missing_ok=True)
        else:
            engine.hold(self._save)
