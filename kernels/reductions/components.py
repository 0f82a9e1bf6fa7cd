"""Strongly connected components of a residual network, by Tarjan's method without recursion."""

import numpy as np

from ..compiler.jit import kernel, wide
from ..compiler.machine import at
from ..overflow import INT32_MAX
from ..simplex.layouts import NONE, Network, arc_range, head, residual

UNSEEN, DONE = -1, INT32_MAX


@kernel
def number_components(net: Network, component: np.ndarray, order: np.ndarray, scratch: np.ndarray) -> None:
    """Number the components among the nodes whose `order` is UNSEEN; the others must hold DONE.

    A residual arc never leads to a component with a higher number. `scratch` is (4, nodes).
    """
    low, cursor, caller, pending = scratch[0], scratch[1], scratch[2], scratch[3]
    clock = components = size = 0
    for start in range(net.parent.size):
        node = start if order[start] == UNSEEN else NONE
        caller[start] = NONE
        while node != NONE:
            if order[node] == UNSEEN:
                order[node] = low[node] = clock
                cursor[node], pending[size] = arc_range(net, node)[0], node
                clock, size = clock + 1, size + 1
            if cursor[node] < arc_range(net, node)[1]:
                arc = wide(cursor[node])
                cursor[node] += 1
                other = head(net, node, arc)
                if residual(net, node, arc) > 0 and order[at(other)] == UNSEEN:
                    caller[other], node = node, other
                elif residual(net, node, arc) > 0:
                    low[node] = min(low[node], order[at(other)])
                continue
            if low[node] == order[node]:
                while order[node] != DONE:
                    size -= 1
                    component[pending[size]], order[pending[size]] = components, DONE
                components += 1
            elif caller[node] != NONE:
                low[caller[node]] = min(low[caller[node]], low[node])
            node = wide(caller[node])
