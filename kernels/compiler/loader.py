"""Running a kernel's stored object code, without Numba.

Stored code is a line with the processor features that it needs, a line with its entry's name and the symbols that it
uses, and an object file. The entry is Python's way in; other kernels call the entry's name plus "_body".
"""

import contextlib
import ctypes
import functools
import importlib
import mmap
import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm
import numpy as np

from . import cache, clock
from .forms import Form, form_of, settled, spelled
from .jit import CHECKING, Kernel
from .structs import require_known_structs

# What an entry assumes of the structs of Python and NumPy.
_LAYOUTS = object.__basicsize__, ctypes.sizeof(ctypes.c_void_p), np.__version__.partition(".")[0]
_METH_FASTCALL = 0x80
_lock = threading.RLock()
if hasattr(os, "register_at_fork"):  # a child must not inherit code that is half loaded
    os.register_at_fork(before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release)


class _MethodDef(ctypes.Structure):
    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


class Variant(NamedTuple):
    entry: Callable[..., Any]
    body: int


_variants: dict[str, Variant] = {}


_hold = ctypes.PYFUNCTYPE(None, ctypes.py_object)(("Py_IncRef", ctypes.pythonapi))
_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def _keep_forever(value: object) -> None:
    """Machine code only borrows it, and may still read it as Python's exit takes all else down."""
    _hold(value)


@functools.cache
def _offer_symbol(name: str) -> None:
    """LLVM would end the process over a name that it cannot find."""
    if name.startswith("Py"):
        llvm.add_symbol(name, ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p).value)


@functools.cache
def host_features() -> frozenset[str]:
    return frozenset(name for name, present in llvm.get_host_cpu_features().items() if present)


def _require_executable_memory() -> None:
    """LLVM does not notice that it was refused, and the first call would end the process."""
    try:
        if sys.platform != "win32":
            with mmap.mmap(-1, mmap.PAGESIZE, flags=mmap.MAP_PRIVATE) as page:
                address = ctypes.c_void_p(ctypes.addressof(ctypes.c_char.from_buffer(page)))
                if ctypes.CDLL(None).mprotect(address, ctypes.c_size_t(len(page)), mmap.PROT_READ | mmap.PROT_EXEC):
                    raise PermissionError
    except PermissionError:
        raise PermissionError(
            "pivotcut loads machine code, and this process may not make memory executable; "
            "lift that limit, which systemd calls MemoryDenyWriteExecute"
        ) from None


@functools.cache
def _engine() -> Any:
    require_known_structs()
    _require_executable_memory()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    system: Any = ctypes.CDLL("kernel32" if os.name == "nt" else None)
    sleep = system.SwitchToThread if os.name == "nt" else system.usleep  # the shortest Sleep of Windows takes 15 ms
    llvm.add_symbol("pivotcut_sleep", ctypes.cast(sleep, ctypes.c_void_p).value)
    llvm.add_symbol("pivotcut_link", id(_link_call))
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    _keep_forever((engine, _link_call))
    return engine


def _load(stored: bytes) -> Variant | None:
    """None if this processor lacks a feature that the code uses."""
    features, symbols, code = stored.split(b"\n", 2)
    if not host_features().issuperset(features.decode().split()):
        return None
    engine, (entry, *called) = _engine(), symbols.decode().split()
    for name in called:
        _offer_symbol(name)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _keep_forever(method := _MethodDef(entry.encode(), engine.get_function_address(entry), _METH_FASTCALL))
    function = _new_function(ctypes.addressof(method), (np.ndarray, NotImplemented, IndexError), None)
    return Variant(function, engine.get_function_address(f"{entry}_body"))


def key_for(kernel: Kernel, arguments: Form) -> str:
    checks_bounds = os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0")
    checks_steps = CHECKING and kernel.role == "driver"  # only drivers read that flag
    return cache.key_of(kernel.py_func, *_LAYOUTS, checks_bounds, checks_steps, spelled(arguments))


def _stored_variant(key: str) -> Variant | None:
    return next(filter(None, map(_load, cache.stored(key))), None)


@functools.cache
def tell(notice: str) -> None:
    """Once in a process, and only if there is a standard error that takes it."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(f"pivotcut: {notice}\n")


def _new_variant(kernel: Kernel, arguments: Form, key: str, quietly: bool) -> Variant:
    if not quietly:
        tell("compiling kernels for this kind of input, for up to half a minute; later runs load them from the cache")
    from .translate import object_code

    code = object_code(kernel, arguments, host_features())
    if cache.matches_key(kernel.py_func):
        cache.store(key, code)
    variant = _load(code)
    assert variant
    return variant


def _variant(kernel: Kernel, arguments: Form, quietly: bool = False) -> Variant:
    key = key_for(kernel, arguments)
    with _lock:
        _engine()
        if key not in _variants:
            _variants[key] = _stored_variant(key) or _new_variant(kernel, arguments, key, quietly)
        return _variants[key]


def compiled_key(kernel: Kernel, arguments: Form) -> str:
    """The key of a variant, which is compiled unless the cache has it."""
    _variant(kernel, arguments, quietly=True)
    return key_for(kernel, arguments)


def loaded_keys() -> list[str]:
    return list(_variants)


def entry_for(kernel: Kernel, arguments: tuple[Any, ...]) -> Callable[..., Any]:
    return _variant(kernel, form_of(arguments, kernel.role == "driver")).entry


@clock.paused()
def _link_call(first: int, key: int, text: int, length: int, tags: int, deferred: BaseException | None = None) -> None:
    """Add the variant for its tags to the list of a call in compiled code. `calls.py` makes those.

    `deferred` has ended a first attempt. It can wait for a variant to be loaded, but not for one to be compiled.
    """
    module, name, arguments, count = pickle.loads(ctypes.string_at(text, length))
    kernel = getattr(importlib.import_module(module), name)
    form = settled(arguments, iter((ctypes.c_int64 * count).from_address(tags)[:]))
    if deferred is not None:
        own_key = key_for(kernel, form)
        is_at_hand = own_key in _variants or any(cache.stored(own_key))
        if not is_at_hand or threading.get_ident() != threading.main_thread().ident:  # signals go to that thread alone
            raise deferred
    body = _variant(kernel, form).body
    with _lock:
        head = ctypes.c_int64.from_address(first)
        _keep_forever(link := (ctypes.c_int64 * 3)(key, body, head.value))
        head.value = ctypes.addressof(link)
