"""A batch's table in Parquet or CSV, and the file of pending rows that holds the newest rows until it is rewritten."""

import contextlib
import hashlib
import json
import os
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Self

from ..access.archives import open_input
from ..access.atomic import atomic, by_suffix, remove_output, require_writable, run_lock, writing
from ..access.disk import sync_handle
from ..access.partials import remove_partials
from ..access.paths import PENDING, real, shortened
from ..errors import InputError, NotReplacedError, naming, warn
from .batch_rows import Row, completed, read_rows, write_rows

Key = tuple[str, str]  # a row's path and its setting


def _key_of(row: Row) -> Key:
    return row["path"], row["setting"]


def _short_name(name: str) -> str:
    """One that leaves room for a dot and a suffix."""
    return name if shortened(name, 246) == name else hashlib.sha256(os.fsencode(name)).hexdigest()


def _pending_path(path: Path) -> Path:
    return real(path).with_name(f".{_short_name(real(path).name)}{PENDING}")


def _pending_rows(lines: Iterable[bytes]) -> dict[Key, Row]:
    rows = {}
    for line in lines:
        with contextlib.suppress(ValueError, KeyError, TypeError):  # a line that a kill tore
            row = completed(json.loads(line))
            rows[_key_of(row)] = row
    return rows


def _stored_rows(path: Path, to_rewrite: bool) -> dict[Key, Row]:
    if not path.exists() or not path.stat().st_size:
        return {}
    with naming(path):
        try:
            return {_key_of(row): row for row in read_rows(path, to_rewrite)}
        except InputError as fault:
            remedy = "move it or choose another name" if to_rewrite else "use the original"
            raise InputError(f"it exists, and cannot be read as a batch's table ({fault}); {remedy}") from None


def read_batch(path: Path) -> list[Row]:
    """With the rows that a batch has yet to put into the table. Nothing is written."""
    if not _pending_path(path).exists():
        with naming(path):
            open_input(path).close()
    rows = _stored_rows(path, to_rewrite=False)
    with contextlib.suppress(OSError), _pending_path(path).open("rb") as pending:
        rows |= _pending_rows(pending)
    return list(rows.values())


class BatchTable:
    """`add` returns once the row is on disk. The table is rewritten so seldom that this takes 5% of a batch's time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.parquet = by_suffix(path, {".parquet": True, ".csv": False}, "a table")
        self.pending_path = _pending_path(path)
        self.rows: dict[Key, Row] = {}
        self.due = 0.0
        self.has_warned = False

    def __enter__(self) -> Self:
        require_writable(self.path)
        with contextlib.ExitStack() as held:
            held.enter_context(run_lock(self.path, "another batch is writing this table; wait, or choose another"))
            self.rows = _stored_rows(self.path, to_rewrite=True)
            with writing(self.pending_path):
                self.pending = held.enter_context(self.pending_path.open("a+b"))
            self.pending.seek(0)
            self.rows |= _pending_rows(self.pending)
            self.pending.write(b"\n")
            self.held = held.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        with self.held:
            with contextlib.suppress(OSError):  # a row that a full disk has refused is still in the buffer
                self.pending.close()
            try:
                self._rewrite()
            except NotReplacedError as fault:
                fault.args = (f"{fault}; close it and run the batch again, which skips what is done",)
                raise
            remove_partials(self.path)
            remove_output(self.pending_path)

    def _rewrite(self) -> None:
        rows = sorted(self.rows.values(), key=lambda row: (row["file"], row["setting"]))
        with atomic(self.path) as partial:
            write_rows(partial, rows, self.parquet)

    def _catch_up(self) -> None:
        """Rewrite the table, unless a viewer has it open. The pending rows are safe meanwhile."""
        began = time.perf_counter()
        try:
            self._rewrite()
        except NotReplacedError:
            if not self.has_warned:
                warn(f"{self.path} is open in another program; the batch goes on, and updates it once it is closed")
            self.has_warned = True
        self.due = time.perf_counter() + 20 * (time.perf_counter() - began)

    def add(self, row: Row) -> None:
        """It takes the place of any row with the same path and setting."""
        row = completed(row)
        with writing(self.pending_path):
            self.pending.write(json.dumps(row).encode() + b"\n")
            self.pending.flush()
            sync_handle(self.pending.fileno())
        self.rows[_key_of(row)] = row
        if time.perf_counter() >= self.due:
            self._catch_up()

    def move(self, row: Row, setting: str) -> None:
        """Give a row another setting, unless a row has that already. It is on disk with the next rewriting."""
        if (row["path"], setting) not in self.rows:
            del self.rows[_key_of(row)]
            self.rows[row["path"], setting] = row | {"setting": setting}
