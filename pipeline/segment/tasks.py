"""From the files of an image and its seeds to costs, and from labels to the files of a mask and an overlay."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...formats.errors import InputError, naming
from ...formats.instances import images, volumes
from ...formats.instances.volumes.geometry import MILLIMETRES, line_up, reversed_axes
from ...formats.model.energy import Energy
from ..labeling.expand import expand
from . import model, overlays, photographs, scans


class Request(NamedTuple):
    image: Path
    seeds: Path
    mask: Path
    overlay: Path
    smoothness: float
    spacing: tuple[float, ...] | None
    channel: int | None
    several: bool


class SegmentTask(NamedTuple):
    """`energy` and `class_costs` take whether look-alikes count. The writers take labels of three axes."""

    seeds: model.Seeds
    energy: Callable[[bool], Energy]
    class_costs: Callable[[bool], tuple[np.ndarray, Any]]  # and the grid's weights
    write_mask: Callable[[np.ndarray], object]
    write_overlay: Callable[[np.ndarray], object]
    measure: Callable[[int], str]


def default_overlay(mask: Path, of_volume: bool) -> Path:
    if not of_volume:
        return mask.with_stem(f"{mask.stem}-overlay")
    return mask.with_name(f"{mask.name[: len(mask.name) - len(volumes.suffix_of(mask) or '')]}-overlay.png")


def is_volume(image: Path, seeds: Path) -> bool:
    """Two TIFF files are a photograph and its scribbles only if the second has strokes of colour."""
    suffixes = {volumes.suffix_of(path) for path in (image, seeds)}
    if None in suffixes or suffixes - {".tif", ".tiff"}:
        return bool(suffixes - {None, ".tif", ".tiff"})
    return not images.is_colour_picture(seeds)


def of_photograph(request: Request) -> SegmentTask:
    if request.spacing or request.channel is not None:
        raise InputError("--spacing and --channel are for volumes")
    images.require_image_format(request.mask, exact=True)
    photo, values = images.read_image(request.image), images.read_label_image(request.seeds)
    with naming(request.seeds):
        if values is None:
            seeds = photographs.seeds_from(images.read_image(request.seeds), photo, request.several)
        else:
            photographs.require_same_size(values, photo)
            seeds = model.seeds_of(values[None], request.several, slice(1, None))
    shown = seeds.values if request.several else np.array([0, 255], np.uint8)
    return SegmentTask(
        seeds,
        lambda alike: photographs.energy(photo, seeds.classes, request.smoothness, alike),
        lambda alike: photographs.class_costs(photo, seeds.classes, request.smoothness, alike),
        lambda labels: images.write_image(request.mask, shown[labels[0]]),
        lambda labels: images.write_image(
            request.overlay, overlays.on_photograph(photo, labels[0], seeds.classes[0], request.several)
        ),
        lambda count: f"{count} of {seeds.classes.size} pixels",
    )


def _size(count: int, shape: tuple[int, ...], spacing: tuple[float, ...], unit: str | None) -> str:
    """A single slice has an area."""
    sizes = [size for size, side in zip(spacing, shape, strict=True) if side > 1]
    size, text = count * math.prod(sizes), f"{count} of {math.prod(shape)} voxels"
    if unit is None and set(sizes) <= {1}:
        return text
    text += f", {size:.6g} {unit or 'units'}{'³' if len(sizes) == 3 else '²'}"
    return (
        text + f" ({size * MILLIMETRES[unit] ** 3 / 1000:.4g} ml)" if unit in ("mm", "m") and len(sizes) == 3 else text
    )


def of_volume(request: Request) -> SegmentTask:
    volumes.form_of(request.mask)
    if request.spacing is not None and not all(0 < size < np.inf for size in request.spacing):
        raise InputError(f"the spacing is {request.spacing}; give three sizes above 0")
    scan, marks = volumes.read_volume(request.image, request.channel, scaled=False), volumes.read_volume(request.seeds)
    way = -1 if scan.form == "nifti" else 1  # of the axes in the library's arrays
    with naming(request.seeds):
        placed, turned = line_up(marks, scan)
        seeds = model.seeds_of(placed, request.several, slice(None, None, way))
    with naming(request.image):
        ranges = scans.grey_ranges(scan.voxels, seeds.classes)
        levels = {limits: scans.grey_levels(scan.voxels, limits) for limits in set(ranges)}
    spacing = request.spacing[::way] if request.spacing else scan.spacing
    frame = scan = scan._replace(voxels=np.empty(0), spacing=spacing)
    if scan.form == "itk" and marks.form == "itk":  # for the names of its segments
        frame = scan._replace(header=marks.header)
    if scan.form != "npy" or volumes.form_of(request.mask) == "npy":
        turned = False
    elif marks.form != "npy":  # an array has the geometry of the seeds that were drawn on it
        frame = marks._replace(voxels=scan.voxels)
    elif turned := volumes.form_of(request.mask) == "nifti":
        frame = scan._replace(spacing=spacing[::-1])
    volumes.require_mask_format(request.mask, frame)
    return SegmentTask(
        seeds,
        lambda alike: scans.energy(levels[ranges[alike]], seeds.classes, spacing, request.smoothness, alike),
        lambda alike: scans.class_costs(levels[ranges[alike]], seeds.classes, spacing, request.smoothness, alike),
        lambda labels: volumes.write_mask(
            request.mask, seeds.values[reversed_axes(labels) if turned else labels], frame
        ),
        lambda labels: images.write_image(
            request.overlay, overlays.three_views(levels[ranges[0]], labels, seeds.classes, scan, request.several)
        ),
        lambda count: _size(count, seeds.classes.shape, spacing, scan.unit),
    )


def by_expansion(task: SegmentTask, look_alikes: bool) -> np.ndarray:
    unary, weights = task.class_costs(look_alikes)
    weights = weights if isinstance(weights, dict) else list(weights)
    return expand(unary, 1 - np.eye(unary.shape[-1], dtype=np.int32), weights=weights).labels.astype(np.uint8)
