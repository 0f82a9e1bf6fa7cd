"""What a file of seeds means: labels, or strokes of colour. What could mean two things is refused."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...errors import InputError, naming, warn
from . import read_volume
from .geometry import ChannelError, Volume

# In the order of their labels, so that red is the object and blue the background.
INKS = {"red": (255, 0, 0), "blue": (0, 0, 255), "green": (0, 255, 0)}
INKS |= {"yellow": (255, 255, 0), "magenta": (255, 0, 255), "cyan": (0, 255, 255)}
INK_TOLERANCE = 80  # in each channel, which allows for JPEG and for a paint program's idea of red
VIVID = 90  # the least difference between the channels of a colour that someone has painted
LOSSY_MARGIN = 40  # how far a lossy copy may stray from the colours around a pixel
LOSSY_SHARE = 0.001  # a copy is lossy if more of its pixels differ a little
EXACT_MARGIN = 12  # on an exact copy, a stroke differs from the photograph by more
MAX_OTHER_SHARE = 0.1  # if more pixels have other colours, they are a picture, and no strokes
RIM = 8  # pixels around a stroke, which its colour may tint in a JPEG


class SeedFile(NamedTuple):
    volume: Volume  # whose voxels are labels, with no axis of channels
    has_strokes: bool = False  # then label k is the k-th of the INKS


def _around(values: np.ndarray, reach: int, combine: np.ufunc) -> np.ndarray:
    """Over the square around each pixel of each slice."""
    for axis in (1, 2):
        places = np.arange(values.shape[axis])
        near = values
        for move in range(-reach, reach + 1):
            near = combine(near, values.take(places + move, axis, mode="clip"))
        values = near
    return values


def _as_bytes(colours: np.ndarray) -> np.ndarray:
    """As int16 from 0 to 255. Floats may run to 1, and deep integers to 65,535."""
    top = float(np.nanmax(colours))
    scale = 255 if colours.dtype.kind == "f" and top <= 1 else 1 if top <= 255 else 255 / 65535
    return np.nan_to_num(colours * np.float32(scale)).clip(0, 255).round().astype(np.int16)


def _inks_of(colours: np.ndarray) -> np.ndarray:
    """Each pixel's ink, from 1; or 0."""
    is_vivid = np.ptp(colours, axis=-1) >= VIVID
    vivid = colours[is_vivid]
    own = np.zeros(len(vivid), np.uint8)
    for label, ink in enumerate(INKS.values(), 1):
        own[abs(vivid - ink).max(axis=-1) <= INK_TOLERANCE] = label
    inks = np.zeros(colours.shape[:3], np.uint8)
    inks[is_vivid] = own
    return inks


def _as_copied(image: Volume, colours: np.ndarray) -> np.ndarray:
    """The image in the bytes that a paint program would show. A deep one is scaled to the brightness of `colours`."""
    pixels = image.voxels[..., :3]
    if pixels.dtype != np.uint8:
        pixels = np.nan_to_num(pixels.astype(np.float32))
        pixels = (pixels * (np.median(colours) / (np.median(pixels) or 1))).clip(0, 255).round()
    return np.broadcast_to(pixels.astype(np.int16), colours.shape)


def _painted_on_copy(colours: np.ndarray, photo: np.ndarray, is_ink: np.ndarray) -> np.ndarray:
    """On a lossy copy, a stroke has to stand out from all of the photograph's colours around it."""
    differences = abs(colours - photo).max(axis=-1)
    is_near_a_stroke = _around(is_ink & (differences > 0), RIM, np.logical_or)
    if np.mean((differences > 1) & (differences < EXACT_MARGIN) & ~is_near_a_stroke) < LOSSY_SHARE:
        return differences > EXACT_MARGIN
    low, high = _around(photo, 2, np.minimum), _around(photo, 2, np.maximum)
    return np.maximum(low - colours, colours - high).max(axis=-1) > LOSSY_MARGIN


def _painted(colours: np.ndarray, is_opaque: np.ndarray, is_ink: np.ndarray, image: Volume) -> np.ndarray:
    """What is not the canvas. That is a blank layer or a copy of the image, whichever explains more pixels."""
    if is_opaque.all():
        is_blank = abs(colours - np.median(colours[:, ::3, ::3], axis=(0, 1, 2))).max(axis=-1) <= LOSSY_MARGIN
    else:
        is_blank = ~is_opaque
    if image.sides == colours.shape[:3] and image.voxels.shape[-1] != 2:
        photo = _as_copied(image, colours)
        is_copied = is_opaque & (abs(colours - photo).max(axis=-1) <= LOSSY_MARGIN)
        if is_copied.sum() > max(is_blank.sum(), is_blank.size / 2):
            return is_opaque & _painted_on_copy(colours, photo, is_ink)
    # The blank colour may itself be an ink, where the background has been filled in.
    return is_ink | ~is_blank


def _strokes(colours: np.ndarray, is_opaque: np.ndarray, image: Volume) -> tuple[np.ndarray, str]:
    """Each pixel's ink, from 1; and the commonest colour of what else was painted, or nothing."""
    inks = _inks_of(colours)
    is_painted = _painted(colours, is_opaque, inks > 0, image)
    inks *= is_painted
    is_other = is_painted & ~_around(inks > 0, RIM, np.logical_or)
    if is_other.mean() > MAX_OTHER_SHARE:
        if np.ptp(colours[is_other], axis=-1).max() >= VIVID:
            warn("the seeds are on neither a blank layer nor an exact copy, so that picture's own colours may count")
        return inks, ""
    others, counts = np.unique(colours[is_other], axis=0, return_counts=True)
    return inks, str(tuple(others[counts.argmax()].tolist())) if counts.size else ""


def _checked_strokes(labels: np.ndarray, other: str, several: bool, has_box: bool) -> np.ndarray:
    found = np.unique(labels[labels > 0]).tolist()
    aside = f" (the colour {other} is none of those)" if other else ""
    if several and len(found) < 2:
        raise InputError(f"draw strokes in two or more of pure {', '.join(INKS)}{aside}")
    for label, name in ((1, "red strokes on the object"), (2, "blue strokes on the background")):
        if not (several or has_box or label in found):
            raise InputError(f"there are no {name}; draw in pure red (255, 0, 0) and pure blue (0, 0, 255){aside}")
    if other:
        warn(f"strokes in the colour {other} were left out; the colours of strokes are pure {', '.join(INKS)}")
    if not several and max(found, default=0) > 2:
        warn(f"{list(INKS)[max(found) - 1]} strokes were left out; give --classes to make each colour a class")
        labels[labels > 2] = 0
    return labels


def _has_labels_as_indices(indices: np.ndarray, palette: np.ndarray, several: bool) -> bool:
    """Whether a palette only shows labels, or else gives the colours of strokes."""
    counts = np.bincount(indices.ravel(), minlength=3)
    colours = palette[: len(counts), :3].astype(int)
    is_vivid = (np.ptp(colours, axis=-1) >= VIVID) & (palette[: len(counts), 3] >= 128) & (counts > 0)
    if several:
        has_pure_blue = (is_vivid & (abs(colours - INKS["blue"]).max(axis=-1) <= INK_TOLERANCE)).any()
        return counts.argmax() == 0 and not has_pure_blue
    if len(counts) > 3 or (is_vivid[0] and counts.argmax() != 0):  # 0 is then a stroke, and not the blank
        return False
    is_red = is_vivid & (colours[:, 0] - colours[:, 1:].max(axis=-1) >= VIVID)
    is_blue = is_vivid & (colours.argmax(axis=-1) == 2)
    contradicts = np.array([is_blue[1], is_red[2]])[counts[1:] > 0]
    if contradicts.any():
        shown = f"the object's label 1 as {tuple(colours[1].tolist())} and label 2 as {tuple(colours[2].tolist())}"
        remedy = "save it in grey if it holds labels, or in RGB if it holds strokes"
        fact = f"its palette shows {shown}, but red strokes are the object and blue ones the background; {remedy}"
        if contradicts.all():
            raise InputError(f"it can be read in two ways: {fact}")
        warn(f"the seeds are read as labels: {fact}")
    return True


def _meaning(marks: Volume, image: Volume, several: bool, has_box: bool) -> SeedFile:
    values = marks.voxels
    if marks.palette is not None and not _has_labels_as_indices(values, marks.palette, several):
        values = marks.palette[values[..., 0]]
    elif values.shape[-1] > 1 and not marks.channels.are_colours:
        raise ChannelError(f"it has an axis that is not space: {marks.channels.names}")
    if values.shape[-1] == 1:
        return SeedFile(marks._replace(voxels=values[..., 0]))
    is_opaque = _as_bytes(values[..., 3]) >= 128 if values.shape[-1] == 4 else np.ones(marks.sides, bool)
    colours = values[..., :3] * is_opaque[..., None]
    brightest = colours.max(axis=-1)
    is_grey = (colours == brightest[..., None]).all() and brightest.max() != 255  # white is a blank layer
    is_in_one_channel = np.count_nonzero(colours.any(axis=(0, 1, 2))) == 1 and 1 < brightest.max() < 128
    if is_grey or is_in_one_channel:
        return SeedFile(marks._replace(voxels=brightest))
    inks, other = _strokes(_as_bytes(colours), is_opaque, image)
    return SeedFile(marks._replace(voxels=_checked_strokes(inks, other, several, has_box)), has_strokes=True)


def _settled(marks: Volume, image: Volume) -> tuple[Volume, Volume]:
    """Where a file's channels may be slices, the other file decides. A TIFF file's bright colours are strokes."""
    count = marks.voxels.shape[-1]
    if count > 1 and marks.channels.as_axis is not None:
        may_be_deep = len(image.voxels) > 1 or (image.channels.as_axis is not None and image.voxels.shape[-1] > 1)
        has_strokes = marks.form == "tiff" and marks.channels.are_colours and marks.voxels.max() >= 128
        if may_be_deep and not has_strokes:
            marks = marks.as_slices()
    if len(marks.voxels) > 1 and image.voxels.shape[-1] > 1 and image.channels.as_axis is not None:
        image = image.as_slices()
    return marks, image


def read_seeds(path: Path, image: Volume, several: bool, has_box: bool) -> tuple[SeedFile, Volume]:
    """Also the image, whose axes the seeds may have made clear. Beside a box, either kind of stroke may be missing."""
    with naming(path):
        try:
            marks, image = _settled(read_volume(path), image)
            return _meaning(marks, image, several, has_box), image
        except ChannelError as error:
            raise InputError(f"{error.fact}; seeds have one label for each cell, so save them alone") from None
