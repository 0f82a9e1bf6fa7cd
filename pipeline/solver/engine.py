"""One energy through its runs, edits and checkpoints."""

import math
import weakref
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from ...formats.errors import BusyError
from ...formats.host.cores import limited_cores
from ...formats.model.arrays import Number
from ...formats.model.energy import Energy
from ..core.problem import prepare
from ..core.workspace import NO_TRACE, Workspace
from .edits import Edit, edited, merged
from .ledger import Ledger
from .optimum import Verdict, judge
from .owner import Owner
from .result import Proof, Result, proof_of
from .run import Run
from .settings import PathLike, RunSettings, SolverOptions, checked_options
from .stop import outcome_of_stop
from .stopwatch import Stopwatch
from .warm_start import WarmStart, is_local

if TYPE_CHECKING:
    from ...formats.stored.checkpoint import Checkpoint


class Engine:
    """`run` takes the workspace for itself. Whoever calls another method that uses it does so through `hold`.

    The ledger has the energy with all edits, and the workspace may lag behind it. Ctrl-C or a MemoryError may come at
    any call. The ledger is always right, so a solve that is left half done starts cold from it.
    """

    relaxed: Energy | None = None  # the energy whose doubling this solves, if it does
    saved = False  # whether the last checkpoint was written
    log_bookmark: Any = None
    has_logged = False  # whether a log may have rows of this solve
    best_bound: Number = -math.inf
    warm: WarmStart | None = None  # once an edit has been made to this workspace
    current_run: Run | None = None
    _upcoming: Workspace | None = None  # of an edit that needs a cold start
    _is_half_edited = False
    _encoded: Any = None  # the instance as a checkpoint holds it

    def __init__(self, workspace: Workspace, options: SolverOptions, threads: int | None, stopwatch: Stopwatch) -> None:
        self.workspace = workspace
        self.options = options
        self.threads = threads
        self.stopwatch = stopwatch
        self.owner = Owner(threads)
        self.hold = self.owner.hold
        self.ledger = Ledger(workspace.problem.energy)
        self.proofs: weakref.WeakSet[Proof] = weakref.WeakSet()  # of the results to tell before an edit
        self.on_basis: weakref.WeakSet[Proof] = weakref.WeakSet()  # those of them to tell before a pivot too

    @classmethod
    def of(cls, energy: Energy, rule: str, threads: int | None, ties: int = 0, start_label: int | None = None) -> Self:
        options = checked_options(rule, threads, ties, start_label)
        stopwatch = Stopwatch()
        with limited_cores(threads):
            problem = stopwatch.timed("build", prepare, energy)
            workspace = Workspace.of(problem, options.ties, rule == "thesis", options.start_label)
        return cls(workspace, options, threads, stopwatch)

    @classmethod
    def after(cls, energy: Energy, result: Result) -> Self:
        """For edits to what `solve` has solved. It goes on from that basis, if the result still has it."""
        proof = proof_of(result)
        if not isinstance(proof.source, Workspace):
            return cls.of(energy, "level", None)
        engine = cls(proof.source, SolverOptions("level", proof.source.ties, None), None, Stopwatch())
        engine._watch(proof)
        return engine

    @classmethod
    def restored(cls, stored: "Checkpoint", threads: int | None = None, energy: Energy | None = None) -> Self:
        """`energy` is the one that the basis belongs to, if that is not the stored one."""
        from ..core.snapshot import restore

        options = SolverOptions(**stored.options)
        checked_options(options.rule, threads, options.ties, options.start_label)
        with limited_cores(threads):
            thesis = options.rule == "thesis"
            workspace = restore(stored.state, energy or stored.energy, options.ties, thesis, options.start_label)
            stopwatch = Stopwatch.restored(stored.seconds, stored.cpu_seconds, stored.phase_seconds)
            if not workspace.is_begun:
                # With a limit shorter than the build, runs that each began it anew would never get past it.
                stopwatch.timed("build", workspace.build)
        engine = cls(workspace, options, threads, stopwatch)
        engine.best_bound = stored.best_bound
        engine.has_logged = options.log is not None
        return engine

    @property
    def energy(self) -> Energy:
        """The workspace's, which lacks the edits that wait."""
        return self.workspace.problem.energy

    def shown(self, value: Any) -> Any:
        """An objective or a bound as the user knows it."""
        return value if self.relaxed is None else value / 2 + self.relaxed.constant

    def deadline(self, time_limit: float | None) -> float:
        """On the stopwatch, for a run that begins now. A first run's limit covers the making of the normal form too."""
        if time_limit is None:
            return math.inf
        return time_limit + (self.stopwatch.seconds if self.workspace.is_begun else 0.0)

    def _watch(self, proof: Proof) -> None:
        proof.owner = self.owner
        self.proofs.add(proof)
        self.on_basis.add(proof)

    def release_basis(self) -> None:
        """Before the basis changes, let the results that still look at it keep what they need."""
        if self.on_basis:
            for proof in list(self.on_basis):
                proof.before_pivots()
            self.on_basis.clear()

    def untorn(self, single_slab: bool = False) -> Workspace:
        """The workspace, begun again if an error has torn it."""
        if self.workspace.is_torn:
            self.release_basis()
            self.warm = None
            self.workspace.reset()
        if single_slab:
            self.workspace.keep_to_one_slab()
        return self.workspace

    def take_slice(self, max_pivots: int = 0, trace: np.ndarray = NO_TRACE, until_savable: bool = False) -> bool:
        """`Workspace.advance_in_phase`, on the stopwatch. Returns whether the slice took all its budget."""
        workspace = self.workspace
        self.release_basis()
        if self.warm and workspace.is_optimal:
            self.stopwatch.timed("finish", self.warm.finish_by_revision)
            if workspace.is_done:
                return False
        return self.stopwatch.timed(workspace.phase, workspace.advance_in_phase, max_pivots, trace, until_savable)

    def at_basis(self, single_slab: bool = True) -> Workspace:
        """One that has an active node or is optimal. Unless `single_slab`, each slab may have its own."""
        while not (self.untorn(single_slab).is_optimal or self.workspace.can_pivot):
            self.take_slice()
        return self.workspace

    def ready_to_save(self) -> Workspace:
        while not self.untorn().can_be_saved:
            self.take_slice(until_savable=True)
        return self.workspace

    def replace_workspace(self, workspace: Workspace) -> None:
        self.warm = None
        self.workspace = workspace

    def edit(self, edit: Edit) -> None:
        """It waits for `take_in_edits`. Raises InputError, and changes nothing, if the energy could not be solved."""
        ledger, workspace = self.ledger, self._upcoming or self.workspace
        if not edit.ids.size:
            return
        if not self._is_half_edited and is_local(workspace, ledger.pending, edit):
            ledger.pending.append(edit)
            return
        ledger.columns.share()  # the new energy shares them
        problem = prepare(edited(ledger.columns.energy, [*merged(ledger.pending), edit]))
        self.ledger, self._upcoming = Ledger(problem.energy), workspace.successor(problem)

    def _take_in_warm(self) -> bool:
        if self.workspace.is_torn or not self.workspace.is_built or self.workspace.problem.form.rewritten:
            return False
        if self.workspace.is_done and not self.workspace.bound_totals()[1]:
            return False  # with no flow to keep, as before the first seeds of a label, a guess is the better start
        workspace = self.at_basis()
        self.warm = self.warm or WarmStart(workspace)
        return self.stopwatch.timed("start", self.warm.apply, self.ledger)

    def take_in_edits(self) -> Self:
        was_half_edited = self._is_half_edited
        if not (self.ledger.pending or self._upcoming or was_half_edited):
            return self
        if self.current_run:
            raise BusyError("the solver was edited during its run; it can take the edit in once that run has ended")
        self._is_half_edited = True
        for proof in list(self.proofs):
            proof.before_edit()
        self.proofs.clear()
        self.on_basis.clear()
        self.stopwatch = Stopwatch()
        if self._upcoming:
            self.replace_workspace(self._upcoming)
            self._upcoming = None
        if was_half_edited or (self.ledger.pending and not self._take_in_warm()):
            self.ledger.take_in()
            problem = self.stopwatch.timed("build", prepare, self.ledger.columns.energy)
            self.replace_workspace(self.workspace.successor(problem))
        self.best_bound = -math.inf
        self.has_logged = False
        self._is_half_edited = False
        return self

    def result(self, verdict: Verdict | None, run: Run) -> Result:
        """Without a verdict, that of a stop."""
        workspace = self.workspace
        if verdict:
            labels = self.stopwatch.timed("finish", workspace.labels.copy)
            value, bound = verdict.energy, verdict.bound
            proof = Proof(workspace, run.version, verdict.tolerance)
        else:
            labels, value, bound, flow = self.stopwatch.timed(workspace.phase, outcome_of_stop, workspace)
            self.best_bound = bound = min(value, max(bound, self.best_bound))
            proof = Proof(flow, run.version, None)
        self._watch(proof)
        labels = labels.reshape(self.energy.shape or labels.shape)
        status = "optimal" if verdict else "stopped"
        return Result(status, value, bound, labels, workspace.pivots, self.stopwatch.seconds, proof)

    def run(self, settings: RunSettings) -> Result:
        run = Run(self, settings)
        try:
            with limited_cores(self.threads):
                return run.to_its_end()
        finally:
            if self.current_run is run:
                self.current_run = None
                self.stopwatch.stop()

    def checkpoint(self) -> "Checkpoint":
        """Good until the next pivot or edit."""
        from ...formats.stored.checkpoint import Checkpoint
        from ..core import snapshot

        workspace = self.ready_to_save()
        status = "optimal" if workspace.is_done and judge(workspace).proved else "stopped"
        energy, stopwatch = self.relaxed or self.energy, self.stopwatch
        state = snapshot.take(workspace)
        stored = Checkpoint(energy, state, self.options._asdict(), stopwatch.seconds, self.best_bound, status)
        if not stopwatch.is_complete:
            return stored
        return stored._replace(cpu_seconds=stopwatch.cpu_seconds, phase_seconds=dict(stopwatch.phase_seconds))

    def save(self, path: PathLike) -> None:
        from ...formats.stored.checkpoint import encode_instance, write_checkpoint

        stored = self.checkpoint()
        if self._encoded is None or self._encoded[0] is not stored.energy:
            self._encoded = stored.energy, encode_instance(stored.energy)
        write_checkpoint(stored, path, self._encoded[1])

    def _reduced(self) -> tuple[Any, ...]:
        self.take_in_edits()
        self.ledger.columns.share()  # a copy may share them
        options = self.options
        if not self.workspace.is_begun:
            return Engine.of, (self.energy, options.rule, self.threads, options.ties, options.start_label)
        stored = self.checkpoint()
        return Engine.restored, (stored._replace(state=stored.state.detached()), self.threads)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.hold(self._reduced)
