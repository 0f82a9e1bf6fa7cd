"""One run of an engine: the watcher that gives the loop in `optimum.py` its limits, its log and its checkpoints."""

from typing import TYPE_CHECKING

from ...formats.access.paths import absolute
from ...formats.errors import BusyError
from ...kernels.overflow import INT64_MAX
from ..core.workspace import Workspace
from .optimum import minimize
from .result import Result
from .settings import RunSettings

if TYPE_CHECKING:
    from .engine import Engine
    from .recorder import Recorder


class Run:
    """It lets go of the workspace between two slices. The callback runs then, and so may other threads."""

    recorder: "Recorder | None" = None
    last_pivot: int | None = None
    has_done_full_slice = False
    is_stopping = False  # at the next state that can be saved

    def __init__(self, engine: "Engine", settings: RunSettings) -> None:
        self.engine = engine
        self.hold = engine.hold
        self.settings = settings.checked()

    def _begin(self) -> None:
        engine, settings = self.engine, self.settings
        if engine.current_run:
            raise BusyError("the solver is running already; call run again once that run has ended")
        engine.take_in_edits()
        self.version = engine.ledger.version
        engine.current_run = self
        log = None if settings.log is None else str(absolute(settings.log))
        engine.options = engine.options._replace(
            log=log, log_every=settings.log_every, checkpoint_every=settings.checkpoint_every
        )
        workspace = engine.untorn(settings.is_counted)
        if settings.max_pivots is not None:
            self.last_pivot = min(INT64_MAX, workspace.pivots + int(settings.max_pivots))
        self.deadline = engine.deadline(settings.time_limit)

    def _pivots_left(self) -> int:
        return INT64_MAX if self.last_pivot is None else self.last_pivot - self.engine.workspace.pivots

    def _comes_to_an_end(self) -> bool:
        """Whether the cut is done, or the run is to stop here.

        Before its first basis, a run stops only once it has done a full slice of work. So short runs get to that basis
        in the end, and a small instance at once. In the phase of pivots, it stops only at a basis.
        """
        engine, settings = self.engine, self.settings
        workspace = engine.untorn(settings.is_counted)
        if workspace.is_done:
            engine.stopwatch.start("finish")  # the verdict is next
            return True
        is_due = settings.stop() or engine.stopwatch.seconds >= self.deadline
        if workspace.can_pivot:
            return is_due or self.is_stopping or self._pivots_left() == 0
        self.is_stopping |= is_due and self.has_done_full_slice
        if settings.checkpoint is not None:
            return self.is_stopping and workspace.can_be_saved
        return self.is_stopping and workspace.phase != "pivot"

    def _take_slice(self) -> None:
        workspace = self.engine.untorn(self.settings.is_counted)
        max_pivots = self._pivots_left()
        # The callback, or another thread, may have taken the workspace on since the limits were looked at.
        if not workspace.is_done and (max_pivots or not workspace.can_pivot):
            self.has_done_full_slice |= (self.recorder or self.engine).take_slice(
                max_pivots, until_savable=self.is_stopping
            )

    def advance(self) -> bool:
        if self.hold(self._comes_to_an_end):
            return True
        if self.recorder:
            self.recorder.flush()
        self.hold(self._take_slice)
        return False

    def follow(self, workspace: Workspace) -> None:
        self.engine.stopwatch.stop()
        self.hold(self.engine.replace_workspace, workspace)

    def _result(self) -> Result:
        _, verdict = minimize(self.engine.workspace, self)
        return self.hold(self.engine.result, verdict, self)

    def _interrupted(self) -> Result | None:
        """None if the workspace is torn, since the last checkpoint is then better than a new one."""
        self.engine.stopwatch.stop()
        if self.engine.workspace.is_torn:
            return None
        if self.settings.checkpoint is not None:
            self.engine.ready_to_save()
        return self.engine.result(None, self)

    def to_its_end(self) -> Result:
        self.hold(self._begin)
        if not self.settings.is_recorded:
            return self._result()

        from .recorder import Recorder

        with self.hold(Recorder, self.engine, self.settings) as self.recorder:
            try:
                result = self._result()
            except KeyboardInterrupt:
                stopped = self.hold(self._interrupted)
                if stopped:
                    self.recorder.finish(stopped)
                raise
            self.recorder.finish(result)
        return result
