"""How large an input may be, and whether this machine has the memory for it."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...kernels.compiler import clock
from ..errors import InputError

MAX_NODES = 700_000_000  # three 32-bit bucket entries a level are indexed in 32 bits
MAX_EDGES = 1_000_000_000  # so are two arcs an edge
MAX_LINE_BYTES = 1 << 20
MAX_NESTING = 4  # archives and compressions inside one another
UNLIMITED = 1 << 62
_ALWAYS_FITS = 1 << 26
_SEGMENT_BYTES = 20  # for a cell, beside the network: its level, seed, costs and weights
SYSTEM = Path("/")
_MEMORY_FILES = (
    ("memory.max", "memory.current", "file", "shmem"),
    ("memory.high", "memory.current", "file", "shmem"),  # past this, a process is slowed to a crawl
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_cache", "total_shmem"),
)


def format_bytes(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def _lines(path: Path) -> list[str]:
    """The names of processes and groups may hold any bytes."""
    return os.fsdecode(path.read_bytes()).split("\n")


def _fields(path: Path) -> dict[str, int]:
    """The numbers of a control group's statistics, by name."""
    rows = (line.split() for line in _lines(path))
    return {row[0]: int(row[1]) for row in rows if len(row) > 1 and row[1].isdecimal()}


def _group_folders(controller: str) -> Iterator[Path]:
    """Where Linux may describe this process's control group and those above it, in either version."""
    top = SYSTEM / "sys/fs/cgroup"
    for _, controllers, name in (
        parts for line in _lines(SYSTEM / "proc/self/cgroup") if len(parts := line.split(":", 2)) == 3
    ):
        if not controllers or controller in controllers.split(","):
            group, mounts = Path(name.lstrip("/")), [""]
            if controllers:  # version 1 mounts them in any order
                mounts = [mount for mount in os.listdir(top) if controller in mount.split(",")]
            yield from (top / mount / part for mount in mounts for part in (group, *group.parents))


def _free_in_groups() -> list[int]:
    """What is left under each group's limit. The page cache can be dropped, except for tmpfs and shared memory."""
    free = []
    for folder in _group_folders("memory"):
        for limit, usage, cache, shared in _MEMORY_FILES:
            with contextlib.suppress(OSError, ValueError):  # no such group here, or the limit is "max"
                stat = _fields(folder / "memory.stat")
                used = int((folder / usage).read_text()) - stat.get(cache, 0) + stat.get(shared, 0)
                free.append(int((folder / limit).read_text()) - used)
    return free


@functools.cache
def cpu_quota() -> int:
    """The cores that a container or a job scheduler grants this process, rounded up."""
    cores = [1 << 30]
    with contextlib.suppress(OSError, ValueError):
        for folder in _group_folders("cpu"):
            for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
                with contextlib.suppress(OSError, ValueError):  # no such group here, or the quota is "max"
                    quota, period = map(int, " ".join((folder / name).read_text() for name in names).split())
                    cores += [-(-quota // period)] if min(quota, period) > 0 else []
    return min(cores)


@functools.cache
@clock.paused()
def _psutil() -> Any:
    """Small solves never need it, so they do not wait for its import."""
    import psutil

    return psutil


def free_address_space(code_bytes: int = 0) -> int:
    """What Linux's `ulimit -v` and `ulimit -d` leave, once so much more code is loaded. Only the first counts code."""
    free = [UNLIMITED]
    if sys.platform == "linux":
        import resource

        for kind, field, more in ((resource.RLIMIT_AS, "vms", code_bytes), (resource.RLIMIT_DATA, "data", 0)):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with contextlib.suppress(OSError):  # there is no /proc
                    free.append(cap - getattr(_psutil().Process().memory_info(), field) - more)
    return min(free)


def available_memory() -> int:
    """The bytes that this process can still take, as far as the system tells."""
    free = [free_address_space()]
    with contextlib.suppress(OSError):
        free.append(_psutil().virtual_memory().available)
    with contextlib.suppress(OSError):
        free += _free_in_groups()
    return max(0, min(free))


def fits_in_memory(size: int) -> bool:
    return size <= _ALWAYS_FITS or size <= available_memory()


def require_memory(size: int, what: str, *counts: int) -> None:
    """`counts` are formatted into `what`, and only if the memory is lacking."""
    if size > _ALWAYS_FITS and not fits_in_memory(size):
        what = what.format(*counts) if counts else what
        raise InputError(
            f"{what} needs about {format_bytes(size)} of memory, and {format_bytes(available_memory())} is free; "
            "use a larger machine or a smaller instance"
        )


def solve_memory(nodes: int, edges: int, cost_bytes: int = 4, degree: int | None = None) -> int:
    """The bytes that one solve takes beyond its input: on a lattice of that degree, or else on arc arrays."""
    from ...kernels.lattice import TUNING  # this module must load before NumPy does
    from ...kernels.network_size import ORDER_BYTES, graph_copy_bytes, network_bytes

    arcs = 0 if degree else 2 * edges
    sizes = network_bytes(nodes, arcs, degree or 0, cost_bytes)
    total = sum(sizes) + 2 * arcs  # with the arc of each edge
    if arcs and edges >= TUNING.min_order_edges:
        basis = sizes.level + sizes.link + sizes.parent + sizes.buckets
        total += ORDER_BYTES * nodes + max(0, graph_copy_bytes(nodes, edges) - basis)
    return total


def check_size(nodes: int, edges: int) -> None:
    for count, limit, name in ((nodes, MAX_NODES, "nodes"), (edges, MAX_EDGES, "edges")):
        if count > limit:
            raise InputError(
                f"{count:,} {name} are too many: the limit is {limit:,}, and a solve would need about "
                f"{format_bytes(solve_memory(nodes, edges))} of memory"
            )


def require_room_to_segment(shape: tuple[int, ...], file_bytes: int) -> None:
    """From an image's shape without its channels, and the bytes that are yet to be read."""
    cells = math.prod(shape)
    axes = sum(side > 1 for side in shape)
    check_size(cells, sum(cells - cells // side for side in shape if side))
    needed = solve_memory(cells, axes * cells, degree=max(4, 2 * axes)) + _SEGMENT_BYTES * cells
    require_memory(max(needed, 2 * file_bytes), "an image of {:,} cells", cells)
