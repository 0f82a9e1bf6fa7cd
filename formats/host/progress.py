"""Long passes go in steps, so that Ctrl-C is heard and a command can show how far they are."""

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import IO, Any

from ..errors import visible

STEP = 1 << 18
Reporter = Callable[[str, int, int], object]  # told a phase, how much of it is done, and its total
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


def _reported(span: slice, phase: str, size: int) -> Iterator[slice]:
    for start in range(span.start, span.stop, size):
        yield slice(start, stop := min(start + size, span.stop))
        report(phase, stop - span.start, span.stop - span.start)


def report(phase: str, done: int, total: int) -> None:
    if reporter := _reporter.get():
        reporter(phase, done, total)


def steps(items: int | slice, phase: str, width: int = 1) -> Iterable[slice]:
    """At least one range, in order, for a count or a range of items of `width` numbers each."""
    span = items if isinstance(items, slice) else slice(0, items)
    return (span,) if (span.stop - span.start) * width <= STEP else _reported(span, phase, max(1, STEP // width))


@contextlib.contextmanager
def reporting(reporter: Reporter) -> Iterator[None]:
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)


def after_each_step(act: Callable[[], object]) -> contextlib.AbstractContextManager[None]:
    """Without silencing whoever hears of the steps now."""
    outer = _reporter.get()
    return reporting(lambda *step: (act(), outer and outer(*step)))


def say(text: object, stream: IO[str] | None = None) -> None:
    """Print one line, above any progress bar. Whatever a name in it holds stays text."""
    stream = stream or sys.stdout
    if bars := sys.modules.get("tqdm"):
        bars.tqdm.write(visible(text), stream)
    else:
        print(visible(text), file=stream)
    stream.flush()


def _can_note() -> bool:
    """A program with windows may have no standard error, and a daemon may have closed it."""
    return sys.stderr is not None and not getattr(sys.stderr, "closed", False)


def note(text: object) -> None:
    if _can_note():
        with contextlib.suppress(OSError):
            say(text, sys.stderr)


def terminal_bar(wanted: bool | None = None, **options: Any) -> contextlib.AbstractContextManager[Any]:
    """A tqdm bar on standard error, or None. Unless `wanted` says otherwise, there is one on a terminal only."""
    if not (_can_note() and (sys.stderr.isatty() if wanted is None else wanted)):
        return contextlib.nullcontext()
    from tqdm import tqdm

    return tqdm(leave=False, **options)
