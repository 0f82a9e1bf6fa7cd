"""The memory in which the compiled `cut` works, and the slices in which Python calls it."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Self

import numpy as np

from ...formats import progress
from ...formats.arrays import INT64_MAX
from ...formats.cores import side_by_side, usable_cores
from ...formats.limits import require_memory
from ...kernels.cut import cut
from ...kernels.jit import Choice, Column, Fixed, dtype_of
from ...kernels.simplex.counters import TRACED_PIVOT
from ...kernels.state import ANY_LABEL, BEGIN, DONE, PIVOT, SWEEP, Costs, State, Tuning
from ...kernels.team import DISMISSED, TICKET_WORDS, assist
from ...kernels.workspace import Space
from .memory import aligned_bytes

TUNING = Tuning(min_lattice_edges=2000, min_degree=4, min_guess_edges=200, min_band_nodes=32_768)
SLICE_WORK = 400_000  # nodes that the pivot rule visits in one slice: some tens of milliseconds
ITEMS_PER_THREAD = 120_000  # nodes and edges; starting a thread costs as much as solving a few thousand
MAX_IDLE_BYTES = 1 << 18  # a larger workspace stays with its result, whose flow then needs no second solve
NO_MEMORY, NO_TRACE = np.empty(0, np.uint8), np.empty(0, TRACED_PIVOT)


def threads_for(items: int) -> int:
    return 1 if items < 2 * ITEMS_PER_THREAD else min(usable_cores(), items // ITEMS_PER_THREAD)


class Workspace:
    """Its memory only grows, so one serves graphs of any shape in turn."""

    costs: Costs

    def __init__(self) -> None:
        self.state = State(start_label=ANY_LABEL, max_pivots=INT64_MAX)
        self.space = Space(self.state, TUNING, NO_MEMORY, np.zeros(TICKET_WORDS, np.int64), NO_TRACE)

    def begin(self, costs: Costs, ties: int, threads: int | None = None, known_flow: float = math.inf) -> None:
        """Turn to other costs, from a new workspace or one that is done."""
        self.costs, state = costs, self.state
        state.ties, state.known_flow, state.step, state.needed_bytes = ties, known_flow, BEGIN, 0
        state.threads = threads or threads_for(costs.cost0.size + costs.forward.size)

    def grow(self) -> None:
        state, old = self.state, self.space.memory
        if state.needed_bytes > old.size:
            require_memory(state.needed_bytes, "a solve of {:,} nodes", state.nodes)
            memory = aligned_bytes(state.needed_bytes, recycled=state.step != BEGIN)
            memory[: state.kept_bytes] = old[: state.kept_bytes]
            self.space = self.space._replace(memory=memory)

    def with_helpers(self, lead: Callable[[], Any], costs: Costs, threads: int) -> Any:
        """Call a driver while other threads take parts of the steps that it shares."""
        space = self.space
        space.tickets[:] = 0
        dismiss = partial(space.tickets.put, DISMISSED, 1)
        helpers = [partial(assist, space, costs, SLICE_WORK)] * (min(threads, usable_cores()) - 1)
        jobs: list[Callable[[], Any]] = [lambda: (lead(), dismiss())[0], *helpers]
        return side_by_side(jobs, dismiss)[0]

    def advance(self, stops: int = 0) -> bool:
        """One slice, which also ends at a step whose bit is in `stops`. Returns whether it took all its budget."""
        state = self.state
        if state.needed_bytes > self.space.memory.size:
            self.grow()
        if state.threads == 1 or (state.step == PIVOT and state.slabs == 1) or not self.space.memory.size:
            return cut(self.space, self.costs, SLICE_WORK, stops) >= SLICE_WORK
        lead = partial(cut, self.space, self.costs, SLICE_WORK, stops)
        return bool(self.with_helpers(lead, self.costs, state.threads) >= SLICE_WORK)

    def run_to(self, *steps: int, phase: str = "building", patient: Callable[[], bool] = lambda: True) -> None:
        """Go on to the next of these steps. The sweeps are cut short once the caller is no longer `patient`."""
        state, stops, reported = self.state, sum(1 << step for step in steps), False
        while True:
            spent = self.advance(stops)
            if state.step in steps or state.step == DONE:
                break
            if spent:
                progress.report("sweeping" if state.step == SWEEP else phase, state.step - BEGIN, DONE)
                reported = True
            if state.step == SWEEP and not patient():
                state.hurry = True
        if reported:
            progress.report(phase, DONE, DONE)

    def array(self, start: int, size: int, dtype: np.dtype) -> np.ndarray:
        return np.frombuffer(self.space.memory, dtype, size, start)

    def arrays(self, described: Any) -> Any:
        """What a driver has described in plain tuples, with an array for each Column and a Fixed for each Choice."""
        if not isinstance(described, tuple):
            return described
        if len(described) == len(Choice._fields):
            return Fixed(described[0])
        if len(described) == len(Column._fields):
            address, size, kind = described
            return self.array(address - self.space.memory.ctypes.data, size, dtype_of(kind))
        return tuple(map(self.arrays, described))

    def copy(self) -> Self:
        """With the same network, flow and labels, and no basis."""
        other = type(self)()
        other.costs, other.state = self.costs, State.from_buffer_copy(self.state)
        other.space = other.space._replace(state=other.state)
        other.state.kept_bytes = 0
        other.grow()
        other.space.memory[: self.state.at_level] = self.space.memory[: self.state.at_level]
        return other


_idle: list[Workspace] = []  # at most one for each thread that has solved at the same time


def borrow() -> Workspace:
    try:
        return _idle.pop()
    except IndexError:
        return Workspace()


def give_back(workspace: Workspace) -> bool:
    """Keep one that is done for the next cut, if it is small. Returns whether it was kept."""
    if is_small := workspace.space.memory.size <= MAX_IDLE_BYTES:
        del workspace.costs
        _idle.append(workspace)
    return is_small
