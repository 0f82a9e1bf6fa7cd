"""How kernels are declared. Importing one does not import Numba: `loader.py` finds or makes its code on first call.

    @kernel   a loop over arrays. It is compiled for each set of types that it meets, with vector instructions unless
              it is a `scalar_kernel`.
    @driver   a kernel that only chooses and calls others. It sees an array as a `Column`, whose type is a value, so
              it is compiled once.
    @inline   a helper, which is compiled into its callers.

Python and compiled code call a kernel alike. Compiled code finds its callee at the first call, so only the variants
that run are ever compiled. Such a callee returns None, a number, or a tuple of numbers, as its annotation says.
"""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import numpy as np

from . import clock, stamps  # noqa: F401, since importing `stamps` notes the state of the source files

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R", bound=type[ctypes.Structure])

# Whether drivers check each view against its buffer, and each step against its postcondition. It is compiled in.
CHECKING = os.environ.get("PIVOTCUT_CHECK", "0") not in ("", "0")
# Whether kernels run as Python, so that a debugger or a coverage tool can enter them. See interpreter.py.
INTERPRETING = os.environ.get("PIVOTCUT_INTERPRET", "0") not in ("", "0")

# What Numba has yet to be told of. A kernel or an inline helper comes with None, any other helper with the function
# that picks its body, and a switch with its helpers.
undeclared: list[tuple[Callable[..., Any], Any]] = []

_importing = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit a module that another thread has half imported
    os.register_at_fork(
        before=_importing.acquire, after_in_parent=_importing.release, after_in_child=_importing.release
    )

# A kind is a number type: its size in bytes, plus these flags.
UNSIGNED, FLOATING = 16, 32
INT8, INT16, INT32, INT64, UINT8, UINT32, FLOAT32, FLOAT64 = 1, 2, 4, 8, 17, 20, 36, 40


class Fixed(int):
    """An argument whose value is compiled in. Numba sees any integer, and LLVM then makes code for this one."""


class Choice(NamedTuple):
    """A driver's integer that reaches a kernel as Fixed."""

    value: int


if TYPE_CHECKING:

    class Column(np.ndarray):
        _fields: tuple[str, ...]
        address: int
        kind: int

        def __new__(cls, address: int, size: int, kind: int) -> "Column": ...

else:

    class Column(NamedTuple):
        """A driver's flat array, which reaches a kernel as an array of its kind."""

        address: int
        size: int
        kind: int


def dtype_of(kind: int) -> np.dtype:
    return np.dtype(f"{'iuf'[kind // UNSIGNED]}{kind % UNSIGNED}")


def _no_variant(*arguments: Any) -> Any:
    return NotImplemented


class Kernel:
    """An entry point that runs without the GIL. A variant answers NotImplemented to types that are not its own."""

    def __init__(self, function: Callable[..., Any], role: str) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.role = function, role
        self.latest: Callable[..., Any] = _no_variant
        self.entries: list[Callable[..., Any]] = []
        undeclared.append((self, None))

    def __call__(self, *arguments: Any) -> Any:
        result = self.latest(*arguments)
        return self._call_another(arguments) if result is NotImplemented else result

    def _call_another(self, arguments: tuple[Any, ...]) -> Any:
        for entry in tuple(self.entries):
            if (result := entry(*arguments)) is not NotImplemented:
                self.latest = entry
                return result
        with clock.paused():
            with _importing:
                if INTERPRETING:
                    from .interpreter import entry_for
                else:
                    from .loader import entry_for
            self.latest = entry = entry_for(self, arguments)
        self.entries.append(entry)
        if (result := entry(*arguments)) is NotImplemented:
            raise TypeError(f"{self.py_func.__name__} takes numbers of 64 bits, and aligned arrays in native order")
        return result


def kernel(function: F) -> F:
    return cast(F, Kernel(function, "vector"))


def scalar_kernel(function: F) -> F:
    """For a walk through a graph, where a vector over a node's few arcs only delays the branch that waits for it."""
    return cast(F, Kernel(function, "scalar"))


def estimating_kernel(function: F) -> F:
    """For float sums whose order is free, which lets them use vector instructions."""
    return cast(F, Kernel(function, "estimating"))


def driver(function: F) -> F:
    return cast(F, Kernel(function, "driver"))


def by_type(choose: Callable[..., Any]) -> Callable[[F], F]:
    """Declare a helper whose body `choose` picks from Numba's types of its arguments."""

    def declare(function: F) -> F:
        undeclared.append((function, choose))
        return function

    return declare


def inline(function: F) -> F:
    undeclared.append((function, None))
    return function


def switch(helpers: Iterable[Callable[..., Any]]) -> Callable[..., Any]:
    """A helper that takes an index and some arguments, and calls the helper at that index with those."""
    choices = tuple(helpers)

    def call_chosen(index: int, *arguments: Any) -> Any:
        return choices[index](*arguments)

    undeclared.append((call_chosen, choices))
    return call_chosen


def record(structure: R) -> R:
    """Lay out a class's int and float fields, so that Python and kernels both read and write them by name."""
    numbers: dict[type, Any] = {int: ctypes.c_int64, bool: ctypes.c_int64, float: ctypes.c_double}
    structure._fields_ = [(name, numbers[kind]) for name, kind in structure.__annotations__.items()]
    return structure


def is_float_type(numba_type: Any) -> bool:
    return bool(numba_type.name.startswith("float"))


wide = cast(Callable[[Any], int], np.int64)
