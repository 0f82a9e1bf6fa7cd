"""Compiles the variants of `variants.py` on several cores. A wheel's build runs `main`, which stores them in it."""

import multiprocessing
import os
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor

from . import cache, loader
from .variants import stored_variants

MAX_WORKERS = 4  # each takes some hundred megabytes, and translates the helpers again
VARIANTS_PER_TASK = 25


def _compile(first: int) -> list[str]:
    return [loader.compiled_key(*variant) for variant in stored_variants()[first : first + VARIANTS_PER_TASK]]


def compile_all() -> list[str]:
    """Fill the cache, and return the keys. Variants that it holds already are not compiled again."""
    os.environ.update(NUMBA_BOUNDSCHECK="0", PIVOTCUT_CHECK="0", OPENBLAS_NUM_THREADS="1")  # for the workers
    workers = min(MAX_WORKERS, os.cpu_count() or 1)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        tasks = pool.map(_compile, range(0, len(stored_variants()), VARIANTS_PER_TASK))
        return [key for keys in tasks for key in keys]


def main() -> None:
    shutil.rmtree(cache.PREBUILT, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ.setdefault("NUMBA_CACHE_DIR", scratch)
        keys = compile_all()
        for key in keys:
            cache.store(key, next(cache.stored(key)), [cache.PREBUILT])
    if len(os.listdir(cache.PREBUILT)) != len(keys):
        raise OSError(f"cannot store all kernels in {cache.PREBUILT}")
