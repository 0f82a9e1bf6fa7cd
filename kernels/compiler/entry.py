"""The machine code between Python and a kernel: a built-in function that checks, unpacks, and releases the GIL.

It is bound to (ndarray, NotImplemented, IndexError), and returns the second unless each argument has just the form that
the kernel was compiled for. It calls Python's stable interface only, and reads the fields that `structs.py` lists.
"""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .forms import Form
from .jit import FLOATING, UNSIGNED
from .structs import (
    ALIGNED,
    BUFFER_LENGTH,
    BUFFER_WORDS,
    BYTE_ORDER,
    CONTIGUOUS,
    DATA,
    DTYPE,
    FLAGS,
    IS_TUPLE,
    ITEM_SIZE,
    KIND,
    NDIM,
    SHAPE,
    STRIDES,
    TYPE,
)
from .words import BYTE, DOUBLE, POINTER, STATUS, WORD, call_symbol, loaded_words, stored_words

VOID = ir.VoidType()


class _Entry:
    def __init__(self, context: Any, module: ir.Module, name: str) -> None:
        self.context, self.module = context, module
        function = ir.Function(module, ir.FunctionType(POINTER, (POINTER, POINTER, WORD)), name)
        self.bound, self.arguments, self.count = function.args
        self.code = ir.IRBuilder(function.append_basic_block())
        self.ndarray, self.mismatch = self.item(self.bound, 0), function.append_basic_block()
        with self.code.goto_block(self.mismatch):
            self.call("PyErr_Clear", VOID)
            self.call("Py_IncRef", VOID, refusal := self.item(self.bound, 1))
            self.code.ret(refusal)

    def call(self, name: str, returned: ir.Type, *values: Any) -> Any:
        return call_symbol(self.code, name, returned, *values)

    def item(self, items: Any, place: int) -> Any:
        return self.call("PyTuple_GetItem", POINTER, items, WORD(place))

    def field(self, struct: Any, place: int, kind: ir.Type) -> Any:
        return self.code.load(self.code.bitcast(self.code.gep(struct, [WORD(place)]), kind.as_pointer()))

    def require(self, value: Any, wanted: int | None, relation: str = "==") -> None:
        passed = self.code.append_basic_block()
        check = self.code.cbranch(self.code.icmp_unsigned(relation, value, value.type(wanted)), passed, self.mismatch)
        check.set_weights([1 << 30, 1])
        self.code.position_at_end(passed)

    def descriptor(self, array: Any, contiguous: bool) -> Any:
        self.require(self.call("PyType_IsSubtype", STATUS, self.field(array, TYPE, POINTER), self.ndarray), 1)
        flags = self.code.and_(self.field(array, FLAGS, STATUS), STATUS(CONTIGUOUS | ALIGNED))
        self.require(flags, CONTIGUOUS * contiguous | ALIGNED)
        self.require(self.field(descriptor := self.field(array, DTYPE, POINTER), BYTE_ORDER, BYTE), ord(">"), "!=")
        return descriptor

    def array(self, given: Any, dtype: Any, ndim: int, contiguous: bool) -> list[Any]:
        descriptor = self.descriptor(given, contiguous)
        self.require(self.field(given, NDIM, STATUS), ndim)
        self.require(self.field(descriptor, KIND, BYTE), ord(dtype.kind))
        self.require(self.field(descriptor, ITEM_SIZE, WORD), dtype.itemsize)
        lists = [self.field(given, place, POINTER) for place in (SHAPE, STRIDES)[: 2 - contiguous]]
        return [
            self.field(given, DATA, WORD),
            *(self.field(own, 8 * axis, WORD) for own in lists for axis in range(ndim)),
        ]

    def column(self, given: Any) -> list[Any]:
        code, descriptor = self.code, self.descriptor(given, True)
        letter, kind = self.field(descriptor, KIND, BYTE), self.field(descriptor, ITEM_SIZE, WORD)
        flags = WORD(-1)
        for name, flag in (("i", 0), ("u", UNSIGNED), ("b", UNSIGNED), ("f", FLOATING)):
            flags = code.select(code.icmp_unsigned("==", letter, BYTE(ord(name))), WORD(flag), flags)
        self.require(flags, -1, "!=")
        self.require(kind, 8, "<=")
        kind = code.add(kind, flags)
        size, shape = cgutils.alloca_once_value(code, WORD(1)), self.field(given, SHAPE, WORD.as_pointer())
        with cgutils.for_range(code, self.field(given, NDIM, STATUS), intp=STATUS) as axis:
            code.store(code.mul(code.load(size), code.load(code.gep(shape, [axis.index]))), size)
        return [self.field(given, DATA, WORD), code.load(size), kind]

    def record(self, given: Any, dtype: Any) -> list[Any]:
        view = self.code.bitcast(stored_words(self.code, [], BUFFER_WORDS), POINTER)
        self.require(self.call("PyObject_GetBuffer", STATUS, given, view, STATUS(0)), 0)
        address, length = self.field(view, 0, WORD), self.field(view, BUFFER_LENGTH, WORD)
        self.call("PyBuffer_Release", VOID, view)
        self.require(length, dtype.itemsize)
        return [address]

    def words(self, given: Any, form: Form) -> list[Any]:
        if form.name == "array":
            return self.array(given, *form.detail)
        if form.name in ("column", "record"):
            return self.column(given) if form.name == "column" else self.record(given, form.detail)
        if form.name == "tuple":
            flags = self.call("PyType_GetFlags", STATUS, self.field(given, TYPE, POINTER))
            self.require(self.code.and_(flags, STATUS(IS_TUPLE)), IS_TUPLE)
            self.require(self.call("PyTuple_Size", WORD, given), len(form.parts))
            return [word for place, part in enumerate(form.parts) for word in self.words(self.item(given, place), part)]
        self.require(self.call("PyIndex_Check", STATUS, given), int(form.name != "float"))
        name, number = ("PyFloat_AsDouble", DOUBLE) if form.name == "float" else ("PyLong_AsLongLong", WORD)
        value = self.call(name, number, given)
        self.require(self.call("PyErr_Occurred", POINTER), None)
        if form.name == "fixed":
            self.require(value, form.detail)
        return [] if form.name == "fixed" else [self.code.bitcast(value, WORD)]

    def made(self, name: str, value: Any) -> Any:
        """A new object; if there is no memory for it, the entry returns with that error."""
        made = self.call(name, POINTER, value)
        with cgutils.if_unlikely(self.code, cgutils.is_null(self.code, made)):
            self.code.ret(made)
        return made

    def packed(self, words: Iterator[Any], kind: Any) -> Any:
        if isinstance(kind, types.BaseTuple):
            items = self.made("PyTuple_New", WORD(len(kind)))
            for place, each in enumerate(kind.types):  # type: ignore[attr-defined]
                self.call("PyTuple_SetItem", STATUS, items, WORD(place), self.packed(words, each))
            return items
        if kind == types.none:
            return self.made("Py_BuildValue", self.context.insert_const_string(self.module, ""))
        if isinstance(kind, types.Float):
            return self.made("PyFloat_FromDouble", self.code.bitcast(next(words), DOUBLE))
        return self.made("PyBool_FromLong" if kind == types.boolean else "PyLong_FromLongLong", next(words))

    def fail(self) -> None:
        """A kernel fails when a callee could not be loaded, which has set the error, or at a bounds check."""
        with self.code.if_then(cgutils.is_null(self.code, self.call("PyErr_Occurred", POINTER))):
            message = self.context.insert_const_string(self.module, "an index in a kernel is out of bounds")
            self.call("PyErr_SetString", VOID, self.item(self.bound, 2), message)
        self.code.ret(POINTER(None))


def add_entry(context: Any, body: ir.Function, name: str, arguments: Form, returned: Any, result_words: int) -> None:
    entry = _Entry(context, body.module, name)
    entry.require(entry.count, len(arguments.parts))
    code, words = entry.code, []
    for place, form in enumerate(arguments.parts):
        words += entry.words(entry.field(entry.arguments, 8 * place, POINTER), form)
    given, results = stored_words(code, words), stored_words(code, [], result_words)
    thread = entry.call("PyEval_SaveThread", POINTER)
    status = code.call(body, [given, results])
    entry.call("PyEval_RestoreThread", VOID, thread)
    with cgutils.if_unlikely(code, cgutils.is_not_null(code, status)):
        entry.fail()
    code.ret(entry.packed(loaded_words(code, results), returned))
