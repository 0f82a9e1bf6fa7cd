"""One run of an engine: the watcher that gives the loop in `optimum.py` its limits, its log and its checkpoints."""

import math
import time
from typing import TYPE_CHECKING

from ...formats.access.paths import absolute
from ...formats.errors import BusyError
from ...formats.model.arrays import Number
from ...kernels.overflow import INT64_MAX
from ..core.bounds import bounds_of
from ..core.workspace import Workspace
from .optimum import minimize
from .result import Result
from .settings import RunSettings

if TYPE_CHECKING:
    from .engine import Engine
    from .recorder import Recorder


class Run:
    """It lets go of the workspace between two slices of pivots. The callback runs then, and so may other threads."""

    recorder: "Recorder | None" = None

    def __init__(self, engine: "Engine", settings: RunSettings) -> None:
        self.engine = engine
        self.hold = engine.hold
        self.began = time.perf_counter()
        self.settings = settings = settings.checked()
        self.deadline = self.began + (math.inf if settings.time_limit is None else settings.time_limit)

    def _at_basis(self) -> Workspace:
        return self.engine.at_basis(self.settings.is_counted, self.settings.patience(self.deadline))

    def _begin(self) -> None:
        engine, settings = self.engine, self.settings
        if engine.current_run:
            raise BusyError("the solver is running already; call run again once that run has ended")
        engine.take_in_edits()
        self.version = engine.ledger.version
        self.epoch = self.began - engine.seconds  # when the solve would have begun, had it never rested
        engine.current_run = self
        log = None if settings.log is None else str(absolute(settings.log))
        engine.options = engine.options._replace(
            log=log, log_every=settings.log_every, checkpoint_every=settings.checkpoint_every
        )
        allowed = INT64_MAX if settings.max_pivots is None else int(settings.max_pivots)
        self.last_pivot = min(INT64_MAX, self._at_basis().pivots + allowed)

    def _shown_bounds(self) -> tuple[Number, Number]:
        objective, bound = bounds_of(self.engine.workspace)
        return self.engine.shown(objective), self.engine.shown(bound)

    def _comes_to_an_end(self) -> bool:
        """Finish an optimal basis, or else look at the limits."""
        workspace, observer = self._at_basis(), self.settings.observer
        if workspace.is_optimal:
            self.engine.finish()
            return True
        pivots = workspace.pivots
        if pivots >= self.last_pivot or (observer and not observer(pivots, self._shown_bounds)):
            return True
        return time.perf_counter() >= self.deadline

    def _pivot(self) -> None:
        workspace = self._at_basis()
        self.engine.release_basis()
        max_pivots = self.last_pivot - workspace.pivots
        if self.recorder:
            self.recorder.pivot(workspace, max_pivots)
        else:
            workspace.pivot(max_pivots)

    def advance(self) -> bool:
        if self.hold(self._comes_to_an_end):
            return True
        if self.recorder:
            self.recorder.flush()
        self.hold(self._pivot)
        return False

    def follow(self, workspace: Workspace) -> None:
        self.hold(self.engine.replace_workspace, workspace)

    def _result(self) -> Result:
        _, verdict = minimize(self.engine.workspace, self)
        return self.hold(self.engine.result, verdict, self)

    def _interrupted(self) -> Result | None:
        """None if the workspace is torn, since the last checkpoint is then better than a new one."""
        if self.engine.workspace.is_torn:
            return None
        self.engine.workspace.stop_diffusion()
        return self.engine.result(None, self)

    def to_its_end(self) -> Result:
        self.hold(self._begin)
        engine, settings = self.engine, self.settings
        if not settings.is_logged and settings.checkpoint is None:
            return self._result()

        from .recorder import Recorder

        with self.hold(Recorder, engine, settings, self.epoch) as self.recorder:
            try:
                result = self._result()
            except KeyboardInterrupt:
                stopped = self.hold(self._interrupted)
                if stopped:
                    self.recorder.finish(stopped)
                raise
            self.recorder.finish(result)
        return result
