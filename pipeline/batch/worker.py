"""Solving one instance of a batch, in whichever process the engine chose."""

import contextlib
import io
import itertools
import os
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from ...formats.access.archives import Member, Stream, members
from ...formats.errors import InputError, NotAnInstanceError, naming, warnings_to
from ...formats.host.cores import limited_cores, processor_name, usable_cores
from ...formats.host.peak import forget_peak_memory, peak_memory
from ...formats.host.progress import note
from ...formats.host.version import VERSION
from ...formats.instances import catalog
from ...formats.model.energy import Energy
from ...formats.stored.batch_rows import Row
from ...kernels.compiler import clock
from ..jobs.footprint import Budget, Footprint
from ..jobs.job import Job, admitted
from ..jobs.report import Report, exact_text
from ..solver.settings import RunSettings
from ..solver.stopwatch import Stopwatch
from .listing import BatchTask, Options, printable
from .repeats import time_columns

NO_INSTANCE = "no instance"  # the status of a file of ours that only looked like one; it gets no row


def error_row(task: BatchTask, options: Options, error: str) -> Row:
    identity = {"file": printable(task.name), "path": task.key, "fingerprint": task.fingerprint(options)}
    setting = {"setting": options.setting, "rule": options.rule, "time_limit": options.time_limit}
    return identity | setting | {"status": "error", "error": printable(error), "version": VERSION}


def read_task(task: BatchTask) -> Energy:
    if (content := task.content) is not None:
        energy = catalog.read_member(Member(task.inside, 0, lambda: Stream(io.BytesIO(content))), task.name).energy
    else:
        copy = task.copy if task.copy and os.path.isfile(task.copy) else None  # a cluster may not see it
        with contextlib.closing(members(copy or task.path)) as contents:
            member = next(itertools.islice(contents, 0 if copy else task.position, None), None)
            if member is None or not (copy or member.inside == task.inside):
                raise InputError("the archive changed while the batch ran; run it again")
            energy = catalog.read_member(member, task.name).energy
    return energy if task.expected is None else energy.annotated(expected=task.expected)


def checked_against(budget: Budget, task: BatchTask, options: Options) -> BatchTask:
    """The task with the estimate that `info` states, or with an error if that exceeds the budget.

    This is for a task whose header suggests too much. The batch's own process reads the instance, since a worker that
    is short of memory could die of that.
    """
    try:
        with naming(task.name), warnings_to(lambda text: None):
            peak = Footprint.of_energy(read_task(task), options.rule == "thesis").peak
            if peak > budget.size:
                raise InputError(budget.refusal(peak))
    except InputError as error:
        return replace(task, error=str(error))
    return replace(task, memory=peak)


def _checkpoint_of(task: BatchTask, options: Options) -> Path | None:
    """One that an earlier release has left has no setting in its name, and is renamed."""
    if options.checkpoints is None:
        return None
    own, earlier = (
        options.checkpoints / f"{task.file_stem(setting)}-{task.fingerprint(options)}.h5"
        for setting in (options.setting, "")
    )
    if earlier.exists() and not own.exists():
        with contextlib.suppress(OSError):
            earlier.rename(own)
    return own


def _resumed(name: str, checkpoint: Path | None, options: Options) -> Job | None:
    """The instance is still at hand, so a damaged checkpoint only costs time."""
    if checkpoint and checkpoint.exists():
        with contextlib.suppress(InputError):
            return Job.resume(name, checkpoint, budget=options.budget)
    return None


def _repeated(name: str, energy: Energy, options: Options, settings: RunSettings) -> tuple[Report, list[Stopwatch]]:
    """The last report, and the times that count. Only the first solve has the limit and the checkpoint.

    Code that has just been loaded runs slowly. So a solve that took less time than its kernels' loading does not count.
    """
    stopwatches = []
    while True:
        paused_before = clock.paused_seconds()
        job = Job.start(name, energy, options.rule, None, options.mode)
        report = job.run(settings)
        stopwatch = job.engine.stopwatch
        if report.result.status == "stopped":
            return report, [stopwatch]
        if stopwatch.seconds >= clock.paused_seconds() - paused_before:
            stopwatches.append(stopwatch)
        if len(stopwatches) == options.repeats:
            return report, stopwatches
        settings = RunSettings(stop=settings.stop)
        del job, report  # so that two networks are never held at once


def _solve(task: BatchTask, options: Options, stop: Callable[[], bool]) -> tuple[Report, Row]:
    """With the columns of times. A resumed solve is not repeated, since it may be far longer than the limit."""
    began = clock.seconds()
    name = printable(task.name)
    checkpoint = _checkpoint_of(task, options)
    job = _resumed(name, checkpoint, options)
    energy = job.runner.energy if job else admitted(read_task(task), options.rule, options.budget)
    read_seconds = clock.seconds() - began
    settings = RunSettings(
        time_limit=options.time_limit,
        checkpoint=checkpoint,
        checkpoint_every=options.checkpoint_every,
        stop=stop,
        keep_finished=False,
    )
    if job:
        report, stopwatches = job.run(settings), [job.engine.stopwatch]
    else:
        report, stopwatches = _repeated(name, energy, options, settings)
    return report, time_columns(stopwatches) | {"read_seconds": read_seconds}


def run_task(task: BatchTask, options: Options, stop: Callable[[], bool]) -> Row:
    """The task's row. Whatever goes wrong costs this row and no other."""
    row = error_row(task, options, "") | {"processor": processor_name()}
    forget_peak_memory()
    try:
        with naming(task.name), limited_cores(options.cores), warnings_to(lambda text: note(f"warning: {text}")):
            row["threads"] = usable_cores()
            report, times = _solve(task, options, stop)
            if options.labels:
                path = options.labels / f"{task.file_stem(options.setting)}.h5"
                report.store(path)
                row["labels"] = printable(str(path))
        row |= report.summary | times | {"error": None}
        if report.contradicts_expected():
            row |= {"status": "mismatch", "error": f"the published optimum is {report.energy.expected}"}
        if isinstance(report.result.lower_bound, Fraction):
            row["lower_bound"] = exact_text(report.result.lower_bound)
    except InputError as error:
        row["error"] = printable(str(error))
        row["status"] = NO_INSTANCE if isinstance(error, NotAnInstanceError) and error.ours else "error"
    except Exception as error:
        row["error"] = printable(f"{task.name}: unexpected {type(error).__name__}: {error}")
    return row | {"peak_memory_bytes": peak_memory()}
