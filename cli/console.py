"""What commands share on a terminal: exit codes, notes, signals and progress bars."""

import _thread
import contextlib
import enum
import io
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from ..formats.host.progress import reporting, terminal_bar

if TYPE_CHECKING:
    from ..formats.instances.catalog import Instance


class Exit(enum.IntEnum):
    DONE = 0
    CHECK_FAILED = 1
    BAD_INPUT = 2
    STOPPED = 3


class Interrupted(BaseException):
    def __init__(self, number: int) -> None:
        self.exit_code = 128 + number


def stop_signals() -> list[int]:
    """A hang-up counts unless `nohup` has turned it off. Windows has Ctrl-Break in its place."""
    if sys.platform == "win32":
        return [signal.SIGINT, signal.SIGTERM, signal.SIGBREAK]
    is_hang_up_heard = signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if is_hang_up_heard else [])]


class TolerantStream:
    """Standard output or error, whose failure costs only what is written to it."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream or io.StringIO()
        self.failure = None if stream else "it is closed"

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def _try(self, act: Callable[..., object], *arguments: str) -> None:
        try:
            if not self.failure:
                act(*arguments)
        except OSError as error:
            self.failure = str(error.strerror).lower()
            with contextlib.suppress(OSError):  # or Python's end would fail on what is in the buffer
                os.dup2(os.open(os.devnull, os.O_WRONLY), self.stream.fileno())

    def write(self, text: str) -> int:
        self._try(self.stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._try(self.stream.flush)


def print_failure() -> str | None:
    sys.stdout.flush()
    return getattr(sys.stdout, "failure", None)


def print_summary(lines: dict[str, Any]) -> None:
    print("\n".join(f"{name + ':':<16}{text}" for name, text in lines.items()), flush=True)


def require_printed() -> None:
    """For an answer that goes nowhere else."""
    if print_failure():
        raise typer.Exit(Exit.BAD_INPUT)


def _send_again_soon(number: int, main_thread: int) -> None:
    time.sleep(0.02)
    if sys.platform == "win32":
        signal.raise_signal(number)
    else:
        signal.pthread_kill(main_thread, number)  # which also ends a wait for input there


def raise_interrupted(number: int, frame: object) -> None:
    """Raises in our own code only: an exception inside the compiler or an import is lost or leaves it broken."""
    caller: Any = frame
    while caller and not caller.f_globals.get("__name__", "").startswith(("numba", "llvmlite", "importlib")):
        caller = caller.f_back
    if caller is None:
        raise Interrupted(number)
    _thread.start_new_thread(_send_again_soon, (number, _thread.get_ident()))


class StopRequest:
    """The work calls this to learn whether a signal has asked it to stop.

    Before its first call, a signal interrupts the work at once. So does another Ctrl-C, a second after the first.
    """

    exit_code = 0
    _heeded = False

    def _handle(self, number: int, frame: object) -> None:
        if not self._heeded:
            raise_interrupted(number, frame)
        elif not self.exit_code:
            self.exit_code, self._asked_at = 128 + number, time.monotonic()
        elif number == signal.SIGINT and time.monotonic() > self._asked_at + 1:
            raise_interrupted(number, frame)

    def __enter__(self) -> "StopRequest":
        self._handlers = {number: signal.signal(number, self._handle) for number in stop_signals()}
        return self

    def __exit__(self, *error: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def __call__(self) -> bool:
        self._heeded = True
        return bool(self.exit_code)


@contextlib.contextmanager
def byte_bar(paths: list[Path], description: str) -> Iterator[Callable[[int], object] | None]:
    """What to tell of each count of bytes that is read, if there is a terminal."""
    total = sum(os.path.getsize(path) for path in paths if os.path.isfile(path))
    with terminal_bar(total=total or None, desc=description, unit="B", unit_scale=True) as bar:
        yield None if bar is None else bar.update


def read_with_bar(path: Path) -> "Instance":
    from ..formats.instances.catalog import read_instance

    with byte_bar([path], "reading") as progress:
        return read_instance(path, progress)


@contextlib.contextmanager
def phase_bars() -> Iterator[None]:
    """On a terminal, a bar for each long pass while it lasts."""
    with contextlib.ExitStack() as shown:
        bar: Any = None

        def report(phase: str, done: int, total: int) -> None:
            nonlocal bar
            if bar is None or (bar.desc, bar.total) != (phase, total):
                shown.close()
                layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
                bar = shown.enter_context(terminal_bar(total=total, desc=phase, bar_format=layout))
            if bar is not None:
                bar.update(done - bar.n)
            if done == total:
                shown.close()
                bar = None

        with reporting(report):
            yield


@contextlib.contextmanager
def gap_bar() -> Iterator[Callable[[dict[str, Any]], None] | None]:
    """On a terminal, a display for a log's rows. Its bar is the share of the first basis's gap that has closed."""
    with terminal_bar(
        total=1.0, desc="build", bar_format="{desc}: {percentage:3.0f}%|{bar}| {elapsed}{postfix}"
    ) as bar:
        first_gap = 0.0

        def display(row: dict[str, Any]) -> None:
            nonlocal first_gap
            objective, bound = row["objective"], row["lower_bound"]
            gap = float(objective - bound)
            bar.set_description_str(row["phase"], refresh=False)
            if row["phase"] in ("build", "diffusion"):
                bar.set_postfix_str(f"{row['passes']} passes" if row["passes"] else "")
                return
            if not 0 < first_gap < math.inf:
                first_gap = gap
            bar.n = min(1, max(0, 1 - gap / first_gap)) if 0 < first_gap < math.inf else 0
            bar.set_postfix_str(f"gap {gap:.4g} = {objective:.8g} - {bound:.8g}, {row['pivots']:,} pivots")

        yield None if bar is None else display
