"""Totals that are wider than their terms.

For integers a total is the sums of the terms' high and low 32 bits, which is exact for 2³¹ terms. For floats it is
the running sum, the rounding errors made so far, and the sum of the terms' absolute values.
"""

import math
from typing import Any

from .compiler.jit import by_type, inline, is_float_type, wide

Total = tuple[Any, ...]


def _add_integer(total: Total, term: Any) -> Total:
    return total[0] + (wide(term) >> 32), total[1] + (wide(term) & 0xFFFFFFFF)


@inline
def rounding_error(first: Any, second: Any) -> Any:
    """What the float sum lacks of the true one."""
    rounded = first + second
    kept = rounded - first
    return (first - (rounded - kept)) + (second - kept)


def _add_float(total: Total, term: Any) -> Total:
    return total[0] + term, total[1] + rounding_error(total[0], term), total[2] + abs(term)


@by_type(lambda *types: _add_float if is_float_type(types[0][0]) else _add_integer)
def add(total: Total, term: Any) -> Total:
    return _add_float(total, term) if isinstance(total[0], float) else _add_integer(total, term)


def zero(integer: bool) -> Total:
    return (0, 0) if integer else (0.0, 0.0, 0.0)


@by_type(lambda *types: (lambda costs: (0.0, 0.0, 0.0)) if is_float_type(types[0].dtype) else lambda costs: (0, 0))
def zero_for(costs: Any) -> Any:
    """The zero for sums of an array of costs."""


def value(total: Any, constant: int | float = 0) -> int | float:
    """The Python number that a total stands for, with a constant added before any rounding."""
    if not isinstance(total[0], float):
        return (int(total[0]) << 32) + int(total[1]) + constant
    return math.fsum((total[0], total[1], constant)) if math.isfinite(total[0] + constant) else total[0] + constant
