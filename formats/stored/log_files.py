"""Logs as Arrow tables: written a batch at a time, and read after any cut, in any version and any form."""

import contextlib
import io
import os
import re
from pathlib import Path
from typing import Self

import pyarrow as pa
import pyarrow.csv

from ..access.archives import open_input
from ..access.paths import as_path
from ..errors import InputError, naming
from .arrow import read_table
from .log_rows import COLUMNS, CSV_HEADER, NOT_A_LOG, VERSION_1_COLUMNS, WORDS, Row, is_cut_in_its_header, line_of
from .schema import LOG, check_header, header
from .tabular import column_names, form_of, head_of, is_log, require_plain_csv

NUMBER_TYPES = {"int64": pa.int64(), "decimal": pa.decimal128(38, 0), "float": pa.float64()}


def log_schema(number: str) -> pa.Schema:
    """`number` names the type of the objective and the bound."""
    types = dict.fromkeys(COLUMNS, pa.int64()) | dict.fromkeys(WORDS, pa.string()) | {"seconds": pa.float64()}
    types["objective"] = types["lower_bound"] = NUMBER_TYPES[number]
    return pa.schema(types, header(LOG, {}))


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


def _parse(text: bytes, form: str, schema: pa.Schema) -> pa.Table:
    if form == "json":
        from pyarrow import json

        if pa.types.is_decimal(schema.field("objective").type):  # Arrow takes no bare integer of over 64 bits
            text = re.sub(rb'("(?:objective|lower_bound)":)(-?\d+)(?=[,}])', rb'\1"\2"', text)
        return json.read_json(io.BytesIO(text), parse_options=json.ParseOptions(explicit_schema=schema))
    options = pyarrow.csv.ConvertOptions(column_types=schema, strings_can_be_null=True)
    return pyarrow.csv.read_csv(io.BytesIO(text), pyarrow.csv.ReadOptions(use_threads=False), convert_options=options)


def batch_of(row: Row, schema: pa.Schema) -> pa.RecordBatch:
    """By way of text. Given Python's numbers, Arrow would import pandas, which takes longer than most solves."""
    return _parse(CSV_HEADER + line_of(row, "csv"), "csv", schema).to_batches()[0]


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


def _read_text(path: Path, form: str) -> pa.Table:
    with open_input(path) as file:
        text = file.read().partition(b"\0")[0].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if form == "csv":
        require_plain_csv(path)
    text = text[: text.rfind(b"\n") + 1]
    if not text:
        return log_schema("int64").empty_table()
    in_floats = re.search(rb"\de\+\d", text)  # integers are never written with an exponent
    for number in ["float"] if in_floats else NUMBER_TYPES:
        # pandas saves a column of integers as floats if it has gaps, as this one may.
        schema = log_schema(number).set(COLUMNS.index("passes"), pa.field("passes", pa.float64()))
        with contextlib.suppress(pa.ArrowInvalid):
            return _parse(text, form, schema)
    raise InputError("the log has a row that is damaged, or whose counts another program has saved as decimals")


def _read_any_form(path: Path, form: str) -> pa.Table:
    if form in ("csv", "json"):
        return _read_text(path, form)
    if form != "stream":
        return read_table(path, None, form == "parquet")[1]
    with pa.OSFile(os.fsencode(path)) as source:
        batches = WholeBatches(source)
        return pa.Table.from_batches([batch for _, batch in batches], batches.reader.schema)


def _in_our_columns(table: pa.Table) -> pa.Table:
    """Version 1 logged only the pivots and the optimum, and did not count the passes."""
    import pyarrow.compute as pc

    if b"format" in (table.schema.metadata or {}):
        check_header(table.schema.metadata, LOG)
    kind = table["objective"].type
    schema = log_schema("float" if pa.types.is_floating(kind) else "decimal" if pa.types.is_decimal(kind) else "int64")
    columns = {
        field.name: table[field.name] if field.name in table.column_names else pa.nulls(len(table)) for field in schema
    }
    try:
        columns = {field.name: columns[field.name].cast(field.type) for field in schema}
    except pa.ArrowException as error:
        raise InputError(f"another program has changed the type of a column of this log ({error})") from None
    if any(columns[name].null_count for name in ("pivots", "seconds", "status")):
        raise InputError("the log has a row with no pivots, seconds or status; remove that row")
    if columns["phase"].null_count:
        columns["phase"] = pc.if_else(pc.equal(columns["status"], "optimal"), "finish", "pivot")
    return pa.table(columns, schema)


def read_log(path: str | os.PathLike[str]) -> pa.Table:
    """A log's whole rows. If the last one's status is "running", the run is still going or was killed.

    Parameters
    ----------
    path : path

    Returns
    -------
    pyarrow.Table

    Raises
    ------
    InputError
        If the file is no log.

    Examples
    --------
    >>> _ = pivotcut.Solver(pivotcut.Energy([[0, 5], [4, 0]], [[0, 1]], [[0, 3, 3, 0]])).run(log="run.csv")
    >>> pivotcut.read_log("run.csv")["status"].to_pylist()[-1]
    'optimal'
    """
    with naming(path):
        file = as_path(path)
        if is_cut_in_its_header(file):
            return log_schema("int64").empty_table()
        if not is_log(file):
            raise InputError(NOT_A_LOG)
        if absent := [name for name in VERSION_1_COLUMNS if name not in column_names(file)]:
            raise InputError(f"the log lacks the column {absent[0]}; use the original")
        return _in_our_columns(_read_any_form(file, form_of(head_of(file))))
