"""Bringing a basis back in line with costs that have changed. The labels stay, so it stays feasible.

These kernels work on the view in which FINAL means label 0. `unsettled[u]` is set for each node that may be active.
"""

import numpy as np

from .forest import detach, parent_arc
from .jit import inline, kernel, wide
from .machine import at
from .layouts import FINAL, NONE, Network, excess, head, residual, reverse, send, set_excess, set_residuals


@inline
def move(net: Network, node: int, arc: int, amount: int) -> None:
    """Add flow to an arc and keep the excesses at its ends."""
    other = head(net, node, arc)
    send(net, node, arc, amount)
    set_excess(net, node, excess(net, node) - amount)
    set_excess(net, other, excess(net, other) + amount)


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
            room = 0 if net.level[at(u)] == FINAL else width
        elif parent_arc(net, u) != arc and parent_arc(net, v) != back and (onward == 0) != (homeward == 0):
            room = 0 if onward == 0 else width
        else:
            room = min(width, max(0, kept))
        set_residuals(net, u, arc, room, width - room)
        set_excess(net, u, excess(net, u) - (kept - room))
        set_excess(net, v, excess(net, v) + (kept - room))


@kernel
def settle(net: Network, nodes: np.ndarray, unsettled: np.ndarray) -> None:
    """Push the excess at `nodes`, of either sign, towards the roots as far as it fits.

    Where a deficit sticks in a tree labelled 1, or an excess in one labelled 0, the tree is split.
    """
    for start in nodes:
        node = wide(start)
        while True:
            unsettled[at(node)] = True
            arc, held = parent_arc(net, node), excess(net, node)
            if arc == NONE or held == 0:
                break
            parent = head(net, node, arc)
            amount = min(residual(net, node, arc), max(held, -residual(net, parent, reverse(net, arc))))
            move(net, node, arc, amount)
            if amount != held and (held > 0) == (net.level[at(node)] == FINAL):
                detach(net, node)
            if amount == 0:
                break
            node = parent
