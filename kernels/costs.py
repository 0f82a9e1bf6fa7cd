"""What a cut is given."""

from typing import Any, NamedTuple

from .columns import part_of
from .compiler.jit import Column, inline


class Costs(NamedTuple):
    """An energy in normal form. Its edges are planes if it has `offsets`, and else a list.

    In planes, cell `p·nodes + u` of the two capacities joins u to `u + offsets[p]`, or is 0.
    """

    cost0: Any
    cost1: Any
    tail: Any
    head: Any
    offsets: Any
    forward: Any
    backward: Any
    max_excess: float  # bounds that may spare the scan; inf if none is known
    max_capacity: float


@inline
def oriented(costs: Costs, mirrored: int) -> Costs:
    """The same costs, with the two labels exchanged if `mirrored`."""
    if not mirrored:
        return costs
    cost0, cost1, tail, head, offsets, forward, backward, max_excess, max_capacity = costs
    return Costs(cost1, cost0, tail, head, offsets, backward, forward, max_excess, max_capacity)


@inline
def node_costs(costs: Costs, start: int, stop: int) -> tuple[Column, Column]:
    return part_of(costs.cost0, start, stop), part_of(costs.cost1, start, stop)


@inline
def capacities(costs: Costs, start: int, stop: int) -> tuple[Column, Column]:
    """Of a range of listed edges, or of cells of the planes."""
    return part_of(costs.forward, start, stop), part_of(costs.backward, start, stop)


@inline
def listed_edges(costs: Costs, start: int, stop: int) -> tuple[Column, Column, Column, Column]:
    forward, backward = capacities(costs, start, stop)
    return part_of(costs.tail, start, stop), part_of(costs.head, start, stop), forward, backward
