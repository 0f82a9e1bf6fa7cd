"""The one estimate of memory that `info` states, that refuses a run before it starts, and that paces a batch."""

from typing import NamedTuple, Self

import numpy as np

from ...formats.host.limits import require_memory, solve_memory
from ...formats.model.energy import Energy
from ..core.workspace import Workspace

PROCESS_BYTES = 170_000_000  # Python with the libraries of any command, and the blocks in which passes work


def _column_bytes(energy: Energy) -> int:
    edges = energy.planes.costs() if energy.planes else [*energy.pairs[:2], *energy.pairs.costs()]
    return sum(column.nbytes for column in (energy.cost0, energy.cost1, *edges))


class Footprint(NamedTuple):
    """In bytes. The peak is that of `solve` with a result, a log and checkpoints, of `resume`, and of `verify`."""

    instance: int
    network: int  # with the normal form, if that is not the instance itself
    beside: int  # the most that one step takes beside the network: a flow, or a checkpoint's columns
    verifying: int

    @property
    def peak(self) -> int:
        return PROCESS_BYTES + self.instance + max(self.network + self.beside, self.verifying)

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

    def require(self, held: int = 0) -> None:
        """For a process that holds the instance already, and `held` bytes of the network."""
        require_memory(self.network + self.beside - held, "a run, with its result and its checkpoints,")
