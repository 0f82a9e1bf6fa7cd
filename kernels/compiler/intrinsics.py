"""The code of the functions that `machine.py` declares."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin
from numba.np.numpy_support import as_dtype

from . import machine
from .jit import FLOATING, UNSIGNED
from .words import COLUMN_TYPE, POINTER, STATUS, WORD, call_symbol, flat_array


def declare(function: Any, signature_for: Callable[..., Any], lower: Callable[..., Any], literal: bool = False) -> None:
    """Let compiled code call `function`. `signature_for` takes Numba's types of the arguments."""

    def generic(self: Any, arguments: Any, keywords: Any) -> Any:
        return signature_for(*(arguments if literal else map(types.unliteral, arguments)))

    attributes = {"key": function, "generic": generic, "prefer_literal": literal, "unsafe_casting": False}
    infer_global(function, types.Function(type(function.__name__, (AbstractTemplate,), attributes)))
    lower_builtin(function, types.VarArg(types.Any))(lower)


def _defines(function: Any, returned: Callable[..., Any], literal: bool = False) -> Callable[[Any], None]:
    """The decorated function gets the context, the builder, the signature, and the values, with integers widened."""

    def signature_for(*kinds: Any) -> Any:
        return returned(*kinds)(
            *(types.int64 if isinstance(kind, types.Integer) and not literal else kind for kind in kinds)
        )

    def define(emit: Callable[..., Any]) -> None:
        declare(function, signature_for, lambda *given: emit(*given[:3], *given[3]), literal)

    return define


def _entry(context: Any, code: Any, signature: Any, array: Any, index: Any) -> Any:
    return code.gep(context.make_array(signature.args[0])(context, code, array).data, [index])


@_defines(machine.at, lambda index: types.uint64)
def _at(context: Any, code: Any, signature: Any, index: Any) -> Any:
    return index


@_defines(machine.lowest_bit, lambda mask: types.int64)
def _lowest_bit(context: Any, code: Any, signature: Any, mask: Any) -> Any:
    return code.cttz(mask, context.get_constant(types.boolean, False))


@_defines(machine.prefetch, lambda array, index: types.none)
def _prefetch(context: Any, code: Any, signature: Any, *place: Any) -> Any:
    entry = code.bitcast(_entry(context, code, signature, *place), POINTER)
    call_symbol(code, "llvm.prefetch.p0", ir.VoidType(), entry, *map(STATUS, (0, 3, 1)))  # read, keep, data
    return context.get_dummy_value()


@_defines(machine.viewed, lambda column, dtype: types.Array(dtype.dtype, 1, "C"))
def _viewed(context: Any, code: Any, signature: Any, column: Any, dtype: Any) -> Any:
    address, size, _ = cgutils.unpack_tuple(code, column)
    return flat_array(context, code, signature.return_type, address, [size])


@_defines(machine.column_of, lambda array: COLUMN_TYPE)
def _column_of(context: Any, code: Any, signature: Any, given: Any) -> Any:
    array, dtype = context.make_array(signature.args[0])(context, code, given), as_dtype(signature.args[0].dtype)
    kind = dtype.itemsize + UNSIGNED * (dtype.kind in "ub") + FLOATING * (dtype.kind == "f")
    return context.make_tuple(code, COLUMN_TYPE, [code.ptrtoint(array.data, WORD), array.nitems, WORD(kind)])


@_defines(machine.stack_array, lambda size, dtype: types.Array(dtype.dtype, 1, "C"), literal=True)
def _stack_array(context: Any, code: Any, signature: Any, size: Any, dtype: Any) -> Any:
    count, item = signature.args[0].literal_value, np.dtype(as_dtype(signature.return_type.dtype)).itemsize
    with code.goto_entry_block():
        (space := code.alloca(ir.IntType(8 * item), count)).align = 32
    return flat_array(context, code, signature.return_type, code.ptrtoint(space, WORD), [WORD(count)])


@_defines(machine.atomic_load, lambda *kinds: types.int64)
def _atomic_load(context: Any, code: Any, signature: Any, *place: Any) -> Any:
    return code.load_atomic(_entry(context, code, signature, *place), "acquire", 8)


@_defines(machine.atomic_add, lambda *kinds: types.int64)
def _atomic_add(context: Any, code: Any, signature: Any, counters: Any, index: Any, amount: Any) -> Any:
    entry = signature.args[0].dtype
    added = context.cast(code, amount, signature.args[2], entry)
    before = code.atomic_rmw("add", _entry(context, code, signature, counters, index), added, "seq_cst")
    return context.cast(code, before, entry, types.int64)


@_defines(machine.compare_and_swap, lambda *kinds: types.boolean)
def _compare_and_swap(context: Any, code: Any, signature: Any, counters: Any, index: Any, *values: Any) -> Any:
    return code.extract_value(code.cmpxchg(_entry(context, code, signature, counters, index), *values, "seq_cst"), 1)


@_defines(machine.require, lambda *kinds: types.none, literal=True)
def _require(context: Any, code: Any, signature: Any, condition: Any, promise: Any, item: Any) -> Any:
    condition_type, promise_type, item_type = signature.args
    holds = context.is_true(code, condition_type, condition)
    with cgutils.if_unlikely(code, code.not_(holds)):
        message = context.insert_const_string(code.module, f"{promise_type.literal_value}: broken at %lld")
        item = context.cast(code, item, item_type, types.int64)
        call_symbol(code, "PyGILState_Release", ir.VoidType(), _raise_assertion(context, code, message, item))
        context.call_conv.return_exc(code)
    return context.get_dummy_value()


def _raise_assertion(context: Any, code: Any, message: Any, item: Any) -> Any:
    """Takes the GIL, and returns what releasing it needs."""
    held = call_symbol(code, "PyGILState_Ensure", STATUS)
    error = code.module.globals.get("PyExc_AssertionError")
    error = error or ir.GlobalVariable(code.module, POINTER, "PyExc_AssertionError")
    prototype = ir.FunctionType(POINTER, [POINTER, POINTER], var_arg=True)
    code.call(cgutils.get_or_insert_function(code.module, prototype, "PyErr_Format"), [code.load(error), message, item])
    return held


@_defines(machine.nap, lambda: types.none)
def _nap(context: Any, code: Any, signature: Any) -> Any:
    call_symbol(code, "pivotcut_sleep", STATUS, STATUS(1))
    return context.get_dummy_value()


def declare_switch(switch: Callable[..., Any], helpers: tuple[Callable[..., Any], ...]) -> None:
    """Let compiled code call `switch(index, *arguments)`, which calls one of the helpers with those arguments."""

    def typed(helper: Callable[..., Any], kinds: tuple[Any, ...]) -> tuple[Any, Any]:
        own_type = cpu_target.typing_context.resolve_value_type(helper)
        return own_type, own_type.get_call_type(cpu_target.typing_context, kinds, {})

    def signature_for(index: Any, *kinds: Any) -> Any:
        returned = typed(helpers[0], kinds)[1].return_type
        return (types.int64 if isinstance(returned, types.IntEnumMember) else returned)(types.int64, *kinds)

    def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
        result = cgutils.alloca_once(code, context.get_value_type(signature.return_type))
        end = code.append_basic_block()
        cases = code.switch(values[0], end)
        blocks = {helper: code.append_basic_block() for helper in dict.fromkeys(helpers)}
        for place, helper in enumerate(helpers):
            cases.add_case(WORD(place), blocks[helper])
        for helper, block in blocks.items():
            code.position_at_end(block)
            own_type, own_signature = typed(helper, signature.args[1:])
            value = context.get_function(own_type, own_signature)(code, values[1:])
            code.store(context.cast(code, value, own_signature.return_type, signature.return_type), result)
            code.branch(end)
        code.position_at_end(end)
        return code.load(result)

    declare(switch, signature_for, lower)
