"""From a lattice to its copy in 16 bits, and the diffusion's flow back again.

Each node's record is read and written once, by its own block. A piece of records is converted with vector instructions,
and is exchanged with the planes while it lies in the first cache.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at, stack_array
from ..rounding import bits_of
from ..simplex.layouts import Network, arc_range, excess, residual
from .diffusion import NOISE, SHORTS, Lattice16, edges_of

TYPICAL_BITS = 9  # of an ordinary capacity
EXCESS_BITS = 2
MAX_EXCESS, MAX_CAPACITY = 14_000, 16_000
MAX_SAMPLED_ARCS = 64  # of one node
PIECE = 4096  # slots


class Units(NamedTuple):
    """Between the network's unit and the copy's. Factors that come from outside a kernel keep its vectors narrow."""

    down: int  # bits, if the copy's is the coarser
    finer: int
    coarser: int


@scalar_kernel
def choose_exponent(net: Network, samples: int) -> int:
    """The unit that gives an ordinary capacity its bits, unless excesses are so much smaller that they would vanish."""
    capacity_bits = capacities = excess_bits = excesses = 0
    for node in range(0, net.parent.size, net.parent.size // samples | 1):
        if excess(net, node):
            excess_bits += bits_of(abs(float(excess(net, node))))
            excesses += 1
        narrowest = np.inf
        first, stop = arc_range(net, node)
        for arc in range(first, min(stop, first + MAX_SAMPLED_ARCS)):
            narrowest = min(narrowest, float(residual(net, node, arc)) or np.inf)
        if narrowest < np.inf:
            capacity_bits += bits_of(narrowest)
            capacities += 1
    typical = min(capacity_bits / max(1, capacities), excess_bits / max(1, excesses) + EXCESS_BITS)
    return wide(typical + 0.5) - TYPICAL_BITS


@inline
def units_for(exponent: int) -> Units:
    up, down = max(0, -exponent), max(0, exponent)
    return Units(down, 1 << up, 1 << down)


@inline
def shorten(values: np.ndarray, units: Units, records: np.ndarray) -> None:
    """The residuals. An excess would need a shift with a sign, so what lands in its slot is of no use."""
    own, last_bit = values.dtype.type, 8 * values.itemsize - 1
    limit = own(MAX_CAPACITY // units.finer)
    finer = np.int16(units.finer)
    down = units.down & last_bit
    for slot in range(at(values.size)):
        records[slot] = np.int16(min(own((values[slot] & ((1 << last_bit) - 1)) >> down), limit)) * finer


@inline
def arc_column(
    net: Network, lattice: Lattice16, records: np.ndarray, nodes: tuple[int, int], arc: int, half: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where one arc of a range of nodes lies in their records, and its edges' residuals onward and widths."""
    plane, back = max(arc - net.degree // 2, net.degree // 2 - 1 - arc), max(0, -net.offsets[arc])
    onward, width, first = edges_of(lattice, plane, half, nodes[0] - back, nodes[1] - back)
    return records[(first + back - nodes[0]) * (net.degree + 1) + arc :], onward, width


@inline
def exchange(net: Network, lattice: Lattice16, records: np.ndarray, nodes: tuple[int, int], loading: bool) -> None:
    """Copy the records' residuals to the planes, or from them."""
    for arc in range(net.degree // 2 - lattice.offsets.size, net.degree // 2 + lattice.offsets.size):
        if abs(net.offsets[arc]) == 1:
            for half in range(2):
                copy(arc_column(net, lattice, records, nodes, arc, half), 2 * net.degree + 2, net.offsets[arc], loading)
        else:
            copy(arc_column(net, lattice, records, nodes, arc, 0), net.degree + 1, net.offsets[arc], loading)


@inline
def copy(column: tuple[Any, Any, Any], stride: int, offset: int, loading: bool) -> None:
    slots, onward, width = column
    if loading:
        plane = onward if offset > 0 else width
        for edge in range(at(plane.size)):
            plane[edge] = slots[edge * at(stride)]
    else:
        for edge in range(at(onward.size)):
            slots[edge * at(stride)] = onward[edge] if offset > 0 else width[edge] - onward[edge]


@kernel
def load(net: Network, lattice: Lattice16, units: Units, start: int, stop: int) -> None:
    records = stack_array(PIECE, SHORTS)
    stride = net.degree + 1
    limit = MAX_EXCESS // units.finer
    for first in range(start, stop, PIECE // stride):
        last = min(first + PIECE // stride, stop)
        shorten(net.values[first * stride : last * stride], units, records)
        exchange(net, lattice, records, (first, last), True)
        held, given = lattice.excess[first:last], net.values[first * stride + net.degree :]
        for node in range(at(held.size)):
            held[node] = min(max(given[node * at(stride)] >> units.down, -limit), limit) * units.finer


@kernel
def adopt(net: Network, lattice: Lattice16, units: Units, labels: np.ndarray, flip: int, start: int, stop: int) -> None:
    """Give a range of nodes the diffusion's flows, and each the label of its excess, or the other if `flip`.

    Both ends of an edge find the same flow, since the rounding treats both signs alike.
    """
    before = stack_array(PIECE, SHORTS)
    gains = stack_array(PIECE, SHORTS)
    stride = net.degree + 1
    share, unit = np.float32(1 / units.finer), net.values.dtype.type(units.coarser)
    for first in range(start, stop, PIECE // stride):
        last = min(first + PIECE // stride, stop)
        values = net.values[first * stride : last * stride]
        shorten(values, units, before)
        for slot in range(at(values.size)):
            gains[slot] = before[slot]
        exchange(net, lattice, gains, (first, last), False)
        for slot in range(at(values.size)):
            gains[slot] = gain = np.int32(np.rint(np.float32(np.int16(gains[slot] - before[slot])) * share))
            values[slot] += gain * unit
        for node in range(at(last - first)):
            total = 0
            for arc in range(net.degree):
                total += gains[node * at(stride) + at(arc)]
            values[node * at(stride) + at(net.degree)] += total * unit
    for node in range(at(start), at(stop)):
        labels[node] = (lattice.excess[node] <= NOISE) ^ flip
