"""The diffusion on arc arrays: a copy of the network in 16 bits, the passes over it, and its flow back again.

The copy numbers the nodes by their places in a breadth-first order, so it has bands as a lattice does. It lists each
edge once, in the tile of its earlier end. A tile's edges are sorted into *matchings*, in which no two share a node, so
a pass can move flow on all edges of a matching at once.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, wide
from ..compiler.machine import at, lowest_bit, stack_array
from ..simplex.layouts import ANY_NODE, Network, arc_range, excess, head, move, prefetch_arcs, residual, residual_back
from ..simplex.order import TILE, Order
from .diffusion import NOISE, SHORTS, amount, count_border
from .short_copy import MAX_CAPACITY, MAX_EXCESS, Units

MATCHINGS = 32  # of a tile. The last holds the edges that fit no other, and takes no part.
# Matchings are chosen with the heads' places modulo this. Two heads that collide only cannot share a matching.
HEAD_SLOTS = 4 * TILE
MASKS = np.dtype(np.uint32)


class Graph16(NamedTuple):
    excess: Any
    tail: Any  # this and the next count from the start of the edge's tile
    head: Any
    arc: Any  # at its tail
    onward: Any
    width: Any  # both residuals together
    matching_ends: Any  # for each tile and each of its matchings, the edge at which that stops


@inline
def edges_of(order: Order, tile: int) -> tuple[int, int]:
    return wide(order.edges_before[tile // TILE]), wide(order.edges_before[tile // TILE + 1])


@inline
def matching_ends_of(graph: Graph16, tile: int) -> np.ndarray:
    return graph.matching_ends[tile // TILE * MATCHINGS :][:MATCHINGS]


@inline
def list_edges(net: Network, order: Order, tile: int, stop: int, listed: tuple[Any, Any, Any]) -> None:
    """List the tail, the head's slot and the arc of each edge from a tile's nodes to later ones.

    Other arcs are written too and then overwritten, since a branch would be mispredicted.
    """
    tails, heads, arcs = listed
    edge, end = edges_of(order, tile)
    for place in range(tile, stop):
        prefetch_arcs(net, order.nodes, place, order.nodes.size)
        first, last = arc_range(net, wide(order.nodes[at(place)]))
        for arc in range(first, last):
            if edge == end:
                return
            other = order.places[at(head(net, ANY_NODE, arc))]
            tails[at(edge)] = place - tile
            heads[at(edge)] = (other - tile) & (HEAD_SLOTS - 1)
            arcs[at(edge)] = arc
            edge += other > place


@inline
def choose_matchings(tails: np.ndarray, heads: np.ndarray, sizes: np.ndarray) -> None:
    """Each edge joins the first matching that has neither of its ends. Its number replaces the edge's head."""
    taken = stack_array(HEAD_SLOTS, MASKS)
    taken[:] = 0
    sizes[:] = 0
    last = 1 << (MATCHINGS - 1)
    for edge in range(at(tails.size)):
        u, v = at(tails[edge]), at(heads[edge])
        matching = lowest_bit(~wide(taken[u] | taken[v]) | last)
        taken[u] |= 1 << matching
        taken[v] |= 1 << matching
        heads[edge] = matching
        sizes[at(matching)] += 1


@inline
def sort_tile(net: Network, order: Order, graph: Graph16, tile: int, stop: int) -> None:
    """Fill in the tails and the arcs. The other three columns are scratch space."""
    first, end = edges_of(order, tile)
    tails, heads, arcs = graph.width, graph.onward, graph.head
    cursors = matching_ends_of(graph, tile)
    list_edges(net, order, tile, stop, (tails, heads, arcs))
    choose_matchings(tails[first:end], heads[first:end], cursors)
    matchings = heads
    start = first
    for matching in range(MATCHINGS):
        cursors[matching], start = start, start + cursors[matching]
    for edge in range(at(first), at(end)):
        slot = at(cursors[at(matchings[edge])])
        cursors[at(matchings[edge])] += 1
        graph.tail[slot], graph.arc[slot] = tails[edge], arcs[edge]


@inline
def shortened(value: int, units: Units, limit: int) -> int:
    """The limit is in the coarser of the two units."""
    return min(max(value >> units.down, -limit), limit) * units.finer


@kernel
def load(net: Network, order: Order, graph: Graph16, units: Units, start: int, stop: int) -> None:
    max_excess, max_capacity = MAX_EXCESS // units.finer, MAX_CAPACITY // units.finer
    for place in range(at(start), at(stop)):
        graph.excess[place] = shortened(excess(net, order.nodes[place]), units, max_excess)
    for tile in range(start, stop, TILE):
        sort_tile(net, order, graph, tile, min(tile + TILE, stop))
        first, end = edges_of(order, tile)
        for edge in range(at(first), at(end)):
            arc = wide(graph.arc[edge])
            graph.head[edge] = order.places[at(head(net, ANY_NODE, arc))] - tile
            graph.onward[edge] = onward = shortened(residual(net, ANY_NODE, arc), units, max_capacity)
            graph.width[edge] = onward + shortened(residual_back(net, ANY_NODE, arc), units, max_capacity)


@kernel
def even_out_matching(held: np.ndarray, edges: tuple[Any, Any, Any, Any], counts_border: bool) -> tuple[int, int]:
    """Only the middle loop has vector instructions. Returns the border and its open edges, if it `counts_border`."""
    tails, heads, onward, width = edges
    here, there = stack_array(TILE, SHORTS), stack_array(TILE, SHORTS)
    for edge in range(at(tails.size)):
        here[edge], there[edge] = held[at(tails[edge])], held[at(heads[edge])]
    if counts_border:
        return count_border(here, there, onward, width)
    for edge in range(at(tails.size)):
        flow = amount(here[edge], there[edge], onward[edge], width[edge])
        onward[edge] -= flow
        here[edge] -= flow
        there[edge] += flow
    for edge in range(at(tails.size)):
        held[at(tails[edge])], held[at(heads[edge])] = here[edge], there[edge]
    return 0, 0


@kernel
def diffuse(order: Order, graph: Graph16, start: int, stop: int, counts_border: bool) -> tuple[int, int]:
    """Make a pass over a band, and perhaps a second that only counts its border and the open edges of that."""
    border = open_border = 0
    for number in range(1 + counts_border):
        for tile in range(start, stop, TILE):
            first, _ = edges_of(order, tile)
            for end in matching_ends_of(graph, tile)[:-1]:
                if first < end:
                    edges = (
                        graph.tail[first:end],
                        graph.head[first:end],
                        graph.onward[first:end],
                        graph.width[first:end],
                    )
                    counts = even_out_matching(graph.excess[tile:], edges, number == 1)
                    border += counts[0]
                    open_border += counts[1]
                first = wide(end)
    return border, open_border


@kernel
def adopt(
    net: Network, order: Order, graph: Graph16, units: Units, labels: np.ndarray, flip: int, band: tuple[int, int]
) -> None:
    """Give a band's edges the diffusion's flows, and each node the label of its excess, or the other if `flip`."""
    start, stop = band
    max_capacity = MAX_CAPACITY // units.finer
    finer_bits = lowest_bit(units.finer)
    for tile in range(start, stop, TILE):
        first, end = edges_of(order, tile)
        for edge in range(at(first), at(end)):
            node, arc = wide(order.nodes[at(tile + graph.tail[edge])]), wide(graph.arc[edge])
            flow = shortened(residual(net, node, arc), units, max_capacity) - graph.onward[edge]
            move(net, node, arc, ((flow + units.finer // 2) >> finer_bits) * units.coarser)
    for place in range(at(start), at(stop)):
        labels[at(order.nodes[place])] = (graph.excess[place] <= NOISE) ^ flip
