"""Stored results. HDF5 holds the whole certificate; the other formats hold the labels."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..access.archives import open_input, reporting_damage
from ..access.atomic import atomic, by_suffix
from ..access.paths import is_zarr
from ..errors import InputError, NotAnInstanceError, naming, warn
from ..host.progress import steps
from . import hdf5
from .schema import (
    ARROW_MAGIC,
    HDF5_MAGIC,
    OWN_SOLUTION,
    PARQUET_MAGIC,
    RESULT,
    RESULT_TEXT_START,
    Lazy,
    Stored,
    check_header,
    header,
)

RESULT_SUFFIXES = (".h5", ".hdf5", ".npy", ".arrow", ".feather", ".parquet", ".txt", ".sol")


def result_format(path: Path) -> str:
    return by_suffix(path, {suffix: suffix for suffix in RESULT_SUFFIXES}, "a result")


def _write_text(file: IO[bytes], suffix: str, summary: dict[str, Any], labels: np.ndarray, node_ids: Lazy) -> None:
    from ..access.text import write_lines

    if suffix == ".txt":
        file.write(f"# status {summary['status']}, energy {summary['energy']}\n# node_id label\n".encode())
    else:
        file.write(f"s {summary['energy']!r}\n".encode() + OWN_SOLUTION + b"\n")
    for part in steps(labels.size, "writing"):
        write_lines(file, ({} if suffix == ".txt" else {"tag": "c"}) | {"node": node_ids[part], "label": labels[part]})


def write_result(
    path: Path, summary: dict[str, Any], labels: np.ndarray, node_ids: Lazy, certificate: Callable[[], dict[str, Any]]
) -> None:
    """`certificate` gives the columns of the flow, and is only called for a format that stores them."""
    suffix, flat = result_format(path), labels.ravel()
    if suffix == ".sol" and summary["status"] != "optimal":
        warn(f"{path} was not written: a .sol file states an optimum, and the status is {summary['status']}")
        return
    metadata = {key: value for key, value in summary.items() if value != math.inf} | {"shape": labels.shape}
    columns = {"labels": labels, "node_id": node_ids} | (certificate() if suffix in (".h5", ".hdf5") else {})
    with atomic(path) as partial:
        if suffix in (".h5", ".hdf5"):
            hdf5.write_hdf5(partial, RESULT, Stored(metadata, columns))
        elif suffix in (".arrow", ".feather", ".parquet"):
            import pyarrow as pa

            from .arrow import write_table

            blocks = ({"node_id": node_ids[part], "label": flat[part]} for part in steps(flat.size, "writing"))
            write_table(
                partial, (pa.table(block, metadata=header(RESULT, metadata)) for block in blocks), suffix == ".parquet"
            )
        else:
            with partial.open("wb") as file:
                np.save(file, labels) if suffix == ".npy" else _write_text(file, suffix, summary, flat, node_ids)


def read_certificate(path: Path) -> Stored:
    with naming(path):
        with open_input(path) as file:
            is_hdf5 = file.read(len(HDF5_MAGIC)) == HDF5_MAGIC
        stored = hdf5.read_hdf5(path, RESULT, ("labels", "flow", "flow_rest", "relaxed_labels")) if is_hdf5 else None
        if stored is None or not {"labels", "flow"} <= stored.columns.keys():
            raise InputError("this file holds no certificate; write one with 'pivotcut solve FILE -o RESULT.h5'")
        return stored


def read_labels(path: Path) -> np.ndarray | None:
    """The labels of a result in any format, or of a run by blocks; None if the file is no result."""
    from .block_output import read_block_labels, state_at

    if state_at(path):
        return read_block_labels(path)
    if is_zarr(path):
        return None
    with open_input(path) as file:
        head = file.read(16)
    with contextlib.suppress(NotAnInstanceError), reporting_damage(ValueError, KeyError, TypeError):
        if head.startswith(HDF5_MAGIC):
            return hdf5.read_hdf5(path, RESULT, ("labels",)).columns["labels"]
        if head.startswith((ARROW_MAGIC, PARQUET_MAGIC)):
            from .arrow import read_table

            metadata, table = read_table(path, RESULT, head.startswith(PARQUET_MAGIC), ("node_id", "label"))
            return table["label"].to_numpy().reshape(metadata["shape"])
        if head.startswith(np.lib.format.MAGIC_PREFIX):
            return np.load(path).astype(np.int8, copy=False)
        if head.startswith(RESULT_TEXT_START):
            with open_input(path) as file:  # given a name, NumPy would go by its suffix
                return np.loadtxt(file, np.int8, usecols=1, ndmin=1)
    return None


def read_result_summary(path: Path) -> dict[str, Any] | None:
    """What a result in HDF5, Arrow or Parquet says of its run; None for any other file."""
    with open_input(path) as file:
        head = file.read(16)
    with contextlib.suppress(InputError):
        if head.startswith(HDF5_MAGIC):
            with reporting_damage(), hdf5.open_hdf5(path) as opened:
                return check_header(opened.attrs, RESULT) | {"certificate": "flow" in opened}
        if head.startswith((ARROW_MAGIC, PARQUET_MAGIC)):
            from .arrow import read_table

            return read_table(path, RESULT, head.startswith(PARQUET_MAGIC), ("node_id", "label"))[0]
    return None
