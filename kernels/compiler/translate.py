"""Compiling a kernel to object code that stands alone.

Numba only translates each function to LLVM's language. The pieces are linked here and optimised once, for the values
that are Fixed, in the way that the kernel asks for, and for processors other than this one too.
"""

import contextlib
import functools
import gc
import os
from collections.abc import Callable, Iterator
from typing import Any

import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba.core import cgutils, codegen, compiler, cpu, typed_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import register_pass
from numba.core.registry import cpu_target

from . import jit
from .calls import lower_call, returned_type
from .entry import add_entry
from .forms import Form
from .intrinsics import declare, declare_switch
from .words import BODY, STATUS, WORD, form_of_type, from_words, loaded_words, numba_type, to_words

# Code uses no more than these, which x86 processors have had since 2015, so that a wheel serves other machines too.
_FEATURES = ("sse3", "ssse3", "sse4.1", "sse4.2", "popcnt", "avx", "avx2", "bmi", "bmi2", "lzcnt", "movbe")


class _Piece(codegen.JITCodeLibrary):
    """A function as Numba translated it, and the pieces that it calls."""

    def add_llvm_module(self, module: Any) -> None:
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypesWithViews(typed_passes.NopythonTypeInference):
    """Without its runtime Numba lets no function return a view, whose memory it could not keep alive. Python does."""

    _name = "types_with_views"

    def run_pass(self, state: Any) -> Any:
        context, state.targetctx = state.targetctx, state.targetctx.subtarget(enable_nrt=True)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        steps: Any = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.passes = [
            (_TypesWithViews if kind is _TypesWithViews.__base__ else kind, name) for kind, name in steps.passes
        ]
        steps.finalize()
        return [steps]


@functools.cache
def _translated(function: Callable[..., Any], kinds: tuple[Any, ...], returned: Any = None, free: bool = False) -> Any:
    """Kernels never allocate, so they need neither Numba's runtime nor its atomic reference counts."""
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.forceinline = True
    flags.nrt, flags.error_model, flags.fastmath = (
        False,
        "numpy",
        cpu.FastMathOptions({"reassoc", "nsz"} if free else False),
    )
    contexts = cpu_target.typing_context, cpu_target.target_context
    piece = _Piece(contexts[1].codegen(), function.__name__)
    return compiler.compile_extra(*contexts, function, kinds, returned, flags, {}, piece, _Pipeline)


def _declare_helper(function: Callable[..., Any], chooser: Callable[..., Any] | None) -> None:
    choose = functools.cache(chooser or (lambda *kinds: function))  # a chooser may make a new function each time

    def lower(context: Any, code: Any, signature: Any, values: Any) -> Any:
        helper = _translated(choose(*signature.args), signature.args)
        context.add_linking_libs([helper.library])
        return context.call_internal(code, helper.fndesc, signature, values)

    declare(function, lambda *kinds: _translated(choose(*kinds), kinds).signature, lower)


def _declare_new_functions() -> None:
    """Another thread's import may append to the list meanwhile, so entries are taken from its front.

    An entry leaves the list only once it is declared, so that an interrupt loses none.
    """
    while jit.undeclared:
        function, choose = jit.undeclared[0]
        if isinstance(function, jit.Kernel):
            declare(
                function,
                lambda *kinds, callee=function: returned_type(callee)(*kinds),
                functools.partial(lower_call, function),
            )
        elif isinstance(choose, tuple):
            declare_switch(function, choose)
        else:
            _declare_helper(function, choose)
        del jit.undeclared[0]


@contextlib.contextmanager
def _compiling() -> Iterator[None]:
    """Kernels share memory by address, which Python cannot run, so NUMBA_DISABLE_JIT does not reach them."""
    settings: Any = numba.config
    with global_compiler_lock:
        disabled, settings.DISABLE_JIT, collecting = settings.DISABLE_JIT, False, gc.isenabled()
        gc.disable()  # which would walk Numba's many objects again and again
        try:
            yield
        finally:
            settings.DISABLE_JIT = disabled
            if collecting:
                gc.enable()


def _outer_module(name: str, compiled: Any, arguments: Form) -> ir.Module:
    """The kernel as a function of words, and Python's entry to that."""
    context, signature = compiled.target_context, compiled.signature
    body = ir.Function(module := context.create_module(name), BODY, f"{name}_body")
    body.attributes.add("noinline")
    code, returned = ir.IRBuilder(body.append_basic_block()), form_of_type(signature.return_type, True)
    words = loaded_words(code, body.args[0])
    values = [from_words(context, code, form, words) for form in arguments.parts]
    status, result = context.call_internal_no_propagate(code, compiled.fndesc, signature, values)
    with cgutils.if_unlikely(code, status.is_error):
        code.ret(STATUS(1))
    for place, word in enumerate(results := to_words(context, code, returned, signature.return_type, result, [])):
        code.store(word, code.gep(body.args[1], [WORD(place)]))
    code.ret(STATUS(0))
    add_entry(context, body, name, arguments, signature.return_type, len(results))
    return module


def _linked_module(kernel: jit.Kernel, arguments: Form, name: str) -> Any:
    with _compiling():
        _declare_new_functions()
        kinds = tuple(map(numba_type, arguments.parts))
        compiled = _translated(kernel.py_func, kinds, returned_type(kernel), kernel.role == "estimating")
        module, pieces = llvm.parse_assembly(str(_outer_module(name, compiled, arguments))), [compiled.library]
        for piece in pieces:
            module.link_in(piece._final_module, preserve=True)
            if isinstance(piece, _Piece):
                pieces += [other for other in dict.fromkeys(piece._linking_libraries) if other not in pieces]
    return module


def _outside_symbols(module: Any) -> list[str]:
    declared = (value.name for value in (*module.functions, *module.global_variables) if value.is_declaration)
    return [name for name in declared if not name.startswith("llvm.")]


def _speed_level(kernel: jit.Kernel) -> int:
    """Drivers, and code with bounds checks, gain less from the optimiser than it costs."""
    return 1 if kernel.role == "driver" or numba.config.BOUNDSCHECK else 3  # type: ignore[attr-defined]


def optimized_module(kernel: jit.Kernel, arguments: Form, name: str, machine: Any) -> Any:
    """It may call Python, the loader, and what the optimiser brings in from the target's C library."""
    module = _linked_module(kernel, arguments, name)
    of_numba = {symbol for symbol in _outside_symbols(module) if not symbol.startswith(("Py", "pivotcut_"))}
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name not in (name, f"{name}_body"):
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=_speed_level(kernel))
    tuning.loop_vectorization = kernel.role in ("vector", "estimating")
    if kernel.role == "scalar":
        module.get_function(f"{name}_body").add_function_attribute("noimplicitfloat")
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    if needed := of_numba.intersection(_outside_symbols(module)):
        raise NotImplementedError(f"{name} needs Numba's runtime: it calls {sorted(needed)}")
    return module


def object_code(kernel: jit.Kernel, arguments: Form, host: frozenset[str], triple: str | None = None) -> bytes:
    """A kernel for these arguments, in the form that `loader` reads. `triple` names another system to compile for."""
    name, features = f"{kernel.py_func.__name__}_{os.urandom(8).hex()}", [each for each in _FEATURES if each in host]
    machine = llvm.Target.from_triple(triple or llvm.get_process_triple()).create_target_machine(
        features=",".join(f"+{feature}" for feature in features), opt=_speed_level(kernel), jit=True
    )
    module = optimized_module(kernel, arguments, name, machine)
    symbols = name, *_outside_symbols(module)
    return f"{' '.join(features)}\n{' '.join(symbols)}\n".encode() + machine.emit_object(module)
