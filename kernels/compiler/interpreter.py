"""Running kernels as Python, without Numba, so that debuggers and coverage tools can enter them.

Each kernel and helper runs as a copy of itself with the same file, lines and variables. In the copy, operators go
through `arithmetic.py` and calls through `callee`. The functions themselves stay as they are, so a helper that Python
calls outside a kernel behaves as it does beside compiled code.
"""

import ast
import ctypes
import functools
import linecache
import threading
import time
import typing
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from . import arithmetic, jit, machine
from .arithmetic import FLOAT64, FLOATS, INT64, NUMBERS, cast
from .forms import form_of
from .jit import FLOATING, UNSIGNED, Choice, Column, Kernel, dtype_of

_RUNTIME = "__interpreter__"  # the global by which a copy reaches this module
_UNARY = {ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert"}
_WRITABLE = 0x200  # PyBUF_WRITE
_UNINITIALISED = 0x55  # fills scratch space, so that code which counts on zeros fails here too
_memory_at = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_ssize_t, ctypes.c_int)(
    ("PyMemoryView_FromMemory", ctypes.pythonapi)
)
_dtype_of_record = functools.cache(np.dtype)


class Record:
    """A record's memory, with its fields as attributes."""

    __slots__ = ("_row",)
    _row: Any

    def __init__(self, row: np.void) -> None:
        object.__setattr__(self, "_row", row)

    def __getattr__(self, name: str) -> Any:
        if name not in self._row.dtype.fields:
            raise AttributeError(f"this record has no field {name!r}")
        return self._row[name].item()

    def __setattr__(self, name: str, number: Any) -> None:
        self._row[name] = cast(number, self._row.dtype[name])

    def __repr__(self) -> str:
        fields = ", ".join(f"{name}={self._row[name]}" for name in self._row.dtype.names)
        return f"Record({fields})"


class Array(np.ndarray):
    """An array whose stores wrap round, and whose rows are Records if it has fields."""

    def __getitem__(self, index: Any) -> Any:
        entry = super().__getitem__(index)
        return Record(entry) if isinstance(entry, np.void) else entry

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(value, Record):
            value = value._row
        elif isinstance(value, NUMBERS):
            value = cast(value, self.dtype)
        super().__setitem__(index, value)

    def __repr__(self) -> str:
        return repr(self.view(np.ndarray))

    def __str__(self) -> str:
        return str(self.view(np.ndarray))


class _Scratch(threading.local):
    """The stack arrays of the kernels that are running on this thread. A Column would not keep them alive."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []


_scratch = _Scratch()
_atomic = threading.Lock()


def _viewed(column: Column, dtype: np.dtype) -> Array:
    if column.size <= 0:
        return np.empty(0, dtype).view(Array)
    memory = _memory_at(int(column.address), int(column.size) * dtype.itemsize, _WRITABLE)
    return np.frombuffer(memory, dtype).view(Array)


def _column_of(array: np.ndarray) -> Column:
    flags = {"i": 0, "u": UNSIGNED, "b": UNSIGNED, "f": FLOATING}[array.dtype.kind]
    return Column(array.ctypes.data, array.size, array.itemsize + flags)


def _stack_array(size: int, dtype: np.dtype) -> Array:
    memory = np.full(size * dtype.itemsize, _UNINITIALISED, np.uint8)
    _scratch.arrays.append(memory)
    return memory.view(dtype).view(Array)


def _atomic_add(counters: Array, index: int, amount: int) -> int:
    with _atomic:
        before = int(counters[index])
        counters[index] = before + int(amount)
    return before


def _compare_and_swap(counters: Array, index: int, expected: int, value: int) -> bool:
    with _atomic:
        matches = bool(counters[index] == expected)
        if matches:
            counters[index] = value
    return matches


_MACHINE: dict[Any, Callable[..., Any]] = {
    machine.at: lambda index: np.uint64(int(index) % 2**64),
    machine.lowest_bit: lambda mask: machine.lowest_bit(int(mask)) if mask else 64,
    machine.viewed: _viewed,
    machine.column_of: _column_of,
    machine.stack_array: _stack_array,
    machine.atomic_load: lambda counters, index: int(counters[index]),
    machine.atomic_add: _atomic_add,
    machine.compare_and_swap: _compare_and_swap,
    machine.nap: lambda: time.sleep(1e-6),
}


def _through(name: str, *operands: ast.expr) -> ast.expr:
    """A call of one of the runtime's functions, at the place of its last operand."""
    function = ast.Attribute(ast.Name(_RUNTIME, ast.Load()), name, ast.Load())
    return ast.copy_location(ast.Call(function, list(operands), []), operands[-1])


def _is_constant(node: ast.expr) -> bool:
    """Python folds such an expression, exactly, before Numba sees it."""
    return not any(isinstance(part, ast.Name) for part in ast.walk(node))


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if not _is_constant(node):
            self.generic_visit(node)
            node.right = _through("Operand", node.right)
        return node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        node.value = _through("Operand", node.value)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.Not) or _is_constant(node):
            return node
        return _through("unary", ast.Constant(_UNARY[type(node.op)]), node.operand)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        node.left = _through("compared", node.left)
        node.comparators = [_through("compared", side) for side in node.comparators]
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and node.func.attr == "view":
            node.func.value = _through("with_methods", node.func.value)
        else:
            node.func = _through("callee", node.func)
        return node


def _nested_code(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _nested_code(constant)


@functools.cache
def _rewritten_code(path: str, source: str) -> dict[CodeType, CodeType]:
    """For the code of each function in a file, the code of its copy."""
    tree = ast.fix_missing_locations(_Rewriter().visit(ast.parse(source)))
    plain = compile(source, path, "exec", dont_inherit=True)
    rewritten = compile(tree, path, "exec", dont_inherit=True)
    return dict(zip(_nested_code(plain), _nested_code(rewritten), strict=True))


@functools.cache
def _copy_code(code: CodeType, path: str) -> CodeType:
    copies = _rewritten_code(path, "".join(linecache.getlines(path)))
    if code not in copies:
        raise RuntimeError(f"cannot interpret {code.co_name}: {path} is missing, or has changed since its import")
    return copies[code]


def _copy_of(function: Any) -> Callable[..., Any]:
    code = _copy_code(function.__code__, function.__code__.co_filename)
    function.__globals__[_RUNTIME] = _runtime
    return FunctionType(code, function.__globals__, None, function.__defaults__, function.__closure__)


class _Type(NamedTuple):
    """What a `by_type` chooser may ask of Numba's type of a number or an array."""

    name: str
    dtype: Any = None
    ndim: int = 0


def _type_of(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_type_of, value))
    if isinstance(value, np.ndarray):
        return _Type("array", _Type(value.dtype.name), value.ndim)
    return _Type(arithmetic.dtype_of_number(value).name if isinstance(value, NUMBERS) else "record")


def _tuple_like(model: tuple[Any, ...], parts: Iterator[Any]) -> tuple[Any, ...]:
    return tuple.__new__(type(model), parts)


def _from_python(value: Any, for_driver: bool) -> Any:
    """An argument as the kernel sees it when Python calls."""
    if isinstance(value, np.ndarray):
        return _column_of(value) if for_driver and not value.dtype.names else value.view(Array)
    if isinstance(value, tuple):
        return _tuple_like(value, (_from_python(part, for_driver) for part in value))
    if isinstance(value, ctypes.Structure):
        return Record(np.frombuffer(memoryview(value), _dtype_of_record(type(value)))[0])
    return _as_word(value)


def _from_kernel(value: Any, for_driver: bool) -> Any:
    """An argument as the kernel sees it when another kernel calls."""
    if isinstance(value, Column) and not for_driver:
        return _viewed(value, dtype_of(int(value.kind)))
    if isinstance(value, Choice) and not for_driver:
        return _as_word(value.value)
    if isinstance(value, tuple):
        return _tuple_like(value, (_from_kernel(part, for_driver) for part in value))
    return _as_word(value) if isinstance(value, NUMBERS) else value


def _as_word(number: Any) -> int | float:
    return cast(number, FLOAT64 if isinstance(number, FLOATS) else INT64)


def _as_promised(result: Any, promised: Any) -> Any:
    """A kernel's result in plain tuples of Python's numbers, with the types of its annotation if that names any."""
    if isinstance(result, tuple):
        promises = typing.get_args(promised)
        if len(promises) != len(result):
            promises = (Any,) * len(result)
        return tuple(map(_as_promised, result, promises))
    if promised is int or promised is float:
        return cast(result, np.dtype(promised))
    if promised is bool or isinstance(result, arithmetic.BOOLEANS):
        return bool(result)
    return None if result is None else _as_word(result)


def _run(kernel: Kernel, convert: Callable[[Any, bool], Any], *arguments: Any) -> Any:
    held = len(_scratch.arrays)
    try:
        result = _copy_of(kernel.py_func)(*convert(arguments, kernel.role == "driver"))
    finally:
        del _scratch.arrays[held:]
    return _as_promised(result, kernel.py_func.__annotations__["return"])


@functools.cache
def _declared_callee(function: Callable[..., Any]) -> Callable[..., Any]:
    if isinstance(function, Kernel):
        return functools.partial(_run, function, _from_kernel)
    declared: dict[Callable[..., Any], Any] = dict(jit.undeclared.copy())
    if function not in declared:
        return _MACHINE.get(function, function)
    choose = declared[function]
    if choose is None:
        return _copy_of(function)
    if isinstance(choose, tuple):
        return lambda index, *arguments: callee(choose[index])(*arguments)
    return lambda *arguments: _copy_of(choose(*_type_of(arguments)))(*arguments)


def callee(function: Callable[..., Any]) -> Callable[..., Any]:
    """What runs when a kernel calls this function."""
    if isinstance(function, FunctionType | Kernel):
        return _declared_callee(function)
    return arithmetic.BUILTINS.get(function, function)


_runtime = SimpleNamespace(
    callee=callee,
    compared=arithmetic.compared,
    Operand=arithmetic.Operand,
    unary=arithmetic.unary,
    with_methods=arithmetic.with_methods,
)


def _is_admitted(value: Any, for_driver: bool) -> bool:
    """The checks of `entry.py` that go beyond a value's form."""
    if isinstance(value, tuple):
        return all(_is_admitted(part, for_driver) for part in value)
    if isinstance(value, np.ndarray):
        if not (value.flags.aligned and value.dtype.isnative):
            return False
        if for_driver and not value.dtype.names:
            return value.flags.c_contiguous and value.dtype.kind in "iubf" and value.itemsize <= 8
        return True
    if isinstance(value, int | np.integer):
        return -(2**63) <= int(value) < 2**63
    return isinstance(value, float | ctypes.Structure)


def entry_for(kernel: Kernel, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Like a compiled entry, it refuses arguments of another form. Some callers take that for their type check."""
    for_driver = kernel.role == "driver"
    form = form_of(arguments, for_driver)

    def entry(*given: Any) -> Any:
        if not _is_admitted(given, for_driver) or form_of(given, for_driver) != form:
            return NotImplemented
        with np.errstate(all="ignore"):
            return _run(kernel, _from_python, *given)

    return entry
