"""Solving one instance of a batch, in whichever process the engine chose."""

import contextlib
import io
import itertools
import os
import re
import sys
import time
from collections.abc import Callable
from fractions import Fraction
from pathlib import Path

from ...formats.access.archives import Member, Stream, members
from ...formats.errors import InputError, NotAnInstanceError, naming, warnings_to
from ...formats.host.cores import limited_cores
from ...formats.host.progress import note
from ...formats.instances import catalog
from ...formats.model.energy import Energy
from ...formats.stored.batch_table import Row
from ..jobs.job import Job, compacted, mode_of
from ..jobs.report import Report, exact_text
from ..solver.settings import RunSettings
from .listing import BatchTask, Options, printable

NO_INSTANCE = "no instance"  # the status of a file of ours that only looked like one; it gets no row


def error_row(task: BatchTask, options: Options, error: str) -> Row:
    identity = {"file": printable(task.name), "path": task.key, "fingerprint": task.fingerprint(options)}
    return identity | {"status": "error", "rule": options.rule, "error": printable(error)}


def _peak_memory() -> int | None:
    """Since the task began on Linux; elsewhere since the worker started."""
    with contextlib.suppress(OSError):
        if match := re.search(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return 1024 * int(match[1])
    with contextlib.suppress(ImportError):
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return None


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


def _solve(task: BatchTask, options: Options, row: Row, stop: Callable[[], bool]) -> Report:
    began, job = time.perf_counter(), None
    checkpoint = options.checkpoints and options.checkpoints / f"{task.file_stem()}-{row['fingerprint']}.h5"
    if checkpoint and checkpoint.exists():
        with contextlib.suppress(InputError):  # the instance is still at hand, so a damaged checkpoint only costs time
            job = Job.resume(row["file"], checkpoint)
    energy = job.runner.energy if job else compacted(read_task(task))
    row["read_seconds"] = time.perf_counter() - began
    job = job or Job.start(row["file"], energy, options.rule, None, mode_of(options.relax, options.improve))
    settings = RunSettings(None, options.time_limit, checkpoint=checkpoint, checkpoint_every=options.checkpoint_every)
    return job.run(settings._replace(observer=lambda *progress: not stop(), keep_finished=False))


def run_task(task: BatchTask, options: Options, stop: Callable[[], bool]) -> Row:
    """The task's row. Whatever goes wrong costs this row and no other."""
    row = error_row(task, options, "")
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak memory
    try:
        with naming(task.name), limited_cores(options.threads), warnings_to(lambda text: note(f"warning: {text}")):
            summary, energy, result = (report := _solve(task, options, row, stop))[:3]
            if options.labels:
                path = options.labels / f"{task.file_stem()}.h5"
                report.store(path)
                row["labels"] = printable(str(path))
        row |= summary | {"error": None}
        if report.contradicts_expected():
            row |= {"status": "mismatch", "error": f"the published optimum is {energy.expected}"}
        if isinstance(result.lower_bound, Fraction):
            row["lower_bound"] = exact_text(result.lower_bound)
    except InputError as error:
        row["error"] = printable(str(error))
        row["status"] = NO_INSTANCE if isinstance(error, NotAnInstanceError) and error.ours else "error"
    except Exception as error:
        row["error"] = printable(f"{task.name}: unexpected {type(error).__name__}: {error}")
    return row | {"peak_memory_bytes": _peak_memory()}
