"""Checkpoints: HDF5 with the energy and the basis, behind a line that holds the SHA-256 of all the rest.

The digest is checked before the HDF5 library sees a byte, so no damage can reach that library either.
"""

import hashlib
import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..access.archives import open_input
from ..access.atomic import atomic, sole_writer, sync
from ..access.paths import as_path
from ..errors import InputError
from ..host.cores import side_by_side
from ..host.progress import steps
from ..model.arrays import Number
from ..model.energy import Energy
from .energy_columns import ENERGY_COLUMNS, as_planes, load_energy, store_energy, store_planes
from .hdf5 import read_hdf5, write_hdf5
from .schema import CHECKPOINT, CHECKPOINT_MAGIC, VERSIONS, Stored, check_version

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


_COLUMNS = Snapshot._fields[:7]
_FIELDS = {
    "working_label": (int,),
    "offsets": (list, _NONE),
    "mirrored": (bool,),
    "slabs": (list, _NONE),
    "rounding": (list, _NONE),
    "known_flow": (int, float, _NONE),
}


class Checkpoint(NamedTuple):
    energy: Energy
    basis: Snapshot
    options: dict[str, Any]
    seconds: float
    best_bound: Number
    status: str | None = None  # "optimal" or "stopped"; an older file does not say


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


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str], instance: Stored | None = None) -> None:
    """`instance` is the energy as `encode_instance` gave it."""
    (metadata, columns), basis = instance or encode_instance(checkpoint.energy), checkpoint.basis._asdict()
    metadata = metadata | checkpoint.options | {name: basis[name] for name in _FIELDS} | {"seconds": checkpoint.seconds}
    metadata["best_bound"] = checkpoint.best_bound if checkpoint.best_bound > -math.inf else None
    metadata["status"] = checkpoint.status
    with sole_writer(as_path(path)), atomic(Path(path)) as partial:
        write_hdf5(
            partial, CHECKPOINT, Stored(metadata, columns | {name: basis[name] for name in _COLUMNS}), _USER_BLOCK
        )
        with partial.open("r+b") as file:
            digest, _ = side_by_side(
                [lambda: _digest(file, "saving"), lambda: sync(partial)]
            )  # the disk works meanwhile
            line = f"{CHECKPOINT} {VERSIONS[CHECKPOINT]} sha256 {digest}\n"
            file.seek(0)
            file.write(line.encode())


def _field(metadata: dict[str, Any], name: str, kinds: tuple[type, ...]) -> Any:
    value = metadata.get(name)
    if (
        type(value) not in kinds
        or value != value
        or (type(value) is list and any(type(item) is not int for item in value))
    ):
        raise InputError(f"the checkpoint's {name} is {value!r}, which cannot be; use an earlier copy")
    return value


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
    _checked_version(path)
    return read_hdf5(path, CHECKPOINT, ()).metadata


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    version = _checked_version(as_path(path))
    metadata, columns = stored = read_hdf5(Path(path), CHECKPOINT, (*ENERGY_COLUMNS, *_COLUMNS, "parent_edge", "flow"))
    flow = None
    metadata.setdefault("improve", False)
    if version == 1 and {"parent_edge", "flow"} <= columns.keys():
        flow, nothing = columns["flow"], np.empty(0)
        columns |= {"parent": columns["parent_edge"], "residual": nothing, "base_flow": nothing}
        metadata |= {"mirrored": False, "relax": False}
    if absent := [name for name in _COLUMNS if name not in columns]:
        raise InputError(f"the checkpoint lacks the column {absent[0]}")
    options, fields = ({name: _field(metadata, name, kinds[name]) for name in kinds} for kinds in (_OPTIONS, _FIELDS))
    basis = Snapshot(**{name: columns[name] for name in _COLUMNS}, **fields, flow=flow)
    bound, seconds = _field(metadata, "best_bound", (int, float, _NONE)), _field(metadata, "seconds", (int, float))
    status = _field(metadata, "status", (str, _NONE))
    return Checkpoint(load_energy(stored), basis, options, seconds, -math.inf if bound is None else bound, status)
