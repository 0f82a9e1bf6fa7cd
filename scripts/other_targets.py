"""The Python of scripts/check-arm and scripts/check-macos, which compile the stored kernels for other machines."""

import contextlib
import ctypes
import ctypes.util
import functools
import io
import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import llvmlite.binding as llvm
import numpy as np

import pivotcut
from pivotcut.kernels.compiler import cache, loader
from pivotcut.kernels.compiler.forms import Form
from pivotcut.kernels.compiler.jit import Kernel
from pivotcut.kernels.compiler.prebuild import map_variants
from pivotcut.kernels.compiler.variants import stored_variants

TESTS = Path(__file__).resolve().parent.parent / "tests"
MACS = {"arm64-apple-darwin21": frozenset[str](), "x86_64-apple-darwin21": loader.host_features()}
# Functions that LLVM may call on a Mac, and that the C library of Linux does not have.
APPLE_ONLY = {"memset_pattern16", "__bzero", "__exp10", "__sincos_stret", "__chkstk_darwin"}
FROM_THE_LOADER = {"pivotcut_link", "pivotcut_sleep"}


def compiled_for(triple: str, features: frozenset[str], kernel: Kernel, arguments: Form) -> bytes:
    from pivotcut.kernels.compiler.translate import object_code

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    return object_code(kernel, arguments, features, triple)


def store_for_arm(kernel: Kernel, arguments: Form) -> None:
    key = loader.key_for(kernel, arguments).replace(f" {os.uname().machine} ", " aarch64 ", 1)
    if not any(cache.stored(key)):
        cache.store(key, compiled_for("aarch64-unknown-linux-gnu", frozenset(), kernel, arguments))


def arm() -> None:
    loader.tell("compiling for Arm, which takes two minutes on two cores")
    print(len(list(map_variants(store_for_arm))), "kernels are stored for Arm")


def needed_on(triple: str, kernel: Kernel, arguments: Form) -> tuple[set[str], set[str]]:
    """The symbols that the object file leaves undefined, and those that the loader is told of."""
    _, listed, code = compiled_for(triple, MACS[triple], kernel, arguments).split(b"\n", 2)
    with tempfile.NamedTemporaryFile() as file:
        file.write(code)
        file.flush()
        undefined = subprocess.check_output(["llvm-nm", "--undefined-only", "--just-symbol-name", file.name], text=True)
    return {name.removeprefix("_") for name in undefined.split()}, set(listed.decode().split())


def is_found_on_a_mac(symbol: str, is_listed: bool) -> bool:
    """The standard functions of C are looked up in this machine's libraries."""
    if symbol.startswith("Py"):
        return is_listed and hasattr(ctypes.pythonapi, symbol)
    standard = (ctypes.CDLL(ctypes.util.find_library(name)) for name in ("c", "m"))
    return symbol in FROM_THE_LOADER | APPLE_ONLY or any(hasattr(library, symbol) for library in standard)


def macos() -> None:
    missing = set()
    for triple in MACS:
        loader.tell(f"compiling for {triple}, which takes two minutes on two cores")
        needs = list(map_variants(functools.partial(needed_on, triple)))
        pairs = {(symbol, symbol in listed) for undefined, listed in needs for symbol in undefined}
        missing |= {symbol for symbol, is_listed in pairs if not is_found_on_a_mac(symbol, is_listed)}
        others = sorted({symbol for symbol, _ in pairs if not symbol.startswith("Py")})
        print(f"{triple}: {len(needs)} kernels need Python and {', '.join(others)}")
    print("the loader would not find:", ", ".join(sorted(missing)) or "nothing")
    sys.exit(bool(missing))


def answers() -> None:
    """Load every variant, and print answers that must not depend on the machine."""
    print(len([loader.compiled_key(*variant) for variant in stored_variants()]), "kernels loaded")
    with contextlib.redirect_stdout(io.StringIO()) as keys:
        runpy.run_path(str(TESTS / "ordinary_inputs.py"), run_name="__main__")
    print(len(keys.getvalue().splitlines()), "kernels after the ordinary inputs")
    with tempfile.TemporaryDirectory() as scratch:
        for route, answer in runpy.run_path(str(TESTS / "kernels/routes.py"))["answers"](Path(scratch)).items():
            print(route, answer)
    volume = pivotcut.Energy.grid(np.random.default_rng(0).integers(0, 99, (80, 80, 80, 2)), 12)
    for threads in (1, 2):
        result = pivotcut.solve(volume, threads=threads)
        print("a volume on", threads, "threads:", result.status, result.energy, np.flatnonzero(result.labels).sum())


if __name__ == "__main__":
    {"arm": arm, "macos": macos, "answers": answers}[sys.argv[1]]()
