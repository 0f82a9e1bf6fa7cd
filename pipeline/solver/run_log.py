"""Which rows a run's log gets, and when they reach the file and the callback."""

from pathlib import Path
from typing import TYPE_CHECKING

from ...formats.stored.log_writer import BEFORE_THE_SOLVE, LogWriter
from .gauge import Gauge
from .result import Result
from .settings import Row, RunSettings

if TYPE_CHECKING:
    from .engine import Engine

SECONDS_PER_ROW = 0.25


class RunLog:
    """A row as the solve begins, one as each phase ends, and a few a second in between.

    A row's phase is that of the work just before it. The row waits for `flush` or `finish`, which call the callback.
    """

    waiting: Row | None = None
    writer: LogWriter | None = None

    def __init__(self, engine: "Engine", settings: RunSettings) -> None:
        self.engine = engine
        self.settings = settings
        self.gauge = Gauge(engine)
        workspace = engine.workspace
        self.noted_at = engine.stopwatch.seconds
        if settings.log is not None:
            goes_on = engine.has_logged or workspace.pivots > 0
            moment = (workspace.pivots, engine.stopwatch.seconds) if goes_on else BEFORE_THE_SOLVE
            self.writer = LogWriter(Path(settings.log), self.gauge.number, moment, engine.log_bookmark)
            engine.has_logged = True

    def begin(self) -> None:
        if self._lacks_a_row():
            self._note(self.engine.workspace.phase)

    def _lacks_a_row(self) -> bool:
        """Whether no row has the current count of pivots. Without a file, that is taken to be so only at 0."""
        pivots = self.engine.workspace.pivots
        if self.writer is None:
            return pivots == 0
        return self.writer.last_row is None or self.writer.last_row["pivots"] < pivots

    def _keep(self, row: Row) -> None:
        self.waiting = row

    def _note(self, phase: str) -> None:
        row = self.gauge.row(phase)
        self.noted_at = row["seconds"]
        self._keep(row)
        if self.settings.display:
            self.settings.display(row)

    def _work(self, max_pivots: int, until_savable: bool) -> bool:
        return self.engine.take_slice(max_pivots, until_savable=until_savable)

    def take_slice(self, max_pivots: int, until_savable: bool) -> bool:
        workspace = self.engine.workspace
        phase = workspace.phase
        is_spent = self._work(max_pivots, until_savable)
        if workspace.phase != phase or self.engine.stopwatch.seconds >= self.noted_at + SECONDS_PER_ROW:
            self._note(phase)
        return is_spent

    def _send(self, row: Row) -> None:
        if self.writer:
            self.writer.append(row)
        if self.settings.callback:
            self.settings.callback(dict(row))

    def flush(self, is_last: bool = False) -> None:
        row, self.waiting = self.waiting, None
        if row:
            self._send(row)

    def _is_replaced_by(self, row: Row, last: Row) -> bool:
        return (row["pivots"], row["phase"]) == (last["pivots"], last["phase"])

    def _withdraw_for(self, last: Row) -> Row | None:
        """Take back the row that the last one replaces, and return it."""
        if self.waiting:
            if not self._is_replaced_by(self.waiting, last):
                return None
            row, self.waiting = self.waiting, None
            return row
        written = self.writer and self.writer.last_row
        if self.writer and written and self._is_replaced_by(written, last):
            self.writer.take_back_last_row()
            return written
        return None

    def last_row(self, result: Result) -> Row:
        workspace = self.engine.workspace
        if result.status == "optimal" or not workspace.has_basis:
            row = self.gauge.row_with(workspace.phase, result.energy, result.lower_bound)
        else:
            row = self.gauge.row(workspace.phase, is_exact=True)
        return row | {"status": result.status, "seconds": result.seconds}

    def finish(self, last: Row) -> None:
        if replaced := self._withdraw_for(last):
            last |= {"entering": replaced["entering"], "leaving": replaced["leaving"]}
        self.flush(is_last=True)
        self._send(last)

    def sync(self) -> None:
        if self.writer:
            self.writer.sync()

    def close(self) -> None:
        if self.writer:
            self.engine.log_bookmark = self.writer.close()
