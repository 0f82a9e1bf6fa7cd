"""A run's progress bar, its log and its time limit."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from ...formats.host.progress import terminal_bar

LOG_SECONDS = 1.0


class Watch:
    def __init__(self, cells: int, time_limit: float | None, log: Path | None, goes_on: bool) -> None:
        self.cells = cells
        self.time_limit = math.inf if time_limit is None else time_limit
        self.began = time.monotonic()
        self.cutting_began = math.inf
        self.logged_at = -math.inf
        self.undecided = cells
        self.has_gained = False
        self.round = 0
        self.phase = "checking"
        self.log = None
        if log:
            from ...formats.stored.block_log import BlockLog

            self.log = BlockLog(log, goes_on)

    @property
    def decided_share(self) -> float:
        return 1 - self.undecided / max(1, self.cells)

    @property
    def is_out_of_time(self) -> bool:
        """A call makes some progress before it stops, unless its limit is 0. So repeated calls come to an end."""
        may_stop = self.has_gained or self.time_limit == 0
        return may_stop and time.monotonic() >= self.cutting_began + self.time_limit

    def begin_cutting(self, undecided: int, rounds: int) -> None:
        """From here on, the time limit counts and the log is written."""
        self.undecided = undecided
        self.round = rounds
        self.cutting_began = time.monotonic()
        self.write_row("running")

    def gain(self, decided: int) -> None:
        self.undecided -= decided
        self.has_gained |= decided > 0

    def write_row(self, status: str) -> None:
        self.logged_at = time.monotonic()
        if self.log and self.cutting_began < math.inf:
            row = {"seconds": self.logged_at - self.began, "round": self.round, "phase": self.phase}
            self.log.append(row | {"undecided": self.undecided, "decided_share": self.decided_share, "status": status})

    @contextlib.contextmanager
    def during(self, phase: str, tasks: int) -> Iterator[Callable[[], None]]:
        """Gives what to call at the end of each task."""
        self.phase = phase
        title = f"round {self.round}, {phase}" if self.round else phase
        with terminal_bar(total=tasks, desc=title, unit="block") as bar:

            def count_task() -> None:
                if bar is not None:
                    bar.set_postfix_str(f"{math.floor(1e5 * self.decided_share) / 1000}% decided", refresh=False)
                    bar.update()
                if time.monotonic() >= self.logged_at + LOG_SECONDS:
                    self.write_row("running")

            yield count_task
        self.write_row("running")
