"""TIFF stacks, plain or with ImageJ's or OME's metadata, through tifffile, whose arrays are (z, y, x)."""

import math
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...access.atomic import atomic
from ...errors import InputError, require_extra, warn
from . import picture
from .geometry import (
    CUBES,
    MILLIMETRES,
    ChannelError,
    Volume,
    require_room,
    three_sizes,
    unit_named,
    with_channels_last,
)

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
        return CUBES, None
    if None in (units := list(map(unit_named, names))):
        return three_sizes(sizes), None
    scales = np.array([MILLIMETRES[str(unit)] for unit in units])
    return three_sizes(np.array(sizes, float) * (scales / scales.max())), units[scales.argmax()]


def _needs_pillow(tiff: Any) -> bool:
    """Whether it is one picture that only Pillow shows as it is meant: with a palette, in CMYK, or turned, say."""
    page = tiff.pages.first
    is_plain = (page.photometric, page.samplesperpixel) != (1, 2) and page.photometric in (0, 1, 2)  # grey or RGB
    is_upright = page.tags.valueof("Orientation", 1) == 1
    return not (is_plain and is_upright) and len(tiff.pages) == 1 and not (tiff.is_imagej or tiff.is_ome)


def _main_series(tiff: Any) -> list[Any]:
    """Without thumbnails. Each of an OME file's is an image of its own, whatever its size."""
    largest = max(tiff.series, key=lambda series: series.keyframe.size).keyframe
    kept = [series for series in tiff.series if tiff.is_ome or series.keyframe.shape == largest.shape]
    if len(kept) < len(tiff.series):
        size = f"{largest.imagewidth} × {largest.imagelength}"
        warn(f"{tiff.filename}: only its pages of {size} pixels are read; the others are taken for thumbnails")
    return kept


def _other_axes(axes: str, shape: tuple[int, ...]) -> dict[int, str]:
    """Those that are not space, with their names."""
    deep = [axis for axis, name in enumerate(axes) if name in _DEPTH and shape[axis] > 1]
    depth = axes.index("Z") if "Z" in axes else deep[-1] if deep else None
    names = {axis: f"{name}, {tifffile.TIFF.AXES_NAMES.get(name, 'other')}" for axis, name in enumerate(axes)}
    return {axis: name for axis, name in names.items() if axis != depth and axes[axis] not in "YX"}


def _series_of_channel(all_series: list[Any], channel: int | None) -> tuple[Any, int | None]:
    """`channel` counts through the channels of each series in turn. Returns the series, and its own channel."""
    counts = [math.prod(each.shape[axis] for axis in _other_axes(each.axes, each.shape)) for each in all_series]
    if channel is None or channel >= sum(counts):
        raise ChannelError(f"it holds {len(counts)} images", sum(counts))
    place = int(np.searchsorted(np.cumsum(counts), channel, "right"))
    return all_series[place], channel - sum(counts[:place])


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    with tifffile.TiffFile(os.path.abspath(path)) as tiff:  # by its name, which leads to an OME stack's other files
        if _needs_pillow(tiff):
            return picture.read(path, channel, scaled)
        parts = _main_series(tiff)
        is_one_stack = not tiff.is_ome and all(set(each.axes[: each.axes.index("Y")]) <= set(_DEPTH) for each in parts)
        if len(parts) > 1 and not is_one_stack:
            parts[0], channel = _series_of_channel(parts, channel)
            del parts[1:]
        page, axes, shape = parts[0].keyframe, parts[0].axes, parts[0].shape
        if page.compression not in _BUILT_IN_CODECS:
            require_extra("volumes", "imagecodecs")
        if tiff.is_ome and any(each is None for each in parts[0].pages):
            raise InputError("some of its slices are in other files, which are missing; put them all in one folder")
        if len(parts) > 1:  # each slice or block was written as an image of its own
            axes, shape = f"Z{page.axes}", (sum(each.size for each in parts) // page.size, *page.shape)
        others = _other_axes(axes, shape)
        require_room(shape, others, page.dtype)
        blocks = [each.asarray().reshape(-1, *shape[1:]) for each in parts]
        space, channels = with_channels_last(np.concatenate(blocks) if parts[1:] else blocks[0], others, channel)

        left = [name for axis, name in enumerate(axes) if axis not in others]
        is_rgb = page.photometric in (2, 6) and space.shape[-1] == page.samplesperpixel and page.samplesperpixel <= 4
        # Unless it is told otherwise, tifffile stores slices as ImageJ's channels, or three or four as colours.
        may_be_slices = len(axes) == 3 and axes.endswith("YX") and len(left) == 2
        channels = channels._replace(are_colours=is_rgb, as_axis=0 if may_be_slices else None)
        is_stack = len(left) == 3 or (may_be_slices and "spacing" in (tiff.imagej_metadata or {}))
        ordered = space.transpose(*np.argsort(["YX".find(name) for name in left]), -1)
        return Volume(ordered, "tiff", space.shape[:-1], channels, *_spacing(tiff, is_stack))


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
