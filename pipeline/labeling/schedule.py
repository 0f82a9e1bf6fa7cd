"""Cycles of moves on one labelling. The kernels' loop makes them, a slice at a time."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ...formats.model.arrays import Number
from ...formats.model.energy import Energy, Pairs
from ...formats.model.grid import Planes
from ...kernels import sums
from ...kernels.costs import Costs
from ...kernels.labeling import descent as kernels
from ...kernels.labeling.model import total_energy
from ...kernels.labeling.move import NONE, Binary, Labels, Move, link_labels
from ...kernels.lattice import TUNING, keeps_planes
from ...kernels.overflow import INT64_MAX
from ..core.workspace import Workspace, threads_for
from ..solver.api import solve
from .model import MultiLabel

LOG_ROWS = 64  # moves that may gain in one slice


@functools.lru_cache(16)
def cycle_of(count: int, moves: str, falling: bool = False) -> np.ndarray:
    """The two labels of each move. A swap's second label rises from its first, or else is `falling` towards it."""
    if moves == "expansion":
        return np.arange(count, dtype=np.int32).repeat(2)
    first, second = np.triu_indices(count, 1)
    return np.stack((first, count + first - second if falling else second), axis=1).astype(np.int32).reshape(-1)


class Descent:
    def __init__(self, model: MultiLabel, labels: np.ndarray) -> None:
        """`labels` is flat and int32, and changes in place."""
        self.labels = labels
        nodes = model.nodes
        count = model.count
        lists = np.empty(nodes, np.int32), np.full(nodes + count, NONE, np.int32), np.empty(nodes + count, np.int32)
        self.state = Labels(
            labels, labels.copy(), labels.copy(), *lists, np.empty(count, np.int32), np.empty(count, np.int32)
        )
        number, edges = model.kernel.unary.dtype, model.weights.size + 2 * nodes * model.has_label_costs
        costs = np.empty((2, nodes + count), number)
        ends = np.empty((2, edges), np.int32)
        capacities = np.empty((2, edges), number)
        self.binary = Binary(costs[0], costs[1], ends[0], ends[1], capacities[0], capacities[1])
        self.move = Move(max_stake=model.max_stake, violation=NONE, max_excess=math.inf, max_capacity=math.inf)
        self.turn_to(model)
        self._whole = self._costs(True)

    def turn_to(self, model: MultiLabel) -> None:
        """One that differs in its table alone."""
        self.model = model
        self.energies = [self.energy()]  # at the start, and after each move of the runs that keep a history

    def energy(self) -> Number:
        model = self.model.kernel._replace(table=self.model.table) if self.model.has_stand_ins else self.model.kernel
        return sums.value(total_energy(model, self.labels, self.state.sizes))

    def _costs(self, on_lattice: bool) -> Costs:
        """Of the move in hand; on a lattice, of every move."""
        binary, offsets = self.binary, self.model.offsets
        nodes, edges = (self.model.nodes, self.model.weights.size) if on_lattice else (self.move.size, self.move.edges)
        ends = (
            (binary.tail[:0], binary.head[:0], offsets)
            if on_lattice
            else (binary.tail[:edges], binary.head[:edges], offsets[:0])
        )
        return Costs(
            binary.cost0[:nodes], binary.cost1[:nodes], *ends, binary.forward[:edges], binary.backward[:edges], 0.0, 0.0
        )

    def _refine(self, workspace: Workspace, schedule: kernels.Schedule) -> None:
        """Solve the move in hand with refinement steps."""
        cost0, cost1, tail, head, offsets, forward, backward, *_ = self._costs(schedule.on_lattice)
        edges: Pairs | Planes = Pairs(tail, head, forward, backward)
        if schedule.on_lattice:
            runs = np.stack(
                np.broadcast_arrays(2 * np.arange(offsets.size), 2 * offsets.size, cost0.size - offsets), axis=1
            )
            edges = Planes(offsets, forward.reshape(offsets.size, -1), backward.reshape(offsets.size, -1), runs=runs)
        workspace.labels[:] = solve(Energy.from_columns(cost0, cost1, edges), ties=schedule.ties).labels
        schedule.refined = True

    def _add_history(self, rows: list[list[float]], moves: int) -> None:
        """Back from the energy now, so that a huge or infinite cost that has gone leaves no error behind."""
        floats = self.model.table.dtype.kind == "f"
        energy = self.energies[-1]
        later = []
        if rows:
            energy = self.energy() if floats else energy + sum((int(high) << 32) + int(low) for _, high, low, _ in rows)
        for number, first, second, _ in reversed(rows):
            later += [energy] * (moves - int(number) + 1)
            energy -= (
                (first + second if math.isfinite(first) else -math.inf) if floats else (int(first) << 32) + int(second)
            )
            moves = int(number) - 1
        known = self.energies[-1]
        self.energies += [known] * (moves - self._recorded) + [min(known, each) for each in reversed(later)]

    def run(
        self,
        order: np.ndarray,
        max_cycles: int | None,
        schedule: kernels.Schedule | None = None,
        watcher: Callable[[int], bool] | None = None,
        each_move: bool = False,
    ) -> bool:
        """Returns whether no move can gain any more.

        `schedule` has the rules for ties and for the end. With a `watcher` there is a history, and it is asked whether
        to go on, with the moves so far: after each slice, or after `each_move`.
        """
        model, schedule = self.model, schedule or kernels.Schedule()
        planes, cycle_moves = model.offsets.size, order.size // 2
        last = INT64_MAX if max_cycles is None else min(INT64_MAX, max_cycles * cycle_moves)
        is_lattice = keeps_planes(planes, model.nodes, model.weights.size)
        schedule.min_lattice_nodes = TUNING.min_guess_edges // 2 if is_lattice else INT64_MAX
        schedule.has_label_costs = model.has_label_costs
        schedule.has_stand_ins = model.has_stand_ins
        schedule.threads = threads_for(model.nodes + model.weights.size) if planes else 1
        log = np.empty((LOG_ROWS, 4))
        times = np.zeros(model.count + cycle_moves, np.int64)
        cycle = kernels.Cycle(schedule, self.move, order, times, log, model.table)
        if cycle_moves and order[0] != order[1]:
            link_labels(self.state)
        arguments = model.kernel, model.bounds, self.state, self.binary, cycle
        workspace = Workspace(self._whole, schedule.ties)
        self._recorded = 0
        while True:
            schedule.max_moves = min(last, self._recorded + 1) if each_move else last
            status = workspace.drive(kernels.descend, schedule.threads, *arguments)
            if watcher:
                self._add_history(log[: schedule.logged].tolist(), schedule.moves)
            is_idle = each_move and schedule.moves == self._recorded and not schedule.cutting
            self._recorded = schedule.moves
            if status == kernels.UNPROVED:
                self._refine(workspace, schedule)
            patient = not watcher or is_idle or watcher(schedule.moves)
            if status == kernels.CONVERGED or schedule.moves >= last or not patient:
                return status == kernels.CONVERGED
