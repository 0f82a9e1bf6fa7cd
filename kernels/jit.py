"""How kernels are declared. Importing one does not import Numba: `native/` finds or makes its code on first call."""

import functools
from collections.abc import Callable
from types import BuiltinFunctionType
from typing import Any, TypeVar, cast

import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Helpers that Numba has yet to be told of, each with a function from Numba's argument types to the body to compile.
undeclared: list[tuple[Callable[..., Any], Callable[..., Any]]] = []


class Fixed(int):
    """An argument whose value is compiled in. Numba sees any integer, and LLVM then makes code for this one."""


def _no_variant(*arguments: Any) -> Any:
    return NotImplemented


class Kernel:
    """An entry point that runs without the GIL. A variant answers NotImplemented to types that are not its own."""

    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.latest: Callable[..., Any] = _no_variant
        self.variants: dict[str, Callable[..., Any]] = {}

    def __call__(self, *arguments: Any) -> Any:
        result = self.latest(*arguments)
        return self._call_another(arguments) if result is NotImplemented else result

    def _call_another(self, arguments: tuple[Any, ...]) -> Any:
        for variant in tuple(self.variants.values()):
            if isinstance(variant, BuiltinFunctionType) and (result := variant(*arguments)) is not NotImplemented:
                self.latest = variant
                return result
        from .native.loader import variant_for

        self.latest = variant = variant_for(self.py_func, self.variants, arguments)
        result = variant(*arguments)
        assert result is not NotImplemented
        return result


def kernel(function: F) -> F:
    return cast(F, Kernel(function))


def by_type(choose: Callable[..., Any]) -> Callable[[F], F]:
    """Declare a helper whose body `choose` picks from Numba's types of its arguments."""

    def declare(function: F) -> F:
        undeclared.append((function, choose))
        return function

    return declare


def inline(function: F) -> F:
    """Declare a helper that is inlined into the kernels that call it."""
    return by_type(lambda *types: function)(function)


def is_float_type(numba_type: Any) -> bool:
    return bool(numba_type.name.startswith("float"))


def at(index: int) -> int:
    """An index known not to be negative, which spares Numba's wrap-around check."""
    return index


def prefetch(array: np.ndarray, index: int) -> None:
    """Start to bring an entry into the cache. The index may be out of range."""


def lowest_bit(mask: int) -> int:
    return int(mask & -mask).bit_length() - 1


wide = cast(Callable[[Any], int], np.int64)
