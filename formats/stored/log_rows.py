"""A log's columns, and one of its rows as a line of text. A text log with a few rows a second needs no Arrow."""

import json
import math
from pathlib import Path
from typing import Any

from .tabular import STREAM_MAGIC, column_names, head_of

Row = dict[str, Any]
LOG_SUFFIXES = {".arrows": "stream", ".csv": "csv", ".jsonl": "json", ".ndjson": "json"}
COUNTS = ["root_steps", "edge_steps", "recolorings", "active"]
VERSION_1_COLUMNS = ["pivots", "seconds", "objective", "lower_bound", *COUNTS, "entering", "leaving", "status"]
COLUMNS = [*VERSION_1_COLUMNS, "passes", "phase"]
WORDS = ("entering", "leaving", "status", "phase")  # these hold no comma and no quote
CSV_HEADER = (",".join(COLUMNS) + "\n").encode()
JSON_START = b'{"pivots":'
NOT_A_LOG = "this is not a log that pivotcut wrote; give another path"


def is_cut_in_its_header(path: Path) -> bool:
    """Whether the file is the start of a log, but too little of it to name the columns. An empty one is."""
    head = head_of(path).partition(b"\0")[0]
    if STREAM_MAGIC.startswith(head[: len(STREAM_MAGIC)]):
        return not any(column_names(path))
    return b"\n" not in head and (CSV_HEADER.startswith(head) or JSON_START.startswith(head[: len(JSON_START)]))


def _cell(value: Any) -> str:
    """A whole float has no point, as Arrow writes it."""
    return "" if value is None else str(value).removesuffix(".0")


def _json_value(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return "null" if value is None or not math.isfinite(value) else _cell(value)


def line_of(row: Row, form: str) -> bytes:
    if form == "csv":
        return (",".join(_cell(row[name]) for name in COLUMNS) + "\n").encode()
    return ("{" + ",".join(f'"{name}":{_json_value(row[name])}' for name in COLUMNS) + "}\n").encode()


def _value(name: str, cell: str) -> Any:
    if name in WORDS or not cell:
        return cell or None
    return int(cell) if cell.removeprefix("-").isdigit() else float(cell)


def row_of(line: bytes, form: str) -> Row:
    """Raises ValueError if the line is no row."""
    if form == "csv":
        row = {name: _value(name, cell) for name, cell in zip(COLUMNS, line.decode().strip().split(","), strict=True)}
    else:
        row = json.loads(line)
    is_whole = isinstance(row, dict) and list(row) == COLUMNS
    if not (is_whole and isinstance(row["pivots"], int) and isinstance(row["seconds"], int | float)):
        raise ValueError(line)
    return row
