"""Numba's values as the 64-bit words by which compiled kernels are called. `forms.py` lists them."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.np.numpy_support import as_dtype

from .forms import ANY_ARRAY, ANY_FIXED, COLUMN, FLOAT, INT, Form
from .jit import Choice, Column

BYTE = ir.IntType(8)
STATUS = ir.IntType(32)
WORD = ir.IntType(64)
DOUBLE = ir.DoubleType()
POINTER = BYTE.as_pointer()
BODY = ir.FunctionType(STATUS, [WORD.as_pointer()] * 2)  # from arguments to results; returns whether it failed
COLUMN_TYPE = types.NamedUniTuple(types.int64, 3, Column)


def call_symbol(code: ir.IRBuilder, name: str, returned: ir.Type, *values: Any) -> Any:
    prototype = ir.FunctionType(returned, [value.type for value in values])
    return code.call(cgutils.get_or_insert_function(code.module, prototype, name), values)


def stored_words(code: ir.IRBuilder, words: list[Any], size: int = 0) -> Any:
    """The address of a copy on the stack, with room for at least `size`."""
    start = cgutils.alloca_once(code, WORD, max(1, size, len(words)))
    for place, word in enumerate(words):
        code.store(word, code.gep(start, [WORD(place)]))
    return start


def loaded_words(code: ir.IRBuilder, start: Any) -> Iterator[Any]:
    return (code.load(code.gep(start, [WORD(place)])) for place in range(1 << 30))


def numba_type(form: Form) -> Any:
    if form.name == "tuple":
        return types.BaseTuple.from_types([numba_type(part) for part in form.parts], form.detail)
    if form.name == "array":
        return types.Array(from_dtype(form.detail[0]), form.detail[1], "C" if form.detail[2] else "A")
    if form.name == "record":
        return from_dtype(form.detail)
    return {"float": types.float64, "column": COLUMN_TYPE}.get(form.name, types.int64)


def form_of_type(kind: Any, for_driver: bool) -> Form:
    home = getattr(kind, "instance_class", tuple)
    if home is Column:
        return COLUMN if for_driver else ANY_ARRAY
    if home is Choice and not for_driver:
        return ANY_FIXED
    if isinstance(kind, types.BaseTuple):
        return Form("tuple", home, tuple(form_of_type(part, for_driver) for part in cast(Any, kind)))
    if isinstance(kind, types.Array):
        return Form("array", (as_dtype(kind.dtype), kind.ndim, kind.layout == "C"))
    if isinstance(kind, types.Record):
        return Form("record", as_dtype(kind))
    return Form("tuple", tuple) if kind == types.none else FLOAT if isinstance(kind, types.Float) else INT


def flat_array(context: Any, code: ir.IRBuilder, kind: Any, address: Any, shape: list[Any], strides: Any = None) -> Any:
    array, size = context.make_array(kind)(context, code), WORD(np.dtype(as_dtype(kind.dtype)).itemsize)
    if strides is None:
        strides = [size]
        for extent in shape[:0:-1]:
            strides.insert(0, code.mul(strides[0], extent))
    data = code.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides[: len(shape)], itemsize=size, meminfo=None)
    return array._getvalue()


def from_words(context: Any, code: ir.IRBuilder, form: Form, words: Iterator[Any]) -> Any:
    kind = numba_type(form)
    if form.name in ("tuple", "column"):
        parts = form.parts if form.name == "tuple" else (INT,) * 3
        return context.make_tuple(code, kind, [from_words(context, code, part, words) for part in parts])
    if form.name == "array":
        address, *shape = (next(words) for _ in range(1 + kind.ndim))
        strides = None if kind.layout == "C" else [next(words) for _ in shape]
        return flat_array(context, code, kind, address, shape, strides)
    if form.name == "record":
        return code.inttoptr(next(words), context.get_value_type(kind))
    return WORD(form.detail) if form.name == "fixed" else code.bitcast(next(words), context.get_value_type(kind))


def to_words(context: Any, code: ir.IRBuilder, form: Form, kind: Any, value: Any, tags: list[Any]) -> list[Any]:
    """Adds to `tags` what settles the form."""
    if kind == types.none:
        return []
    if isinstance(kind, types.BaseTuple):
        parts = cgutils.unpack_tuple(code, value, len(kind))
        if form.name == "tuple":
            each = zip(form.parts, cast(Any, kind), parts, strict=True)
            return [word for own, its_kind, part in each for word in to_words(context, code, own, its_kind, part, tags)]
        if form != COLUMN:
            tags.append(parts.pop())
        return list(parts)
    if form.name == "array":
        array = context.make_array(kind)(context, code, value)
        strides = [] if kind.layout == "C" else cgutils.unpack_tuple(code, array.strides)
        return [code.ptrtoint(array.data, WORD), *cgutils.unpack_tuple(code, array.shape), *strides]
    if form.name == "record":
        return [code.ptrtoint(value, WORD)]
    return [code.bitcast(context.cast(code, value, kind, numba_type(form)), WORD)]
