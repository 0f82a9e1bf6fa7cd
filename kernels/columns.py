"""What drivers can do with a Column, whose type they do not know."""

import numpy as np

from .compiler.jit import CHECKING, UINT8, UNSIGNED, Column, inline
from .compiler.machine import require, viewed

# The types in which a driver may view a column.
BYTES = np.dtype(np.uint8)
INT32S = np.dtype(np.int32)
WORDS = np.dtype(np.int64)
FLOATS = np.dtype(np.float64)


@inline
def item_bytes(kind: int) -> int:
    return kind % UNSIGNED


@inline
def part_of(column: Column, start: int, stop: int) -> Column:
    if CHECKING:
        require(0 <= start <= stop <= column.size, "a part lies within its column", stop)
    return Column(column.address + start * item_bytes(column.kind), stop - start, column.kind)


@inline
def fill_bytes(column: Column, byte: int) -> None:
    memory = viewed(Column(column.address, column.size * item_bytes(column.kind), UINT8), BYTES)
    for place in range(memory.size):
        memory[np.uint64(place)] = byte
