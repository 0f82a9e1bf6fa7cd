"""Labels and a flow for a lattice, from evening out the excess of neighbours in 16 bits. docs/method.md has a picture.

Clipping, rounding and overflow can only spoil the guess: no flow ever leaves its edge's capacities.
"""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, kernel, wide
from ..compiler.machine import at, stack_array
from ..simplex.order import TILE

NEAR = 32  # a shorter offset joins nodes of one vector
TILE_AND_NEAR, NEAR_TILES = TILE + 2 * NEAR, (NEAR - 1) * TILE
NOISE = 4  # what rounding leaves at a node. Were it taken for excess, the guessed cut would be ragged and far too dear.
SHORTS = np.dtype(np.int16)


class Lattice16(NamedTuple):
    """For each plane, `residuals` has those to the later nodes, and then each edge's two together.

    In the plane of offset 1, the even nodes' edges are the first half, and the odd nodes' the second.
    """

    excess: Any
    residuals: Any
    offsets: Any


@inline
def padded(nodes: int) -> int:
    """A plane's length. The rest keeps the planes' entries for one node out of one cache set."""
    return (nodes + TILE - 1) // TILE * TILE + 5 * NEAR


@inline
def copy_bytes(nodes: int, planes: int) -> int:
    return 2 * (1 + 2 * planes) * padded(nodes)


@inline
def edges_of(lattice: Lattice16, plane: int, half: int, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The residuals and widths of a plane's edges from a range of nodes, and the first such node.

    At offset 1, these are the even or the odd ones, by `half`.
    """
    offset, size = lattice.offsets[plane], padded(lattice.excess.size)
    paired = wide(offset == 1)
    first = (max(start, 0) + paired - half) >> paired
    last = max(first, (min(stop, lattice.excess.size - offset) + paired - half) >> paired)
    own = lattice.residuals[2 * plane * size + half * (size // 2) :]
    return own[first:last], own[size + first : size + last], (first << paired) + half


@inline
def tile_of(lattice: Lattice16, tile: int, plane: int, half: int) -> tuple[np.ndarray, np.ndarray]:
    return edges_of(lattice, plane, half, tile, tile + TILE)[:2]


@inline
def amount(here: Any, there: Any, onward: Any, width: Any) -> Any:
    """Half the difference would even two nodes out. This is 7/8, which overshoots and so travels faster.

    Numba widens every step to 64 bits. LLVM narrows them again only with these casts and with constant shifts.
    """
    difference = np.int16(here - there)
    even = np.int16(difference + (difference >> 15))  # rounding must treat both signs alike, or all excess drifts
    kept = np.int16(even + 4) >> 3
    return max(min(np.int16(difference - np.int16(kept)), onward), np.int16(onward - width))


@kernel
def even_out_pairs(held: np.ndarray, onward: np.ndarray, width: np.ndarray) -> None:
    """The edges of offset 1 that start at every second node."""
    for edge in range(at(onward.size)):
        left, right = at(2) * edge, at(2) * edge + at(1)
        here, there = held[left], held[right]
        flow = amount(here, there, onward[edge], width[edge])
        onward[edge] -= flow
        held[left], held[right] = here - flow, there + flow


@kernel
def even_out_far(held: np.ndarray, offset: int, onward: np.ndarray, width: np.ndarray) -> None:
    """In stretches no longer than the offset, so that no node is in one twice."""
    for start in range(0, onward.size, offset):
        near = held[start:]
        far = held[start + offset :]
        left = onward[start:]
        both = width[start:]
        for edge in range(at(min(offset, onward.size - start))):
            here, there = near[edge], far[edge]
            flow = amount(here, there, left[edge], both[edge])
            left[edge] -= flow
            near[edge], far[edge] = here - flow, there + flow


@kernel
def even_out_near(
    held: np.ndarray, offset: int, onward: np.ndarray, width: np.ndarray, mask: np.ndarray, half: int
) -> None:
    """Every second stretch of `offset` edges, which `mask` tells apart. These share no node, so all move at once."""
    flows = stack_array(TILE_AND_NEAR, SHORTS)
    there = held[offset:]
    chosen = np.int16(half - 1)
    leaving, entering = flows[NEAR:], flows[NEAR - offset :]
    for edge in range(at(onward.size)):
        flow = amount(held[edge], there[edge], onward[edge], width[edge]) & np.int16(mask[edge] ^ chosen)
        onward[edge], leaving[edge] = onward[edge] - flow, flow
    for place in range(NEAR):
        flows[at(place)] = leaving[at(onward.size + place)] = 0
    for node in range(at(onward.size + offset if onward.size else 0)):
        held[node] += entering[node] - leaving[node]


@inline
def add_up_widths(lattice: Lattice16, tile: int) -> None:
    """As loaded, they hold only the residuals back."""
    for plane in range(lattice.offsets.size):
        for half in range(1 + (lattice.offsets[plane] == 1)):
            onward, width = tile_of(lattice, tile, plane, half)
            for edge in range(at(onward.size)):
                width[edge] += onward[edge]


@inline
def diffuse_tile(lattice: Lattice16, tile: int, masks: np.ndarray) -> None:
    """Far planes of odd offset go between the halves of the near ones, and the others after them.

    Another order needs twice the passes.
    """
    held = lattice.excess[tile:]
    for half in range(2):
        for plane in range(lattice.offsets.size):
            offset = lattice.offsets[plane]
            onward, width = tile_of(lattice, tile, plane, half * (offset == 1))
            if offset == 1:
                even_out_pairs(held[half:], onward, width)
            elif offset < NEAR:
                even_out_near(held, offset, onward, width, masks[plane * TILE :], half)
            elif offset % 2 != half:
                even_out_far(held, offset, onward, width)


@kernel
def count_border(here: np.ndarray, there: np.ndarray, onward: np.ndarray, width: np.ndarray) -> tuple[int, int]:
    """The edges from a node with an excess to one without, and those that are *open*: they could still carry more."""
    border = is_open = np.int16(0)
    for edge in range(at(onward.size)):
        first = here[edge] > NOISE
        second = there[edge] > NOISE
        left = onward[edge]
        both = width[edge]
        border = np.int16(border + ((first != second) & (both != 0)))
        is_open = np.int16(is_open + ((first != second) & (left != (0 if first else both))))
    return border, is_open  # type: ignore[return-value]


@kernel
def diffuse(
    lattice: Lattice16, start: int, stop: int, count: int, is_first: bool, counts_border: bool
) -> tuple[int, int]:
    """Make `count` passes over a band, and perhaps count its border but for the edges of offset 1."""
    masks = stack_array(NEAR_TILES, SHORTS)
    for plane in range(lattice.offsets.size):
        offset, mask = lattice.offsets[plane], masks[plane * TILE :]
        for edge in range(min(TILE, stop - start) if 1 < offset < NEAR else 0):
            mask[at(edge)] = 0 if edge < offset else ~mask[at(edge - offset)]
    for number in range(count):
        for tile in range(start, stop, TILE):
            if is_first and not number:
                add_up_widths(lattice, tile)
            diffuse_tile(lattice, tile, masks)
    border = is_open = 0
    for tile in range(start, stop if counts_border else start, TILE):
        for plane in range(wide(lattice.offsets[0] == 1), lattice.offsets.size):
            onward, width = tile_of(lattice, tile, plane, 0)
            counts = count_border(lattice.excess[tile:], lattice.excess[tile + lattice.offsets[plane] :], onward, width)
            border, is_open = border + counts[0], is_open + counts[1]
    return border, is_open
