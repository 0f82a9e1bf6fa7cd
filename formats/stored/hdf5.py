"""Stored columns as HDF5: a dataset a column, and the header as attributes of the root."""

import atexit
import contextlib
import functools
import io
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ...kernels.compiler import clock
from ..access.archives import reporting_damage
from ..errors import InputError
from ..host.limits import require_memory
from ..host.progress import STEP, steps
from .schema import Stored, check_header, header

if TYPE_CHECKING:
    import h5py

DAMAGE = (KeyError, ValueError, TypeError, RuntimeError, OverflowError)  # what h5py raises for it, beside OSError
_LIBRARY_VERSION = ("v110", "v110")  # the first whose own structures all carry checksums
_STEPS_A_WRITE = 4  # each call of h5py costs as much as copying half a megabyte


class _Users:
    """Python's end tears the HDF5 library down, so it waits for the threads inside it, and lets no other begin."""

    turn = threading.Condition()
    count = 0
    closer: int | None = None

    @classmethod
    @contextlib.contextmanager
    def entered(cls) -> Iterator[Any]:
        """Gives h5py."""
        h5py = _library()
        with cls.turn:
            cls.turn.wait_for(lambda: cls.closer in (None, threading.get_ident()))
            cls.count += 1
        try:
            yield h5py
        finally:
            with cls.turn:
                cls.count -= 1
                cls.turn.notify_all()

    @classmethod
    def close(cls) -> None:
        with cls.turn:
            cls.closer = threading.get_ident()
            cls.turn.wait_for(lambda: not cls.count)

    @classmethod
    def forget(cls) -> None:
        cls.turn, cls.count = threading.Condition(), 0


@functools.cache
@clock.paused()
def _library() -> Any:
    """Exit handlers run last first, so ours is registered after h5py's own."""
    import h5py

    atexit.register(_Users.close)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_Users.forget)
    return h5py


class _PatientFile(io.FileIO):
    """Keeps the first error for later: the HDF5 library does not recover from one in the middle of a write."""

    error: BaseException | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.error is None:
                rest = rest[super().write(rest) :]
        except BaseException as error:  # Ctrl-C too
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def _write_columns(file: "h5py.File", columns: dict[str, Any], checksums: bool, target: _PatientFile) -> None:
    """Columns of one length are written side by side, since their rows may be made together."""
    groups: dict[int, list[tuple[Any, Any]]] = {}
    for name, column in columns.items():
        chunks = (min(column.size, STEP),) if column.ndim == 1 else True
        options = {"fletcher32": True, "chunks": chunks} if column.size and checksums else {}
        groups.setdefault(column.shape[0], []).append(
            (file.create_dataset(name, column.shape, column.dtype, **options), column)
        )
    for rows, group in groups.items():
        width = max(column.size // (rows or 1) for _, column in group) or 1
        height = max((dataset.chunks or (1,))[0] for dataset, _ in group)
        for part in steps(
            -(-rows // height), "writing" if checksums else "saving", -(-width * height // _STEPS_A_WRITE)
        ):
            whole_chunks = slice(part.start * height, part.stop * height)
            for dataset, column in group:
                if column.size and not target.error:
                    dataset[whole_chunks] = column[whole_chunks]


@contextlib.contextmanager
def creating_hdf5(
    path: Path, attributes: dict[str, Any], user_block: int = 0
) -> Iterator[tuple["h5py.File", _PatientFile]]:
    """The new file, and what it is written to. A write that fails raises only at the end."""
    with _Users.entered() as h5py, _PatientFile(path, "r+") as target:
        with h5py.File(target, "w", libver=_LIBRARY_VERSION, userblock_size=user_block, rdcc_nbytes=0) as file:
            for key, text in attributes.items():
                file.attrs[key] = int(text) if key == "version" else np.bytes_(text)
            yield file, target
        if target.error:
            raise target.error


def write_hdf5(path: Path, kind: str, stored: Stored, user_block: int = 0) -> None:
    """A file with a `user_block` is checksummed as a whole by the caller, so its columns have no checksums."""
    with creating_hdf5(path, header(kind, stored.metadata), user_block) as (file, target):
        _write_columns(file, stored.columns, not user_block, target)


def is_all_written(dataset: "h5py.Dataset") -> bool:
    """HDF5 reads what was never written as its fill value, which is 0 unless one is set."""
    import h5py

    if not dataset.chunks:
        return not dataset.size or dataset.id.get_space_status() != h5py.h5d.SPACE_STATUS_NOT_ALLOCATED
    return dataset.id.get_num_chunks() >= math.prod(
        -(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True)
    )


def has_own_fill_value(dataset: "h5py.Dataset") -> bool:
    import h5py

    return bool(dataset.id.get_create_plist().fill_value_defined() == h5py.h5d.FILL_VALUE_USER_DEFINED)


def readable_dataset(file: "h5py.File", name: str) -> "h5py.Dataset":
    import h5py

    dataset = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
    if (
        not isinstance(dataset, h5py.Dataset)
        or dataset.is_virtual
        or dataset.external
        or dataset.dtype.kind not in "iufb"
        or not dataset.shape
    ):
        raise InputError(f"{name} is not an array of numbers held in the file itself")
    filters = dataset.id.get_create_plist()
    for code, _, _, title in map(filters.get_filter, range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"the column {name} needs the HDF5 filter {code} ({title.decode(errors='replace')[:40]}), which is not "
                "installed; save it with gzip or with no compression"
            )
    return dataset


def _column(file: "h5py.File", name: str) -> np.ndarray:
    dataset = readable_dataset(file, name)
    require_memory(dataset.size * max(4, dataset.dtype.itemsize), f"the column {name}, of {dataset.size:,} items,")
    if not is_all_written(dataset):
        raise InputError(f"all or part of the column {name} was never written; write every item, zeros too")
    column, height = np.empty(dataset.shape, dataset.dtype.newbyteorder("=")), (dataset.chunks or (1,))[0]
    for part in steps(-(-len(column) // height), "loading", column[:height].size // 16) if column.size else ():
        dataset.read_direct(column, *[slice(part.start * height, part.stop * height)] * 2)
    return column


def open_hdf5(source: Path | io.BytesIO) -> "h5py.File":
    """Without a lock, so that a file opens while another program has it open; unless that is this program."""
    import h5py

    try:
        return h5py.File(source, "r", locking=False, rdcc_nbytes=0)
    except OSError as error:
        if "already open for write" in str(error):
            raise InputError(
                "it is in use: another program has it open for writing; close it there, or, if that program has died, "
                "run 'h5clear -s' on it"
            ) from None
        if "locking" not in str(error):
            raise
        return h5py.File(source, "r")


@contextlib.contextmanager
def reading_hdf5(source: Path | io.BytesIO) -> Iterator["h5py.File"]:
    """The library's complaints are reported as damage to the file."""
    with _Users.entered(), reporting_damage(*DAMAGE), open_hdf5(source) as file:
        yield file


def columns_in(file: "h5py.File", kind: str, names: tuple[str, ...]) -> Stored:
    """Those of the named columns that the file has."""
    metadata = check_header(file.attrs, kind, len(names) > 1 and all(name in file for name in names[:2]))
    return Stored(metadata, {name: _column(file, name) for name in names if name in file})


def read_hdf5(source: Path | io.BytesIO, kind: str, names: tuple[str, ...]) -> Stored:
    with reading_hdf5(source) as file:
        return columns_in(file, kind, names)
