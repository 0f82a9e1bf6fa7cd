"""The rows of any log as Arrow batches: encoded in each form, and read up to where a kill has cut them."""

import io
import os
import re
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.csv

from ..access.archives import open_input
from .arrow import read_table
from .tabular import require_plain_csv


def _as_json(rows: pa.RecordBatch) -> bytes:
    import pyarrow.compute as pc

    pieces: list[str | pa.Array] = []
    for field, column in zip(rows.schema, rows.columns, strict=True):
        quote = '"' if field.type == pa.string() else ""
        text = pc.binary_join_element_wise(quote, column.cast(pa.string()), quote, "").fill_null("null")
        pieces += [f'{"," if pieces else "{"}"{field.name}":', text]
    lines = pc.binary_join_element_wise(*pieces, "}\n", "")
    return bytes(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def encode_batch(rows: pa.RecordBatch, form: str) -> bytes:
    if form == "csv":
        text = io.BytesIO()
        pyarrow.csv.write_csv(rows, text, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
        return text.getvalue()
    return bytes(rows.serialize()) if form == "stream" else _as_json(rows)


def parse_rows(text: bytes, form: str, schema: pa.Schema) -> pa.Table:
    if form == "json":
        from pyarrow import json

        if any(map(pa.types.is_decimal, schema.types)):  # Arrow takes no bare integer of over 64 bits
            text = re.sub(rb'("(?:objective|lower_bound)":)(-?\d+)(?=[,}])', rb'\1"\2"', text)
        return json.read_json(io.BytesIO(text), parse_options=json.ParseOptions(explicit_schema=schema))
    options = pyarrow.csv.ConvertOptions(column_types=schema, strings_can_be_null=True)
    return pyarrow.csv.read_csv(io.BytesIO(text), pyarrow.csv.ReadOptions(use_threads=False), convert_options=options)


class WholeBatches:
    """The batches of an Arrow stream up to where it was cut, each with the place where it starts."""

    def __init__(self, file: pa.NativeFile) -> None:
        self.file = file
        self.reader = pa.ipc.open_stream(file)
        self.words = [name for name in ("status", "phase") if name in self.reader.schema.names]
        self.end = file.tell()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[int, pa.RecordBatch]:
        try:
            batch = self.reader.read_next_batch()
            batch.validate(full=True)
        except (OSError, pa.ArrowException):
            raise StopIteration from None
        if batch.num_rows and not all(batch[name][-1].as_py() for name in self.words):
            raise StopIteration  # a power cut has left zeros in place of the data
        start, self.end = self.end, self.file.tell()
        return start, batch


def whole_lines(path: Path, form: str) -> bytes:
    with open_input(path) as file:
        text = file.read().partition(b"\0")[0].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if form == "csv":
        require_plain_csv(path)
    return text[: text.rfind(b"\n") + 1]


def read_binary(path: Path, form: str) -> pa.Table:
    if form != "stream":
        return read_table(path, None, form == "parquet")[1]
    with pa.OSFile(os.fsencode(path)) as source:
        batches = WholeBatches(source)
        return pa.Table.from_batches([batch for _, batch in batches], batches.reader.schema)
