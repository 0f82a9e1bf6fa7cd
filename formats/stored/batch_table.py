"""A batch's table in Parquet or CSV, and the file of pending rows that holds its newest until it is rewritten."""

import contextlib
import csv
import hashlib
import json
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from ...kernels.overflow import EXACT_IN_FLOAT, INT64_MAX
from ..access import locks
from ..access.archives import open_input
from ..access.atomic import atomic, by_suffix, remove_partials, require_writable, writing
from ..access.paths import PENDING, real, shortened
from ..errors import InputError, naming
from .arrow import read_table, write_table
from .schema import BATCH, check_header, header

Row = dict[str, Any]
LONGEST_CELL = 2**31 - 1
NUMBER = None  # a column whose type is the first that holds all of its values exactly
COLUMNS = {
    "file": pa.string(),
    "nodes": pa.int64(),
    "edges": pa.int64(),
    "status": pa.string(),
    "energy": NUMBER,
    "lower_bound": NUMBER,
    "label_0": pa.int64(),
    "label_1": pa.int64(),
    "undecided": pa.int64(),
    "pivots": pa.int64(),
    "seconds": pa.float64(),
    "rule": pa.string(),
    "expected": NUMBER,
    "read_seconds": pa.float64(),
    "peak_memory_bytes": pa.int64(),
    "error": pa.string(),
    "labels": pa.string(),
    "path": pa.string(),
    "fingerprint": pa.string(),
}
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")  # a spreadsheet runs these; "'" is the escape itself
# A spreadsheet may split at another separator than ours, and so start a cell in the middle of a text.
_AFTER_SEPARATOR = r"""((?:^[ "]|[,;|\t\r\n])[ "]*| (?='*=))"""
_FORMULA = "(?='*[-=+@＝＋－＠])"
_UNGUARDED, _GUARDED = re.compile(_AFTER_SEPARATOR + _FORMULA), re.compile(_AFTER_SEPARATOR + "'" + _FORMULA)
_INDEX_COLUMN = re.compile(r"|Unnamed: \d+(\.\d+)?|__index_level_\d+__")  # as pandas adds it


def _number(value: Any) -> Any:
    """A number from any of the types that a NUMBER column can have. Halves too large for a float stay text."""
    if value is None or isinstance(value, float):
        return value
    text = str(value)
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    return text if re.fullmatch(r"-?\d{16,}\.5", text) else float(text)


def _number_column(values: list[Any]) -> pa.Array:
    present = [value for value in values if value is not None]
    if all(isinstance(value, int) and abs(value) < 10**38 for value in present):
        return pa.array(values, pa.int64() if max(map(abs, present), default=0) <= INT64_MAX else pa.decimal128(38, 0))
    if all(isinstance(value, float) or (isinstance(value, int) and abs(value) <= EXACT_IN_FLOAT) for value in present):
        return pa.array(values, pa.float64())
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def as_table(rows: list[Row]) -> pa.Table:
    columns = {name: [row.get(name) for row in rows] for name in COLUMNS}
    arrays = {
        name: pa.array(columns[name], kind) if kind else _number_column(columns[name]) for name, kind in COLUMNS.items()
    }
    return pa.table(arrays, metadata=header(BATCH, {}))


def _from_cell(name: str, cell: str | None) -> Any:
    return _GUARDED.sub(r"\1", cell.removeprefix("'")) if cell and COLUMNS[name] == pa.string() else cell


def _to_cell(name: str, value: Any) -> Any:
    if COLUMNS[name] != pa.string() or value is None:
        return value
    return "'" * value.startswith(_FORMULA_STARTS) + _UNGUARDED.sub(r"\1'", value)


def _typed(stored: Row) -> Row:
    """A row in our types, from those that a file gives; pandas turns a column of integers with gaps into floats."""
    row: Row = dict.fromkeys(COLUMNS)
    for name, kind in COLUMNS.items():
        if (value := stored[name]) not in (None, "") and value == value:
            row[name] = str(value) if kind == pa.string() else _number(value)
    if not any(isinstance(row[name], float) for name, kind in COLUMNS.items() if kind == pa.int64()):
        return row
    floats = [name for name, kind in COLUMNS.items() if kind != pa.float64() and isinstance(row[name], float)]
    if any(abs(row[name]) >= EXACT_IN_FLOAT for name in floats):
        row["fingerprint"] = None  # digits may be lost, so it is solved again
    return row | {name: int(row[name]) for name in floats if row[name].is_integer()}


def _short_name(name: str) -> str:
    """One that leaves room for a dot and a suffix."""
    return name if shortened(name, 246) == name else hashlib.sha256(os.fsencode(name)).hexdigest()


class BatchTable:
    """Rows by `path`. `add` returns once the row is on disk; rewriting the table takes a twentieth of the time."""

    def __init__(self, path: Path) -> None:
        self.path, self.parquet = path, by_suffix(path, {".parquet": True, ".csv": False}, "a table")
        self.pending_path = real(path).with_name(f".{_short_name(real(path).name)}{PENDING}")
        self.rows: dict[str, Row] = {}
        self.due = 0.0

    def read(self) -> list[Row]:
        """With the rows that a batch has yet to put into the table. Nothing is written."""
        with naming(self.path):
            if not self.pending_path.exists():
                open_input(self.path).close()
            self.rows = {row["path"]: row for row in self._stored_rows()}
        with contextlib.suppress(OSError), self.pending_path.open("rb") as pending:
            self._take_pending(pending)
        return list(self.rows.values())

    def _take_pending(self, lines: Iterable[bytes]) -> None:
        for line in lines:
            with contextlib.suppress(ValueError, KeyError, TypeError):  # a line that a kill tore
                row = json.loads(line)
                self.rows[row["path"]] = row

    def __enter__(self) -> Self:
        require_writable(self.path)
        with writing(self.pending_path):
            held = locks.open_held(real(self.pending_path))
        if held is None:
            raise InputError(f"{self.path}: another batch is writing this table; wait, or choose another")
        self.held = held
        try:
            with naming(self.path):
                self.rows = {row["path"]: row for row in self._stored_rows()}
        except BaseException:
            with contextlib.closing(held):
                if not os.fstat(held.handle).st_size:
                    self._remove_pending()
            raise
        self.pending = open(held.handle, "a+b", closefd=False)
        self.pending.seek(0)
        self._take_pending(self.pending)
        self.pending.write(b"\n")
        return self

    def __exit__(self, *error: object) -> None:
        with contextlib.closing(self.held):
            with self.pending:
                self._rewrite()
            remove_partials(self.path)
            self._remove_pending()

    def _remove_pending(self) -> None:
        """If the name is a link, the file that it leads to is not ours to remove."""
        self.held.give_up_name(lambda _: self.pending_path.unlink(missing_ok=True))

    def _read(self) -> tuple[list[str], list[Row]]:
        if self.parquet:
            table = read_table(self.path, None, True)[1]
            if b"format" in (table.schema.metadata or {}):
                check_header(table.schema.metadata, BATCH)
            return table.column_names, table.to_pylist()
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.DictReader(file)
            rows = [{name: _from_cell(name, row[name]) for name in COLUMNS if name in row} for row in reader]
            return list(reader.fieldnames or ()), rows

    def _stored_rows(self) -> list[Row]:
        if not self.path.exists() or not self.path.stat().st_size:
            return []
        try:
            names, rows = self._read()
            if absent := [name for name in COLUMNS if name not in names]:
                fault = f"it lacks the column {absent[0]}"
            elif added := [name for name in names if name not in COLUMNS and not _INDEX_COLUMN.fullmatch(name)]:
                fault = f"its column {added[0]} would be lost"
            elif all(row["file"] and row["path"] for row in rows):
                return list(map(_typed, rows))
            else:
                fault = "a row has no file or no path"
        except (ValueError, OverflowError, csv.Error) as error:
            fault = str(error)
        raise InputError(f"it exists, and cannot be read as a batch's table ({fault}); move it or choose another name")

    def _rewrite(self) -> None:
        began, rows = time.perf_counter(), sorted(self.rows.values(), key=lambda row: row["file"])
        with atomic(self.path) as partial:
            if self.parquet:
                write_table(partial, [as_table(rows)], True)
            else:
                with partial.open("w", encoding="utf-8", newline="") as file:
                    writer = csv.writer(file)
                    writer.writerows(
                        [list(COLUMNS), *([_to_cell(name, row.get(name)) for name in COLUMNS] for row in rows)]
                    )
        self.due = time.perf_counter() + 20 * (time.perf_counter() - began)

    def add(self, row: Row) -> None:
        with writing(self.pending_path):
            self.pending.write(json.dumps(row).encode() + b"\n")
            self.pending.flush()
            os.fsync(self.pending.fileno())
        self.rows[row["path"]] = row
        if time.perf_counter() >= self.due:
            self._rewrite()
