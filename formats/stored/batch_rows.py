"""The rows of a batch's table: their columns, and reading and writing them as Parquet or CSV."""

import csv
import re
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...kernels.overflow import EXACT_IN_FLOAT, INT64_MAX
from ..errors import InputError
from .arrow import read_table, write_table
from .schema import BATCH, check_header, header
from .tabular import form_of, head_of, require_plain_csv

Row = dict[str, Any]
LONGEST_CELL = 2**31 - 1
NUMBER = None  # a column whose type is the first that holds all of its values exactly
_VERSION_1_COLUMNS = {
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
PHASE_COLUMNS = {
    phase: f"{phase}_seconds" for phase in ("build", "diffusion", "start", "pivot", "wave", "finish", "descent")
}
_VERSION_2_COLUMNS = {
    "setting": pa.string(),
    "threads": pa.int64(),
    "repeats": pa.int64(),
    "time_limit": pa.float64(),
    "seconds_min": pa.float64(),
    "seconds_max": pa.float64(),
    "cpu_seconds": pa.float64(),
    **dict.fromkeys(PHASE_COLUMNS.values(), pa.float64()),
    "version": pa.string(),
    "processor": pa.string(),
}
COLUMNS = _VERSION_1_COLUMNS | _VERSION_2_COLUMNS
FINISHED = ("optimal", "partial", "improved", "mismatch")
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
        if (value := stored.get(name)) not in (None, "") and value == value:
            row[name] = str(value) if kind == pa.string() else _number(value)
    if not any(isinstance(row[name], float) for name, kind in COLUMNS.items() if kind == pa.int64()):
        return row
    floats = [name for name, kind in COLUMNS.items() if kind != pa.float64() and isinstance(row[name], float)]
    if any(abs(row[name]) >= EXACT_IN_FLOAT for name in floats):
        row["fingerprint"] = None  # digits may be lost, so it is solved again
    return row | {name: int(row[name]) for name in floats if row[name].is_integer()}


def setting_of(rule: str, mode: str, threads: int | None = None, repeats: int = 1) -> str:
    """The options that tell one row of an instance from another, such as "rule=thesis threads=2"."""
    words = [f"rule={rule}", mode]
    if threads is not None:
        words.append(f"threads={threads}")
    if repeats > 1:
        words.append(f"repeats={repeats}")
    return " ".join(filter(None, words))


def completed(row: Row) -> Row:
    """With every column. A row of version 1 gets the setting that its cells suggest, and keeps an empty `version`."""
    row = dict.fromkeys(COLUMNS) | row
    if row["setting"] is None:
        mode = "improve" if row["status"] == "improved" else "" if row["undecided"] is None else "relax"
        row["setting"] = setting_of(row["rule"], mode)
    return row


def _names_and_rows(path: Path) -> tuple[list[str], list[Row]]:
    form = form_of(head_of(path))
    if form in ("parquet", "arrow"):
        table = read_table(path, None, form == "parquet")[1]
        if b"format" in (table.schema.metadata or {}):
            check_header(table.schema.metadata, BATCH)
        return table.column_names, table.to_pylist()
    require_plain_csv(path)
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    with path.open(encoding="utf-8-sig", newline="") as file:
        reader = csv.DictReader(file)
        rows = [{name: _from_cell(name, row[name]) for name in COLUMNS if name in row} for row in reader]
        return list(reader.fieldnames or ()), rows


def read_rows(path: Path, to_rewrite: bool = False) -> list[Row]:
    """Raises InputError with no remedy in its message. Extra columns are an error only in a table `to_rewrite`."""
    try:
        names, rows = _names_and_rows(path)
        needed = COLUMNS if set(names) & set(_VERSION_2_COLUMNS) else _VERSION_1_COLUMNS
        if absent := [name for name in needed if name not in names]:
            raise InputError(f"it lacks the column {absent[0]}")
        added = [name for name in names if name not in COLUMNS and not _INDEX_COLUMN.fullmatch(name)]
        if added and to_rewrite:
            raise InputError(f"its column {added[0]} would be lost")
        rows = [row for row in rows if any(str(cell or "").strip() for cell in row.values())]
        if not all(row["file"] and row["path"] for row in rows):
            raise InputError("a row has no file or no path")
        if unknown := {row["status"] for row in rows} - {*FINISHED, "stopped", "error"}:
            raise InputError(f"a row has the unknown status {unknown.pop()!r}")
        return [completed(_typed(row)) for row in rows]
    except (ValueError, OverflowError, csv.Error) as error:
        raise InputError(str(error)) from None


def write_rows(path: Path, rows: list[Row], parquet: bool) -> None:
    if parquet:
        write_table(path, [as_table(rows)], True)
        return
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(COLUMNS)
        writer.writerows([_to_cell(name, row[name]) for name in COLUMNS] for row in rows)
