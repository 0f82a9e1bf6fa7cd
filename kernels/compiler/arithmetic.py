"""Numba's arithmetic on Python's and NumPy's numbers, for the interpreter.

Python's int and float stand for int64 and float64. Any other type is NumPy's scalar. An operation on integers widens
them to 64 bits and wraps round, and its result is unsigned only if all its operands are.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

Operation = Callable[[Any, Any], Any]
FLOATS, BOOLEANS = (float, np.floating), (bool, np.bool_)
NUMBERS = (int, float, np.number, np.bool_)
INT64, FLOAT64 = np.dtype(np.int64), np.dtype(np.float64)
_SIGN_BIT, _MODULUS = 1 << 63, 1 << 64
_SHIFTS = (operator.lshift, operator.rshift)
_DIVISIONS = (operator.floordiv, operator.mod)
_LOGICAL = (operator.and_, operator.or_, operator.xor)
_BITWISE = (*_SHIFTS, *_LOGICAL)


def _is_unsigned(number: Any) -> bool:
    """A constant that is too large for int64 is a uint64."""
    return number >= _SIGN_BIT if type(number) is int else isinstance(number, np.unsignedinteger)


def _wrapped(value: int, unsigned: bool = False) -> Any:
    return np.uint64(value % _MODULUS) if unsigned else (value + _SIGN_BIT) % _MODULUS - _SIGN_BIT


def dtype_of_number(number: Any) -> np.dtype:
    return np.asarray(number).dtype


def cast(number: Any, dtype: np.dtype) -> Any:
    """As a store or a conversion does it: an integer wraps round, and a float is cut towards zero."""
    if dtype.kind in "iu":
        # A float outside int64 has no defined result. This is the one that x86 gives.
        is_undefined = isinstance(number, FLOATS) and not -_SIGN_BIT <= number < _SIGN_BIT
        number = -_SIGN_BIT if is_undefined else _wrapped(int(number))
        if dtype == INT64:
            return number
    return float(number) if dtype == FLOAT64 else np.asarray(number).astype(dtype)[()]


def _on_floats(operation: Operation, left: Any, right: Any) -> Any:
    """NumPy's scalars give inf and NaN where Python's floats would raise an error."""
    common = np.result_type(dtype_of_number(left), dtype_of_number(right))
    if common == np.float32:
        return operation(np.float32(left), np.float32(right))
    return float(operation(np.float64(left), np.float64(right)))


def binary(operation: Operation, left: Any, right: Any) -> Any:
    if not (isinstance(left, NUMBERS) and isinstance(right, NUMBERS)):
        return operation(left, right)
    if isinstance(left, FLOATS) or isinstance(right, FLOATS) or operation is operator.truediv:
        return _on_floats(operation, left, right)
    if operation in _LOGICAL and isinstance(left, BOOLEANS) and isinstance(right, BOOLEANS):
        return operation(bool(left), bool(right))
    unsigned = _is_unsigned(left) and (operation in _SHIFTS or _is_unsigned(right))
    if operation not in _DIVISIONS:
        return _wrapped(operation(int(left), int(right)), unsigned)
    dividend = int(_wrapped(int(left), unsigned))
    divisor = int(_wrapped(int(right), unsigned))
    return _wrapped(operation(dividend, divisor) if divisor else 0, unsigned)


def unary(name: str, number: Any) -> Any:
    """`name` is "neg", "pos" or "invert". These work in the number's own type, and only then widen the result."""
    operation = getattr(operator, name)
    if isinstance(number, FLOATS):
        return operation(number)
    if isinstance(number, BOOLEANS):
        return not number if name == "invert" else operation(int(number))
    narrow = cast(operation(int(number)), dtype_of_number(number))
    return _wrapped(int(narrow), _is_unsigned(number))


def compared(value: Any) -> Any:
    """With a float on either side, both sides of a comparison are float64."""
    return np.float64(value) if isinstance(value, FLOATS) else value


def with_methods(value: Any) -> Any:
    """In a kernel every number has `view`, which Python's own numbers lack."""
    return np.asarray(value)[()] if isinstance(value, NUMBERS) else value


class Operand:
    """The right side of an operator. Numbers do not know this class, so they leave the operation to it."""

    __slots__ = ("value",)
    __array_ufunc__ = None

    def __init__(self, value: Any) -> None:
        self.value = value


def _reflected(operation: Operation) -> Operation:
    return lambda right, left: binary(operation, left, right.value)


for _operation in (operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, *_DIVISIONS, *_BITWISE):
    setattr(Operand, f"__r{_operation.__name__.rstrip('_')}__", _reflected(_operation))


def _extreme(choose: Callable[..., Any]) -> Callable[..., Any]:
    """`min` or `max`, whose result has the common type of all the candidates."""

    def extreme(*given: Any) -> Any:
        candidates = given if len(given) > 1 else given[0]
        common = np.result_type(*map(dtype_of_number, candidates))
        return choose(cast(candidate, common) for candidate in candidates)

    return extreme


def _range(*limits: Any) -> Iterable[Any]:
    steps = range(*map(int, limits))
    return map(np.uint64, steps) if all(isinstance(limit, np.uint64) for limit in limits) else steps


def _conversion(dtype: np.dtype) -> Callable[[Any], Any]:
    return lambda number: cast(number, dtype)


# What a kernel gets in place of each of these functions.
BUILTINS: dict[Any, Callable[..., Any]] = {
    abs: lambda number: cast(abs(number), dtype_of_number(number)),
    divmod: lambda left, right: (binary(operator.floordiv, left, right), binary(operator.mod, left, right)),
    float: lambda number: number if isinstance(number, FLOATS) else float(number),
    int: lambda number: number if isinstance(number, np.integer) else cast(number, INT64),
    max: _extreme(max),
    min: _extreme(min),
    range: _range,
}
BUILTINS |= {np.dtype(code).type: _conversion(np.dtype(code)) for code in np.typecodes["AllInteger"] + "fd"}
