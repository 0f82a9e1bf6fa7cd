"""What the seams between slabs add to the gap of their bases, in units."""

import numpy as np

from ..compiler.jit import scalar_kernel
from ..compiler.machine import at
from ..sums import add
from .layouts import FINAL, Network, arc_range, excess, far_end, node_at, residual


@scalar_kernel
def add_open_cut(
    total: tuple[int, int], net: Network, order: np.ndarray, final_is_zero: bool, start: int, stop: int
) -> tuple[int, int]:
    """The residuals from the nodes with label 0 in a range of places to any node with label 1."""
    for place in range(start, stop):
        node = node_at(order, place)
        if (net.level[at(node)] == FINAL) == bool(final_is_zero):
            first, end = arc_range(net, node)
            for arc in range(first, end):
                is_one = (net.level[at(far_end(net, node, arc))] == FINAL) != bool(final_is_zero)
                total = add(total, residual(net, node, arc) * is_one)
    return total


@scalar_kernel
def holds_as_much(net: Network, amount: float) -> bool:
    """Whether all excesses and deficits together reach an amount. Most often the first few do."""
    node = 0
    while amount > 0 and node < net.parent.size:
        amount -= abs(excess(net, node))
        node += 1
    return amount <= 0
