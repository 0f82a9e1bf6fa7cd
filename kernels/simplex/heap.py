"""A binary heap of the nodes whose key is positive: the largest key first, and of equal keys the least node."""

from typing import Any, NamedTuple

import numpy as np

from ..compiler.jit import inline, wide
from ..compiler.machine import at
from .layouts import NONE


class Heap(NamedTuple):
    key: np.ndarray  # by node
    place: np.ndarray  # by node; NONE outside the heap
    order: np.ndarray
    size: np.ndarray  # one item


@inline
def precedes(heap: Heap, node: int, other: int) -> bool:
    first, second = heap.key[at(node)], heap.key[at(other)]
    return first > second or (first == second and node < other)


@inline
def put(heap: Heap, node: int, place: int) -> None:
    heap.order[at(place)], heap.place[at(node)] = node, place


@inline
def sift(heap: Heap, node: int, place: int) -> None:
    while place and precedes(heap, node, wide(heap.order[at((place - 1) >> 1)])):
        put(heap, wide(heap.order[at((place - 1) >> 1)]), place)
        place = (place - 1) >> 1
    while 2 * place + 1 < heap.size[0]:
        child = 2 * place + 1
        if child + 1 < heap.size[0] and precedes(heap, wide(heap.order[at(child + 1)]), wide(heap.order[at(child)])):
            child += 1
        if precedes(heap, node, wide(heap.order[at(child)])):
            break
        put(heap, wide(heap.order[at(child)]), place)
        place = child
    put(heap, node, place)


@inline
def set_key(heap: Heap, node: int, key: Any) -> None:
    place = wide(heap.place[at(node)])
    heap.key[at(node)] = key
    if key > 0 and place == NONE:
        place = heap.size[0]
        heap.size[0] += 1
    elif key <= 0 and place != NONE:
        heap.place[at(node)] = NONE
        heap.size[0] -= 1
        node = wide(heap.order[heap.size[0]])
        place = NONE if place == heap.size[0] else place
    if place != NONE:
        sift(heap, node, place)
