"""The log of a run by blocks: how much of the grid is decided, about once a second."""

import json
import os
from pathlib import Path

import pyarrow as pa

from ..access.archives import reporting_damage
from ..access.atomic import atomic, by_suffix, writing
from ..errors import InputError, OutputError, naming, warn
from .log_batches import encode_batch, parse_rows, read_binary, whole_lines
from .log_rows import LOG_SUFFIXES, NOT_A_LOG, Row
from .schema import BLOCK_LOG, check_header, header
from .tabular import form_of, head_of, is_block_log

_TYPES = {"seconds": "double", "round": "int64", "phase": "string", "undecided": "int64", "decided_share": "double"}
SCHEMA = pa.schema(_TYPES | {"status": "string"}, header(BLOCK_LOG, {}))


def read_block_log(path: Path) -> pa.Table:
    form = form_of(head_of(path))
    with reporting_damage(KeyError, ValueError):
        is_text = form in ("csv", "json")
        table = parse_rows(whole_lines(path, form), form, SCHEMA) if is_text else read_binary(path, form)
        if b"format" in (table.schema.metadata or {}):
            check_header(table.schema.metadata, BLOCK_LOG)
        table = table.select(SCHEMA.names).cast(SCHEMA)
    if gaps := [name for name in SCHEMA.names if table[name].null_count]:
        raise InputError(f"the log has a row with no {gaps[0]}; remove that row")
    return table


class BlockLog:
    """After a write that fails it warns, and writes no more."""

    def __init__(self, path: Path, goes_on: bool) -> None:
        """If the run `goes_on` from an earlier one, it keeps that one's whole rows. Nothing is written before a row."""
        self.path = path
        self.form = by_suffix(path, LOG_SUFFIXES, "a log")
        self.unwritten: list[pa.RecordBatch] | None = []
        self.earlier_seconds = 0.0
        self.lost = False
        if goes_on and os.path.isfile(path) and os.path.getsize(path):
            with naming(path):
                if not is_block_log(path):
                    raise InputError(NOT_A_LOG)
                earlier = read_block_log(path)
            self.unwritten = earlier.to_batches()
            self.earlier_seconds = earlier["seconds"][-1].as_py() if len(earlier) else 0.0

    def _write(self, rows: pa.RecordBatch) -> None:
        if self.unwritten is None:
            with writing(self.path), self.path.open("ab") as file:
                file.write(encode_batch(rows, self.form))
            return
        headers = {"stream": bytes(SCHEMA.serialize()), "csv": (",".join(SCHEMA.names) + "\n").encode(), "json": b""}
        with atomic(self.path) as partial, partial.open("wb") as file:
            file.write(headers[self.form])
            file.writelines(encode_batch(batch, self.form) for batch in (*self.unwritten, rows) if len(batch))
        self.unwritten = None

    def append(self, row: Row) -> None:
        text = json.dumps(row | {"seconds": round(row["seconds"] + self.earlier_seconds, 3)}).encode()
        try:
            if not self.lost:
                self._write(parse_rows(text, "json", SCHEMA).to_batches()[0])
        except OutputError as error:
            self.lost = True
            warn(f"{error}; the run goes on without its log")
