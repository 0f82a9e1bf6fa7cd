"""The solver that users hold."""

import copy
import time
from collections.abc import Callable
from typing import Self

from numpy.typing import ArrayLike

from ...formats.cores import limited_cores
from ...formats.energy import Energy
from ...formats.errors import InputError, naming
from ..simplex.problem import prepare
from .basis import Basis, basis_of
from .editor import Editor
from .edits import EDGE, NODE, checked_edit
from .engine import Engine
from .optimum import minimize
from .result import Proof, Result
from .settings import PathLike, Row, RunSettings, checked_options


class Solver:
    """Minimises an energy by the simplex method, in as many runs as the caller likes.

    `rule` is "level" or "thesis". `threads` limits the cores used; None means all. Nodes that are free at the optimum
    take the label `ties`. Every node starts at `start_label`; if that is None, the solver chooses where each starts.
    """

    def __init__(
        self,
        energy: Energy,
        rule: str = "level",
        threads: int | None = None,
        ties: int = 0,
        start_label: int | None = None,
    ) -> None:
        self._editor = Editor(Engine.of(energy, rule, threads, ties, start_label))

    @property
    def _engine(self) -> Engine:
        return self._editor.up_to_date()

    @property
    def energy(self) -> Energy:
        """The energy being minimised, with all edits so far."""
        return self._editor.ledger.energy()

    def run(
        self,
        max_pivots: int | None = None,
        time_limit: float | None = None,
        *,
        log: PathLike | None = None,
        log_every: int | None = None,
        callback: Callable[[Row], object] | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_every: float = 60,
    ) -> Result:
        """Pivot until the optimum or a limit; call again to go on. `max_pivots` counts this call's pivots.

        `log` is a .arrows, .csv or .jsonl file, and `callback` gets each of its rows as a dict: a few a second, or
        one each `log_every` pivots. `checkpoint` is written every `checkpoint_every` seconds and at the end.
        """
        return self._editor.run(
            RunSettings(max_pivots, time_limit, log, log_every, callback, checkpoint, checkpoint_every)
        )

    def basis(self) -> Basis:
        """The current basis of the reduced linear program."""
        return basis_of(self._engine.started().graph)

    def update_unary(self, nodes: ArrayLike, costs: ArrayLike) -> None:
        """Replace the two costs of each of `nodes`. The next run starts from the basis in hand."""
        self._editor.edit(checked_edit(NODE, nodes, costs, self._editor.ledger.columns.energy))

    def update_pairwise(self, edge_ids: ArrayLike, tables: ArrayLike) -> None:
        """Replace the four costs of each of `edge_ids`. The next run starts from the basis in hand."""
        self._editor.edit(checked_edit(EDGE, edge_ids, tables, self._editor.ledger.columns.energy))

    def save(self, path: PathLike) -> None:
        """Write a self-contained checkpoint. An earlier one stays whole until the new one is."""
        self._engine.save(path)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """The solver that `save` wrote, ready to go on."""
        from ...formats.stored.checkpoint import read_checkpoint

        solver = cls.__new__(cls)
        with naming(path):
            if (stored := read_checkpoint(path)).options["relax"]:
                raise InputError("this is a checkpoint of --relax or --improve; go on with it by 'pivotcut resume'")
            solver._editor = Editor(Engine.restored(stored))
        return solver

    def __getstate__(self) -> Engine:
        engine = self._engine
        self._editor.ledger.columns.own = {}  # a copy may share them
        return engine

    def __setstate__(self, engine: Engine) -> None:
        self._editor = Editor(engine)

    def __copy__(self) -> Self:
        return copy.deepcopy(self)


def solve(energy: Energy, rule: str = "level", threads: int | None = None, ties: int = 0) -> Result:
    """The minimum of a submodular energy. Nodes that are free at the optimum take the label `ties`."""
    began = time.perf_counter()
    if rule != "level":
        return Engine.of(energy, rule, threads, ties).run(RunSettings())
    if threads is None and type(ties) is int and 0 <= ties <= 1:
        labels, verdict, pivots, graph = minimize(prepare(energy), ties)
    else:
        ties = checked_options(rule, threads, ties, None).ties
        with limited_cores(threads):
            labels, verdict, pivots, graph = minimize(prepare(energy), ties)
    labels, proof = labels.reshape(energy.shape) if energy.shape else labels, Proof(graph, energy, verdict.tolerance)
    return Result("optimal", verdict.energy, verdict.bound, labels, pivots, time.perf_counter() - began, proof)
