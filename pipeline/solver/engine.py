"""Runs, limits, edits and checkpoints round one simplex.

An exception may come at any point. So a change of several steps first takes the simplex out of `Work`, and puts it
back when it is whole; without one, the next run starts cold from the ledger, which is always right.
"""

import math
import numbers
import time
import weakref
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...formats.access.paths import absolute
from ...formats.arrays import INT64_MAX, Number
from ...formats.cores import limited_cores, usable_cores
from ...formats.energy import Energy
from ...formats.errors import InputError
from ...kernels.tally import ACTIVE
from ..simplex import crash, hard, parallel
from ..simplex.building import build_graph
from ..simplex.problem import Problem, prepare
from ..simplex.rules import LevelRule, Rule, Simplex, ThesisRule
from ..simplex.strategy import forecast
from .edits import Edit, Ledger, edited, merged
from .optimum import Verdict, judge, refined
from .result import Proof, Result
from .settings import RULES, PathLike, RunSettings, SolverOptions, require_at_least
from .ties import TieBreaker
from .totals import Totals
from .warm_start import WarmStart, is_local

if TYPE_CHECKING:
    from ...formats.stored.checkpoint import Checkpoint
    from .recorder import Recorder


class Work:
    """All that belongs to one energy and the edits that were local to it."""

    def __init__(self, problem: Problem) -> None:
        self.ledger = Ledger(problem.energy)
        self.problem: Problem | None = problem  # of the ledger without its pending edits
        self.simplex: Simplex | None = None
        self.warm: WarmStart | None = None
        self.memos: tuple[TieBreaker, Totals | None] | None = None  # from the last optimum, or since the last edit
        self.best_bound: Number = -math.inf
        self.seconds, self.rounds = 0.0, 0


def checked_options(rule: str, threads: int | None, ties: int, start_label: int | None) -> SolverOptions:
    if rule not in RULES:
        raise InputError(f"rule must be 'level' or 'thesis', not {rule!r}")
    if ties not in (0, 1) or start_label not in (0, 1, None):
        raise InputError(f"ties and start_label must be 0 or 1, not {ties!r} and {start_label!r}")
    if threads is not None:
        require_at_least(threads, 1, "threads", numbers.Integral)
    return SolverOptions(rule, int(ties), None if start_label is None else int(start_label))


class Engine:
    relaxed: Energy | None = None  # the energy whose doubling this solves, if it does

    def __init__(self, problem: Problem, options: SolverOptions, threads: int | None, seconds: float) -> None:
        self.options, self.threads, self.work = options, threads, Work(problem)
        self.work.seconds = seconds
        self._proofs: weakref.WeakSet[Proof] = weakref.WeakSet()
        self.encoded: Any = None  # the instance as a checkpoint holds it

    @classmethod
    def of(cls, energy: Energy, rule: str, threads: int | None, ties: int = 0, start_label: int | None = None) -> Self:
        began, options = time.perf_counter(), checked_options(rule, threads, ties, start_label)
        with limited_cores(threads):
            return cls(prepare(energy, rule), options, threads, time.perf_counter() - began)

    @property
    def energy(self) -> Energy:
        return self.work.ledger.energy()

    def shown(self, value: Any) -> Any:
        """An objective or a bound as the user knows it."""
        return value if self.relaxed is None else value / 2 + self.relaxed.constant

    def edit(self, edit: Edit) -> None:
        work = self.work
        if not edit.ids.size:
            return
        if work.problem and is_local(work.problem, work.ledger.pending, edit):
            work.ledger.pending.append(edit)
        else:
            work.ledger.columns.own = {}  # the new energy shares them
            energy = edited(work.ledger.columns.energy, [*merged(work.ledger.pending), edit])
            with limited_cores(self.threads):
                self.work = Work(prepare(energy, self.options.rule))

    def _take_in_edits(self, work: Work) -> None:
        for proof in list(self._proofs):
            proof.before_edit()
        self._proofs.clear()
        simplex, memos, warm, by_planes = work.simplex, work.memos, work.warm, bool(work.ledger.columns.energy.planes)
        work.simplex = work.problem = work.memos = work.warm = None
        work.best_bound, work.seconds, work.rounds = -math.inf, 0.0, 0
        if simplex is None or not simplex.sound:
            return work.ledger.take_in()
        rule = simplex.alone()
        ties, totals = memos or (TieBreaker(rule.graph, self.options.ties), None)
        ties.before_edit()
        warm = warm or WarmStart(rule.graph)
        if (nodes := warm.apply(work.ledger)) is not None:
            rule.reopen(nodes)
            rule.tally.counts[:ACTIVE] = 0
            energy = rule.graph.problem.energy
            memos = ties, totals if totals and by_planes == bool(energy.planes) else Totals(energy)
            work.problem, work.warm, work.memos, work.simplex = rule.graph.problem, warm, memos, rule

    def _cold(self, problem: Problem, alone: bool) -> Simplex:
        guess, label = forecast(problem), self.options.start_label
        if self.options.rule == "thesis":
            return ThesisRule(build_graph(problem, 1)).start(guess.label if label is None else label)
        if label is not None:
            return LevelRule(build_graph(problem, label), guess.dense).start()
        return (crash if alone else parallel).start(problem, guess)

    def _release(self) -> None:
        for proof in list(self._proofs):
            proof.before_pivots()

    def _step(self, change: Callable[[], Simplex]) -> Simplex:
        self._release()
        self.work.simplex = None
        self.work.simplex = simplex = change()
        return simplex

    def started(self, alone: bool = True) -> Simplex:
        """The run for the energy with all its edits; as one basis if `alone`."""
        work = self.work
        if work.ledger.pending:
            self._take_in_edits(work)
        if work.simplex is None or not work.simplex.sound:
            if work.problem is None or work.warm:  # edits have outdated its survey
                work.problem = prepare(work.ledger.columns.energy, self.options.rule)
            work.memos = work.warm = None
            work.simplex = self._cold(work.problem, alone)
        return self._step(work.simplex.alone) if alone and not isinstance(work.simplex, Rule) else work.simplex

    def _verdict(self, rule: Rule) -> Verdict:
        work, graph = self.work, rule.graph
        (ties, totals), work.memos = work.memos or (TieBreaker(graph, self.options.ties), None), None
        touched, energy = np.flatnonzero(rule.tally.touched), graph.problem.energy
        labels = ties.labels(touched)
        paid = totals.paid(energy, labels, touched) if totals else energy.cost_total(labels)
        bounds = totals.bound_totals(graph, touched) if totals else graph.bound_totals()
        rule.tally.touched[:] = False
        work.memos = ties, totals
        return judge(graph.problem, labels, paid, bounds)

    def _next_round(self, rule: Rule, verdict: Verdict, alone: bool) -> Simplex:
        work, counts = self.work, rule.counts()[:ACTIVE]
        work.rounds += 1
        problem = refined(rule.graph, verdict, work.rounds)
        work.memos, work.warm, work.problem = None, None, problem
        simplex = self._cold(problem, alone)
        first = simplex.members[0] if isinstance(simplex, parallel.Team) else simplex.alone()
        first.tally.counts[:ACTIVE] = counts
        return simplex

    def _pivot(
        self, settings: RunSettings, alone: bool, deadline: float, recorder: "Recorder | None"
    ) -> Verdict | None:
        """Returns None at a limit."""
        simplex, watcher = self.started(alone), settings.watcher
        last = INT64_MAX if settings.max_pivots is None else min(INT64_MAX, simplex.pivots + int(settings.max_pivots))

        def standing() -> tuple[Number, Number]:
            objective, bound = simplex.standing()
            return self.shown(objective), self.shown(bound)

        while True:
            if simplex.finished:
                if (verdict := self._verdict(rule := simplex.alone())).proved:
                    return verdict
                simplex = self._step(partial(self._next_round, rule, verdict, alone))
            elif simplex.resting:
                simplex = self._step(simplex.next_phase)
            elif (
                (pivots := simplex.pivots) >= last
                or (watcher and not watcher(pivots, standing))
                or time.perf_counter() >= deadline
            ):
                return None
            else:
                self._release()
                recorder.advance(simplex, last - pivots) if recorder else simplex.advance(last - pivots)

    def _result(self, verdict: Verdict | None, epoch: float) -> Result:
        work = self.work
        simplex, energy = self.started(alone=False), work.ledger.columns.energy
        if verdict:
            labels, value, bound = verdict[:3]
        else:
            labels = simplex.graph.labels()
            if (value := energy.sum_costs(labels)) == math.inf:
                value = energy.sum_costs(labels := hard.feasible_labels(simplex.graph.problem.network, labels))
            work.best_bound = bound = min(value, max(simplex.standing()[1], work.best_bound))
        proof = Proof(
            simplex if isinstance(simplex, parallel.Slabs) else simplex.graph,
            work.ledger.version,
            verdict.room if verdict else None,
        )
        self._proofs.add(proof)
        work.seconds, labels = time.perf_counter() - epoch, labels.reshape(energy.shape or labels.shape)
        return Result("optimal" if verdict else "stopped", value, bound, labels, simplex.pivots, work.seconds, proof)

    def run(self, settings: RunSettings) -> Result:
        with limited_cores(self.threads):
            return self._run(settings)

    def _run(self, settings: RunSettings) -> Result:
        began = time.perf_counter()
        settings.check()
        deadline = began + (math.inf if settings.time_limit is None else settings.time_limit)
        alone = settings.max_pivots is not None or (settings.is_logged and settings.log_every is not None)
        simplex = self.started(alone)
        epoch, log = began - self.work.seconds, None if settings.log is None else str(absolute(settings.log))
        self.options = self.options._replace(
            log=log, log_every=settings.log_every, checkpoint_every=settings.checkpoint_every
        )
        if not settings.is_logged and settings.checkpoint is None:
            return self._result(self._pivot(settings, alone, deadline, None), epoch)

        from .recorder import Recorder

        with Recorder(self, simplex, settings, epoch) as recorder:
            try:
                result = self._result(self._pivot(settings, alone, deadline, recorder), epoch)
            except KeyboardInterrupt:
                if self.work.simplex and self.work.simplex.sound:
                    recorder.finish(self.work.simplex, self._result(None, epoch))
                raise
            recorder.finish(self.started(alone=False), result)
        return result

    def checkpoint(self) -> "Checkpoint":
        """Good until the next run or edit."""
        from ...formats.stored.checkpoint import Checkpoint
        from . import snapshot

        basis, work = snapshot.take(self.started(alone=False)), self.work
        energy = self.relaxed or work.ledger.columns.energy
        return Checkpoint(energy, basis, self.options._asdict(), work.seconds, work.best_bound)

    @classmethod
    def restored(cls, stored: "Checkpoint", threads: int | None = None, energy: Energy | None = None) -> Self:
        """`energy` is the one that the basis belongs to, if that is not the stored one."""
        from . import snapshot

        options = SolverOptions(**stored.options)
        checked_options(options.rule, threads, options.ties, options.start_label)
        with limited_cores(threads):
            simplex = snapshot.restore(stored.basis, energy or stored.energy, options.rule, usable_cores())
        engine = cls(simplex.graph.problem, options, threads, stored.seconds)
        engine.work.simplex, engine.work.best_bound = simplex, stored.best_bound
        return engine

    def save(self, path: PathLike) -> None:
        from ...formats.stored.checkpoint import encode_instance, write_checkpoint

        with limited_cores(self.threads):
            stored = self.checkpoint()
            if self.encoded is None or self.encoded[0] is not stored.energy:
                self.encoded = stored.energy, encode_instance(stored.energy)
        write_checkpoint(stored, path, self.encoded[1])

    def __reduce__(self) -> tuple[Any, ...]:
        if self.work.simplex is None:
            return Engine.of, (self.energy, self.options.rule, self.threads, *self.options[1:3])
        stored = self.checkpoint()
        basis = stored.basis._replace(residual=stored.basis.residual[:].copy())
        return Engine.restored, (stored._replace(energy=self.energy, basis=basis), self.threads)
