"""Stored columns as Arrow IPC or Parquet.

Node and edge columns differ in length, so each is a list column: its values are its rows' lists, joined.
"""

import io
import itertools
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ..access.archives import reporting_damage
from ..errors import InputError
from ..host.cores import usable_cores
from ..host.limits import require_memory
from ..host.progress import steps
from .schema import Stored, check_header, header

_VALUES_A_ROW = 1 << 20


def write_table(path: Path, tables: Iterable[pa.Table], parquet: bool) -> None:
    """At least one table, all with one schema."""
    tables = iter(tables)
    first = next(tables)
    with path.open("wb") as file:
        if parquet:
            import pyarrow.parquet as pq

            writer = pq.ParquetWriter(file, first.schema, write_page_checksum=True)
        else:
            writer = pa.ipc.new_file(file, first.schema)
        with writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)


def write_lists(path: Path, kind: str, stored: Stored, parquet: bool) -> None:
    def row(part: slice) -> pa.Table:
        part = slice(part.start * _VALUES_A_ROW, part.stop * _VALUES_A_ROW)
        lists = (np.ascontiguousarray(column[part]) for column in stored.columns.values())
        arrays = [pa.LargeListArray.from_arrays([0, item.size], item) for item in lists]
        return pa.table(arrays, list(stored.columns), metadata=header(kind, stored.metadata))

    rows = -(-max(1, *(column.size for column in stored.columns.values())) // _VALUES_A_ROW)
    write_table(path, map(row, steps(rows, "writing", _VALUES_A_ROW)), parquet)


def read_table(
    source: Path | io.BytesIO, kind: str | None, parquet: bool, telling: tuple[str, ...] = ()
) -> tuple[dict[str, Any], pa.Table]:
    """The header is checked if `kind` is given. A file with the `telling` columns is ours, even without one.

    The table is read, not mapped: another program may overwrite the file.
    """

    def metadata_of(schema: pa.Schema) -> dict[str, Any]:
        return check_header(schema.metadata, kind, bool(telling) and set(telling) <= set(schema.names)) if kind else {}

    with (
        reporting_damage(ValueError, KeyError),
        pa.OSFile(os.fsencode(source)) if isinstance(source, Path) else pa.BufferReader(source.getvalue()) as file,
    ):
        if parquet:
            import pyarrow.parquet as pq

            reader = pq.ParquetFile(file, page_checksum_verification=True)
            metadata = metadata_of(reader.schema_arrow.with_metadata(reader.metadata.metadata or {}))  # Polars' place
            groups = [reader.metadata.row_group(group) for group in range(reader.num_row_groups)]
            values = sum(group.column(column).num_values for group in groups for column in range(group.num_columns))
            require_memory(8 * values, f"a table of {values:,} values")
            parts = [
                reader.read_row_groups(range(len(groups))[part], use_threads=usable_cores() > 1)
                for part in steps(len(groups), "loading", _VALUES_A_ROW)
            ]
            table = pa.concat_tables(parts)
        else:
            require_memory(file.size(), "the table")
            reader = pa.ipc.open_file(file)
            metadata, table = metadata_of(reader.schema), reader.read_all()
        table.validate(full=True)
    return metadata, table


def _joined(name: str, column: pa.ChunkedArray) -> np.ndarray:
    is_list = pa.types.is_large_list(column.type) or pa.types.is_list(column.type)
    if not is_list or not (pa.types.is_integer(column.type.value_type) or pa.types.is_floating(column.type.value_type)):
        raise InputError(f"the column {name} has the type {column.type}; it must be a list of numbers")
    parts = [chunk.flatten() for chunk in column.chunks] or [pa.array([], column.type.value_type)]
    if column.null_count or any(part.null_count for part in parts):
        raise InputError(f"the column {name} has missing values")
    return parts[0].to_numpy() if len(parts) == 1 else np.concatenate([part.to_numpy() for part in parts])


def read_lists(source: Path | io.BytesIO, kind: str, names: tuple[str, ...], parquet: bool) -> Stored:
    metadata, table = read_table(source, kind, parquet, names[:2])
    columns = {}
    with reporting_damage(ValueError, KeyError):
        for name in (name for name in names if name in table.column_names):
            columns[name], table = _joined(name, table[name]), table.drop_columns(name)
            pa.default_memory_pool().release_unused()
    return Stored(metadata, columns)
