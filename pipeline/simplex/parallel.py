"""A cold solve on several cores: slabs solved side by side and then joined, or both start labels raced.

Threads work only inside `advance`, so between two calls a team can be logged, saved and stopped like any run.
"""

import contextlib
import threading
import time
from collections.abc import Sequence

import numpy as np

from ...formats.arrays import INT64_MAX, Number, frozen
from ...formats.cores import side_by_side, usable_cores
from ...formats.limits import fits_in_memory
from ...kernels import export, warm
from ...kernels.layouts import FINAL, Lattice
from ...kernels.tally import ACTIVE, BUDGET
from . import crash, rules
from .building import build_in_steps
from .network import Graph
from .problem import Problem
from .rules import LevelRule, Simplex
from .strategy import LEAST_NODES_A_THREAD, Forecast, forecast, slabs

SECONDS_A_SHIFT = 0.1
HEAD_START = 0.025  # seconds; starting a rival costs the lead up to a sixth of that


class Team(Simplex):
    def __init__(self, members: list[LevelRule], threads: int) -> None:
        self.members, self.threads, self.graph = members, threads, members[0].graph

    def counts(self) -> np.ndarray:
        return np.sum([member.counts() for member in self.members], axis=0)

    def _halt(self) -> None:
        self.deadline = 0.0
        for member in self.members:
            member.tally.counts[BUDGET] = 0

    def _work(self, idle: list[LevelRule]) -> None:
        with contextlib.suppress(IndexError):
            while member := idle.pop(0):
                while not member.resting:
                    member.advance(INT64_MAX)
                    if self.resting or time.perf_counter() >= self.deadline:
                        return self._halt()

    def advance(self, max_pivots: int) -> int:
        before, idle = self.pivots, [member for member in self.members if not member.resting]
        self.deadline, self.sound = time.perf_counter() + SECONDS_A_SHIFT, False
        for member in self.members:
            member.tally.counts[BUDGET] = rules.SLICE_WORK
        working = threading.Semaphore(0)

        def work() -> None:
            try:
                self._work(idle)
            finally:
                working.release()

        jobs = [work] * max(1, min(self.threads, len(idle)))
        try:
            side_by_side(jobs, self._halt)
        finally:
            self._halt()
            self.sound = all(working.acquire(blocking=False) for _ in jobs)
        return self.pivots - before

    def _handed_to(self, rule: LevelRule) -> LevelRule:
        rule.tally.counts[:ACTIVE], rule.tally.counts[BUDGET] = self.counts()[:ACTIVE], rules.SLICE_WORK
        return rule


class Slabs(Team):
    """Each slab is a simplex run on its own nodes. Putting the seams back is an edit, so a warm start ends the job."""

    def __init__(self, graph: Graph, parts: Sequence[range], dense: bool, threads: int) -> None:
        """Takes the edges between slabs out of a graph with no flow."""
        super().__init__([LevelRule(graph, dense, part) for part in parts], threads)
        net = graph.net
        assert isinstance(net, Lattice)
        crossing = [
            (np.arange(max(part.start, part.stop - offset), min(part.stop, net.parent.size - offset)), arc)
            for part in parts[:-1]
            for arc, offset in enumerate(net.offsets)
            if offset > 0
        ]
        tails = np.concatenate([tails for tails, _ in crossing])
        self.arcs = np.concatenate([np.full(tails.size, arc, np.int32) for tails, arc in crossing])
        heads, width = tails + net.offsets[self.arcs], net.degree + 1
        slots = np.stack((tails * width + self.arcs, heads * width + net.degree - 1 - self.arcs), 1)
        self.tails, self.heads = tails.astype(np.int32), heads.astype(np.int32)
        self.capacities = net.values[slots].astype(np.int64)
        net.values[slots] = 0
        self.whole = LevelRule(graph, dense)

    @property
    def resting(self) -> bool:
        return all(member.resting for member in self.members)

    def standing(self) -> tuple[Number, Number]:
        self.whole.tally.totals[:] = np.sum([member.tally.totals for member in self.members], axis=0)
        (worth, objective, bound), (fall, rise) = self.whole.origin(), self.whole.moved()
        tail, head = (self.graph.levels[ends] == FINAL for ends in (self.tails, self.heads))
        cut = np.concatenate((self.capacities[tail & ~head, 0], self.capacities[head & ~tail, 1]))
        seams = (int((cut >> 32).sum()) << 32) + int((cut & 0xFFFFFFFF).sum())
        return worth.objective(objective - fall + seams), worth.bound(bound + rise)

    def graph_with_seams(self) -> Graph:
        """A copy of the flows, in which the edges between slabs are back and carry none."""
        graph = self.graph.with_own_values()
        export.add_capacities(graph.net, frozen(self.tails), self.arcs, *np.ascontiguousarray(self.capacities.T))
        return graph

    def queue(self) -> np.ndarray:
        return np.concatenate([member.queue() for member in self.members])

    def alone(self) -> LevelRule:
        warm.replace_capacities(self.graph.net, self.tails, self.arcs, np.zeros_like(self.capacities), self.capacities)
        self.whole.reopen(np.concatenate((self.tails, self.heads, self.queue(), *(m.waiting for m in self.members))))
        return self._handed_to(self.whole)


class Rival(LevelRule):
    """A run whose first slices build its graph, so that the run it races never waits for that."""

    def __init__(self, problem: Problem, label: int, dense: bool) -> None:
        graph, self.building = build_in_steps(problem, label)
        super().__init__(graph, dense)
        self.built = False

    @property
    def resting(self) -> bool:
        return self.built and super().resting

    def advance(self, max_pivots: int) -> int:
        if self.built:
            return super().advance(max_pivots)
        if next(self.building, True):
            self.start()
            self.built = True
        return 0


class Race(Team):
    """A run that gets a rival from the other label, once it has pivoted for longer than that will need to set up.

    The first member is the one that is logged and saved, and is kept unless the other finishes first.
    """

    def __init__(self, lead: LevelRule, head_start: float) -> None:
        super().__init__([lead], 2)
        self.head_start = head_start

    def advance(self, max_pivots: int) -> int:
        lead, problem = self.members[0], self.graph.problem
        if len(self.members) == 1 and self.head_start < 0 and fits_in_memory(2 * problem.memory):
            self.members.append(Rival(problem, 1 - lead.graph.working_label, lead.last_in_first_out))
        if len(self.members) > 1:
            return super().advance(max_pivots)
        began, made = time.perf_counter(), lead.advance(max_pivots)
        self.head_start -= time.perf_counter() - began
        return made

    @property
    def resting(self) -> bool:
        return any(member.resting for member in self.members)

    def standing(self) -> tuple[Number, Number]:
        return self.members[0].standing()

    def alone(self) -> LevelRule:
        return self._handed_to(next((member for member in self.members if member.resting), self.members[0]))


def _race(graph: Graph, guess: Forecast, began: float) -> Race:
    lead = LevelRule(graph, guess.dense).start()
    lead.tally.counts[BUDGET] = rules.SLICE_WORK // 2 + 1
    return Race(lead, HEAD_START + time.perf_counter() - began)


def _slabs(graph: Graph, guess: Forecast, parts: list[range]) -> Slabs:
    team = Slabs(graph, parts, guess.dense, len(parts))
    side_by_side([member.start for member in team.members])
    return team


def is_small(problem: Problem) -> bool:
    return problem.network.node_count < LEAST_NODES_A_THREAD


def would_race(problem: Problem) -> bool:
    """If memory allows, and the probe finds no firm cut."""
    return usable_cores() > 1 and not is_small(problem) and not slabs(problem, forecast(problem), usable_cores())


def start(problem: Problem, guess: Forecast) -> Simplex:
    """A firm guess saves more than further cores would, so that run stays alone."""
    if is_small(problem) or (threads := usable_cores()) < 2:
        return crash.start(problem, guess)
    began, (graph, guessed) = time.perf_counter(), crash.build(problem, guess)
    if guessed:
        return guessed
    parts = slabs(problem, guess._replace(label=graph.working_label), threads)
    return _slabs(graph, guess, parts) if parts else _race(graph, guess, began)
