"""Writing a log, as an Arrow stream, CSV or JSON Lines, so that it can be followed live and resumed after any cut."""

import bisect
import contextlib
import math
import mmap
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..access.atomic import atomic, by_suffix, writing
from ..access.disk import sync_handle
from ..errors import InputError, OutputError, warn
from .log_rows import (
    COLUMNS,
    CSV_HEADER,
    LOG_SUFFIXES,
    NOT_A_LOG,
    VERSION_1_COLUMNS,
    Row,
    is_cut_in_its_header,
    line_of,
    row_of,
)
from .schema import LOG, check_header
from .tabular import column_names, form_of, head_of

if TYPE_CHECKING:
    import pyarrow as pa

Moment = tuple[int, float]  # the pivots and the seconds. A log's rows are in this order.
BEFORE_THE_SOLVE = (-1, 0.0)
REMEMBERED_WRITES = 4


def moment_of(row: Row) -> Moment:
    return row["pivots"], row["seconds"]


def last_row_of(rows: "pa.RecordBatch") -> Row:
    return rows[-1:].to_pylist()[0]


def _count_until(rows: "pa.RecordBatch", moment: Moment) -> int:
    return bisect.bisect_right(
        range(rows.num_rows), moment, key=lambda place: moment_of(last_row_of(rows[: place + 1]))
    )


class Bookmark(NamedTuple):
    """Lets a solver's next run go on with its log without reading it, if nothing else has touched the file."""

    stamp: tuple[int, ...]
    ends: list[tuple[int, Row]]  # of the last few writes: the file's size, and the last row


class LogWriter:
    """Goes on with a log from a moment of its solve: the rows after that are dropped first.

    After a write that fails it warns, and writes no more.
    """

    last_row: Row | None = None
    lost = False

    def __init__(self, path: Path, number: str, moment: Moment, bookmark: Bookmark | None = None) -> None:
        """`number` names the type of the objective and the bound, unless the file has one already."""
        self.path = path
        self.form = by_suffix(path, LOG_SUFFIXES, "a log")
        self.schema: pa.Schema | None = None  # of a stream
        if self.form == "stream":
            from .log_files import log_schema

            self.schema = log_schema(number)
        self.ends: list[tuple[int, Row]] = []
        self._open()
        try:
            with self._warning_on_failure():
                if bookmark and bookmark.stamp == self._stamp():
                    self.ends = list(bookmark.ends)
                elif moment > BEFORE_THE_SOLVE:
                    self._take_over()
                self._cut_after(moment)
        except BaseException:
            self.file.close()
            raise

    def _open(self) -> None:
        with writing(self.path):
            self.file = self.path.open("a+b", buffering=0)

    @contextlib.contextmanager
    def _warning_on_failure(self) -> Iterator[None]:
        try:
            with writing(self.path):
                yield
        except OutputError as error:
            self.lost = True
            self.ends = []
            warn(f"{error}; the run goes on without its log")

    def _stamp(self) -> tuple[int, ...]:
        state = os.fstat(self.file.fileno())
        return state.st_dev, state.st_ino, state.st_size, state.st_mtime_ns

    def _write(self, data: bytes) -> None:
        rest = memoryview(data)
        while rest:
            rest = rest[self.file.write(rest) :]

    def _header(self) -> bytes:
        if self.schema is not None:
            return bytes(self.schema.serialize())
        return CSV_HEADER if self.form == "csv" else b""

    def _has_our_header(self) -> bool:
        """For a file with our columns, which another program may have saved again in types of its own."""
        if self.form != "stream":
            return head_of(self.path).startswith(self._header())
        import pyarrow as pa

        with pa.OSFile(os.fsencode(self.path)) as source:
            schema = pa.ipc.open_stream(source).schema
        if b"format" not in (schema.metadata or {}):
            return False
        check_header(schema.metadata, LOG)
        self.schema = schema
        return True

    def _take_over(self) -> None:
        """Refuse a file that is no log. One of an earlier version, or saved again, is rewritten in today's form."""
        if is_cut_in_its_header(self.path):
            self.file.truncate(0)
            return
        names = column_names(self.path)
        if names not in (COLUMNS, VERSION_1_COLUMNS) or form_of(head_of(self.path)) != self.form:
            raise InputError(NOT_A_LOG)
        if names == COLUMNS and self._has_our_header():
            return
        from .log_batches import encode_batch
        from .log_files import read_log

        table = read_log(self.path)
        if self.form == "stream":
            self.schema = table.schema
        self.file.close()  # Windows replaces no open file
        try:
            with atomic(self.path) as partial, partial.open("wb") as file:
                file.write(self._header())
                file.writelines(encode_batch(batch, self.form) for batch in table.to_batches() if batch.num_rows)
        finally:
            self._open()

    def _cut_after(self, moment: Moment) -> None:
        """Drop the later rows, and what is torn."""
        self.ends = [(size, row) for size, row in self.ends if moment_of(row) <= moment]
        known_end, self.last_row = self.ends[-1] if self.ends else (0, None)
        end = 0
        kept = None
        if moment > BEFORE_THE_SOLVE and os.fstat(self.file.fileno()).st_size:
            end, kept = (
                self._find_batch(moment, known_end) if self.form == "stream" else self._find_line(moment, known_end)
            )
        self.file.truncate(end)
        if not end:
            self._write(self._header())
        if kept is not None and kept.num_rows:
            self.append_batch(kept)

    def _find_batch(self, moment: Moment, known_end: int) -> tuple[int, "pa.RecordBatch | None"]:
        """Where the first batch with a later row starts, and its other rows. All before `known_end` stays."""
        import pyarrow as pa

        from .log_batches import WholeBatches

        with pa.OSFile(os.fsencode(self.path)) as source:
            batches = WholeBatches(source)
            self.schema = batches.reader.schema
            batches.end = source.seek(max(known_end, batches.end))
            for start, batch in batches:
                kept = _count_until(batch, moment)
                if kept < batch.num_rows:
                    return start, batch[:kept]
                if kept:
                    self.last_row = last_row_of(batch)
            return batches.end, None

    def _find_line(self, moment: Moment, known_end: int) -> tuple[int, None]:
        with mmap.mmap(self.file.fileno(), 0, access=mmap.ACCESS_READ) as text:
            zeros = text.find(b"\0", known_end)  # where a power cut has lost the data
            low = max(len(self._header()), known_end)  # the rows before this stay
            high = text.rfind(b"\n", 0, zeros if zeros >= 0 else len(text)) + 1  # and those from this on go
            while low < high:
                start = text.rfind(b"\n", 0, (low + high) // 2) + 1
                stop = text.find(b"\n", start) + 1
                try:
                    row = row_of(text[start:stop], self.form)
                except ValueError:
                    raise InputError(NOT_A_LOG) from None
                if moment_of(row) <= moment:
                    low = stop
                    self.last_row = row
                else:
                    high = start
        return low, None

    def take_back_last_row(self) -> None:
        if self.last_row and not self.lost:
            pivots, seconds = moment_of(self.last_row)
            with self._warning_on_failure():
                self._cut_after((pivots, math.nextafter(seconds, -math.inf)))

    def _append(self, data: bytes, last_row: Row) -> None:
        if not self.lost:
            with self._warning_on_failure():
                self._write(data)
                self.last_row = last_row
                self.ends = [*self.ends, (self.file.tell(), last_row)][-REMEMBERED_WRITES:]

    def append_batch(self, rows: "pa.RecordBatch") -> None:
        from .log_batches import encode_batch

        self._append(encode_batch(rows, self.form), last_row_of(rows))

    def append(self, row: Row) -> None:
        if self.schema is None:
            self._append(line_of(row, self.form), row)
        else:
            from .log_files import batch_of

            self.append_batch(batch_of(row, self.schema))

    def sync(self) -> None:
        if not self.lost:
            with self._warning_on_failure():
                sync_handle(self.file.fileno())

    def close(self) -> Bookmark:
        bookmark = Bookmark(self._stamp(), self.ends)
        with self._warning_on_failure():  # a network file system may tell of a full disk only now
            self.file.close()
        return bookmark
