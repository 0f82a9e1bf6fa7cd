"""The `segment` command."""

import contextlib
import math
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ..formats.errors import InputError, naming, warn
from ..formats.host.progress import note, say
from . import options
from .console import StopRequest, gap_bar
from .solve import check_outputs, checkpoint_seconds, own_checkpoint

if TYPE_CHECKING:
    import numpy as np

    from ..pipeline.jobs.job import Job
    from ..pipeline.segment.tasks import Request, SegmentTask
    from ..pipeline.solver.settings import RunSettings

SEEDS_HELP = "Red strokes on the object, blue on the background; or labels: 1 on the object, 2 on the background."
CLASSES_HELP = "Each value among the seeds is a class, which the mask holds. Takes no --log and no --checkpoint."


def _job(name: str, task: "SegmentTask", checkpoint: Path | None, look_alikes: bool) -> tuple["Job", bool]:
    """Also whether look-alikes count. An unfinished run with them goes on, since they once were the default."""
    from ..formats.stored.checkpoint import read_summary
    from ..pipeline.jobs.job import SUBMODULAR, Job, admitted

    if checkpoint and checkpoint.exists():
        for alike in dict.fromkeys((look_alikes, True)):
            with contextlib.suppress(InputError):
                if alike == look_alikes or read_summary(checkpoint).get("status") != "optimal":
                    job = Job.go_on(name, partial(task.energy, alike), checkpoint, "level", None, SUBMODULAR)
                    if alike != look_alikes:
                        warn(f"{checkpoint} goes on as a run with --look-alikes; remove it for the seeded object alone")
                    return job, alike
        warn(f"{checkpoint} is no checkpoint of this image, these seeds and these options; it will be replaced")
    return Job.start(name, admitted(task.energy(look_alikes), "level"), "level", None), look_alikes


def _cut(job: "Job", settings: "RunSettings") -> "np.ndarray":
    with StopRequest() as stop, gap_bar() as display:
        result = job.run(settings._replace(stop=stop, display=display)).result
    if result.status == "stopped":
        kept = settings.checkpoint and job.engine.saved
        note("stopped; run the same command to go on" if kept else "stopped; add --checkpoint FILE to keep a run")
        raise typer.Exit(stop.exit_code)
    return result.labels


def _write(request: "Request", task: "SegmentTask", labels: "np.ndarray", look_alikes: bool) -> None:
    """The mask comes first, and an overlay that cannot be written costs nothing else."""
    from ..pipeline.segment.model import cell_counts, keep_seeded

    pieces = keep_seeded(labels, None if look_alikes else task.seeds.classes, request.several)
    written = [request.mask]
    try:
        task.write_mask(labels)
    finally:
        try:
            task.write_overlay(labels)
            written.append(request.overlay)
        except InputError as error:
            warn(str(error))
    counts, values = cell_counts(labels), task.seeds.values.tolist()
    names = {kind: f"class {value}" for kind, value in enumerate(values)} if request.several else {1: "the object"}
    for kind, name in names.items():
        say(f"{name} covers {task.measure(counts[kind])}, in {pieces[kind]} piece{'s' * int(pieces[kind] != 1)}")
    say(f"wrote {' and '.join(map(str, written))}")


def segment(
    image: Annotated[Path, typer.Argument(help="A photograph, or a volume: NIfTI, NRRD, MetaImage, TIFF or .npy.")],
    seeds: Annotated[Path, Option(metavar="IMAGE", help=SEEDS_HELP)],
    output: Annotated[Path, Option("-o", "--output", metavar="MASK", help="The mask: white, or 1, on the object.")],
    overlay: Annotated[Path | None, Option(metavar="IMAGE", help="The overlay; by default beside the mask.")] = None,
    smoothness: Annotated[float, Option(min=0, help="The weight of a short outline against fitting colours.")] = 50,
    spacing: Annotated[
        tuple[float, float, float] | None, Option(help="A voxel's size along each axis, in place of the file's.")
    ] = None,
    channel: Annotated[int | None, Option(min=0, metavar="N", help="Which channel or time of a scan, from 0.")] = None,
    look_alikes: Annotated[bool, Option("--look-alikes", help="Take in all that looks like the object.")] = False,
    classes: Annotated[bool, Option("--classes", help=CLASSES_HELP)] = False,
    log: options.Log = None,
    checkpoint: Annotated[Path | None, Option(help="Save the run here; the same command then goes on with it.")] = None,
    checkpoint_every: options.CheckpointEvery = None,
) -> None:
    """Cut an object out of a photograph or a scan, guided by seeds."""
    from ..formats.access.atomic import require_distinct
    from ..formats.instances.images import require_image_format
    from ..pipeline.segment import tasks
    from ..pipeline.solver.settings import RunSettings

    of_volume, every = tasks.is_volume(image, seeds), checkpoint_seconds(checkpoint, checkpoint_every)
    if not math.isfinite(smoothness):
        raise InputError("--smoothness must be finite")
    if classes and (log or checkpoint):
        raise InputError("--classes makes many cuts, and supports neither --log nor --checkpoint; leave them out")
    check_outputs(image, None, log, checkpoint)
    require_distinct([image, seeds], [output])
    overlay = overlay or tasks.default_overlay(output, of_volume)
    require_distinct([image, seeds], [output, overlay, log, checkpoint])
    require_image_format(overlay, exact=False)
    request = tasks.Request(image, seeds, output, overlay, smoothness, spacing, channel, classes)
    task = tasks.of_volume(request) if of_volume else tasks.of_photograph(request)
    with naming(image), own_checkpoint(checkpoint):
        if classes:
            labels = tasks.by_expansion(task, look_alikes)
        else:
            job, look_alikes = _job(str(image), task, checkpoint, look_alikes)
            labels = _cut(job, RunSettings(log=log, checkpoint=checkpoint, checkpoint_every=every))
            del job
    _write(request, task, labels.reshape(task.seeds.classes.shape), look_alikes)
