"""Cycles of moves on one labelling. The kernels' loop makes them, a slice at a time."""

import functools
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...formats.arrays import INT64_MAX, Number
from ...formats.energy import Energy, Pairs
from ...formats.grid import Planes
from ...kernels import sums
from ...kernels.labeling import descent as kernels
from ...kernels.labeling.model import total_energy
from ...kernels.labeling.move import NONE, Binary, Labels, Move, link_labels
from ...kernels.lattice import suits_lattice
from ...kernels.state import DONE, Costs
from ..simplex import workspace
from ..simplex.network import Graph
from ..simplex.problem import STORED_DEGREE, prepare
from ..solver.optimum import minimize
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
        self.labels, nodes, count = labels, model.nodes, model.count
        lists = np.empty(nodes, np.int32), np.full(nodes + count, NONE, np.int32), np.empty(nodes + count, np.int32)
        self.state = Labels(
            labels, labels.copy(), labels.copy(), *lists, np.empty(count, np.int32), np.empty(count, np.int32)
        )
        number, edges = model.kernel.unary.dtype, model.weights.size + 2 * nodes * model.has_label_costs
        costs, ends, capacities = (
            np.empty((2, nodes + count), number),
            np.empty((2, edges), np.int32),
            np.empty((2, edges), number),
        )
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

    def _refine(self, space: workspace.Workspace, schedule: kernels.Schedule) -> None:
        """Solve the move in hand with refinement steps."""
        cost0, cost1, tail, head, offsets, forward, backward, *_ = self._costs(schedule.on_lattice)
        edges: Pairs | Planes = Pairs(tail, head, forward, backward)
        if schedule.on_lattice:
            runs = np.stack(
                np.broadcast_arrays(2 * np.arange(offsets.size), 2 * offsets.size, cost0.size - offsets), axis=1
            )
            edges = Planes(offsets, forward.reshape(offsets.size, -1), backward.reshape(offsets.size, -1), runs=runs)
        problem = prepare(Energy.from_columns(cost0, cost1, edges))
        Graph(problem, space).labels()[:], space.state.proved = minimize(problem, schedule.ties)[0], True

    def _add_history(self, rows: list[list[float]], moves: int) -> None:
        """Back from the energy now, so that a huge or infinite cost that has gone leaves no error behind."""
        floats, energy, later = self.model.table.dtype.kind == "f", self.energies[-1], []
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
        model, schedule, planes = self.model, schedule or kernels.Schedule(), self.model.offsets.size
        last = INT64_MAX if max_cycles is None else min(INT64_MAX, max_cycles * (order.size // 2))
        suits = 2 * planes <= STORED_DEGREE or suits_lattice(workspace.TUNING, planes, model.nodes, model.weights.size)
        schedule.min_lattice_nodes = workspace.TUNING.min_guess_edges // 2 if suits else INT64_MAX
        schedule.has_label_costs, schedule.has_stand_ins = model.has_label_costs, model.has_stand_ins
        schedule.threads, self._recorded = workspace.threads_for(model.nodes + model.weights.size), 0
        times, log = np.zeros(model.count + order.size // 2, np.int64), np.empty((LOG_ROWS, 4))
        given = (
            model.kernel,
            model.bounds,
            self.state,
            self.binary,
            kernels.Descent(schedule, self.move, order, times, log, model.table),
        )
        link_labels(self.state) if order.size and order[0] != order[1] else None
        (space := workspace.borrow()).begin(self._whole, 0, 1)
        while True:
            space.grow()
            schedule.max_moves = min(last, self._recorded + 1) if each_move else last
            one_slice = partial(kernels.descend, space.space, *given, workspace.SLICE_WORK)
            status = (
                space.with_helpers(one_slice, self._whole, schedule.threads)
                if schedule.threads > 1 and planes
                else one_slice()
            )
            if watcher:
                self._add_history(log[: schedule.logged].tolist(), schedule.moves)
            moved, self._recorded = schedule.moves > self._recorded, schedule.moves
            if status == kernels.UNPROVED:
                self._refine(space, schedule)
            patient = not watcher or (each_move and not moved and not schedule.cutting) or watcher(schedule.moves)
            if status == kernels.CONVERGED or schedule.moves >= last or not patient:
                break
        if not schedule.cutting and not space.state.part:
            space.state.step = DONE
            workspace.give_back(space)
        return status == kernels.CONVERGED
