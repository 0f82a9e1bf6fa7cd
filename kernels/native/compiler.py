"""Compiling kernels with Numba: to object code that stands alone, or to a plain dispatcher."""

import contextlib
import functools
import os
import pickle
import sys
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core import caching, cgutils, compiler, serialize
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import lower_builtin, overload, type_callable

from .. import jit
from . import cache
from .entry import entry_module, numba_type

# Kernels never allocate, so they run without Numba's runtime and its atomic reference counts.
_COMMON: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED: Any = {**_COMMON, "forceinline": True, "no_cpython_wrapper": True}
# Code uses no more than these, which x86 processors have had since 2015, so that a wheel serves other machines too.
_FEATURES = ("sse3", "ssse3", "sse4.1", "sse4.2", "popcnt", "avx", "avx2", "bmi", "bmi2", "lzcnt", "movbe")


@type_callable(jit.at)
def _type_at(context: Any) -> Any:
    return lambda index: types.uint64


@lower_builtin(jit.at, types.Integer)
def _lower_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return context.cast(builder, arguments[0], signature.args[0], types.int64)


@type_callable(jit.lowest_bit)
def _type_lowest_bit(context: Any) -> Any:
    return lambda mask: types.int64


@lower_builtin(jit.lowest_bit, types.int64)
def _lower_lowest_bit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.cttz(arguments[0], context.get_constant(types.boolean, False))


@type_callable(jit.prefetch)
def _type_prefetch(context: Any) -> Any:
    return lambda array, index: types.none


@lower_builtin(jit.prefetch, types.Array, types.Integer)
def _lower_prefetch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    entry = builder.gep(data, [context.cast(builder, arguments[1], signature.args[1], types.int64)])
    operands = [builder.bitcast(entry, cgutils.voidptr_t), *map(cgutils.int32_t, (0, 3, 1))]  # read, keep, data
    kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), operands)
    return context.get_dummy_value()


def _declare_helpers() -> None:
    while jit.undeclared:
        function, choose = jit.undeclared[-1]
        overload(function, jit_options=_INLINED, strict=False)(choose)
        jit.undeclared.pop()


@functools.cache
def _announce() -> None:
    if sys.stderr:
        print(
            "pivotcut: compiling kernels for this kind of input; later runs load them from the cache", file=sys.stderr
        )


class _CheckedCache(caching.NullCache):
    """Numba's own cache trusts its files, and notices neither an edited helper nor bounds checks."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function

    def _key(self, signature: Any, codegen: Any) -> str:
        versions = numba.__version__, sys.implementation.cache_tag, numba.config.BOUNDSCHECK  # type: ignore[attr-defined]
        return cache.key_of(self.function, *versions, codegen.magic_tuple(), tuple(map(str, signature)))

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):  # these are Numba's internals; if they change, it costs a compilation
            for content in cache.stored(self._key(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        _announce()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if not compiled.library.has_dynamic_globals:
                cache.store(self._key(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


@functools.cache
def dispatcher(function: Callable[..., Any]) -> Any:
    _declare_helpers()
    plain: Any = numba.njit(nogil=True, **_COMMON)(function)
    plain._cache = _CheckedCache(function)
    return plain


@functools.cache
def _compiled(function: Callable[..., Any], signature: tuple[Any, ...], scalar: bool) -> tuple[Any, str]:
    settings: Any = numba.config
    usual, settings.LOOP_VECTORIZE = settings.LOOP_VECTORIZE, not scalar
    try:
        compiled: Any = numba.njit(signature, **_INLINED)(function).overloads[signature]
        return compiled, compiled.library.get_llvm_str()
    finally:
        settings.LOOP_VECTORIZE = usual


def _has_few_arcs(value: Any) -> bool:
    """A vector over a node's few arcs only delays the branch that waits for it, and costs a fifth of a solve."""
    return any(map(_has_few_arcs, value)) if isinstance(value, tuple) else type(value) is jit.Fixed and 1 < value <= 8


def _optimized(module: Any, machine: Any) -> None:
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)


@global_compiler_lock
def object_code(function: Callable[..., Any], arguments: tuple[Any, ...], host: frozenset[str]) -> bytes:
    """A kernel for arguments like these, in the form that `loader` reads."""
    _announce()
    _declare_helpers()
    compiled, assembly = _compiled(function, tuple(map(numba_type, arguments)), scalar := _has_few_arcs(arguments))
    entry = f"{function.__name__}_{os.urandom(8).hex()}"
    module = llvm.parse_assembly(assembly)
    module.link_in(llvm.parse_assembly(str(entry_module(entry, compiled, arguments))))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"
    if scalar:
        module.get_function(entry).add_function_attribute("noimplicitfloat")

    features = [name for name in _FEATURES if name in host]
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        features=",".join(f"+{name}" for name in features), opt=3, jit=True
    )
    _optimized(module, machine)
    outside = (value for value in (*module.functions, *module.global_variables) if value.is_declaration)
    called = [value.name for value in outside if not value.name.startswith("llvm.")]
    if not all(name.startswith("Py") for name in called):
        raise NotImplementedError(f"{function.__name__} needs Numba's runtime: it calls {called}")
    return f"{' '.join(features)}\n{' '.join((entry, *called))}\n".encode() + machine.emit_object(module)
