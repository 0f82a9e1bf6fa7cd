"""What our stored files share: a format name, a version, metadata as JSON, and named columns."""

import json
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError, NotAnInstanceError
from ..model.arrays import narrowest

ENERGY, RESULT, CHECKPOINT, LOG, BATCH, BLOCKS, BLOCK_LOG = (
    f"pivotcut.{kind}" for kind in ("energy", "result", "checkpoint", "log", "batch", "blocks", "blocklog")
)
# The newest that this release reads.
VERSIONS = {ENERGY: 2, RESULT: 1, CHECKPOINT: 3, LOG: 2, BATCH: 2, BLOCKS: 1, BLOCK_LOG: 1}
HDF5_MAGIC, ARROW_MAGIC, PARQUET_MAGIC = b"\x89HDF\r\n\x1a\n", b"ARROW1", b"PAR1"
CHECKPOINT_MAGIC, RESULT_TEXT_START = CHECKPOINT.encode(), b"# status "
OWN_SOLUTION = b"c each node's id and label; 0 is the source side"  # tells a .sol of ours from a published one


class Stored(NamedTuple):
    metadata: dict[str, Any]
    columns: dict[str, Any]  # arrays, or when writing also Lazy ones


def version_of(kind: str, metadata: dict[str, Any]) -> int:
    """The oldest that can hold the content, so that earlier releases read as much as they can."""
    if kind == ENERGY and "planes" not in metadata:
        return 1
    if kind == CHECKPOINT and "working_label" in metadata:  # it has a basis
        return 2
    return VERSIONS[kind]


def header(kind: str, metadata: dict[str, Any]) -> dict[str, str]:
    return {"format": kind, "version": str(version_of(kind, metadata)), "metadata": json.dumps(metadata)}


def header_fields(fields: Any) -> dict[str, str]:
    found = {}
    for key, value in dict(fields or {}).items():
        key = key.decode(errors="replace") if isinstance(key, bytes) else key
        value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
        found[key] = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return found


def check_header(fields: Any, kind: str, has_its_columns: bool = False) -> dict[str, Any]:
    """The metadata of a file whose header has these fields, if it is of the kind wanted and not too new."""
    found = header_fields(fields)
    if has_its_columns and not found.keys() & {"format", "version", "metadata"}:
        raise InputError(
            f"it has the columns of a {kind} file, but not the header with format, version and metadata, which holds "
            "an instance's constant and grid shape; pandas and Polars drop that when they save. Use the original, or "
            "copy the header back"
        )
    if found.get("format") != kind:
        holds = f"a {found['format']} file" if found.get("format") in VERSIONS else "some other program's file"
        raise NotAnInstanceError(f"this is {holds}, where a {kind} file is needed", found.get("format") in VERSIONS)
    if absent := [name for name in ("version", "metadata") if name not in found]:
        raise InputError(f"the file's header has no {absent[0]}; add it, as the manual's page on formats describes")
    check_version(found["version"], kind)
    try:
        metadata = json.loads(found["metadata"])
    except (ValueError, RecursionError):
        metadata = None
    if not isinstance(metadata, dict):
        raise InputError("the file's metadata is no JSON object; write it with json.dumps, or get a whole copy")
    return metadata


def check_version(version: str, kind: str) -> None:
    if not (version.isascii() and version.isdigit() and len(version) < 10 and int(version) > 0):
        raise InputError(f"the file's format version, {version!r}, is damaged; get a whole copy")
    if int(version) > VERSIONS[kind]:
        raise InputError(
            f"the file has format version {version}, newer than the {VERSIONS[kind]} that this release reads; "
            "upgrade pivotcut"
        )


class Lazy:
    """A column that is made a range of rows at a time, as it is written."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, rows: Callable[[slice], np.ndarray]) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._rows = rows
        self.size, self.ndim = math.prod(shape), len(shape)

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(self.shape[0])
        return np.ascontiguousarray(self._rows(slice(start, stop)), self.dtype)


def narrowed(column: np.ndarray) -> np.ndarray:
    return column.astype(narrowest(column), copy=False)
