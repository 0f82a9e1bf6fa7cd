"""The one pass that checks an energy's columns as it is made."""

from typing import Any

import numpy as np

from .compiler.jit import FLOAT64, INT32, INT64, Column, driver, inline, kernel
from .compiler.machine import at
from .overflow import INT64_MAX

UNFIT, INTEGERS, FLOATS = range(3)


@kernel
def integer_span(values: np.ndarray) -> tuple[int, int]:
    """The least and the greatest, with 0 between them."""
    least = greatest = values.dtype.type(0)
    for place in range(values.size):
        least, greatest = min(least, values[at(place)]), max(greatest, values[at(place)])
    return least, greatest


@inline
def ordered(bits: Any) -> int:
    """Between a float's bits and an integer in the floats' order, since only integers have a vector minimum."""
    return bits ^ ((bits >> 63) & INT64_MAX)


@kernel
def float_span(values: np.ndarray) -> tuple[float, float]:
    """Likewise. A NaN comes out at one end."""
    least = greatest = 0
    for place in range(values.size):
        key = ordered(np.float64(values[at(place)]).view(np.int64))
        least, greatest = min(least, key), max(greatest, key)
    return np.int64(ordered(least)).view(np.float64) + 0.0, np.int64(greatest).view(np.float64)


@inline
def are_alike(first: Column, second: Column) -> bool:
    return first.size == second.size and first.kind == second.kind


@inline
def is_integer(column: Column) -> bool:
    return column.kind == INT32 or column.kind == INT64


@inline
def integer_range(first: Column, second: Column) -> tuple[int, int]:
    one = integer_span(first)
    other = one if second.address == first.address else integer_span(second)
    return min(one[0], other[0]), max(one[1], other[1])


@inline
def float_range(first: Column, second: Column) -> tuple[float, float]:
    """Both are NaN if any value is NaN or −inf."""
    one = float_span(first)
    other = one if second.address == first.address else float_span(second)
    for least, greatest in (one, other):
        if not (least > -np.inf and greatest >= 0):
            return np.nan, np.nan
    return min(one[0], other[0]), max(one[1], other[1])


@driver
def scan_columns(cost0: Any, cost1: Any, tail: Any, head: Any, forward: Any, backward: Any, nodes: int) -> Any:
    """Whether the columns can be shared, and the ranges of node and edge costs as integers and as floats."""
    integers, floats = ((0, 0), (0, 0)), ((0.0, 0.0), (0.0, 0.0))
    alike = are_alike(cost0, cost1) and are_alike(tail, head) and are_alike(forward, backward)
    if not (alike and is_integer(tail) and (tail.size == 0 or tail.size == forward.size)):
        return UNFIT, integers, floats
    least, greatest = integer_range(tail, head)
    if least < 0 or (tail.size > 0 and greatest >= nodes):
        return UNFIT, integers, floats
    if cost0.kind == forward.kind == FLOAT64:
        floats = float_range(cost0, cost1), float_range(forward, backward)
        has_nan = np.isnan(floats[0][0]) or np.isnan(floats[1][0])
        return UNFIT if has_nan else FLOATS, integers, floats
    if is_integer(cost0) and is_integer(forward):
        return INTEGERS, (integer_range(cost0, cost1), integer_range(forward, backward)), floats
    return UNFIT, integers, floats
