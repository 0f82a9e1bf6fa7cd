"""Compiles the variants of `variants.py` on several cores. A wheel's build runs `main`, which stores them in it."""

import functools
import multiprocessing
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

from . import cache, loader
from .forms import Form, spelled
from .jit import Kernel
from .variants import stored_variants

T = TypeVar("T")
MAX_WORKERS = 4  # each takes some hundred megabytes
_variants = functools.cache(stored_variants)


def _without_values(form: Form) -> Form:
    """Numba translates a function once for all the values that are Fixed."""
    return Form("int") if form.name == "fixed" else form._replace(parts=tuple(map(_without_values, form.parts)))


def _families() -> list[list[int]]:
    """The variants' places, the largest family first. A family has one type of first argument, so it shares helpers."""
    families: dict[str, list[int]] = {}
    for place, (_, arguments) in enumerate(_variants()):
        families.setdefault(spelled(_without_values(arguments.parts[0])), []).append(place)
    return sorted(families.values(), key=len, reverse=True)


def _end_with_the_parent() -> None:
    """A worker would otherwise wait for ever once its parent has been killed."""

    def watch() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _work_on(work: Callable[[Kernel, Form], T], family: list[int]) -> list[T]:
    return [work(*_variants()[place]) for place in family]


def map_variants(work: Callable[[Kernel, Form], T]) -> Iterator[T]:
    """`work` on each variant, in processes of their own, which have all checks off."""
    os.environ.update(NUMBA_BOUNDSCHECK="0", PIVOTCUT_CHECK="0", OPENBLAS_NUM_THREADS="1")
    workers = min(MAX_WORKERS, os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _end_with_the_parent) as pool:
        for results in pool.map(functools.partial(_work_on, work), _families()):
            yield from results


def compile_all() -> list[str]:
    """Fill the cache, and return the keys. Variants that it holds already are not compiled again."""
    missing = sum(not any(cache.stored(loader.key_for(*variant))) for variant in _variants())
    if missing:
        loader.tell(f"compiling {missing} of {len(_variants())} kernels; all of them take two minutes on two cores")
    return list(map_variants(loader.compiled_key))


def main() -> None:
    shutil.rmtree(cache.PREBUILT, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("NUMBA_CACHE_DIR", scratch)
        keys = compile_all()
        for key in keys:
            cache.store(key, next(cache.stored(key)), [cache.PREBUILT])
    if len(os.listdir(cache.PREBUILT)) != len(keys):
        raise OSError(f"cannot store all kernels in {cache.PREBUILT}")
