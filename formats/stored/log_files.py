"""Iteration logs as an Arrow stream, CSV or JSON Lines: appended to, followed live, and read after any cut."""

import contextlib
import io
import mmap
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.json

from ..access.archives import open_input
from ..access.atomic import by_suffix, sync_handle, writing
from ..access.paths import as_path
from ..errors import InputError, OutputError, naming, warn
from .schema import LOG, check_header, header

LOG_SUFFIXES = {".arrows": "arrow", ".csv": "csv", ".jsonl": "json", ".ndjson": "json"}
_NUMBER_TYPES = (pa.int64(), pa.decimal128(38, 0), pa.float64())
_ARROW_START, _JSON_START = b"\xff\xff\xff\xff", b'{"pivots":'
_NOT_A_LOG = "this is not a log that pivotcut wrote; give another path"
_SAVED_AGAIN = "another program has saved this log again, and its form is lost; read it with that program"


def log_schema(number: pa.DataType) -> pa.Schema:
    counts = [(name, pa.int64()) for name in ("root_steps", "edge_steps", "recolorings", "active")]
    words = [(name, pa.string()) for name in ("entering", "leaving", "status")]
    fields = [("pivots", pa.int64()), ("seconds", pa.float64()), ("objective", number), ("lower_bound", number)]
    return pa.schema(fields + counts + words, header(LOG, {}))


_CSV_HEADER = (",".join(log_schema(pa.int64()).names) + "\n").encode()


def _as_json(rows: pa.RecordBatch) -> bytes:
    pieces: list[str | pa.Array] = []
    for field, column in zip(rows.schema, rows.columns, strict=True):
        quote = '"' if field.type == pa.string() else ""
        text = pc.binary_join_element_wise(quote, column.cast(pa.string()), quote, "").fill_null("null")
        pieces += [f'{"," if pieces else "{"}"{field.name}":', text]
    lines = pc.binary_join_element_wise(*pieces, "}\n", "")
    return bytes(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])


def _encode(rows: pa.RecordBatch, form: str) -> bytes:
    if form == "csv":
        text = io.BytesIO()
        pyarrow.csv.write_csv(rows, text, pyarrow.csv.WriteOptions(include_header=False, quoting_style="none"))
        return text.getvalue()
    return bytes(rows.serialize()) if form == "arrow" else _as_json(rows)


def _parse_lines(lines: bytes, form: str, schema: pa.Schema) -> pa.Table:
    if not lines:
        return schema.empty_table()
    if form == "json":
        table = pyarrow.json.read_json(
            io.BytesIO(lines), parse_options=pyarrow.json.ParseOptions(explicit_schema=schema)
        )
    else:
        options = pyarrow.csv.ConvertOptions(column_types=schema, strings_can_be_null=True)
        table = pyarrow.csv.read_csv(io.BytesIO(_CSV_HEADER + lines), convert_options=options)
    return table.replace_schema_metadata(schema.metadata)


class _WholeBatches:
    """The batches of an Arrow stream up to where it was cut, each with the place where it starts."""

    def __init__(self, file: pa.NativeFile) -> None:
        self.file = file
        self.reader = pa.ipc.open_stream(file)
        if self.reader.schema.metadata or self.reader.schema.names != log_schema(pa.int64()).names:
            check_header(self.reader.schema.metadata, LOG, "recolorings" in self.reader.schema.names)
        self.end = file.tell()

    def __iter__(self) -> "_WholeBatches":
        return self

    def __next__(self) -> tuple[int, pa.RecordBatch]:
        try:
            batch = self.reader.read_next_batch()
            batch.validate(full=True)
        except (OSError, pa.ArrowException):
            raise StopIteration from None
        if batch.num_rows and not batch["status"][-1].as_py():  # zeros where a power cut lost the data
            raise StopIteration
        start, self.end = self.end, self.file.tell()
        return start, batch


def is_log(path: Path) -> bool:
    if not os.path.isfile(path):
        return False
    with open_input(path) as file:
        head = file.read(1024)
    return head.startswith((_CSV_HEADER, _JSON_START)) or (head.startswith(_ARROW_START) and LOG.encode() in head)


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
    with naming(path), open_input(as_path(path)) as file:
        head = file.read(len(_CSV_HEADER))
        if head.startswith(_ARROW_START):
            with contextlib.suppress(OSError, pa.ArrowException), pa.OSFile(os.fsencode(path)) as source:
                batches = _WholeBatches(source)
                return pa.Table.from_batches([batch for _, batch in batches], batches.reader.schema)
            return log_schema(pa.int64()).empty_table()
        form = "json" if head.startswith(_JSON_START) else "csv"
        if not any(start.startswith(head[: len(start)]) for start in (_CSV_HEADER, _JSON_START, _ARROW_START)):
            raise InputError(_SAVED_AGAIN if b"recolorings" in head + file.read(1 << 12) else _NOT_A_LOG)
        text = (head if form == "json" else b"") + file.read()
        text = text.partition(b"\0")[0]
        in_floats = re.search(rb"\de\+\d", text)  # integers are never written with an exponent
        for number in _NUMBER_TYPES[-1:] if in_floats else _NUMBER_TYPES:
            with contextlib.suppress(pa.ArrowInvalid):
                return _parse_lines(text[: text.rfind(b"\n") + 1], form, log_schema(number))
        raise InputError("the log has a row that is damaged, or whose counts another program has saved as decimals")


class Bookmark(NamedTuple):
    """Lets a solver's next run go on with its log without reading it, if nothing else has touched the file."""

    stamp: tuple[int, ...]
    ends: list[tuple[int, int]]  # of the last few writes: the file's size, and the last row's pivots


class LogWriter:
    """Starts a log, or, for a run that has made pivots, goes on with it: rows past that pivot are dropped first.

    After a write that fails it warns, and writes no more.
    """

    def __init__(self, path: Path, schema: pa.Schema, pivots: int, bookmark: Bookmark | None = None) -> None:
        self.path = path
        self.schema = schema
        self.form = by_suffix(path, LOG_SUFFIXES, "a log")
        self.last_pivots, self.lost = -1, False
        with writing(path):
            self.file = path.open("a+b", buffering=0)
        try:
            self.ends = list(bookmark.ends) if bookmark and bookmark.stamp == self._stamp() else []
            with self._expendable():
                self._cut_after(pivots if pivots else -1)
        except BaseException:
            self.file.close()
            raise

    @contextlib.contextmanager
    def _expendable(self) -> Iterator[None]:
        try:
            with writing(self.path):
                yield
        except OutputError as error:
            self.lost, self.ends = True, []
            warn(f"{error}; the run goes on without its log")

    def _stamp(self) -> tuple[int, ...]:
        state = os.fstat(self.file.fileno())
        return state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self.file.write(rest) :]

    def _cut_after(self, pivots: int, keep_header: bool = False) -> pa.Table | None:
        """Drop the rows of later pivots, and what is torn. Returns the last whole rows that went."""
        self.ends = [known for known in self.ends if known[1] <= pivots]
        sound, self.last_pivots = self.ends[-1] if self.ends else (0, -1)
        end = 0
        kept = None
        dropped = None
        if (pivots >= 0 or keep_header) and os.fstat(self.file.fileno()).st_size:
            end, kept, dropped = (self._find_batch if self.form == "arrow" else self._find_line)(pivots, sound)
        self.file.truncate(end)
        if not end:
            self._write({"arrow": bytes(self.schema.serialize()), "csv": _CSV_HEADER, "json": b""}[self.form])
        if kept is not None and kept.num_rows:
            self.append(kept)
        return dropped

    def _find_batch(self, pivots: int, sound: int) -> tuple[int, pa.RecordBatch | None, pa.Table | None]:
        with pa.OSFile(os.fsencode(self.path)) as source:
            if not _ARROW_START.startswith(source.read(4)):
                raise InputError(_NOT_A_LOG)
            source.seek(0)
            try:
                batches = _WholeBatches(source)
            except (OSError, pa.ArrowException):
                return 0, None, None
            self.schema, batches.end = batches.reader.schema, source.seek(max(sound, batches.end))
            for start, batch in batches:
                keep = int(np.searchsorted(batch["pivots"].to_numpy(), pivots, "right"))
                if keep < batch.num_rows:
                    return start, batch[:keep], pa.table(batch[keep:])
                self.last_pivots = batch["pivots"][-1].as_py() if keep else self.last_pivots
            return batches.end, None, None

    def _find_line(self, pivots: int, sound: int) -> tuple[int, None, pa.Table | None]:
        opening = _CSV_HEADER if self.form == "csv" else _JSON_START
        with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            if not opening.startswith(text[: len(opening)]):
                raise InputError(_NOT_A_LOG)
            first = len(opening) if self.form == "csv" else 0
            if len(text) < first:
                return 0, None, None
            lost = text.find(b"\0", sound)
            whole = text.rfind(b"\n", 0, lost if lost >= 0 else len(text)) + 1
            low, high = max(first, sound), whole  # rows before `low` stay, and those from `high` on go
            while low < high:
                start = text.rfind(b"\n", 0, (low + high) // 2) + 1
                count = text[start : start + 40].removeprefix(_JSON_START).partition(b",")[0]
                if not count.isdigit():
                    raise InputError(_NOT_A_LOG)
                if int(count) <= pivots:
                    low, self.last_pivots = text.find(b"\n", start) + 1, int(count)
                else:
                    high = start
            last = text[text.rfind(b"\n", 0, whole - 1) + 1 : whole] if low < whole else b""
        return low, None, _parse_lines(last, self.form, self.schema)

    def take_back_last_row(self) -> pa.Table | None:
        if not self.lost:
            with self._expendable():
                dropped = self._cut_after(self.last_pivots - 1, keep_header=True)
                return None if dropped is None else dropped[-1:]
        return None

    def append(self, rows: pa.RecordBatch) -> None:
        if not self.lost:
            with self._expendable():
                self._write(_encode(rows, self.form))
                self.last_pivots = rows["pivots"][-1].as_py()
                self.ends = [*self.ends[-3:], (self.file.tell(), self.last_pivots)]

    def sync(self) -> None:
        if not self.lost:
            with self._expendable():
                sync_handle(self.file.fileno())

    def close(self) -> Bookmark:
        bookmark = Bookmark(self._stamp(), self.ends)
        with self._expendable():  # a network file system may tell of a full disk only now
            self.file.close()
        return bookmark
