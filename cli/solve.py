"""The `solve` and `resume` commands."""

import contextlib
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..formats.errors import InputError, naming, warn
from ..formats.host.progress import note, say
from . import options
from .blocks import solve_store
from .console import Exit, StopRequest, gap_bar, print_summary, read_with_bar, require_printed
from .shell import as_argument

if TYPE_CHECKING:
    from ..pipeline.jobs.job import Job
    from ..pipeline.jobs.report import Report
    from ..pipeline.solver.settings import RunSettings

DEFAULT_CHECKPOINT_SECONDS = 60


def check_outputs(source: Path, output: Path | None, log: Path | None, checkpoint: Path | None) -> None:
    """Everything that could stop an output from being written is found before the work starts."""
    from ..formats.access.archives import split_member
    from ..formats.access.atomic import by_suffix, require_distinct
    from ..formats.access.partials import remove_partials
    from ..formats.stored.result_files import result_format

    require_distinct([split_member(source)[0]], [output, log, checkpoint])
    for path in filter(None, (output, checkpoint)):
        remove_partials(path)
    if output:
        result_format(output)
    if log:
        from ..formats.stored.log_rows import LOG_SUFFIXES

        by_suffix(log, LOG_SUFFIXES, "a log")


def own_checkpoint(checkpoint: Path | None) -> contextlib.AbstractContextManager[None]:
    """From before the instance is read, so that a second job hears at once."""
    from ..formats.access.atomic import sole_writer

    return sole_writer(checkpoint) if checkpoint else contextlib.nullcontext()


def _warn_of_replacing(checkpoint: Path) -> None:
    from ..formats.stored.checkpoint import read_summary

    with contextlib.suppress(InputError):
        if read_summary(checkpoint).get("status") == "optimal":
            return
    warn(f"{checkpoint} exists and will be replaced; to go on with it, add --resume or use 'pivotcut resume'")


def checkpoint_seconds(checkpoint: Path | None, every: float | None) -> float:
    if every is not None and not checkpoint:
        raise InputError("--checkpoint-every needs --checkpoint")
    return DEFAULT_CHECKPOINT_SECONDS if every is None else every


def _print_report(summary: dict[str, Any], agreed: bool) -> None:
    from ..pipeline.jobs.report import exact_text

    lines = {"status": summary["status"]}
    if summary["energy"] is not None:
        lines["minimum energy" if summary["status"] == "optimal" else "best energy"] = summary["energy"]
    if summary["status"] != "optimal" or isinstance(summary["energy"], float):
        lines["lower bound"] = exact_text(summary["lower_bound"])
    if "expected" in summary:
        verdict = " (DISAGREES)" if not agreed else " (agrees)" if summary["status"] == "optimal" else ""
        lines["published"] = f"{summary['expected']}{verdict}"
    lines |= {
        key.replace("_", " "): f"{summary[key]} nodes" for key in ("label_0", "label_1", "undecided") if key in summary
    }
    decimals = 3 if summary["seconds"] >= 0.1 else 5
    lines["time"] = f"{summary['seconds']:.{decimals}f} s, {summary['pivots']} pivots"
    print_summary(lines)


def _run(job: "Job", settings: "RunSettings", output: Path | None, as_json: bool) -> None:
    with naming(job.name):
        with StopRequest() as stop, gap_bar() as display:
            report = job.run(settings._replace(stop=stop, display=display))
        _report(report, output, as_json, settings.checkpoint, job.engine.saved, stop)


def _report(
    report: "Report", output: Path | None, as_json: bool, checkpoint: object, saved: bool, stop: StopRequest
) -> None:
    from ..pipeline.jobs.report import to_json

    (summary, energy, result), agreed = report[:3], not report.contradicts_expected()
    if as_json:
        print(to_json(summary), flush=True)
    else:
        _print_report(summary, agreed)
    if unsaved := result.status == "stopped" and checkpoint and not saved:
        note(f"error: {checkpoint}: the run was stopped, and its last state could not be saved")
    elif result.status == "stopped" and checkpoint:
        command = f"pivotcut resume {as_argument(checkpoint)}" + f" -o {as_argument(output)}" * bool(output)
        (note if as_json else say)(f"{'resume with:':<16}{command}")
    elif result.status == "stopped":
        note("nothing was saved to resume from; add --checkpoint FILE to keep a run")
    if output:
        report.store(output)
    else:
        require_printed()
    if unsaved:
        raise typer.Exit(Exit.BAD_INPUT)
    if not agreed:
        note(
            f"error: {summary['file']}: the answer disagrees with "
            f"the published optimum {energy.expected}; check the .sol file"
        )
    if result.status == "stopped":
        raise typer.Exit(stop.exit_code or (Exit.STOPPED if agreed else Exit.CHECK_FAILED))
    raise typer.Exit(Exit.DONE if agreed else Exit.CHECK_FAILED)


def _refuse_with_blocks(**values: object) -> None:
    """Each is None unless its option was given."""
    if given := [name.replace("_", "-") for name, value in values.items() if value is not None]:
        raise InputError(f"--{given[0]} does not go with --blocks; leave it out")


def solve(
    file: options.InstanceFile,
    output: options.Output = None,
    as_json: options.AsJson = False,
    rule: options.PivotRule = options.Rule.level,
    threads: options.Threads = None,
    relax: options.Relax = False,
    improve: options.Improve = False,
    max_pivots: options.MaxPivots = None,
    time_limit: options.TimeLimit = None,
    log: options.Log = None,
    log_every: options.LogEvery = None,
    checkpoint: Annotated[Path | None, typer.Option(help="Save the run here, to resume it after any stop.")] = None,
    checkpoint_every: options.CheckpointEvery = None,
    go_on: Annotated[bool, typer.Option("--resume", help="Go on from the --checkpoint file, if there is one.")] = False,
    blocks: Annotated[
        bool, typer.Option("--blocks", help="Cut a grid store a block at a time, into -o LABELS.h5 or LABELS.zarr.")
    ] = False,
    memory: Annotated[
        float | None, typer.Option(metavar="GB", help="With --blocks: the most for this process, or for each worker.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="With --blocks: run on a Dask cluster.")
    ] = None,
) -> None:
    """Find an instance's minimum energy."""
    from ..formats.host.cores import limited_cores
    from ..pipeline.jobs.job import Job, admitted, compacted, mode_of
    from ..pipeline.solver.settings import RunSettings

    if blocks:
        from ..pipeline.blocks.api import BlockSettings

        _refuse_with_blocks(relax=relax or None, improve=improve or None, max_pivots=max_pivots, log_every=log_every)
        _refuse_with_blocks(checkpoint=checkpoint, checkpoint_every=checkpoint_every)
        _refuse_with_blocks(rule=None if rule == options.Rule.level else rule)
        if not output:
            raise InputError("--blocks needs -o LABELS.h5 or -o LABELS.zarr, which also keeps the run to go on from")
        return solve_store(file, output, BlockSettings(memory, scheduler, threads, 0, time_limit, log), as_json)
    if memory is not None or scheduler is not None:
        raise InputError("--memory and --scheduler need --blocks")
    if log_every and not log:
        raise InputError("--log-every needs --log")
    if go_on and not checkpoint:
        raise InputError("--resume needs --checkpoint")
    every, mode = checkpoint_seconds(checkpoint, checkpoint_every), mode_of(relax, improve)
    check_outputs(file, output, log, checkpoint)
    with naming(file), limited_cores(threads), own_checkpoint(checkpoint):
        earlier = checkpoint if checkpoint and os.path.exists(checkpoint) else None
        if earlier and go_on:
            job = Job.go_on(
                str(file), lambda: compacted(read_with_bar(file).energy), earlier, rule.value, threads, mode
            )
        else:
            if earlier:
                _warn_of_replacing(earlier)
            job = Job.start(str(file), admitted(read_with_bar(file).energy, rule.value), rule.value, threads, mode)
        _run(job, RunSettings(max_pivots, time_limit, log, log_every, None, checkpoint, every), output, as_json)


def resume(
    checkpoint: Annotated[Path, typer.Argument(help="A file that --checkpoint wrote. The run goes on saving there.")],
    output: options.Output = None,
    as_json: options.AsJson = False,
    threads: options.Threads = None,
    max_pivots: options.MaxPivots = None,
    time_limit: options.TimeLimit = None,
    log: options.Log = None,
    log_every: options.LogEvery = None,
    checkpoint_every: options.CheckpointEvery = None,
) -> None:
    """Go on with a run from its checkpoint, adding to its log."""
    from ..formats.access.partials import remove_partials
    from ..formats.stored.tabular import is_log
    from ..pipeline.jobs.job import Job
    from ..pipeline.solver.settings import RunSettings

    check_outputs(checkpoint, output, log, None)
    with own_checkpoint(checkpoint if os.path.isfile(checkpoint) else None):
        remove_partials(checkpoint)
        job = Job.resume(str(checkpoint), checkpoint, threads)
        settings = job.runner.options
        if log is None and settings.log:
            log = Path(settings.log) if is_log(Path(settings.log)) else None
            if log is None:
                warn(f"the run's log, {settings.log}, is gone; give --log to go on logging")
        every = settings.checkpoint_every if checkpoint_every is None else checkpoint_every
        log_every = log_every or settings.log_every
        _run(job, RunSettings(max_pivots, time_limit, log, log_every, None, checkpoint, every), output, as_json)
