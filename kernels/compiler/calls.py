"""The machine code by which one kernel calls another.

Each call keeps a list of the variants that it has reached, as links (key, code, next link), where the key is a hash of
the call's tags. When none fits, it takes the GIL and asks the loader for one more.
"""

import pickle
import typing
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .forms import FLOAT, INT, Form
from .jit import Kernel
from .words import (
    BODY,
    BYTE,
    POINTER,
    STATUS,
    WORD,
    call_symbol,
    form_of_type,
    from_words,
    loaded_words,
    numba_type,
    stored_words,
    to_words,
)

LINKER = "pivotcut_link"  # the symbol of the loader's function, as a Python object
VOID = ir.VoidType()
_MULTIPLIER = 0x2545F4914F6CDD1D


def returned_type(kernel: Kernel) -> Any:
    """What the annotation promises, or None if it is open."""
    promised = kernel.py_func.__annotations__["return"]
    scalars = {None: types.none, int: types.int64, bool: types.boolean, float: types.float64}
    if typing.get_origin(promised) is not tuple:
        return scalars.get(promised)
    parts = [scalars.get(part) for part in typing.get_args(promised)]
    return None if None in parts else types.BaseTuple.from_types(parts)


def _raiser(module: ir.Module) -> ir.Function:
    """A pending call that raises the exception which it is given, and lets go of it."""
    raiser = ir.Function(module, ir.FunctionType(STATUS, [POINTER]), "raise_deferred")
    raiser.linkage = "linkonce_odr"
    code, (error,) = ir.IRBuilder(raiser.append_basic_block()), raiser.args
    kind = call_symbol(code, "PyObject_Type", POINTER, error)
    call_symbol(code, "PyErr_SetObject", VOID, kind, error)
    for each in (kind, error):
        call_symbol(code, "Py_DecRef", VOID, each)
    code.ret(STATUS(-1))
    return raiser


def _fetched_error(code: ir.IRBuilder) -> Any:
    """Take the exception that is being raised, as one object with its traceback."""
    places = [cgutils.alloca_once(code, POINTER) for _ in range(3)]
    call_symbol(code, "PyErr_Fetch", VOID, *places)
    call_symbol(code, "PyErr_NormalizeException", VOID, *places)
    kind, error, traceback = map(code.load, places)
    with code.if_then(cgutils.is_not_null(code, traceback)):
        call_symbol(code, "PyException_SetTraceback", STATUS, error, traceback)
    for each in (kind, traceback):
        call_symbol(code, "Py_DecRef", VOID, each)
    return error


def _ask_loader(context: Any, code: ir.IRBuilder, request: list[Any]) -> Any:
    """Call the loader's function, and return its answer; null if it has raised.

    Python runs any signal handler that is due as soon as it is called. An exception from one must not break off a
    kernel halfway. So the loader is asked again with that exception, which is then raised once the kernel has returned.
    """
    module = code.module
    linker = ir.GlobalVariable(module, BYTE, LINKER)
    call = ir.Function(module, ir.FunctionType(POINTER, [POINTER] * 2, var_arg=True), "PyObject_CallFunction")
    answer = cgutils.alloca_once(code, POINTER)
    code.store(code.call(call, [linker, context.insert_const_string(module, "LLLLL"), *request]), answer)
    with cgutils.if_unlikely(code, cgutils.is_null(code, code.load(answer))):
        error = _fetched_error(code)
        code.store(code.call(call, [linker, context.insert_const_string(module, "LLLLLO"), *request, error]), answer)
        with code.if_else(cgutils.is_null(code, code.load(answer))) as (failed, linked):
            with failed:
                call_symbol(code, "Py_DecRef", VOID, error)
            with linked:
                call_symbol(code, "Py_AddPendingCall", STATUS, _raiser(module), error)
    return code.load(answer)


def _finder(context: Any, module: ir.Module) -> ir.Function:
    """From a call's list, key, description and tags to the code; null if Python raised an exception."""
    finder = cgutils.get_or_insert_function(module, ir.FunctionType(WORD, [WORD] * 5), "find_variant")
    if finder.is_declaration:
        finder.linkage = "linkonce_odr"
        finder.attributes.add("noinline")
        code, (first, key, *request) = ir.IRBuilder(finder.append_basic_block()), finder.args
        restart, search, compare, found, missing, failed = (finder.append_basic_block() for _ in range(6))
        cursor = cgutils.alloca_once(code, WORD)
        code.branch(restart)
        code.position_at_end(restart)
        code.store(code.load_atomic(code.inttoptr(first, WORD.as_pointer()), "acquire", 8), cursor)
        code.branch(search)
        code.position_at_end(search)
        code.cbranch(cgutils.is_null(code, link := code.load(cursor)), missing, compare)
        code.position_at_end(compare)
        words = loaded_words(code, code.inttoptr(link, WORD.as_pointer()))
        own_key, address, following = next(words), next(words), next(words)
        code.store(following, cursor)
        code.cbranch(code.icmp_unsigned("==", own_key, key), found, search)
        code.position_at_end(found)
        code.ret(address)
        code.position_at_end(missing)
        held = call_symbol(code, "PyGILState_Ensure", STATUS)
        answer = _ask_loader(context, code, [first, key, *request])
        call_symbol(code, "Py_DecRef", VOID, answer)
        call_symbol(code, "PyGILState_Release", VOID, held)
        code.cbranch(cgutils.is_null(code, answer), failed, restart)
        code.position_at_end(failed)
        code.ret(WORD(0))
    return finder


def lower_call(kernel: Kernel, context: Any, code: ir.IRBuilder, signature: Any, values: Any) -> Any:
    forms, tags = [form_of_type(kind, kernel.role == "driver") for kind in signature.args], list[Any]()
    given = zip(forms, signature.args, values, strict=True)
    words = [word for each in given for word in to_words(context, code, *each, tags)]
    key = WORD(0)
    for tag in tags:
        key = code.add(code.mul(key, WORD(_MULTIPLIER)), tag)
    function = kernel.py_func
    description = pickle.dumps((function.__module__, function.__name__, Form("tuple", tuple, tuple(forms)), len(tags)))
    text = cgutils.global_constant(code, "callee", cgutils.make_bytearray(description))
    first = cgutils.add_global_variable(code.module, WORD, "variants")
    first.linkage, first.initializer = "internal", WORD(0)
    first, text, listed = (code.ptrtoint(each, WORD) for each in (first, text, stored_words(code, tags)))
    address = code.call(_finder(context, code.module), [first, key, text, WORD(len(description)), listed])

    def fail_if(failed: Any) -> None:
        with cgutils.if_unlikely(code, failed):
            context.call_conv.return_exc(code)

    fail_if(cgutils.is_null(code, address))
    returned = form_of_type(signature.return_type, True)
    results = stored_words(code, [], len(returned.parts))
    status = code.call(code.inttoptr(address, BODY.as_pointer()), [stored_words(code, words), results])
    fail_if(cgutils.is_not_null(code, status))
    if signature.return_type == types.none:
        return context.get_dummy_value()
    assert {*(returned.parts or (returned,))} <= {INT, FLOAT}
    value = from_words(context, code, returned, loaded_words(code, results))
    return context.cast(code, value, numba_type(returned), signature.return_type)
