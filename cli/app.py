"""The `pivotcut` command. Commands import the solver only when they run, so that `--help` is instant."""

import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from ..formats.errors import InputError, InputWarning, visible
from ..formats.host.libraries import WORKING_BYTES, guard_imports
from ..formats.host.limits import free_address_space
from ..formats.host.progress import note
from ..formats.host.version import VERSION
from . import batch, files, info, pictures, segment, solve
from .console import Exit, Interrupted, TolerantStream, phase_bars, print_failure, raise_interrupted, stop_signals
from .shell import expanded

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_ON_ONE_INSTANCE = solve.solve, solve.resume, files.verify, files.convert, info.info
for command in (*_ON_ONE_INSTANCE, batch.batch, files.generate, pictures.plot, segment.segment):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"pivotcut {VERSION}")
        raise typer.Exit


@app.callback()
def _pivotcut(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Exact graph cuts by a graph-based simplex method."""
    guard_imports()


def _report_usage(error: Any) -> None:
    """Typer's own errors, whose class has moved between its versions, quote the arguments as they came."""
    for argument in sys.argv[1:]:
        for part in (argument, *argument.split("=")):
            error.message = error.message.replace(part, visible(part))
    error.show()
    sys.exit(error.exit_code)


def _report_crash(error: Exception) -> None:
    """Short of address space, libraries fail in many ways."""
    if free_address_space() >= 4 * WORKING_BYTES:
        raise error
    note(f"error: out of memory ({type(error).__name__}); raise the limit that 'ulimit -v' shows")
    sys.exit(Exit.BAD_INPUT)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    sys.stdout, sys.stderr = TolerantStream(sys.stdout), TolerantStream(sys.stderr)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no command needs BLAS, whose idle threads spin at start
    warnings.showwarning = lambda message, *details: note(f"warning: {message}")
    warnings.simplefilter("always", InputWarning)
    for number in stop_signals():
        signal.signal(number, raise_interrupted)
    try:
        with phase_bars():
            sys.exit(app(expanded(sys.argv[1:]), prog_name="pivotcut", standalone_mode=False))
    except InputError as error:
        note(f"error: {error}")
        sys.exit(Exit.BAD_INPUT)
    except MemoryError:
        note("error: out of memory; use a larger machine or a smaller instance")
        sys.exit(Exit.BAD_INPUT)
    except Interrupted as interruption:
        note("interrupted")
        sys.exit(interruption.exit_code)
    except Exception as error:
        (_report_usage if hasattr(error, "format_message") else _report_crash)(error)
    finally:
        if failure := print_failure():
            note(f"warning: standard output could not be written: {failure}")
