"""A cut that is taken in slices: its counts, its bounds, and the bases at which it can rest."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...formats.arrays import Number
from ...formats.errors import InputError
from ...formats.progress import steps
from ...kernels import pricing, sums
from ...kernels.simplex import restore, thesis
from ...kernels.simplex.counters import BLOCK, Counters, Lane
from ...kernels.simplex.heap import new_heap
from ...kernels.simplex.layouts import FINAL
from ...kernels.state import DONE, MARK, OPEN, PIVOT, SETTLE, TURN
from ...kernels.steps import sum_bound
from ...kernels.transitions import join_slabs
from . import workspace
from .last_optimum import LastOptimum
from .network import Graph
from .workspace import threads_for

COUNTED = ("root_steps", "edge_steps", "recolorings")


class Worth(NamedTuple):
    """What a count of units is as an energy, and how far rounding may have moved that."""

    offset: Number
    unit: Number
    error: float
    relative_error: float  # of the units' own worth

    def objective(self, units: Any) -> Any:
        return self.offset + self.unit * units

    def bound(self, units: Any) -> Any:
        value = self.offset + self.unit * units
        return value - (self.error + self.relative_error * self.unit * abs(units)) if self.relative_error else value


class Origin(NamedTuple):
    """The objective and the bound, in units, when the lanes' totals were zero."""

    worth: Worth
    objective: int
    bound: int


def cheaper_total(state: Any) -> sums.Total:
    """Of each node's cheaper cost in the normal form."""
    if state.integer:
        return state.cheaper_high, state.cheaper_low
    return state.cheaper_sum, state.cheaper_error, state.cheaper_size


class Simplex:
    """Under the level rule, which the compiled cut runs. An exception between two slices leaves it whole."""

    most_threads = 1  # for which the workspace was laid out

    def __init__(self, graph: Graph) -> None:
        self.graph, self.workspace, self.state = graph, graph.workspace, graph.state
        self.earlier_counts = np.zeros(len(COUNTED), np.int64)  # of refinement steps, or from before a checkpoint
        self.last_optimum: LastOptimum | None = None  # for a warm run
        self._origin: Origin | None = None

    @property
    def sound(self) -> bool:
        return not self.state.in_slice

    @property
    def finished(self) -> bool:
        """Whether the basis is optimal."""
        return bool(self.state.step >= MARK)

    def counts(self) -> np.ndarray:
        """Root steps, edge steps, recolourings and active nodes."""
        lanes = self.graph.lanes
        return np.array([lanes[name].sum() for name in (*COUNTED, "active")]) + np.append(self.earlier_counts, 0)

    @property
    def pivots(self) -> int:
        return int(self.counts()[:2].sum())

    def proceed(self, alone: bool = False, patient: Callable[[], bool] = lambda: True) -> None:
        """To a basis that has an active node or is optimal. If `alone`, that is one basis, for one core."""
        state = self.state
        if alone and state.step < OPEN:
            state.alone = True
        while not self.finished and not (state.step == PIVOT and self.graph.lanes["active"].any()):
            slabs = state.slabs
            self.workspace.run_to(PIVOT, MARK, patient=patient)
            self._origin = self._origin if state.slabs == slabs else None
        if alone and state.slabs > 1:
            self._origin, state.in_slice = None, True
            self._restart_at(join_slabs(self.workspace.space))
            self.proceed()

    def advance(self, max_pivots: int) -> None:
        """One slice of pivots."""
        self.state.max_pivots = max_pivots
        self.workspace.advance(1 << TURN)

    def _restart_at(self, step: int) -> None:
        """Every active node lies in a block that has changed since the last optimum."""
        state, arrays = self.state, self.graph.arrays
        arrays.unsettled[:] |= arrays.stale[: state.node_blocks]
        self.workspace.array(state.at_lanes, state.lane_count, self.graph.lanes.dtype)["unfinished"] = False
        state.step, state.part, state.second_label, state.in_slice = step, 0, False, False

    def reopen(self, nodes: np.ndarray) -> None:
        """Go on from the basis in hand, after the excess or the edges of `nodes` have changed."""
        self.graph.arrays.stale[nodes // BLOCK], self._origin = True, None
        self.most_threads = max(self.most_threads, self.state.threads)
        self.state.threads = min(self.most_threads, threads_for(4 * nodes.size))  # few edits need no helper
        self._restart_at(SETTLE)

    def reset_counts(self) -> None:
        self.graph.lanes[list(COUNTED)] = self.earlier_counts[:] = 0

    def finish(self) -> None:
        """Read the labels of the optimal basis, and check them."""
        last, self.last_optimum, state = self.last_optimum, None, self.state
        if state.step != DONE:
            state.step, state.part, state.labels_known = MARK, 0, False
            if last:
                last.revise()
            else:
                self.graph.arrays.stale[:] = True
            self.workspace.run_to(DONE, phase="checking")
        self.last_optimum = last

    def _overloads(self) -> int:
        """How far the flows exceed their capacities. No variable exceeds 1, so that is what they take off the bound."""
        return 0

    def moved(self) -> tuple[int, int]:
        """The objective's fall and the bound's rise, in units."""
        lanes = self.graph.lanes
        fall, rise = (
            (int(lanes[f"{name}_high"].sum()) << 32) + int(lanes[f"{name}_low"].sum()) for name in ("fall", "rise")
        )
        return fall, rise

    def _worth(self) -> Worth:
        graph, cheaper, (energy, form, _) = self.graph, cheaper_total(self.state), self.graph.problem
        offset = sums.value(cheaper, form.shift) + energy.constant
        if self.state.integer:
            return Worth(offset, graph.unit, 0.0, 0.0)
        error = graph.relative_error * (form.moved + cheaper[2]) + pricing.EPSILON * abs(energy.constant)
        return Worth(offset, graph.unit, error, graph.relative_error)

    def origin(self) -> Origin:
        if self._origin is None:
            state, view, gap = self.state, self.graph.working_view, sums.zero(True)
            for part in steps(state.node_blocks, "summing", BLOCK):
                sum_bound(self.workspace.space, self.workspace.costs, part.start, part.stop)
                gap = pricing.add_gap(gap, view, part.start * BLOCK, min(part.stop * BLOCK, state.nodes))
            flow, (fall, rise) = int(sums.value((state.filled_high, state.filled_low))), self.moved()
            self._origin = Origin(self._worth(), flow + int(sums.value(gap)) + fall, flow - self._overloads() - rise)
        return self._origin

    def _open_cut(self) -> int:
        """What the labels pay on the edges between slabs, beyond the flow there."""
        total, view, reach = sums.zero(True), self.graph.working_view, self.state.reach
        for start, stop in self.graph.lanes[["start", "stop"]].tolist() if self.state.slabs > 1 else ():
            total = pricing.add_open_cut(total, view, start, middle := min(stop, start + reach))
            total = pricing.add_open_cut(total, view, max(middle, stop - reach), stop)
        return int(sums.value(total))

    def bounds(self) -> tuple[Number, Number]:
        """The objective and the lower bound."""
        (worth, objective, bound), (fall, rise) = self.origin(), self.moved()
        return worth.objective(objective - fall + self._open_cut()), worth.bound(bound + rise)


class ThesisSimplex(Simplex):
    """The compiled cut builds the network and reads the labels; the pivots between are the thesis rule's.

    It works on the trees of both labels at once, and FINAL means label 0.
    """

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        nodes = graph.problem.network.node_count
        arrays = np.zeros(nodes, np.int32), np.zeros(nodes, np.int64), new_heap(nodes), np.zeros(7, np.int64)
        self.rule = thesis.ThesisState(*arrays)

    @property
    def _counters(self) -> Counters:
        lane = Lane.from_buffer(self.workspace.space.memory, self.state.at_lanes)
        return Counters(lane, self.graph.arrays.stale, self.workspace.space.trace)

    def _start(self) -> None:
        """Every edge has x01 basic, or its slack where saturating it could overflow."""
        graph, state, modest = self.graph, self.state, 2**61 // (self.graph.problem.network.edge_count + 1)
        self.workspace.run_to(OPEN)
        state.in_slice = True
        for _, pairs, arcs in graph.edge_blocks("building"):
            forward = graph.capacities(pairs.cost01)
            restore.add_flows(graph.net, pairs.tail, arcs, np.where(forward <= modest, forward, 0))
        graph.levels[:], state.label = 0 if state.label else FINAL, 1
        self.reopen(np.empty(0, np.int64))

    def proceed(self, alone: bool = False, patient: Callable[[], bool] = lambda: True) -> None:
        if self.state.step < PIVOT:
            self._start()
        if self.rule.guard[thesis.OVERFLOWED]:
            raise InputError("under the thesis rule, flows add up past the limit of 63 bits; use the level rule")
        if self.state.step == PIVOT and not self.rule.heap.size[0]:
            self.state.step = MARK

    def advance(self, max_pivots: int) -> None:
        thesis.run_thesis_rule(self.graph.net, self.rule, self._counters, max_pivots, workspace.SLICE_WORK)

    def reopen(self, nodes: np.ndarray) -> None:
        self.graph.arrays.stale[:], self._origin = True, None  # this rule keeps no track
        thesis.price_forest(self.graph.net, self.rule, self._counters, np.empty(self.state.nodes, np.int32))
        self.state.step, self.state.in_slice = PIVOT, False

    def _overloads(self) -> int:
        return int(sums.value(thesis.sum_overloads(self.graph.net)))
