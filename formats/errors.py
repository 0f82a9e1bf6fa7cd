"""The errors that bad input raises."""

import contextlib
import importlib
import sys
import warnings
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Self


class InputError(ValueError):
    """Input that cannot be used. The message names the item and the cause."""

    names_file = False


class NotSubmodularError(InputError):
    """An energy with a pair whose θ01 + θ10 is less than its θ00 + θ11."""


class InfeasibleError(InputError):
    """Hard constraints that no labelling meets."""

    node: int | None = None

    @classmethod
    def at(cls, node: int) -> Self:
        """Internal: the error for a node that may have neither label."""
        error = cls(f"infeasible: hard constraints allow node {node} neither label; make one of its costs finite")
        error.node = node
        return error


class InputWarning(UserWarning):
    """Input that was used, though it is not quite what it should be."""


class NotAnInstanceError(InputError):
    """A file that holds something else, as opposed to a damaged instance."""

    def __init__(self, message: str, ours: bool = False) -> None:
        super().__init__(message)
        self.ours = ours  # a result, a checkpoint or another file that pivotcut wrote


class MissingFileError(InputError, FileNotFoundError):
    """An input that does not exist."""


class OutputError(InputError, OSError):
    """A file that cannot be written."""


class NotReplacedError(OutputError):
    """A file that was written whole, and has another name since the old one could not be replaced."""


class LibraryMemoryError(InputError, ImportError):
    """A library for which there is no address space. Code that can do without it goes on as if it were missing."""


class BusyError(InputError, RuntimeError):
    """A call that a solver cannot take while it is in the middle of another."""


def visible(text: object) -> str:
    """With the characters that a terminal would obey or hide written as escapes."""
    import unicodedata

    hidden = ("Cc", "Cf", "Cs", "Zl", "Zp")
    return "".join(ascii(each)[1:-1] if unicodedata.category(each) in hidden else each for each in str(text))


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a file before the message of any InputError that has none yet."""
    try:
        yield
    except InputError as error:
        if not error.names_file:
            error.args, error.names_file = (visible(f"{source}: {error}"),), True
        raise
    except MemoryError:
        with naming(source):
            raise InputError("out of memory; use a larger machine or a smaller instance") from None


_listener: ContextVar[Callable[[str], object] | None] = ContextVar("listener", default=None)


@contextlib.contextmanager
def warnings_to(listener: Callable[[str], object]) -> Iterator[None]:
    """For this thread's warnings alone. Python's own hook belongs to the whole process."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def warn(message: str) -> None:
    if listener := _listener.get():
        listener(visible(message))
        return
    try:
        warnings.warn(visible(message), InputWarning, stacklevel=3)
    except ValueError:
        if not getattr(sys.stderr, "closed", False):
            raise


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        try:
            importlib.import_module(module)
        except LibraryMemoryError:
            raise
        except ImportError:
            raise InputError(
                f"{module} is not installed; it comes with the '{extra}' extra: "
                f'run pip install ".[{extra}]" in the pivotcut checkout'
            ) from None
