"""Whether slabs' labels are worth keeping when they are joined, which fills the arcs from label 0 to label 1."""

from ..jit import scalar_kernel
from ..machine import at
from .layouts import FINAL, Network, arc_range, excess, head, residual


@scalar_kernel
def open_capacity(net: Network, from_final: bool, start: int, stop: int) -> float:
    """Of the arcs from a range's nodes on one side to the other side."""
    total = 0.0
    for node in range(start, stop):
        first, end = arc_range(net, node)
        for arc in range(first, end if (net.level[at(node)] == FINAL) == bool(from_final) else first):
            total += residual(net, node, arc) * ((net.level[at(head(net, node, arc))] == FINAL) != bool(from_final))
    return total


@scalar_kernel
def holds_as_much(net: Network, amount: float) -> bool:
    """Whether all excesses and deficits together reach an amount. Most often the first few do."""
    node = 0
    while amount > 0 and node < net.parent.size:
        amount, node = amount - abs(excess(net, node)), node + 1
    return amount <= 0
