"""The `batch` command."""

import collections
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ..formats.host.progress import note, say
from . import options
from .console import Exit, StopRequest
from .solve import DEFAULT_CHECKPOINT_SECONDS

FAILED = ("error", "mismatch")
MAX_ERRORS_SHOWN = 20


def batch(
    paths: Annotated[list[str], typer.Argument(metavar="PATH...", help="Files, folders, patterns and archives.")],
    output: Annotated[
        Path, Option("-o", "--output", help="The table: .parquet or .csv. Finished rows of this setting are skipped.")
    ],
    workers: Annotated[int | None, Option(min=1, help="Local worker processes; at most one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT.")
    ] = None,
    labels: Annotated[Path | None, Option(metavar="DIR", help="Keep each result here, as HDF5.")] = None,
    checkpoints: Annotated[
        Path | None, Option(metavar="DIR", help="Save unfinished solves here, and resume them.")
    ] = None,
    checkpoint_every: options.CheckpointEvery = DEFAULT_CHECKPOINT_SECONDS,
    time_limit: options.TimeLimit = None,
    rule: options.PivotRule = options.Rule.level,
    relax: options.Relax = False,
    improve: options.Improve = False,
    threads: options.Threads = None,
    repeats: Annotated[int, Option(min=1, help="Solve each instance so often, for the median time and its range.")] = 1,
    memory: Annotated[
        float | None, Option(min=0, metavar="GB", help="For all local workers; 80% of what is free.")
    ] = None,
) -> None:
    """Solve many instances into one table. Run it again to finish after any interruption."""
    from ..pipeline.batch.listing import Options
    from ..pipeline.batch.schedule import run_batch

    settings = Options(
        rule.value, relax, time_limit, threads, labels, checkpoints, checkpoint_every or 0, improve, repeats
    )
    budget = None if memory is None else 1 + int(min(memory, 1e9) * 1e9)
    with StopRequest() as stop:
        report = run_batch([*paths], output, settings, workers, scheduler, budget, stop)
    for name, reason in report.left_out[:MAX_ERRORS_SHOWN]:
        note(f"left out {name}: {reason}")
    if len(report.left_out) > MAX_ERRORS_SHOWN:
        note(f"left out {len(report.left_out) - MAX_ERRORS_SHOWN} more")
    failures = [row for row in report.rows if row["status"] in FAILED]
    for row in failures[:MAX_ERRORS_SHOWN]:
        note(f"error: {row['error']}" if row["status"] == "error" else f"mismatch: {row['file']}: {row['error']}")
    statuses = collections.Counter(row["status"] for row in report.rows)
    counts = [f"{count} {status}" for status, count in statuses.most_common()]
    counts += [f"{report.unfinished} not run"] * bool(report.unfinished)
    say(
        f"{output}: {', '.join(counts) or 'no rows'}" + f"; {report.skipped} skipped as finished" * bool(report.skipped)
    )
    raise typer.Exit(
        stop.exit_code or (Exit.CHECK_FAILED if failures else Exit.STOPPED if statuses["stopped"] else Exit.DONE)
    )
