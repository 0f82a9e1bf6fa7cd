"""TIFF stacks, plain or with ImageJ's or OME's metadata, through tifffile, whose arrays are (z, y, x)."""

import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...access.atomic import atomic
from ...errors import InputError, require_extra
from .geometry import MILLIMETRES, Volume, in_space, require_room, three_sizes, unit_named

_DEPTH = "ZQI"  # Q and I are axes that the file does not name
_BUILT_IN_CODECS = (1, 8, 32773, 32946)  # none, Deflate and PackBits


def _stated_sizes(tiff: Any) -> list[tuple[Any, Any]]:
    """The size and the unit of a voxel along z, y and x."""
    if tiff.is_ome and (pixels := ElementTree.fromstring(tiff.ome_metadata).find(".//{*}Pixels")) is not None:
        return [(pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm")) for axis in "ZYX"]
    if not tiff.is_imagej:
        return [(None, None)] * 3
    stated, (across, down) = tiff.imagej_metadata, tiff.pages[0].get_resolution()
    unit = stated.get("unit")
    depth = stated.get("spacing", 1 if unit else None)  # ImageJ leaves out a spacing of 1
    return [(depth, stated.get("zunit", unit)), (1 / (down or 1), stated.get("yunit", unit)), (1 / (across or 1), unit)]


def _spacing(tiff: Any, is_stack: bool) -> tuple[tuple[float, ...], str | None]:
    """In the largest of the axes' units."""
    sizes, names = zip(*_stated_sizes(tiff)[not is_stack :], strict=True)
    if not all(sizes):
        return (1.0, 1.0, 1.0), None
    if None in (units := list(map(unit_named, names))):
        return three_sizes(sizes), None
    scales = np.array([MILLIMETRES[str(unit)] for unit in units])
    return three_sizes(np.array(sizes, float) * (scales / scales.max())), units[scales.argmax()]


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    with tifffile.TiffFile(os.path.abspath(path)) as tiff:  # by its name, which leads to an OME stack's other files
        series: Any = tiff.series[0]
        if series.keyframe.compression not in _BUILT_IN_CODECS:
            require_extra("volumes", "imagecodecs")
        if tiff.is_ome and any(page is None for page in series.pages):
            raise InputError("some of its slices are in other files, which are missing; put them all in one folder")
        slices = len(tiff.series) if series.ndim == 2 else 1  # each may have been written as an image of its own
        require_room((slices, *series.shape), series.dtype)
        voxels, axes = (tiff.asarray(key=slice(None)), "ZYX") if slices > 1 else (series.asarray(), series.axes)
        if axes == "SYX":  # how tifffile stores three or four slices, unless told otherwise
            axes = "ZYX"
        deep = [axis for axis, name in enumerate(axes) if name in _DEPTH and voxels.shape[axis] > 1]
        depth = axes.index("Z") if "Z" in axes else deep[-1] if deep else None
        names = {axis: f"{name}, {tifffile.TIFF.AXES_NAMES.get(name, 'other')}" for axis, name in enumerate(axes)}
        others = {axis: name for axis, name in names.items() if axis != depth and axes[axis] not in "YX"}
        left = [name for axis, name in enumerate(axes) if axis not in others]
        space = in_space(voxels, others, channel)
        ordered = space.transpose(np.argsort(["YX".find(name) for name in left]))
        return Volume(ordered, "tiff", space.shape, *_spacing(tiff, depth is not None))


def write(path: Path, mask: np.ndarray, like: Volume) -> None:
    depth, height, width = like.spacing
    if not all(2**-31 < size < 2**31 for size in (height, width)):  # it holds fractions of 32-bit numbers
        raise InputError(f"a TIFF file cannot hold the spacing {like.spacing}; give it in another unit")
    metadata: dict[str, Any] = {"axes": "ZYX", "spacing": depth}
    if like.unit:
        metadata["unit"] = {"µm": "micron", "Å": "\\u00C5"}.get(like.unit, like.unit)
    with atomic(path) as partial, partial.open("wb") as file:
        options: Any = {"resolution": (1 / width, 1 / height), "metadata": metadata, "photometric": "minisblack"}
        tifffile.imwrite(file, mask, imagej=True, **options)
