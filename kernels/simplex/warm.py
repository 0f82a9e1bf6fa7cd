"""Bringing a basis back in line with costs that have changed. The labels stay, so it stays feasible."""

import numpy as np

from ..compiler.jit import kernel, wide
from ..compiler.machine import at
from .forest import parent_arc
from .layouts import FINAL, Network, excess, head, residual, reverse, set_excess, set_residuals


@kernel
def replace_capacities(net: Network, tails: np.ndarray, arcs: np.ndarray, old: np.ndarray, new: np.ndarray) -> None:
    """Change edges from the capacities `old` to `new`, both (edges, 2). What no longer fits becomes excess.

    A non-tree edge that was full is filled again. A slot may hold the sum of repeated pairs.
    """
    for edge in range(tails.size):
        u, arc = wide(tails[edge]), wide(arcs[edge])
        v, back = head(net, u, arc), reverse(net, arc)
        onward, homeward = residual(net, u, arc), residual(net, v, back)
        width = onward + homeward - old[edge, 0] - old[edge, 1] + new[edge, 0] + new[edge, 1]
        kept = onward - old[edge, 0] + new[edge, 0]  # the residual if the flow stayed as it is
        if (net.level[at(u)] == FINAL) != (net.level[at(v)] == FINAL):
            left = 0 if net.level[at(u)] == FINAL else width
        elif parent_arc(net, u) != arc and parent_arc(net, v) != back and (onward == 0) != (homeward == 0):
            left = 0 if onward == 0 else width
        else:
            left = min(width, max(0, kept))
        set_residuals(net, u, arc, left, width - left)
        set_excess(net, u, excess(net, u) - (kept - left))
        set_excess(net, v, excess(net, v) + (kept - left))
