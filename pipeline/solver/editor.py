"""Edits to an engine's energy. Local ones are made to the basis in hand; any other starts the engine again."""

from typing import Self

from ...formats.cores import limited_cores
from ...formats.energy import Energy
from ...kernels.state import ALLOCATE, DONE
from ..simplex.last_optimum import LastOptimum
from ..simplex.network import Graph
from ..simplex.problem import prepare
from ..simplex.run import Simplex
from .edits import Edit, edited, merged
from .engine import Engine
from .ledger import Ledger
from .result import Result, proof_of
from .settings import RunSettings, SolverOptions
from .warm_start import WarmStart, is_local


class Editor:
    """An exception may come at any point. The ledger is always right, so whatever is left half done starts cold."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.ledger = engine, Ledger(engine.problem.energy)
        self.warm = WarmStart(engine.simplex.graph)
        self.ahead = False  # whether the ledger may have an energy that the engine has not

    @classmethod
    def after(cls, energy: Energy, result: Result) -> Self:
        """For edits to what `solve` has solved. It goes on from that basis, if the result still has it."""
        if not isinstance(graph := proof_of(result).source, Graph):
            return cls(Engine.of(energy, "level", None))
        (engine := Engine(Simplex(graph), SolverOptions("level", graph.state.ties, None), None)).proofs.add(
            proof_of(result)
        )
        return cls(engine)

    def edit(self, edit: Edit) -> None:
        """Raises InputError, and changes nothing, if the energy could then not be solved."""
        ledger = self.ledger
        if edit.ids.size and not self.ahead and is_local(self.engine.simplex.graph, ledger.pending, edit):
            ledger.pending.append(edit)
        elif edit.ids.size:
            ledger.columns.own = {}  # the new energy shares them
            with limited_cores(self.engine.threads):
                problem = prepare(edited(ledger.columns.energy, [*merged(ledger.pending), edit]))
            self.ahead, self.ledger = True, Ledger(problem.energy)
            self.engine.restart(problem)
            self.ahead = False

    def _take_in_warm(self) -> bool:
        simplex = self.engine.simplex
        if not simplex.sound or simplex.state.step <= ALLOCATE:
            return False
        simplex.proceed(alone=True)
        if simplex.state.step == DONE and simplex.last_optimum is None:
            simplex.last_optimum = LastOptimum(simplex.graph)
        self.warm = self.warm if self.warm.graph is simplex.graph else WarmStart(simplex.graph)
        if self.warm.graph.problem.form.rewritten or (nodes := self.warm.apply(self.ledger)) is None:
            return False
        simplex.reopen(nodes)
        simplex.reset_counts()
        self.engine.reset_progress()
        return True

    def up_to_date(self) -> Engine:
        """The engine, with every edit taken in."""
        engine, ledger, was_ahead = self.engine, self.ledger, self.ahead
        if ledger.pending or was_ahead:
            self.ahead = True
            engine.release_for_edit()
            with limited_cores(engine.threads):
                if was_ahead or not self._take_in_warm():
                    ledger.take_in()
                    engine.restart(prepare(ledger.columns.energy))
            self.ahead = False
        return engine

    def run(self, settings: RunSettings) -> Result:
        return self.up_to_date().run(settings, self.ledger.version())
