"""The one estimate of memory that `info` states, that refuses a run before it starts, and that paces a batch."""

import contextlib
from typing import NamedTuple, Self

import numpy as np

from ...formats.errors import InputError
from ...formats.host import limits
from ...formats.host.limits import format_bytes, solve_memory
from ...formats.model.energy import Energy
from ..core.problem import prepare
from ..core.workspace import Workspace
from ..reductions.relaxation import doubled

PROCESS_BYTES = 170_000_000  # Python with the libraries of any command, and the blocks in which passes work
MAX_BYTES_PER_ITEM = 800  # no estimate is higher, for a node or an edge


def _column_bytes(energy: Energy) -> int:
    edges = energy.planes.costs() if energy.planes else [*energy.pairs[:2], *energy.pairs.costs()]
    return sum(column.nbytes for column in (energy.cost0, energy.cost1, *edges))


class Footprint(NamedTuple):
    """In bytes. The peak is that of `solve` with a result, a log and checkpoints, of `resume`, and of `verify`."""

    instance: int
    network: int  # with the normal form, if that is not the instance itself
    scratch: int  # the most that one step takes beside the network: a flow, or a checkpoint's columns
    verifying: int

    @property
    def peak(self) -> int:
        return PROCESS_BYTES + self.instance + max(self.network + self.scratch, self.verifying)

    @classmethod
    def _of(cls, nodes: int, edges: int, instance: int, network: int, unit: int, floats: bool, by_edge: bool) -> Self:
        flow = (edges + nodes) * unit + 3 * nodes
        checkpoint = 16 * nodes + (edges * 14 if by_edge else edges * 2 * (8 if floats else 2))
        return cls(instance, network, max(flow, checkpoint), 8 * edges + (42 if floats else 18) * nodes)

    @classmethod
    def of_counts(cls, nodes: int, edges: int, cost_bytes: int = 4, degree: int | None = None) -> Self:
        """From a file's header. Without the `degree` of a compact file, the layout is taken to be the larger one."""
        instance = 2 * cost_bytes * (nodes + edges) + (0 if degree else 8 * edges)
        network = solve_memory(nodes, edges, cost_bytes, degree)
        return cls._of(nodes, edges, instance, network, cost_bytes, cost_bytes > 4, not degree)

    @classmethod
    def of(cls, workspace: Workspace, relaxed: Energy | None = None) -> Self:
        """`relaxed` is the instance, if the workspace is its doubling's."""
        energy, form, _ = workspace.problem
        layout = workspace.plan()
        nodes, edges = energy.node_count, energy.edge_count
        network = layout.size + 2 * layout.arcs + (25 * nodes if relaxed else 0)  # with the arc of each edge
        unit = 8 if layout.rounding.wide else 4
        found = cls._of(nodes, edges, _column_bytes(energy), network, unit, not energy.is_integer, not layout.degree)
        if relaxed:
            found = found._replace(instance=found.instance + _column_bytes(relaxed))
        if isinstance(form.base_flow, np.ndarray):  # general tables are judged as whole columns
            network += 24 * edges + 16 * nodes
            found = found._replace(network=network, verifying=found.verifying + 128 * edges)
        return found

    @classmethod
    def of_energy(cls, energy: Energy, thesis: bool = False) -> Self:
        """What `info` states."""
        try:
            return cls.of(Workspace.of(prepare(energy), thesis=thesis))
        except InputError:
            return cls.of_unsolvable(energy, thesis)

    @classmethod
    def of_unsolvable(cls, energy: Energy, thesis: bool) -> Self:
        """That of its relaxation, if it has one; or else from its counts."""
        with contextlib.suppress(InputError):
            if both := doubled(energy):
                return cls.of(Workspace.of(prepare(both), thesis=thesis), energy)
        return cls.of_counts(energy.node_count, energy.edge_count, energy.cost0.itemsize)


class Budget(NamedTuple):
    """A limit on the peak of a process that solves."""

    size: int
    name: str  # as the subject of a sentence
    remedy: str

    def refusal(self, peak: int) -> str:
        needed, allowed = format_bytes(peak), format_bytes(self.size)
        return f"a run needs about {needed} of memory at its peak, and {self.name} is {allowed}; {self.remedy}"


def require_room(energy: Energy, rule: str, budget: Budget | None = None) -> None:
    """Refuse a run that could not finish, for an energy as it was read. Most are too small to need the estimate."""
    most = MAX_BYTES_PER_ITEM * (energy.node_count + energy.edge_count)
    if limits.fits_in_memory(most) and (budget is None or PROCESS_BYTES + most <= budget.size):
        return
    footprint = Footprint.of_energy(energy, rule == "thesis")
    if budget and footprint.peak > budget.size:
        raise InputError(budget.refusal(footprint.peak))
    if not limits.fits_in_memory(footprint.network + footprint.scratch):
        own = PROCESS_BYTES + _column_bytes(energy)
        machine = Budget(own + limits.available_memory(), "the most that it can have", "use a larger machine")
        raise InputError(machine.refusal(footprint.peak))
