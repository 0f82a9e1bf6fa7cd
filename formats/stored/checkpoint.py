"""Checkpoints: HDF5 with the energy and the run's state, behind a line that holds the SHA-256 of all the rest.

The digest is checked before the HDF5 library sees a byte, so no damage can reach that library either.
"""

import hashlib
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..access.archives import open_input
from ..access.atomic import atomic, newest, sole_writer
from ..access.disk import sync
from ..access.paths import as_path
from ..errors import InputError, NotReplacedError, warn
from ..host.cores import side_by_side
from ..host.progress import steps
from ..model.arrays import Number
from ..model.energy import Energy
from .energy_columns import ENERGY_COLUMNS, as_planes, load_energy, store_energy, store_planes
from .hdf5 import read_hdf5, write_hdf5
from .schema import CHECKPOINT, CHECKPOINT_MAGIC, Stored, check_version, version_of

_USER_BLOCK = 512
_FIRST_LINE = re.compile(re.escape(CHECKPOINT_MAGIC) + rb" (\d+) sha256 ([0-9a-f]{64})\n\0*")
_HASHED_AT_ONCE = 1 << 20
_NONE = type(None)
_OPTIONS = {
    "rule": (str,),
    "ties": (int,),
    "start_label": (int, _NONE),
    "log": (str, _NONE),
    "log_every": (int, _NONE),
    "checkpoint_every": (int, float),
    "relax": (bool,),
    "improve": (bool,),
}
_RUN_FIELDS = {
    "seconds": (int, float),
    "best_bound": (int, float, _NONE),
    "status": (str, _NONE),
    "cpu_seconds": (float, _NONE),
    "phase_seconds": (dict, _NONE),
}


class Snapshot(NamedTuple):
    """A basis. docs/formats.md defines each column and each field."""

    labels: np.ndarray
    parent: np.ndarray
    residual: Any
    level: np.ndarray
    queue: np.ndarray
    counts: np.ndarray
    base_flow: np.ndarray
    working_label: int
    offsets: list[int] | None = None
    mirrored: bool = False
    slabs: list[int] | None = None
    rounding: list[int] | None = None
    known_flow: float | None = None
    flow: np.ndarray | None = None  # version 1 has this, by input edge and not in units, in place of `residual`
    passes: int = 0
    newest_first: bool | None = None

    def detached(self) -> Self:
        """With no column that is a view of a workspace."""
        return self._replace(residual=self.residual[:].copy())


class EarlyState(NamedTuple):
    """A run that has no basis yet. In its build it has made no passes, and its copy is empty."""

    counts: np.ndarray
    base_flow: np.ndarray
    copy_excess: np.ndarray
    copy_residual: np.ndarray
    known_flow: float | None
    passes: int = 0
    copy_exponent: int = 0
    border: Sequence[int] = ()

    def detached(self) -> Self:
        return self._replace(copy_excess=self.copy_excess.copy())


_COLUMNS: dict[type, tuple[str, ...]] = {Snapshot: Snapshot._fields[:7], EarlyState: EarlyState._fields[:4]}
_COMMON_FIELDS = {"known_flow": (int, float, _NONE), "passes": (int,)}
_EARLY_FIELDS = {"copy_exponent": (int,), "border": (list,)}
_BASIS_FIELDS = {
    "working_label": (int,),
    "offsets": (list, _NONE),
    "mirrored": (bool,),
    "slabs": (list, _NONE),
    "rounding": (list, _NONE),
    "newest_first": (bool, _NONE),
}
_FIELDS: dict[type, dict[str, Any]] = {
    Snapshot: _BASIS_FIELDS | _COMMON_FIELDS,
    EarlyState: _EARLY_FIELDS | _COMMON_FIELDS,
}


class Checkpoint(NamedTuple):
    energy: Energy
    state: Snapshot | EarlyState
    options: dict[str, Any]
    seconds: float
    best_bound: Number
    status: str | None = None  # "optimal" or "stopped"; an older file does not say
    cpu_seconds: float | None = None  # an older file has neither this nor the next
    phase_seconds: dict[str, float] | None = None


def encode_instance(energy: Energy) -> Stored:
    """The part of a checkpoint that is the same at every save: compact, if the energy is a well-filled lattice."""
    planes = as_planes(energy, least_fill=0.5)
    return store_planes(energy, planes) if planes else store_energy(energy)


def _digest(file: Any, phase: str) -> str:
    size = file.seek(0, os.SEEK_END)
    digest = hashlib.sha256()
    buffer = memoryview(bytearray(_HASHED_AT_ONCE))
    file.seek(_USER_BLOCK)
    for part in steps(-(-size // _HASHED_AT_ONCE), phase, _HASHED_AT_ONCE // 16):
        for _ in range(part.start, part.stop):
            digest.update(buffer[: file.readinto(buffer)])
    return digest.hexdigest()


def _seal(path: Path, version: object) -> None:
    """Write the first line. The disk takes the rest while its checksum is found."""
    with path.open("r+b") as file:
        digest, _ = side_by_side([lambda: _digest(file, "saving"), lambda: sync(path)])
        file.seek(0)
        file.write(f"{CHECKPOINT} {version} sha256 {digest}\n".encode())


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str], instance: Stored | None = None) -> None:
    """`instance` is the energy as `encode_instance` gave it."""
    metadata, columns = instance or encode_instance(checkpoint.energy)
    state = checkpoint.state
    columns = columns | {name: getattr(state, name) for name in _COLUMNS[type(state)]}
    metadata = metadata | checkpoint.options | {name: getattr(state, name) for name in _FIELDS[type(state)]}
    metadata |= {name: getattr(checkpoint, name) for name in ("seconds", "cpu_seconds", "phase_seconds", "status")}
    metadata["best_bound"] = checkpoint.best_bound if checkpoint.best_bound > -math.inf else None
    try:
        with sole_writer(as_path(path)), atomic(Path(path)) as partial:
            write_hdf5(partial, CHECKPOINT, Stored(metadata, columns), _USER_BLOCK)
            _seal(partial, version_of(CHECKPOINT, metadata))
    except NotReplacedError as error:
        warn(f"{error}, and a resumed run will find it")


def _is_sound(value: Any, kinds: tuple[type, ...]) -> bool:
    """A list holds integers, and a dict floats. Nothing is NaN."""
    if type(value) not in kinds:
        return False
    if isinstance(value, list):
        return all(_is_sound(item, (int,)) for item in value)
    if isinstance(value, dict):
        return all(_is_sound(item, (float,)) for item in value.values())
    return bool(value == value)


def _field(metadata: dict[str, Any], name: str, kinds: tuple[type, ...]) -> Any:
    value = metadata.get(name)
    if not _is_sound(value, kinds):
        raise InputError(f"the checkpoint's {name} is {value!r}, which cannot be; use an earlier copy")
    return value


def _fields(metadata: dict[str, Any], kinds: dict[str, Any]) -> dict[str, Any]:
    return {name: _field(metadata, name, kinds[name]) for name in kinds}


def is_checkpoint(path: Path) -> bool:
    with open_input(path) as file:
        return file.read(len(CHECKPOINT_MAGIC)) == CHECKPOINT_MAGIC


def _checked_version(path: Path) -> int:
    with open_input(path) as file:
        head = file.read(_USER_BLOCK)
        if not head.startswith(CHECKPOINT_MAGIC):
            raise InputError("this is no checkpoint, or its start is damaged; give a file that --checkpoint wrote")
        if line := _FIRST_LINE.fullmatch(head):
            check_version(line[1].decode(), CHECKPOINT)
        if not line or _digest(file, "loading") != line[2].decode():
            raise InputError("the checkpoint is cut off or altered: its checksum does not match; use another copy")
    return int(line[1])


def read_summary(path: Path) -> dict[str, Any]:
    """The metadata alone."""
    path = newest(path)
    _checked_version(path)
    return read_hdf5(path, CHECKPOINT, ()).metadata


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    given = as_path(path)
    path = newest(given)
    if path != given:
        warn(f"{given} was open in another program at the last save; the newer {path.name} is read")
    version = _checked_version(path)
    kind: type = EarlyState if version == 3 else Snapshot
    stored = read_hdf5(path, CHECKPOINT, (*ENERGY_COLUMNS, *_COLUMNS[kind], "parent_edge", "flow"))
    metadata = {"improve": False, "passes": 0} | stored.metadata
    columns = stored.columns
    state = {}
    if version == 1 and {"parent_edge", "flow"} <= columns.keys():
        state["flow"] = columns["flow"]
        columns |= {"parent": columns["parent_edge"], "residual": np.empty(0), "base_flow": np.empty(0)}
        metadata |= {"mirrored": False, "relax": False}
    if absent := [name for name in _COLUMNS[kind] if name not in columns]:
        raise InputError(f"the checkpoint lacks the column {absent[0]}")
    state |= {name: columns[name] for name in _COLUMNS[kind]} | _fields(metadata, _FIELDS[kind])
    run = _fields(metadata, _RUN_FIELDS)
    if run["best_bound"] is None:
        run["best_bound"] = -math.inf
    return Checkpoint(load_energy(stored), kind(**state), _fields(metadata, _OPTIONS), **run)
