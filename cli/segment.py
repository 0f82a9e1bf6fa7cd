"""The `segment` command."""

import contextlib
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

    from ..formats.model.energy import Energy
    from ..pipeline.jobs.job import Job
    from ..pipeline.segment.api import Segmentation
    from ..pipeline.segment.files import Files
    from ..pipeline.solver.settings import RunSettings

IMAGE_HELP = "A photograph, or a scan: NIfTI, NRRD, MetaImage, TIFF, .npy, HDF5 or Zarr."
SEEDS_HELP = "Red strokes on the object, blue on the background; or labels: 1 on the object, 2 on the background."
BOX_HELP = "All outside it is background. It may stand in place of seeds, or beside them."
CLASSES_HELP = "Each value among the seeds is a class, which the mask holds. Takes no --log and no --checkpoint."


def _of_another_release(name: str, work: "Segmentation", checkpoint: Path) -> "Job | None":
    """Its unfinished run goes on with the costs that it has. Look-alikes need no option: they once were the default."""
    from ..formats.stored.checkpoint import read_summary
    from ..pipeline.jobs.job import Job
    from ..pipeline.segment.earlier_runs import look_alikes_of_same_work

    summary = read_summary(checkpoint)
    if summary.get("status") == "optimal" or summary.get("relax"):
        return None
    job = Job.resume(name, checkpoint)
    look_alikes = look_alikes_of_same_work(job.engine.energy, work)
    if look_alikes is None or (work.settings.look_alikes and not look_alikes):
        return None
    option = " as a run with --look-alikes," if look_alikes else ""
    warn(f"{checkpoint} goes on{option} with the model of the release that began it; remove it for today's")
    work.settings = work.settings._replace(look_alikes=look_alikes)
    return job


def _job(name: str, energy: "Energy", work: "Segmentation", checkpoint: Path | None) -> "Job":
    from ..pipeline.jobs.job import SUBMODULAR, Job, admitted

    if checkpoint and checkpoint.exists():
        with contextlib.suppress(InputError):
            return Job.go_on(name, lambda: energy, checkpoint, "level", None, SUBMODULAR)
        with contextlib.suppress(InputError):
            if job := _of_another_release(name, work, checkpoint):
                return job
        warn(f"{checkpoint} is no checkpoint of this image, these seeds and these options; it will be replaced")
    return Job.start(name, admitted(energy, "level"), "level", None)


def _cut(job: "Job", settings: "RunSettings") -> "np.ndarray":
    with StopRequest() as stop, gap_bar() as display:
        result = job.run(settings._replace(stop=stop, display=display)).result
    if result.status == "stopped":
        kept = settings.checkpoint and job.engine.saved
        note("stopped; run the same command to go on" if kept else "stopped; add --checkpoint FILE to keep a run")
        raise typer.Exit(stop.exit_code)
    return result.labels


def _write(files: "Files", labels: "np.ndarray") -> None:
    """The mask comes first, and an overlay that cannot be written costs nothing else."""
    pieces = files.work.keep_seeded(labels)
    written = [files.request.mask]
    try:
        files.write_mask(labels)
    finally:
        try:
            files.write_overlay(labels)
            written.append(files.overlay)
        except InputError as error:
            warn(str(error))
    seeds = files.work.seeds
    if not seeds.several and not labels.any():
        warn("nothing in the box stands out from what is around it, so the mask is empty; add seeds on the object")
    names = {kind: files.class_name(kind) for kind in range(len(seeds.values))} if seeds.several else {1: "the object"}
    for kind, name in names.items():
        size = files.measure(int((labels == kind).sum()))
        say(f"{name} covers {size}, in {pieces[kind]} piece{'s' * int(pieces[kind] != 1)}")
    say(f"wrote {' and '.join(map(str, written))}")


def segment(
    image: Annotated[Path, typer.Argument(help=IMAGE_HELP)],
    output: Annotated[Path, Option("-o", "--output", metavar="MASK", help="The mask: white, or 1, on the object.")],
    seeds: Annotated[Path | None, Option(metavar="IMAGE", help=SEEDS_HELP)] = None,
    box: Annotated[tuple[int, int, int, int] | None, Option(metavar="X Y WIDTH HEIGHT", help=BOX_HELP)] = None,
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
    """Cut an object out of a photograph or a scan, guided by seeds or a box."""
    from ..formats.access.archives import split_member
    from ..formats.access.atomic import require_distinct
    from ..pipeline.segment.files import Files, Request
    from ..pipeline.solver.settings import RunSettings

    settings = RunSettings(
        log=log, checkpoint=checkpoint, checkpoint_every=checkpoint_seconds(checkpoint, checkpoint_every)
    )
    if not seeds and not box:
        raise InputError("give --seeds, --box or both")
    if classes and (log or checkpoint):
        raise InputError("--classes makes many cuts, and supports neither --log nor --checkpoint; leave them out")
    check_outputs(image, None, log, checkpoint)
    inputs = [split_member(path)[0] for path in (image, seeds) if path]
    require_distinct(inputs, [output, overlay, log, checkpoint])
    with own_checkpoint(checkpoint):
        files = Files(Request(image, seeds, box, output, overlay, smoothness, spacing, channel, classes, look_alikes))
        require_distinct(inputs, [output, files.overlay, log, checkpoint])
        for line in files.understood():
            say(line)
        with naming(image):
            labels = files.work.labels(lambda energy: _cut(_job(str(image), energy, files.work, checkpoint), settings))
    _write(files, labels)
