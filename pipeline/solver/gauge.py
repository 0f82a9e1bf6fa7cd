"""A solve's state as a row of its log, in any phase."""

import math
from typing import TYPE_CHECKING

from ...formats.model.arrays import Number
from ...formats.stored.log_rows import COLUMNS, Row
from ...kernels.compiler import clock
from ...kernels.overflow import INT64_MAX, MAX_LOAD
from ..core.bounds import bounds_of, opening_of

if TYPE_CHECKING:
    from .engine import Engine

MAX_SUMMING_SHARE = 0.02  # of the solve's time, for the passes that find the bounds again


class Gauge:
    """The objective and the bound are those of the latest basis that was summed, or at first those of no flow.

    Pivots keep both up to date at no cost. But after each start it takes a pass over the nodes to find them again, and
    such passes are rationed.
    """

    next_summing = 0.0  # on the solve's stopwatch

    def __init__(self, engine: "Engine") -> None:
        self.engine = engine
        _, self.objective, bound = opening_of(engine.workspace)
        engine.best_bound = max(engine.best_bound, bound)
        if isinstance(engine.shown(bound), float):
            self.number = "float"
        else:
            self.number = "int64" if max(abs(self.objective), abs(bound)) < MAX_LOAD // 2 else "decimal"

    def _refresh(self, is_exact: bool) -> None:
        engine = self.engine
        workspace = engine.workspace
        needs_pass = not workspace.knows_origin
        if not workspace.has_basis or (needs_pass and not is_exact and engine.stopwatch.seconds < self.next_summing):
            return
        began = clock.seconds()
        self.objective, bound = bounds_of(workspace)
        engine.best_bound = max(engine.best_bound, bound)
        if needs_pass:
            self.next_summing = engine.stopwatch.seconds + (clock.seconds() - began) / MAX_SUMMING_SHARE

    def row(self, phase: str, is_exact: bool = False) -> Row:
        """If it `is_exact`, the numbers are those of the basis in hand, whatever that costs."""
        self._refresh(is_exact)
        return self.row_with(phase, self.objective, self.engine.best_bound)

    def row_with(self, phase: str, objective: Number, bound: Number) -> Row:
        engine = self.engine
        workspace = engine.workspace
        root_steps, edge_steps, recolorings = workspace.counts()
        return dict.fromkeys(COLUMNS) | {
            "pivots": root_steps + edge_steps,
            "seconds": engine.stopwatch.seconds,
            "objective": min(engine.shown(objective), INT64_MAX if self.number == "int64" else math.inf),
            "lower_bound": engine.shown(bound),
            "root_steps": root_steps,
            "edge_steps": edge_steps,
            "recolorings": recolorings,
            "active": workspace.active if workspace.has_basis else 0,
            "status": "running",
            "passes": workspace.diffusion_passes,
            "phase": phase,
        }
