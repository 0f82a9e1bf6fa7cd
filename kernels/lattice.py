"""Choosing between a lattice and arc arrays, and dividing a lattice into bands and slabs."""

import numpy as np

from .jit import inline
from .simplex.counters import BLOCK
from .sources.diffusion import TILE
from .state import State, Tuning

# Each degree is code of its own, so a lattice is padded to one of these.
DEGREES = (4, 6, 8, 12, 18, 26, 36, 52, 62)
WIDE_STENCIL = 100  # times as many edges past degree 8: in cache, arcs do as well, and their code comes with a wheel
MAX_SLOTS_PER_ARC = 4  # an emptier lattice takes more memory than arc arrays do; half that past degree 8


@inline
def degree_for(planes: int, min_degree: int) -> int:
    for degree in DEGREES:
        if degree >= max(2 * planes, min_degree):
            return degree
    return 0


@inline
def suits_lattice(tuning: Tuning, planes: int, nodes: int, edges: int) -> bool:
    degree = degree_for(planes, tuning.min_degree)
    if tuning.min_lattice_edges == 0:
        return degree > 0
    enough = edges >= tuning.min_lattice_edges * (1 if degree <= 8 else WIDE_STENCIL)
    return enough and 0 < degree * nodes <= MAX_SLOTS_PER_ARC * (2 if degree <= 8 else 1) * edges


@inline
def arrange_offsets(state: State, tuning: Tuning, offsets: np.ndarray, count: int) -> None:
    """Make a lattice's offsets of the first `count`, which may repeat. Padding leads past the last node."""
    planes = 0
    for place in range(count):  # an insertion sort
        offset, rank = offsets[place], 0
        while rank < planes and offsets[rank] < offset:
            rank += 1
        if rank == planes or offsets[rank] != offset:
            for moved in range(planes, rank, -1):
                offsets[moved] = offsets[moved - 1]
            offsets[rank], planes = offset, planes + 1
    state.planes, state.degree, state.reach = planes, degree_for(planes, tuning.min_degree), 0
    half = state.degree // 2
    for plane in range(half):
        offsets[half + plane] = offsets[plane] if plane < planes else state.nodes + 1 + plane - planes
        state.reach = max(state.reach, min(offsets[half + plane], state.nodes - offsets[half + plane]))
    for plane in range(half):
        offsets[half - 1 - plane] = -offsets[half + plane]


@inline
def divide_into_bands(state: State, tuning: Tuning) -> None:
    """An even number of them, so that the last and the first may be neighbours too. Threads have no part in this."""
    if state.degree:
        bands = state.nodes // max(tuning.min_band_nodes, 2 * state.reach, BLOCK)  # no edge passes over a band
        state.bands = max(1, bands // 4 * 4 or bands // 2 * 2)
        state.band_nodes = state.nodes // state.bands // TILE * TILE
    else:
        state.bands, state.band_nodes = state.node_blocks, BLOCK


@inline
def slab_count(state: State) -> int:
    """Slabs are solved side by side and then joined, which pays only once a guess has left little flow to cross."""
    if not (state.degree and state.local and state.guessed):
        return 1
    return max(1, min(state.threads, state.nodes // max(1, 2 * state.reach)))
