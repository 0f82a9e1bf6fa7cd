"""What kernels need of the processor and Numba does not offer.

`intrinsics.py` has their machine code, and `interpreter.py` the Python that stands in for it.
"""

from typing import Any

import numpy as np

from .jit import Column


def at(index: int) -> int:
    """An index known not to be negative, which spares Numba's wrap-around check."""
    return index


def prefetch(array: np.ndarray, index: int) -> None:
    """Start to bring an entry into the cache. The index may be out of range."""


def lowest_bit(mask: int) -> int:
    return int(mask & -mask).bit_length() - 1


def viewed(column: Column, dtype: np.dtype) -> Any:
    """A driver's column as the array that it is known to be."""


def column_of(array: np.ndarray) -> Any:
    """The Column of a flat array."""


def stack_array(size: int, dtype: np.dtype) -> Any:
    """Scratch space of a constant size, which lasts until the function that asks for it returns."""


def atomic_load(counters: np.ndarray, index: int) -> Any:
    """Read an int64, and see all that a thread wrote before it changed that."""


def atomic_add(counters: np.ndarray, index: int, amount: int) -> Any:
    """The counters may be any integers. Returns the value before."""


def compare_and_swap(counters: np.ndarray, index: int, expected: int, value: int) -> Any:
    """Returns whether the counter held what was expected, and so was replaced."""


def require(condition: Any, promise: str, item: int) -> None:
    """Raise an AssertionError that names an item, unless the condition holds. The promise must be a literal."""
    if not condition:
        raise AssertionError(f"{promise}: broken at {item}")


def nap() -> None:
    """Give up the core for the shortest time that the system allows."""
