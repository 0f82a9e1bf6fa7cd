"""A log with `log_every`, whose rows come from a trace of each pivot."""

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...formats.stored.log_files import log_schema
from ...formats.stored.log_writer import last_row_of
from ...kernels.overflow import INT64_MAX, MAX_LOAD
from ...kernels.simplex.counters import NODE_VARIABLE, TRACED_PIVOT
from ...kernels.simplex.layouts import NONE
from ..core.bounds import bounds_of, worth_of
from ..core.edges import EdgeMap
from ..core.workspace import Workspace
from .basis import SLACK, basis_of
from .run_log import RunLog
from .settings import Row, RunSettings

if TYPE_CHECKING:
    from .engine import Engine

TRACE_ROWS = 16_384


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


class Tracer:
    names: VariableNames | None = None

    def __init__(self, engine: "Engine", schema: pa.Schema, every: int) -> None:
        self.engine = engine
        self.schema = schema
        self.every = every
        self.trace = np.empty(TRACE_ROWS, TRACED_PIVOT)

    def pivot(self, max_pivots: int) -> tuple[pa.RecordBatch, bool]:
        """Take one slice from a basis. Returns the rows of its pivots, and whether it took all its budget."""
        engine = self.engine
        workspace = engine.workspace
        origin = workspace.origin()
        if self.names is None or self.names.workspace is not workspace or self.names.start != origin.start:
            self.names = VariableNames(workspace)
        best_bound = max(engine.best_bound, bounds_of(workspace)[1])
        worth = worth_of(workspace, origin)
        label = workspace.working_label
        earlier_root_steps, _, earlier_recolorings = workspace.counts()
        before = workspace.pivots
        is_spent = engine.take_slice(min(max_pivots, TRACE_ROWS), self.trace)
        trace = self.trace[: workspace.pivots - before]

        fits = max(map(abs, (worth.offset, origin.objective, origin.bound))) < MAX_LOAD // 2 and worth.unit == 1
        number = np.int64 if fits else object
        fall, rise = (trace[f"{name}_high"].astype(number) * 2**32 + trace[f"{name}_low"] for name in ("fall", "rise"))
        bounds = worth.bound(origin.bound + rise)
        bounds = np.maximum.accumulate(np.concatenate((np.array([best_bound], bounds.dtype), bounds)))
        engine.best_bound = bounds[-1:].tolist()[0]
        objectives = engine.shown(worth.objective(origin.objective - fall))
        if self.schema.field("objective").type == pa.int64():
            objectives = np.minimum(objectives, INT64_MAX)
        root_steps = earlier_root_steps + np.cumsum(trace["entering_arc"] < 0)
        pivots = before + np.arange(1, trace.size + 1)
        columns = {
            "pivots": pivots,
            "seconds": np.full(trace.size, engine.stopwatch.seconds),
            "objective": objectives,
            "lower_bound": engine.shown(bounds[1:]),
            "root_steps": root_steps,
            "edge_steps": pivots - root_steps,
            "recolorings": earlier_recolorings + np.cumsum(trace["recolored"]),
            "active": trace["active"].copy(),
            "entering": self.names(trace["entering_node"], trace["entering_arc"], label, leaving=False),
            "leaving": self.names(trace["leaving_node"], trace["leaving_arc"], label, leaving=True),
            "status": pa.repeat("running", trace.size),
            "passes": np.full(trace.size, workspace.diffusion_passes),
            "phase": pa.repeat("pivot", trace.size),
        }
        arrays = [pa.array(columns[field.name], field.type) for field in self.schema]
        return pa.RecordBatch.from_arrays(arrays, schema=self.schema).filter(pivots % self.every == 0), is_spent


class PivotLog(RunLog):
    """A row for the first basis and for each so many pivots, and no two for one pivot.

    The newest row waits as long as it may turn out to be the last, which has the run's status.
    """

    batch: pa.RecordBatch | None = None  # the rows before the one that waits

    def __init__(self, engine: "Engine", settings: RunSettings) -> None:
        super().__init__(engine, settings)
        assert settings.log_every
        schema = self.writer and self.writer.schema
        self.tracer = Tracer(engine, schema or log_schema(self.gauge.number), settings.log_every)
        self.needs_first_row = self._lacks_a_row()

    def begin(self) -> None:
        workspace = self.engine.workspace
        if self.needs_first_row and (workspace.can_pivot or workspace.is_optimal):
            self.waiting = self.gauge.row("pivot", is_exact=True)
            self.needs_first_row = False

    def _keep(self, row: Row) -> None:
        """Rows by time and by phase are only for the display."""

    def _work(self, max_pivots: int, until_savable: bool) -> bool:
        if not self.engine.workspace.can_pivot:
            is_spent = super()._work(max_pivots, until_savable)
            self.begin()
            return is_spent
        rows, is_spent = self.tracer.pivot(max_pivots)
        if rows.num_rows:
            self.batch = rows[:-1]
            self.waiting = last_row_of(rows)
        return is_spent

    def flush(self, is_last: bool = False) -> None:
        rows, self.batch = self.batch, None
        if rows is not None and rows.num_rows:
            if self.writer:
                self.writer.append_batch(rows)
            if self.settings.callback:
                for row in rows.to_pylist():
                    self.settings.callback(row)
        if is_last or self.engine.workspace.can_be_saved:  # a checkpoint must never be ahead of its log
            super().flush()

    def _is_replaced_by(self, row: Row, last: Row) -> bool:
        return bool(row["pivots"] == last["pivots"])
