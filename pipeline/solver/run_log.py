"""Turning a run's counters into log rows, for a file, a callback or both."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formats.arrays import INT64_MAX, Number
from ...formats.stored.log_files import Bookmark, LogWriter, log_schema
from ...kernels.simplex import export
from ...kernels.simplex.counters import NODE_VARIABLE, TRACED_PIVOT
from ...kernels.simplex.layouts import NONE
from ..simplex.network import Graph
from ..simplex.run import Simplex
from .basis import SLACK, basis_of
from .result import Result
from .settings import RunSettings

SECONDS_PER_ROW = 0.25
TRACE_ROWS = 16_384


class VariableNames:
    """Names the variables of traced pivots as the MPS files do: x7_0, e12_01, s12."""

    def __init__(self, graph: Graph) -> None:
        self.graph, every = graph, slice(0, graph.problem.network.edge_count)
        pairs = graph.problem.network.pairs_at(every)
        tail, arcs = pairs.tail, graph.arcs(every, pairs)
        there, back = np.zeros(tail.size, np.int64), np.zeros(tail.size, np.int64)
        export.find_edge_slots(graph.net, tail, arcs, there, back)
        edges = np.flatnonzero(arcs != NONE)[::-1]  # so that the first of repeated pairs is written last
        self.code_at_slot = np.zeros(graph.net.values.size, np.int32)  # twice the edge, plus 1 on its reverse arc
        self.code_at_slot[there[edges]], self.code_at_slot[back[edges]] = 2 * edges, 2 * edges + 1
        self.slack_is_basic = basis_of(graph).edge_state[:, SLACK] > 0

    def __call__(self, nodes: np.ndarray, arcs: np.ndarray, leaving: bool) -> pa.Array:
        net, mirrored = self.graph.net, 1 - self.graph.state.label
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
    """Advances a simplex and keeps its log. A slice's rows wait for `flush` or `finish`, which gives the status."""

    def __init__(
        self,
        simplex: Simplex,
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
        self.schema = log_schema(self._number_type(simplex))
        if settings.log is not None:
            self.writer = LogWriter(Path(settings.log), self.schema, simplex.pivots, bookmark)
            self.schema = self.writer.schema
        self.logged_pivots, self.logged_at = self.writer.last_pivots if self.writer else -1, time.perf_counter()
        if self.logged_pivots < simplex.pivots and (self.writer or not simplex.pivots):
            self.waiting = self._current_row(simplex)
        self.trace = np.empty(TRACE_ROWS, TRACED_PIVOT)

    def close(self) -> Bookmark | None:
        return self.writer.close() if self.writer else None

    def _number_type(self, simplex: Simplex) -> pa.DataType:
        bounds = [self.shown(value) for value in simplex.bounds()]
        if isinstance(bounds[0], float):
            return pa.float64()
        return pa.int64() if max(map(abs, bounds)) < INT64_MAX // 4 else pa.decimal128(38, 0)

    def _batch(self, rows: int, **values: Any) -> pa.RecordBatch:
        values = {"seconds": np.full(rows, time.perf_counter() - self.epoch), "status": ["running"] * rows, **values}
        arrays = [
            pa.array(values[field.name], field.type) if field.name in values else pa.nulls(rows, field.type)
            for field in self.schema
        ]
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema)

    def _current_row(self, simplex: Simplex, bounds: tuple[Number, Number] | None = None) -> pa.RecordBatch:
        objective, bound = bounds or simplex.bounds()
        self.best_bound = max(self.best_bound, bound)
        root_steps, edge_steps, recolorings, active = simplex.counts()[:, None].copy()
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

    def _traced_rows(self, simplex: Simplex, max_pivots: int, every: int) -> pa.RecordBatch:
        if self.names is None or self.names.graph is not simplex.graph:
            self.names = VariableNames(simplex.graph)
        self.best_bound, workspace = max(self.best_bound, simplex.bounds()[1]), simplex.workspace
        (earlier_root_steps, _, recolorings, _), before, space = simplex.counts(), simplex.pivots, workspace.space
        try:
            workspace.space = space._replace(trace=self.trace)
            simplex.advance(min(max_pivots, TRACE_ROWS))
        finally:
            workspace.space = space
        made, (worth, objective, bound) = simplex.pivots - before, simplex.origin()
        small = max(abs(worth.offset), abs(objective), abs(bound)) < INT64_MAX // 4 and worth.unit == 1
        trace, number = self.trace[:made], np.int64 if small else object
        fall, rise = (trace[f"{name}_high"].astype(number) * 2**32 + trace[f"{name}_low"] for name in ("fall", "rise"))
        objectives, bounds = worth.objective(objective - fall), worth.bound(bound + rise)
        bounds = np.maximum.accumulate(np.concatenate((np.array([self.best_bound], bounds.dtype), bounds)))
        self.best_bound = bounds[-1:].tolist()[0]
        root_steps = earlier_root_steps + np.cumsum(trace["entering_arc"] < 0)
        pivots = before + np.arange(1, made + 1)
        rows = self._batch(
            made,
            pivots=pivots,
            objective=self.shown(objectives),
            lower_bound=self.shown(bounds[1:]),
            root_steps=root_steps,
            edge_steps=pivots - root_steps,
            recolorings=recolorings + np.cumsum(trace["recolored"]),
            active=trace["active"].copy(),
            entering=self.names(trace["entering_node"], trace["entering_arc"], False),
            leaving=self.names(trace["leaving_node"], trace["leaving_arc"], True),
        )
        return rows.filter(pivots % every == 0)

    def advance(self, simplex: Simplex, max_pivots: int) -> None:
        """Run one slice."""
        if self.every:
            self.waiting = self._traced_rows(simplex, max_pivots, self.every)
            return
        simplex.advance(max_pivots)
        if time.perf_counter() - self.logged_at >= SECONDS_PER_ROW and simplex.pivots > self.logged_pivots:
            self.waiting = self._current_row(simplex)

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

    def finish(self, simplex: Simplex, result: Result) -> None:
        """Write the last row, with the result's status; it takes the place of an earlier row for the same pivot."""
        optimum = (result.energy, result.lower_bound) if result.status == "optimal" else None
        last, rows = self._current_row(simplex, optimum), self.waiting
        if rows is not None and rows.num_rows and rows["pivots"][-1].as_py() == result.pivots:
            last, self.waiting = rows[-1:], rows[:-1]
        elif self.writer and self.logged_pivots == result.pivots:
            last = self.writer.take_back_last_row() or last
        self.flush()
        row = last.to_pylist()[0] | {"status": result.status, "seconds": result.seconds}
        if optimum:
            row |= {"objective": self.shown(result.energy), "lower_bound": self.shown(result.lower_bound)}
        self.waiting = pa.RecordBatch.from_pylist([row], self.schema)
        self.flush()
