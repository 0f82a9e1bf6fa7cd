"""Interleaved timing, peak memory, and Markdown tables."""

import gc
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any


def interleaved(
    rivals: Mapping[str, Callable[[], Any]], repeats: int, warm_up: tuple[str, ...] | None = None
) -> tuple[dict[str, float], dict[str, Any]]:
    """Each rival's median seconds and its answer. A first, untimed run (by default of all) leaves compilation out."""
    for name in rivals if warm_up is None else warm_up:
        rivals[name]()
    seconds: dict[str, list[float]] = {name: [] for name in rivals}
    answers = {}
    for repeat in range(repeats):
        for name in list(rivals)[:: -1 if repeat % 2 else 1]:
            gc.collect()
            began = time.perf_counter()
            answers[name] = rivals[name]()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(times) for name, times in seconds.items()}, answers


def _resident(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def peak_resident() -> int:
    return _resident("VmHWM")


def peak_growth(work: Callable[[], Any]) -> tuple[int, Any]:
    """How far the resident memory rises during `work`. Needs Linux, and a process with no freed memory to reuse."""
    Path("/proc/self/clear_refs").write_text("5")
    before = _resident("VmRSS")
    answer = work()
    return peak_resident() - before, answer


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def require(condition: Any, fault: str) -> None:
    if not condition:
        raise SystemExit(f"the benchmark is void: {fault}")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    row("---", *["---:"] * (len(cells) - 1))


def ms(seconds: float) -> str:
    return f"{1000 * seconds:,.{int(seconds < 0.02)}f}"


def times(ratio: float) -> str:
    return f"{ratio:.{1 + (ratio < 1.5)}f}×"
