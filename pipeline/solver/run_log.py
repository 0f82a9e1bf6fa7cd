"""Turning a run's counters into log rows, for a file, a callback or both."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formats.model.arrays import Number
from ...formats.stored.log_files import Bookmark, LogWriter, log_schema
from ...kernels.overflow import MAX_LOAD
from ...kernels.simplex.counters import NODE_VARIABLE, TRACED_PIVOT
from ...kernels.simplex.layouts import NONE
from ..core.bounds import bounds_of, worth_of
from ..core.edges import EdgeMap
from ..core.workspace import Workspace
from .basis import SLACK, basis_of
from .result import Result
from .settings import RunSettings

SECONDS_PER_ROW = 0.25
TRACE_ROWS = 16_384


def _fit_int64(*terms: Number) -> bool:
    """With room for a sum of them."""
    return max(map(abs, terms)) < MAX_LOAD // 2


class VariableNames:
    """Names the variables of traced pivots as the MPS files do: x7_0, e12_01, s12."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.start = workspace.origin().start
        edge_map, normal = EdgeMap(workspace), workspace.problem.normal
        every = slice(0, normal.edge_count)
        pairs = normal.pairs_at(every)
        arcs = edge_map.arcs(every, pairs)
        there, back = edge_map.slots(pairs.tail, arcs)
        edges = np.flatnonzero(arcs != NONE)[::-1]  # so that the first of repeated pairs is written last
        self.code_at_slot = np.zeros(edge_map.net.values.size, np.int32)  # twice the edge, plus 1 on its reverse arc
        self.code_at_slot[there[edges]], self.code_at_slot[back[edges]] = 2 * edges, 2 * edges + 1
        self.slack_is_basic = basis_of(workspace).edge_state[:, SLACK] > 0

    def __call__(self, nodes: np.ndarray, arcs: np.ndarray, label: int, leaving: bool) -> pa.Array:
        """Of pivots that were made on the trees of that label."""
        net, mirrored = self.workspace.network(), 1 - label
        on_edge = arcs >= 0
        slots = nodes * (net.degree + 1) + arcs if net.degree else arcs
        edges, backward = np.divmod(self.code_at_slot[np.where(on_edge, slots, 0)], 2)
        kinds = np.where(on_edge, 2 + (backward ^ mirrored ^ leaving), (NODE_VARIABLE - arcs) ^ mirrored)
        if leaving:  # a slack leaves once, and never returns
            left, first = np.unique(edges[on_edge], return_index=True)
            kinds[np.flatnonzero(on_edge)[first[self.slack_is_basic[left]]]] = 4
            self.slack_is_basic[left] = False
        prefixes, suffixes = pa.array(["x", "x", "e", "e", "s"]), pa.array(["_0", "_1", "_01", "_10", ""])
        numbers = pa.array(np.where(on_edge, edges, nodes)).cast(pa.string())
        return pc.binary_join_element_wise(prefixes.take(kinds), numbers, suffixes.take(kinds), "")


class RunLog:
    """Pivots and keeps its log. A slice's rows wait for `flush` or `finish`, which gives the status."""

    def __init__(
        self,
        workspace: Workspace,
        settings: RunSettings,
        epoch: float,
        best_bound: Number,
        shown: Callable[[Any], Any],
        bookmark: Bookmark | None,
    ) -> None:
        """`shown` turns an objective or a bound into what the log says."""
        self.epoch, self.best_bound, self.shown = epoch, best_bound, shown
        self.callback, self.every = settings.callback, settings.log_every
        self.writer: LogWriter | None = None
        self.waiting: pa.RecordBatch | None = None
        self.names: VariableNames | None = None
        self.schema = log_schema(self._number_type(workspace))
        if settings.log is not None:
            self.writer = LogWriter(Path(settings.log), self.schema, workspace.pivots, bookmark)
            self.schema = self.writer.schema
        self.logged_pivots, self.logged_at = self.writer.last_pivots if self.writer else -1, time.perf_counter()
        if self.logged_pivots < workspace.pivots and (self.writer or not workspace.pivots):
            self.waiting = self.current_row(workspace)
        self.trace = np.empty(TRACE_ROWS, TRACED_PIVOT)

    def close(self) -> Bookmark | None:
        return self.writer.close() if self.writer else None

    def _number_type(self, workspace: Workspace) -> pa.DataType:
        bounds = [self.shown(value) for value in bounds_of(workspace)]
        if isinstance(bounds[0], float):
            return pa.float64()
        return pa.int64() if _fit_int64(*bounds) else pa.decimal128(38, 0)

    def _batch(self, rows: int, **values: Any) -> pa.RecordBatch:
        values = {"seconds": np.full(rows, time.perf_counter() - self.epoch), "status": ["running"] * rows, **values}
        arrays = [
            pa.array(values[field.name], field.type) if field.name in values else pa.nulls(rows, field.type)
            for field in self.schema
        ]
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema)

    def current_row(self, workspace: Workspace, bounds: tuple[Number, Number] | None = None) -> pa.RecordBatch:
        objective, bound = bounds or bounds_of(workspace)
        self.best_bound = max(self.best_bound, bound)
        root_steps, edge_steps, recolorings, active = np.array([*workspace.counts(), workspace.active])[:, None]
        return self._batch(
            1,
            pivots=root_steps + edge_steps,
            objective=[self.shown(objective)],
            lower_bound=[self.shown(self.best_bound)],
            root_steps=root_steps,
            edge_steps=edge_steps,
            recolorings=recolorings,
            active=active,
        )

    def _traced_rows(self, workspace: Workspace, max_pivots: int, every: int) -> pa.RecordBatch:
        if self.names is None or self.names.workspace is not workspace or self.names.start != workspace.origin().start:
            self.names = VariableNames(workspace)
        self.best_bound = max(self.best_bound, bounds_of(workspace)[1])
        worth = worth_of(workspace)
        origin = workspace.origin()
        label = workspace.working_label
        earlier_root_steps, _, earlier_recolorings = workspace.counts()
        before = workspace.pivots
        workspace.pivot(min(max_pivots, TRACE_ROWS), self.trace)
        trace = self.trace[: workspace.pivots - before]

        fits = _fit_int64(worth.offset, origin.objective, origin.bound) and worth.unit == 1
        number = np.int64 if fits else object
        fall, rise = (trace[f"{name}_high"].astype(number) * 2**32 + trace[f"{name}_low"] for name in ("fall", "rise"))
        bounds = worth.bound(origin.bound + rise)
        bounds = np.maximum.accumulate(np.concatenate((np.array([self.best_bound], bounds.dtype), bounds)))
        self.best_bound = bounds[-1:].tolist()[0]
        root_steps = earlier_root_steps + np.cumsum(trace["entering_arc"] < 0)
        pivots = before + np.arange(1, trace.size + 1)
        rows = self._batch(
            trace.size,
            pivots=pivots,
            objective=self.shown(worth.objective(origin.objective - fall)),
            lower_bound=self.shown(bounds[1:]),
            root_steps=root_steps,
            edge_steps=pivots - root_steps,
            recolorings=earlier_recolorings + np.cumsum(trace["recolored"]),
            active=trace["active"].copy(),
            entering=self.names(trace["entering_node"], trace["entering_arc"], label, leaving=False),
            leaving=self.names(trace["leaving_node"], trace["leaving_arc"], label, leaving=True),
        )
        return rows.filter(pivots % every == 0)

    def pivot(self, workspace: Workspace, max_pivots: int) -> None:
        """One slice."""
        if self.every:
            self.waiting = self._traced_rows(workspace, max_pivots, self.every)
            return
        workspace.pivot(max_pivots)
        if time.perf_counter() - self.logged_at >= SECONDS_PER_ROW and workspace.pivots > self.logged_pivots:
            self.waiting = self.current_row(workspace)

    def flush(self) -> None:
        rows, self.waiting = self.waiting, None
        if rows is not None and rows.num_rows:
            self.logged_pivots, self.logged_at = rows["pivots"][-1].as_py(), time.perf_counter()
            if self.writer:
                self.writer.append(rows)
            if self.callback:
                for row in rows.to_pylist():
                    self.callback(row)

    def sync(self) -> None:
        if self.writer:
            self.writer.sync()

    def finish(self, last: pa.RecordBatch, result: Result) -> None:
        """Write the last row, with the result's status; it takes the place of an earlier row for the same pivot."""
        rows = self.waiting
        if rows is not None and rows.num_rows and rows["pivots"][-1].as_py() == result.pivots:
            last, self.waiting = rows[-1:], rows[:-1]
        elif self.writer and self.logged_pivots == result.pivots:
            last = self.writer.take_back_last_row() or last
        self.flush()
        row = last.to_pylist()[0] | {"status": result.status, "seconds": result.seconds}
        if result.status == "optimal":
            row |= {"objective": self.shown(result.energy), "lower_bound": self.shown(result.lower_bound)}
        self.waiting = pa.RecordBatch.from_pylist([row], self.schema)
        self.flush()
