"""Finding a batch's instances, and what each will need."""

import collections
import contextlib
import glob
import hashlib
import itertools
import os
import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa

from ...formats.access.archives import BLOCK_BYTES, Progress, Stream, member_name
from ...formats.access.paths import LeftOut, absolute, files_under, is_folder_of_files, is_zarr, real
from ...formats.errors import InputError, NotAnInstanceError, naming, warnings_to
from ...formats.host.progress import terminal_bar
from ...formats.instances import catalog
from ...formats.instances.bbk import BBK_MAGIC, BQ_MAGIC
from ...formats.instances.grid_store import hdf5_grid_store, zarr_grid_store
from ...formats.instances.published_optimum import is_solution, optimum_beside, solution_beside, stem_of
from ...formats.instances.uai import EVIDENCE
from ...formats.model.arrays import Number
from ...formats.stored.batch_rows import setting_of
from ...formats.stored.hdf5 import open_hdf5
from ...formats.stored.schema import ENERGY, HDF5_MAGIC, VERSIONS, header_fields
from ..jobs.footprint import PROCESS_BYTES, Budget, Footprint
from ..jobs.job import mode_of

CARRIED_BYTES, ALL_CARRIED_BYTES = 1 << 20, 1 << 28  # small members travel with their task, up to these sizes


@dataclass(frozen=True)
class Options:
    rule: str = "level"
    relax: bool = False
    time_limit: float | None = None
    threads: int | None = None
    labels: Path | None = None
    checkpoints: Path | None = None
    checkpoint_every: float = 60
    improve: bool = False
    repeats: int = 1
    cores: int | None = None  # a worker's share of its machine; `threads` is what the user asked for
    budget: Budget | None = None

    @property
    def mode(self) -> str:
        return mode_of(self.relax, self.improve)

    @property
    def setting(self) -> str:
        return setting_of(self.rule, self.mode, self.threads, self.repeats)


@dataclass(frozen=True)
class BatchTask:
    name: str  # as the user would write it
    path: Path  # absolute
    inside: tuple[str, ...] = ()
    stamp: str = ""  # the file's size and time
    memory: int = 0
    position: int = 0  # among the members of its archive, in which a name can occur twice
    twin: int = 0  # how many earlier tasks have the same name
    expected: Number | None = None
    content: bytes | None = None  # of a small member of an archive
    copy: Path | None = None  # of a larger one
    error: str | None = None  # a fault that was found while listing

    @property
    def key(self) -> str:
        return printable(member_name(self.path, self.inside)) + f"::{self.twin + 1}" * bool(self.twin)

    def fingerprint(self, options: Options) -> str:
        """Tables and the names of checkpoints hold it, so it must stay as it is."""
        return _digest(f"{self.stamp} {self.expected} {options.rule} {options.relax}" + " improve" * options.improve)

    def file_stem(self, setting: str = "") -> str:
        """A name that no other instance or setting has, and that every run gives to this one."""
        own = PurePosixPath(self.inside[-1] if self.inside else self.path.name).name
        return f"{re.sub(r'[^A-Za-z0-9._-]', '_', stem_of(own))[:80].lstrip('.')}-{_digest(self.key + setting)}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def printable(text: str) -> str:
    """File names need not be UTF-8; tables must."""
    return text.encode(errors="backslashreplace").decode()


def _stamp(path: Path) -> str:
    """A file's size and time. A Zarr folder has the sums of its files'."""
    files = [Path(folder, name) for folder, _, names in os.walk(path) for name in names] or [path]
    states = [file.stat() for file in files]
    return f"{sum(state.st_size for state in states)} {sum(state.st_mtime_ns for state in states)}"


def _hdf5_counts(path: Path) -> tuple[int, ...] | None:
    """The arguments of `Footprint.of_counts`."""
    with contextlib.suppress(OSError, KeyError, ValueError, RuntimeError, TypeError), open_hdf5(path) as file:
        with warnings_to(lambda text: None):  # the worker that reads it gives those
            if store := hdf5_grid_store(file, path):
                return store.counts()
        kind = header_fields(file.attrs)["format"]
        if kind != ENERGY and kind in VERSIONS:
            raise NotAnInstanceError(f"this is a {kind} file, where an instance is needed", True)
        nodes, costs = file["cost0"].size, file["cost01" if "tail" in file else "forward"]
        cost_bytes = 4 if all(np.can_cast(column.dtype, np.int32) for column in (costs, file["cost0"])) else 8
        return nodes, costs.size, cost_bytes, *([] if "tail" in file else [2 * costs.size // max(1, nodes)])
    return None


def _memory_needed(stream: Stream, size: int) -> int:
    """From the header's counts if they are at hand, or else from the size. It orders and paces the work."""
    head, counts = stream.head, None
    if head.startswith(BBK_MAGIC + BQ_MAGIC) and len(head) >= 30:
        counts = struct.unpack_from("<Q8xQ", head, 5 if head.startswith(BBK_MAGIC) else 6)
    elif head.startswith(HDF5_MAGIC) and stream.path:
        counts = _hdf5_counts(stream.path)
    elif stream.path and is_zarr(stream.path):
        counts = zarr_grid_store(stream.path).counts()
    elif match := re.search(rb"(?:\bp\s+(?:max\s+)?|nodes\s*=\s*)(\d+)\s+(edges\s*=\s*)?(\d+)", head, re.IGNORECASE):
        counts = int(match[1]), int(match[3]) // (1 if match[2] else 2)
    return Footprint.of_counts(*counts).peak if counts else PROCESS_BYTES + 12 * size


class _Lister:
    """An archive is read once, since a compressed one has no index: its members are kept in memory or in `spool`."""

    def __init__(self, spool: Path | None, left_out: LeftOut, progress: Progress | None) -> None:
        self.spool, self.left_out, self.progress = spool, left_out, progress
        self.carried, self.copies = 0, itertools.count()

    def _kept(self, task: BatchTask, stream: Stream) -> BatchTask:
        start = stream.read(CARRIED_BYTES)
        if len(start) < CARRIED_BYTES and self.carried < ALL_CARRIED_BYTES:
            self.carried += len(start)
            return replace(task, content=start)
        if self.spool is None:
            return task
        copy = self.spool / str(next(self.copies))
        try:
            self.spool.mkdir(0o700, exist_ok=True)
            with copy.open("wb") as file:
                for block in itertools.chain([start], iter(partial(stream.read, 16 * BLOCK_BYTES), b"")):
                    file.write(pa.compress(block, "zstd"))
        except OSError:  # a full disk only costs time: the worker reads the archive
            with contextlib.suppress(OSError):
                copy.unlink()
            return task
        return replace(task, copy=copy)

    def _task(self, base: BatchTask, entry: catalog.Entry, asked_for: bool) -> BatchTask | None:
        task = replace(base, name=entry.name, inside=entry.inside)
        try:
            with naming(entry.name):
                stream = entry.open()
                task = replace(task, memory=_memory_needed(stream, entry.size))
                if not catalog.claims_to_be_instance(entry.own_name) or stream.head.startswith(catalog.OTHER_FILES):
                    with stream.looking_ahead():
                        catalog.identify(stream, entry.name)
                return self._kept(task, stream) if entry.inside else replace(task, expected=optimum_beside(base.path))
        except InputError as error:
            if not entry.may_be_left_out(error, asked_for):
                return replace(task, error=str(error))
            reason = "evidence is not applied" if entry.name.endswith(EVIDENCE) else "it is no instance"
            self.left_out(entry.name, reason)
            return None

    def _tasks_in(self, base: BatchTask, path: Path, asked_for: bool) -> list[BatchTask]:
        if os.path.exists(path) and not (os.path.isfile(path) or is_zarr(path)):
            raise InputError("it is a pipe, a device or a folder that cannot be listed; a batch needs files")
        tasks: list[tuple[tuple[str, ...], BatchTask]] = []
        optima: dict[tuple[str, ...], dict[str, Any]] = {}
        with catalog.walk(path, self.progress) as entries:
            for position, entry in enumerate(entries):
                if entry.is_clutter:
                    self.left_out(entry.name, "it is hidden")
                elif entry.is_solution:
                    try:
                        optima[entry.key] = {"expected": entry.read_optimum()}
                    except InputError as error:
                        optima[entry.key] = {"error": str(error)}
                elif task := self._task(replace(base, position=position), entry, asked_for):
                    tasks.append((entry.key, task))
        stamp = _stamp(path)
        return [replace(task, stamp=stamp, **optima.get(key, {})) for key, task in tasks]

    def tasks_in(self, path: Path, asked_for: bool) -> list[BatchTask]:
        """Whatever goes wrong costs this file's row and no other."""
        base = BatchTask(str(path), absolute(path))
        try:
            with naming(path):
                return self._tasks_in(base, path, asked_for)
        except Exception as error:
            return [replace(base, error=str(error) if isinstance(error, InputError) else f"{path}: {error!r}")]


def _files_named(given: Iterable[str | os.PathLike[str]], left_out: LeftOut) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it was named by itself."""
    for item in (os.fspath(path) for path in given):
        matches = [] if os.path.lexists(item) else sorted(glob.glob(item, recursive=True))
        for path in map(Path, matches or [item]):
            if is_folder_of_files(path):
                yield from ((file, False) for file in files_under(path, left_out))
            else:
                yield path, not matches


def find_tasks(
    given: Iterable[str | os.PathLike[str]],
    outputs: Iterable[Path],
    spool: Path | None = None,
    left_out: LeftOut = lambda name, reason: None,
) -> list[BatchTask]:
    """Every instance once, the largest first. The batch's own `outputs` are not inputs."""
    own = set(map(real, outputs))
    seen = dict[Path, Path]()
    tasks = list[BatchTask]()
    solutions = []
    with terminal_bar(desc="listing", unit="B", unit_scale=True) as bar:
        lister = _Lister(spool, left_out, None if bar is None else bar.update)
        for path, asked_for in _files_named(given, left_out):
            if is_solution(path.name) and os.path.lexists(path):
                solutions.append(path)
            elif real(path) not in seen and real(path) not in own:
                seen[real(path)] = path
                tasks += lister.tasks_in(path, asked_for)
            elif real(path) in seen and absolute(path) != absolute(seen[real(path)]):
                left_out(path, f"it is the same file as {seen[real(path)]}")
    used = {solution_beside(task.path) for task in tasks} if solutions else set()
    for path in (path for path in solutions if absolute(path) not in used):
        left_out(path, "it is the solution of no instance in this batch")
    if not any(os.path.lexists(task.path) for task in tasks):
        raise InputError(f"no instance was found in {', '.join(map(str, given))}; check the paths")
    earlier: collections.Counter[str] = collections.Counter()
    for place, task in enumerate(tasks):
        tasks[place] = replace(task, twin=earlier[task.key])
        earlier[task.key] += 1
    return sorted(tasks, key=lambda task: -task.memory)
