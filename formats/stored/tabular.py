"""Telling logs and batch tables by their columns, since pandas and Polars drop our header when they save one again."""

import codecs
import contextlib
import json
import os
import re
from pathlib import Path

from ..access.archives import open_input
from ..errors import InputError
from .schema import ARROW_MAGIC, PARQUET_MAGIC

STREAM_MAGIC = b"\xff\xff\xff\xff"
HEAD_BYTES = 1 << 12


def form_of(head: bytes) -> str:
    """Whatever is in none of the other forms is taken for CSV."""
    starts = {STREAM_MAGIC: "stream", ARROW_MAGIC: "arrow", PARQUET_MAGIC: "parquet", b"{": "json"}
    return next((form for start, form in starts.items() if head.removeprefix(codecs.BOM_UTF8).startswith(start)), "csv")


def head_of(path: Path) -> bytes:
    with open_input(path) as file:
        return file.read(HEAD_BYTES)


def _binary_names(path: Path, form: str) -> list[str]:
    import pyarrow as pa

    with contextlib.suppress(OSError, ValueError, pa.ArrowException), pa.OSFile(os.fsencode(path)) as file:
        if form == "parquet":
            import pyarrow.parquet as pq

            return pq.read_schema(file).names
        return (pa.ipc.open_file if form == "arrow" else pa.ipc.open_stream)(file).schema.names
    return []


def column_names(path: Path) -> list[str]:
    """Empty if they cannot be told."""
    if not os.path.isfile(path):
        return []
    head = head_of(path)
    form = form_of(head)
    if form not in ("csv", "json"):
        return _binary_names(path, form)
    first_line = head.partition(b"\n")[0].partition(b"\r")[0].decode("utf-8-sig", errors="replace")
    if form == "csv":
        return [name.strip('" ') for name in re.split(r"[,;\t]", first_line)]
    try:
        return list(json.loads(first_line))
    except (ValueError, RecursionError):
        return []


def require_plain_csv(path: Path) -> None:
    """With another separator, a comma in a number could be a point or a mark of thousands."""
    if re.match(rb"[^\r\n]*([;\t]|, | ,)", head_of(path)):
        raise InputError("its columns are not separated by a bare comma; save it as plain CSV, with decimal points")


def is_log(path: Path) -> bool:
    return {"pivots", "objective", "recolorings"} <= set(column_names(path))


def is_block_log(path: Path) -> bool:
    return {"round", "undecided", "decided_share"} <= set(column_names(path))


def is_batch_table(path: Path) -> bool:
    return {"file", "status", "read_seconds"} <= set(column_names(path))
