"""One run of the simplex on one graph, under either pivot rule."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...formats.arrays import INT64_MAX, Number
from ...formats.errors import InputError
from ...formats.progress import steps
from ...kernels import evaluate, level, restore, sums, thesis, warm
from ...kernels.heap import new_heap
from ...kernels.layouts import FINAL, LAST_ARC, Arcs
from ...kernels.tally import ACTIVE, BLOCK, BUDGET, EDGE_STEPS, ROOT_STEPS, TOP_LEVEL, new_tally
from .network import Graph
from .problem import Worth

SLICE_WORK = 400_000  # nodes visited in one slice: some tens of milliseconds
NO_NODES = np.empty(0, np.int32)


class Origin(NamedTuple):
    """The objective and the bound, in units, when a run's totals were zero."""

    worth: Worth
    objective: int
    bound: int


class Simplex(ABC):
    """A run is in phases. `advance` is one kernel call, so an exception cannot leave half of it; other changes can."""

    graph: Graph
    sound = True  # false while threads may be at work on it

    @abstractmethod
    def advance(self, max_pivots: int) -> int:
        """Run one slice, and return the pivots made."""

    @abstractmethod
    def counts(self) -> np.ndarray:
        """Root steps, edge steps, recolourings and active nodes."""

    @abstractmethod
    def standing(self) -> tuple[Number, Number]:
        """The objective and the bound."""

    @abstractmethod
    def alone(self) -> "Rule":
        """This run as one basis, for one core."""

    @property
    @abstractmethod
    def resting(self) -> bool:
        """Whether this phase is over."""

    @property
    def finished(self) -> bool:
        return False

    def next_phase(self) -> "Simplex":
        return self.alone()

    @property
    def pivots(self) -> int:
        counts = self.counts()
        return int(counts[ROOT_STEPS] + counts[EDGE_STEPS])


class Rule(Simplex):
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.tally = new_tally(graph.net.parent.size)
        self.tally.counts[BUDGET] = SLICE_WORK
        self._origin: Origin | None = None

    @abstractmethod
    def _reopen(self, nodes: np.ndarray) -> None: ...

    def reopen(self, nodes: np.ndarray) -> None:
        """Go on from the basis in hand, after the excess or the edges of `nodes` have changed."""
        self._origin = None
        self._reopen(nodes.astype(np.int32, copy=False))

    def alone(self) -> "Rule":
        return self

    def counts(self) -> np.ndarray:
        return self.tally.counts[: ACTIVE + 1]

    @property
    def resting(self) -> bool:
        return not self.tally.counts[ACTIVE]

    @property
    def finished(self) -> bool:
        return self.resting

    def _overflows(self) -> int:
        """How far the flows exceed their capacities. No variable exceeds 1, so that is what they take off the bound."""
        return 0

    def moved(self) -> tuple[int, int]:
        """The objective's fall and the bound's rise, in units."""
        return int(sums.value(self.tally.totals[:2])), int(sums.value(self.tally.totals[2:]))

    def origin(self) -> Origin:
        if self._origin is None:
            (cheaper, filled), (fall, rise) = self.graph.bound_totals(), self.moved()
            flow = int(sums.value(filled))
            gap = int(sums.value(evaluate.add_misplaced_excess((0, 0), self.graph.working_view)))
            self._origin = Origin(self.graph.problem.worth(cheaper), flow + gap + fall, flow - self._overflows() - rise)
        return self._origin

    def standing(self) -> tuple[Number, Number]:
        (worth, objective, bound), (fall, rise) = self.origin(), self.moved()
        return worth.objective(objective - fall), worth.bound(bound + rise)


class LevelRule(Rule):
    """Works on the trees of one label, and after an edit or a guess on those of the other as well."""

    def __init__(self, graph: Graph, last_in_first_out: bool, nodes: range | None = None) -> None:
        """`nodes` is the slab, if the run is on one."""
        super().__init__(graph)
        self.last_in_first_out = last_in_first_out
        self.nodes = range(graph.net.parent.size) if nodes is None else nodes
        self.buckets = np.zeros(3 * (len(self.nodes) + 3), np.int32)
        self.waiting = NO_NODES  # the active nodes of the other label

    def start(self) -> "LevelRule":
        """Set up the slack basis on a graph that was just built."""
        level.start_levels(self.graph.working_view, self.buckets, self.tally, self.nodes.start, self.nodes.stop)
        return self

    @property
    def finished(self) -> bool:
        return not self.tally.counts[ACTIVE] and not self.waiting.size

    def next_phase(self) -> "LevelRule":
        self.graph.working_label ^= 1
        self.restart_levels(self.waiting, exchange=True)
        return self

    def advance(self, max_pivots: int) -> int:
        return level.run_level_rule(
            self.graph.working_view, self.buckets, self.tally, max_pivots, self.last_in_first_out
        )

    def queue(self) -> np.ndarray:
        """The active nodes of the working label, in order."""
        nodes = np.empty(self.tally.counts[ACTIVE], np.int32)
        level.list_queues(self.graph.net.link, self.buckets, self.tally.counts[TOP_LEVEL], nodes)
        return nodes

    def _fill_queues(self, candidates: np.ndarray) -> None:
        level.fill_queues(self.graph.working_view, self.buckets, self.tally, candidates)
        others = candidates[self.graph.levels[candidates] == FINAL]
        self.waiting = others[self.graph.misplaced(others)]

    def restart_levels(self, candidates: np.ndarray, exchange: bool = False) -> None:
        """Begin at level 0 from the basis in hand. The distinct `candidates` include every active node."""
        level.restart_levels(self.graph.levels[self.nodes.start : self.nodes.stop], self.buckets, exchange)
        if isinstance(self.graph.net, Arcs):
            self.graph.net.marks[LAST_ARC::3] = 0
        self._fill_queues(candidates)

    def _reopen(self, nodes: np.ndarray) -> None:
        marks = np.zeros(self.graph.levels.size, bool)
        warm.settle(self.graph.working_view, np.concatenate((nodes, self.queue(), self.waiting)), marks)
        unsettled = np.flatnonzero(marks).astype(np.int32)
        self.tally.touched[unsettled // BLOCK] = True
        self.restart_levels(unsettled)

    def restore(self, queue: np.ndarray) -> None:
        """Go on from a forest, levels and a queue that were stored. Levels that break an invariant start again."""
        graph, view = self.graph, self.graph.working_view
        parts = list(steps(slice(self.nodes.start, self.nodes.stop), "loading"))
        marks, populations = np.zeros(graph.levels.size, bool), np.zeros(len(self.nodes) + 2, np.int32)
        for part in parts:
            hanging = (graph.stored_excess()[part] != 0) & (graph.net.parent[part] >= 0)
            warm.settle(view, np.flatnonzero(hanging).astype(np.int32) + part.start, marks)
        for part in parts:
            marks[part] = graph.misplaced(part)
        queue = queue[(self.nodes.start <= queue) & (queue < self.nodes.stop)]
        queue = queue[marks[queue]]
        graph.net.link[queue] = np.arange(queue.size, dtype=np.int32)  # of a node that is listed twice, one place stays
        queue = queue[graph.net.link[queue] == np.arange(queue.size, dtype=np.int32)]
        marks[queue] = False
        rest = np.flatnonzero(marks[self.nodes.start : self.nodes.stop]).astype(np.int32) + self.nodes.start
        valid = all([restore.levels_are_valid(view, part.start, part.stop, populations) for part in parts])
        used = populations[: 1 + np.count_nonzero(populations[1:])]
        if valid and used[1:].all():
            self.buckets[level.POPULATION :: 3][: used.size] = used
            self._fill_queues(np.concatenate((queue, rest)))
        else:
            self.restart_levels(np.concatenate((queue, rest)))


class ThesisRule(Rule):
    """Works on the trees of both labels at once. Its graph is never mirrored, and FINAL means label 0."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph)
        nodes = graph.levels.size
        arrays = np.zeros(nodes, np.int32), np.zeros(nodes, np.int64), new_heap(nodes), np.zeros(7, np.int64)
        self.state = thesis.ThesisState(*arrays)

    def start(self, label: int) -> "ThesisRule":
        """Every edge has x01 basic, or its slack where saturating it could overflow."""
        graph, modest = self.graph, 2**61 // (self.graph.problem.network.edge_count + 1)
        for _, pairs, arcs in graph.edge_blocks("building"):
            forward = graph.problem.capacities(pairs.cost01)
            restore.add_flows(graph.net, pairs.tail, arcs, np.where(forward <= modest, forward, 0))
        graph.levels[:] = 0 if label else FINAL
        self.reopen(NO_NODES)
        return self

    def _reopen(self, nodes: np.ndarray) -> None:
        self.tally.touched[:] = True  # this rule keeps no track
        thesis.price_forest(self.graph.net, self.state, self.tally, np.empty(self.graph.levels.size, np.int32))
        self._check_overflow()

    @property
    def resting(self) -> bool:
        return not self.tally.counts[ACTIVE] and not self.state.guard[thesis.OVERFLOWED]

    def advance(self, max_pivots: int) -> int:
        self._check_overflow()
        pivots = thesis.run_thesis_rule(self.graph.net, self.state, self.tally, max_pivots)
        self._check_overflow()
        return pivots

    def _check_overflow(self) -> None:
        if self.state.guard[thesis.OVERFLOWED]:
            raise InputError("under the thesis rule, flows add up past the limit of 63 bits; use the level rule")

    def _overflows(self) -> int:
        return int(sums.value(evaluate.add_overflows((0, 0), self.graph.net)))


def run_to_the_end(rule: LevelRule) -> LevelRule:
    while not rule.finished:
        rule.next_phase() if rule.resting else rule.advance(INT64_MAX)
    return rule
