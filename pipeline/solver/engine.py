"""Runs of one problem: limits, refinement steps, results and checkpoints round its simplex."""

import math
import time
import weakref
from typing import TYPE_CHECKING, Any, Self

from ...formats.access.paths import absolute
from ...formats.arrays import INT64_MAX, Number
from ...formats.cores import limited_cores
from ...formats.energy import Energy
from ..simplex import hard
from ..simplex.network import Graph
from ..simplex.problem import Problem, prepare
from ..simplex.run import Simplex, ThesisSimplex
from .ledger import Version
from .optimum import Verdict, judge, refined
from .result import Proof, Result
from .settings import PathLike, RunSettings, SolverOptions, checked_options

if TYPE_CHECKING:
    from ...formats.stored.checkpoint import Checkpoint
    from .recorder import Recorder


def _cold(problem: Problem, options: SolverOptions) -> Simplex:
    graph = Graph.begun(problem, options.ties, thesis := options.rule == "thesis")
    if options.start_label is not None:
        graph.state.start_label = options.start_label
    return ThesisSimplex(graph) if thesis else Simplex(graph)


class Engine:
    relaxed: Energy | None = None  # the energy whose doubling this solves, if it does
    saved = False  # whether the last checkpoint was written
    log_bookmark: Any = None

    def __init__(self, simplex: Simplex, options: SolverOptions, threads: int | None, seconds: float = 0.0) -> None:
        self.simplex, self.options, self.threads = simplex, options, threads
        self.proofs: weakref.WeakSet[Proof] = weakref.WeakSet()  # of the results that may still look at the graph
        self.on_basis: weakref.WeakSet[Proof] = weakref.WeakSet()  # those of them that the next pivot concerns
        self._encoded: Any = None  # the instance as a checkpoint holds it
        self.reset_progress()
        self.seconds = seconds

    @classmethod
    def of(cls, energy: Energy, rule: str, threads: int | None, ties: int = 0, start_label: int | None = None) -> Self:
        began, options = time.perf_counter(), checked_options(rule, threads, ties, start_label)
        with limited_cores(threads):
            return cls(_cold(prepare(energy), options), options, threads, time.perf_counter() - began)

    @property
    def problem(self) -> Problem:
        return self.simplex.graph.problem

    @property
    def energy(self) -> Energy:
        return self.problem.energy

    def reset_progress(self) -> None:
        self.best_bound: Number = -math.inf
        self.seconds, self.refinements = 0.0, 0

    def restart(self, problem: Problem) -> None:
        with limited_cores(self.threads):
            self.simplex = _cold(problem, self.options)
        self.reset_progress()

    def shown(self, value: Any) -> Any:
        """An objective or a bound as the user knows it."""
        return value if self.relaxed is None else value / 2 + self.relaxed.constant

    def _release(self) -> None:
        for proof in list(self.on_basis):
            proof.before_pivots()
        self.on_basis.clear()

    def release_for_edit(self) -> None:
        for proof in list(self.proofs):
            proof.before_edit()
        self.proofs.clear()
        self.on_basis.clear()

    def started(self, alone: bool = True, patient: Any = lambda: True) -> Simplex:
        """The simplex at a basis; at one basis if `alone`, and else perhaps at one for each slab."""
        with limited_cores(self.threads):
            if not self.simplex.sound:
                self._release()
                self.simplex = _cold(self.problem, self.options)
            if alone and self.simplex.state.slabs > 1:
                self._release()
            self.simplex.proceed(alone, patient)
        return self.simplex

    def _refine(self, verdict: Verdict) -> None:
        self._release()
        self.refinements += 1
        simplex = _cold(refined(self.simplex.graph, verdict, self.refinements), self.options)
        simplex.earlier_counts, self.simplex = self.simplex.counts()[:-1], simplex

    def _bounds(self) -> tuple[Number, Number]:
        objective, bound = self.simplex.bounds()
        return self.shown(objective), self.shown(bound)

    def _pivot(self, settings: RunSettings, deadline: float, recorder: "Recorder | None") -> Verdict | None:
        """Returns None at a limit."""
        watcher = settings.watcher or (lambda pivots, bounds: True)
        last = min(
            INT64_MAX, self.simplex.pivots + int(INT64_MAX if settings.max_pivots is None else settings.max_pivots)
        )
        while True:
            if (simplex := self.started(settings.is_counted, settings.patience(deadline))).finished:
                simplex.finish()
                if (verdict := judge(simplex.graph)).proved:
                    return verdict
                self._refine(verdict)
            elif (
                (pivots := simplex.pivots) >= last
                or not watcher(pivots, self._bounds)
                or time.perf_counter() >= deadline
            ):
                return None
            else:
                self._release()
                recorder.advance(simplex, last - pivots) if recorder else simplex.advance(last - pivots)

    def _result(self, verdict: Verdict | None, epoch: float, version: Version | None) -> Result:
        simplex, energy = self.started(alone=False), self.energy
        if verdict:
            labels, value, bound = simplex.graph.labels().copy(), verdict.energy, verdict.bound
        else:
            labels = simplex.graph.basis_labels()
            if (value := energy.sum_costs(labels)) == math.inf:
                value = energy.sum_costs(labels := hard.feasible_labels(self.problem.network, labels))
            self.best_bound = bound = min(value, max(simplex.bounds()[1], self.best_bound))
        self.proofs.add(proof := Proof(simplex.graph, version or energy, verdict.tolerance if verdict else None))
        self.on_basis.add(proof)
        self.seconds, labels = time.perf_counter() - epoch, labels.reshape(energy.shape or labels.shape)
        return Result("optimal" if verdict else "stopped", value, bound, labels, simplex.pivots, self.seconds, proof)

    def run(self, settings: RunSettings, version: Version | None = None) -> Result:
        """`version` stands for the energy in the result, if edits may change that in place."""
        with limited_cores(self.threads):
            return self._run(settings, version)

    def _run(self, settings: RunSettings, version: Version | None) -> Result:
        began = time.perf_counter()
        settings = settings.checked()
        deadline = began + (math.inf if settings.time_limit is None else settings.time_limit)
        simplex = self.started(settings.is_counted, settings.patience(deadline))
        epoch, log = began - self.seconds, None if settings.log is None else str(absolute(settings.log))
        self.options = self.options._replace(
            log=log, log_every=settings.log_every, checkpoint_every=settings.checkpoint_every
        )
        if not settings.is_logged and settings.checkpoint is None:
            return self._result(self._pivot(settings, deadline, None), epoch, version)

        from .recorder import Recorder

        with Recorder(self, simplex, settings, epoch) as recorder:
            try:
                result = self._result(self._pivot(settings, deadline, recorder), epoch, version)
            except KeyboardInterrupt:
                if self.simplex.sound:
                    self.simplex.state.hurry = True
                    recorder.finish(self.simplex, self._result(None, epoch, version))
                raise
            recorder.finish(self.simplex, result)
        return result

    def checkpoint(self) -> "Checkpoint":
        """Good until the next run or edit."""
        from ...formats.stored.checkpoint import Checkpoint
        from . import snapshot

        basis = snapshot.take(simplex := self.started(alone=False))
        status = "optimal" if simplex.finished else "stopped"
        return Checkpoint(
            self.relaxed or self.energy, basis, self.options._asdict(), self.seconds, self.best_bound, status
        )

    @classmethod
    def restored(cls, stored: "Checkpoint", threads: int | None = None, energy: Energy | None = None) -> Self:
        """`energy` is the one that the basis belongs to, if that is not the stored one."""
        from . import snapshot

        options = SolverOptions(**stored.options)
        checked_options(options.rule, threads, options.ties, options.start_label)
        with limited_cores(threads):
            simplex = snapshot.restore(stored.basis, energy or stored.energy, options)
        engine = cls(simplex, options, threads, stored.seconds)
        engine.best_bound = stored.best_bound
        return engine

    def save(self, path: PathLike) -> None:
        from ...formats.stored.checkpoint import encode_instance, write_checkpoint

        with limited_cores(self.threads):
            stored = self.checkpoint()
            if self._encoded is None or self._encoded[0] is not stored.energy:
                self._encoded = stored.energy, encode_instance(stored.energy)
        write_checkpoint(stored, path, self._encoded[1])

    def __reduce__(self) -> tuple[Any, ...]:
        if not self.simplex.state.step:
            return Engine.of, (self.energy, self.options.rule, self.threads, *self.options[1:3])
        stored = self.checkpoint()
        basis = stored.basis._replace(residual=stored.basis.residual[:].copy())
        return Engine.restored, (stored._replace(basis=basis), self.threads)
