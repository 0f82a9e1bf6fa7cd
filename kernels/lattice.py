"""Choosing between a lattice and arc arrays, and dividing a lattice into bands."""

import ctypes

import numpy as np

from .compiler.jit import inline, record
from .simplex.counters import BLOCK
from .simplex.order import TILE

# Each degree is code of its own, so a lattice is padded to one of these. A node's children are the bits of one integer.
DEGREES = (4, 6, 8, 12, 18, 26, 36, 52, 62)
MAX_DEGREE = DEGREES[-1]
MAX_PLANES = MAX_DEGREE // 2
NARROW_DEGREE = 8  # a lattice up to this degree is never much larger or slower than arc arrays
WIDE_STENCIL = 100  # a wider one needs this many times as many edges, since in the cache arc arrays do as well
MAX_SLOTS_PER_EDGE = 4  # an emptier wide lattice takes more memory than arc arrays do; a narrow one may have twice that


@record
class Tuning(ctypes.Structure):
    """Size thresholds for the lattice layout, the guess and the bands. Tests lower them for tiny graphs."""

    min_lattice_edges: int
    min_degree: int  # of a lattice
    min_guess_edges: int
    min_band_nodes: int
    min_order_edges: int  # below this, arc arrays fit the cache, and pivots are cheaper than a diffusion


TUNING = Tuning(
    min_lattice_edges=2000, min_degree=4, min_guess_edges=200, min_band_nodes=32_768, min_order_edges=500_000
)


@inline
def degree_for(planes: int, min_degree: int) -> int:
    """0 if there are too many planes for a lattice."""
    for degree in DEGREES:
        if degree >= max(2 * planes, min_degree):
            return degree
    return 0


@inline
def suits_lattice(tuning: Tuning, planes: int, nodes: int, edges: int) -> bool:
    """Whether an edge list with so many offsets is better laid out as a lattice."""
    degree = degree_for(planes, tuning.min_degree)
    if degree == 0 or tuning.min_lattice_edges == 0:
        return degree > 0
    if degree <= NARROW_DEGREE:
        return edges >= tuning.min_lattice_edges and degree * nodes <= 2 * MAX_SLOTS_PER_EDGE * edges
    return edges >= WIDE_STENCIL * tuning.min_lattice_edges and degree * nodes <= MAX_SLOTS_PER_EDGE * edges


def keeps_planes(planes: int, nodes: int, edges: int) -> bool:
    """Whether edges that come as planes stay a lattice, and are not listed."""
    return 2 * planes <= NARROW_DEGREE or suits_lattice(TUNING, planes, nodes, edges)


@inline
def sort_distinct(offsets: np.ndarray, count: int) -> int:
    """An insertion sort of the first `count`, which drops repeats. Returns how many are left."""
    distinct = 0
    for place in range(count):
        offset = offsets[place]
        rank = 0
        while rank < distinct and offsets[rank] < offset:
            rank += 1
        if rank == distinct or offsets[rank] != offset:
            for moved in range(distinct, rank, -1):
                offsets[moved] = offsets[moved - 1]
            offsets[rank] = offset
            distinct += 1
    return distinct


@inline
def arrange_offsets(offsets: np.ndarray, planes: int, degree: int, nodes: int) -> int:
    """Turn the planes' sorted offsets into all arcs', and return their reach. Padding leads past the last node."""
    half = degree // 2
    reach = 0
    for plane in range(half):
        offset = offsets[plane] if plane < planes else nodes + 1 + plane - planes
        offsets[half + plane] = offset
        reach = max(reach, min(offset, nodes - offset))
    for plane in range(half):
        offsets[half - 1 - plane] = -offsets[half + plane]
    return reach


@inline
def divide_into_bands(tuning: Tuning, nodes: int, min_nodes: int) -> tuple[int, int]:
    """Their count and their size, which do not depend on the threads.

    A band has `min_nodes` or more, so that no edge passes over it. The count is even, so that the last band and
    the first may be neighbours too.
    """
    most = nodes // max(tuning.min_band_nodes, min_nodes, BLOCK)
    bands = max(1, most // 4 * 4 or most // 2 * 2)
    return bands, nodes // bands // TILE * TILE
