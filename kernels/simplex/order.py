"""A breadth-first order of arc arrays, and the seams between its slabs.

No edge is longer in that order than its *reach*, so ranges of places can be bands and slabs, as a lattice's ranges of
nodes are. The arrays themselves stay in the order of the input.

While slabs pivot, the edges between them are *hidden*: their two arcs have exchanged heads. Each then looks like a
loop, which the level rule passes over.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, scalar_kernel, wide
from ..compiler.machine import at
from .counters import BLOCK, Lane
from .layouts import ANY_NODE, NONE, Network, arc_range, far_end, head, prefetch_arcs, reverse

TILE = 1024  # nodes that the diffusion keeps in the first cache together


class Order(NamedTuple):
    nodes: Any  # at each place
    places: Any  # of each node
    edges_before: Any  # for each tile of places and for their end: the edges whose earlier end lies before it


@inline
def place_neighbors(net: Network, order: Order, place: int, end: int) -> tuple[int, int]:
    """Returns the end of the order, and how many neighbours come later."""
    later = 0
    first, stop = arc_range(net, wide(order.nodes[at(place)]))
    for arc in range(first, stop):
        other = head(net, ANY_NODE, arc)
        if order.places[at(other)] == NONE:
            order.places[at(other)] = end
            order.nodes[at(end)] = other
            end += 1
        later += order.places[at(other)] > place
    return end, later


@scalar_kernel
def find_order(net: Network, order: Order, lane: Lane, budget: int) -> int:
    """Every place must be NONE at first. Returns the reach of the part that this call has searched."""
    if not lane.unfinished:
        lane.cursor = lane.pending = lane.end = order.edges_before[0] = 0
    seed, end = lane.pending, lane.end
    stop = min(order.nodes.size, lane.cursor + budget)
    reach = 0
    for place in range(lane.cursor, stop):
        if place == end:  # another component begins
            while order.places[at(seed)] != NONE:
                seed += 1
            order.places[at(seed)] = end
            order.nodes[at(end)] = seed
            end += 1
        if place % TILE == 0:
            order.edges_before[place // TILE + 1] = order.edges_before[place // TILE]
        prefetch_arcs(net, order.nodes, place, end)
        end, later = place_neighbors(net, order, place, end)
        order.edges_before[at(place) // at(TILE) + at(1)] += later
        reach = max(reach, end - place)
    lane.cursor, lane.pending, lane.end = stop, seed, end
    lane.unfinished = stop < order.nodes.size
    return reach


@scalar_kernel
def toggle_seam(net: Network, order: Order, unsettled: np.ndarray, seam: int, reach: int) -> None:
    """Hide the edges that cross a place, or show them again. The blocks of their ends become unsettled."""
    for place in range(max(0, seam - reach), seam):
        prefetch_arcs(net, order.nodes, place, seam)
        node = wide(order.nodes[at(place)])
        first, stop = arc_range(net, node)
        for arc in range(first, stop):
            other, back = far_end(net, node, arc), reverse(net, arc)
            if order.places[at(other)] >= seam:
                net.ends[at(2 * arc)], net.ends[at(2 * back)] = net.ends[at(2 * back)], net.ends[at(2 * arc)]
                unsettled[at(node // BLOCK)] = unsettled[at(other // BLOCK)] = True
