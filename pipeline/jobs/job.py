"""The one way from an instance or a checkpoint to a report."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ...formats.errors import InputError, naming
from ...formats.host.cores import limited_cores
from ...formats.model.energy import Energy
from ..reductions.improvement import run_and_improve
from ..reductions.relaxation import Relaxer
from ..solver.engine import Engine
from ..solver.result import proof_of
from ..solver.settings import RunSettings
from .footprint import Budget, require_room
from .report import Report, summarize

SUBMODULAR, RELAX, IMPROVE = "", "relax", "improve"  # what a job makes of its energy, by the option's name
MIN_COMPACTED_EDGES = 1_000_000


def mode_of(relax: bool, improve: bool) -> str:
    """An improvement has the relaxation's bound too."""
    return IMPROVE if improve else RELAX if relax else SUBMODULAR


def compacted(energy: Energy) -> Energy:
    """A large lattice as planes, which take a third of an edge list's memory. Edges keep their numbers."""
    from ...formats.stored.energy_columns import as_planes

    if energy.planes or energy.edge_count < MIN_COMPACTED_EDGES or not (planes := as_planes(energy, least_fill=0.5)):
        return energy
    if planes.runs is None or len(planes.runs) > energy.node_count:
        return energy
    shared = planes._replace(backward=planes.forward) if np.array_equal(planes.forward, planes.backward) else planes
    number, costs = energy.pairs.cost01.dtype, shared.costs()
    costs = [column.astype(number) for column in costs]
    return energy.annotated(planes=shared._replace(forward=costs[0], backward=costs[-1])).annotated()


def admitted(energy: Energy, rule: str, budget: Budget | None = None) -> Energy:
    """An energy as it was read, made ready for a job. Raises InputError if there is not the memory to solve it."""
    require_room(energy, rule, budget)
    return compacted(energy)


def is_same_instance(stored: Energy, energy: Energy) -> bool:
    sizes = [(each.node_count, each.edge_count, each.constant, each.is_integer) for each in (stored, energy)]
    if sizes[0] != sizes[1] or not (
        np.array_equal(stored.cost0, energy.cost0) and np.array_equal(stored.cost1, energy.cost1)
    ):
        return False
    if stored.planes and energy.planes and np.array_equal(stored.planes.edge_runs(), energy.planes.edge_runs()):
        return all(map(np.array_equal, stored.planes[:3], energy.planes[:3])) or _same_edges(stored, energy)
    return _same_edges(stored, energy)


def _same_edges(stored: Energy, energy: Energy) -> bool:
    columns = ((stored.pairs_at(part), pairs) for part, pairs in energy.edge_blocks("comparing"))
    return all(
        all(map(np.array_equal, (*one[:2], *one.tables()), (*other[:2], *other.tables()))) for one, other in columns
    )


class Job(NamedTuple):
    """Runs once: its report may use up the solver's memory to find the flow."""

    name: str
    runner: Engine | Relaxer

    @classmethod
    def start(cls, name: str, energy: Energy, rule: str, threads: int | None, mode: str = SUBMODULAR) -> Self:
        """The energy should have been `admitted`."""
        make_engine = partial(Engine.of, rule=rule, threads=threads)
        return cls(name, Relaxer(energy, make_engine, mode == IMPROVE) if mode else make_engine(energy))

    @classmethod
    def resume(
        cls,
        name: str,
        checkpoint: Path,
        threads: int | None = None,
        vet: Callable[..., Energy] | None = None,
        budget: Budget | None = None,
    ) -> Self:
        """`vet` gets the stored energy and options before the network is built. It raises, or returns the energy."""
        from ...formats.stored.checkpoint import read_checkpoint

        with naming(checkpoint), limited_cores(threads):
            stored = read_checkpoint(checkpoint)
            stored = stored._replace(energy=vet(stored.energy, stored.options)) if vet else stored
            require_room(stored.energy, stored.options["rule"], budget)
            make_engine = partial(Engine.restored, stored, threads)
            relax, improve = stored.options["relax"], stored.options["improve"]
            return cls(name, Relaxer(stored.energy, make_engine, improve) if relax else make_engine())

    @classmethod
    def go_on(
        cls, name: str, read: Callable[[], Energy], checkpoint: Path, rule: str, threads: int | None, mode: str
    ) -> Self:
        """From a checkpoint, which must be of this instance and these options."""

        def vet(stored: Energy, options: dict[str, object]) -> Energy:
            if (found := (options["rule"], mode_of(bool(options["relax"]), bool(options["improve"])))) != (rule, mode):
                flags = f"--rule {found[0]}" + f" --{found[1]}" * bool(found[1])
                raise InputError(f"it is of a run with other options; give {flags}, or choose another checkpoint")
            if not is_same_instance(stored, energy := read()):
                raise InputError(
                    f"it is of another instance than {name}; choose another checkpoint, or remove this one"
                )
            return stored.annotated(expected=energy.expected, terminals=energy.terminals, shape=energy.shape)

        return cls.resume(name, checkpoint, threads, vet)

    @property
    def engine(self) -> Engine:
        return self.runner.engine if isinstance(self.runner, Relaxer) else self.runner

    def run(self, settings: RunSettings) -> Report:
        runner = self.runner
        energy, rule = runner.energy, runner.options.rule
        if isinstance(runner, Engine):
            result = runner.run(settings)
            return Report(summarize(self.name, energy, result, rule), energy, result, proof_of(result))
        if not runner.options.improve:
            relaxation = runner.run(settings)
            return Report(summarize(self.name, energy, relaxation, rule), energy, relaxation, runner.proof)
        relaxation, found = run_and_improve(runner, settings)
        return Report(summarize(self.name, energy, found, rule), energy, found, runner.proof, relaxation.labels)
