"""Keeping a run's log and its checkpoints while it goes."""

import contextlib
import math
from pathlib import Path
from typing import TYPE_CHECKING, Self

from ...formats.access.atomic import remove_output, sole_writer
from ...formats.errors import OutputError, warn
from .result import Result
from .run_log import RunLog
from .settings import RunSettings

if TYPE_CHECKING:
    from .engine import Engine


def _new_log(engine: "Engine", settings: RunSettings) -> RunLog:
    if not (settings.is_logged and settings.log_every):
        return RunLog(engine, settings)
    from .pivot_log import PivotLog

    return PivotLog(engine, settings)


class Recorder:
    """The answer comes first: an output that fails once the run has begun gets a warning, and the run goes on.

    `flush` and `finish` call the user's callback, so the workspace must not be held while they run.
    """

    log: RunLog | None = None
    failure = ""  # of the last save

    def __init__(self, engine: "Engine", settings: RunSettings) -> None:
        self.engine = engine
        self.settings = settings
        with contextlib.ExitStack() as held:
            if settings.checkpoint is not None:
                held.enter_context(sole_writer(Path(settings.checkpoint)))
            if settings.is_logged or settings.display:
                self.log = _new_log(engine, settings)
                held.callback(self.log.close)
                self.log.begin()
            self.held = held.pop_all()
        self._plan_next_save()

    def _plan_next_save(self) -> None:
        seconds = math.inf if self.settings.checkpoint is None else self.settings.checkpoint_every
        self.next_save = self.engine.stopwatch.seconds + seconds

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.held.close()

    def _save(self) -> None:
        assert self.settings.checkpoint is not None
        if self.log:
            self.log.sync()  # a checkpoint must never be ahead of its log
        try:
            self.engine.save(self.settings.checkpoint)
            self.failure = ""
        except OutputError as error:
            if str(error) != self.failure:
                warn(f"{error}; the run goes on, and any earlier checkpoint there is kept")
            self.failure = str(error)
        self.engine.saved = not self.failure
        self._plan_next_save()

    def flush(self) -> None:
        if self.log:
            self.log.flush()

    def take_slice(self, max_pivots: int, until_savable: bool) -> bool:
        """A checkpoint that is due comes first, if the state can be saved. In the build there is nothing to save."""
        workspace = self.engine.workspace
        if self.engine.stopwatch.seconds >= self.next_save:
            if workspace.can_be_saved and workspace.phase != "build":
                self._save()
            else:
                until_savable = True
        return (self.log or self.engine).take_slice(max_pivots, until_savable=until_savable)

    def finish(self, result: Result) -> None:
        if self.log:
            self.log.finish(self.engine.hold(self.log.last_row, result))
        if self.settings.checkpoint is None:
            return
        if result.status == "optimal" and not self.settings.keep_finished:
            remove_output(Path(self.settings.checkpoint))
        else:
            self.engine.hold(self._save)
