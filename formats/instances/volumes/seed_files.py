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
RIM = 3  # pixels around a stroke, which its colour may tint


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


def _painted(colours: np.ndarray, image: Volume) -> np.ndarray:
    """Where a copy of the image differs from it, since its own reds and blues are no strokes. Else everywhere."""
    if image.sides != colours.shape[:3] or image.voxels.shape[-1] < 3:
        return np.ones(colours.shape[:3], bool)
    photo = _as_bytes(image.voxels[..., :3])
    differences = abs(colours - photo).max(axis=-1)
    if np.median(differences) > LOSSY_MARGIN:
        return np.ones(colours.shape[:3], bool)
    is_beside_a_stroke = _around(differences > LOSSY_MARGIN, RIM, np.logical_or)
    if np.mean((differences > 1) & ~is_beside_a_stroke) < LOSSY_SHARE:
        return differences > LOSSY_MARGIN // 3
    low, high = _around(photo, 2, np.minimum), _around(photo, 2, np.maximum)
    return np.maximum(low - colours, colours - high).max(axis=-1) > LOSSY_MARGIN


def _strokes(colours: np.ndarray, is_drawn: np.ndarray) -> tuple[np.ndarray, str]:
    """Each pixel's ink, from 1; and the commonest colour of what else was painted, or nothing."""
    is_vivid = is_drawn & (np.ptp(colours, axis=-1) >= VIVID)
    vivid = colours[is_vivid]
    own = np.zeros(len(vivid), np.uint8)
    for label, ink in enumerate(INKS.values(), 1):
        own[abs(vivid - ink).max(axis=-1) <= INK_TOLERANCE] = label
    labels = np.zeros(is_drawn.shape, np.uint8)
    labels[is_vivid] = own
    others, counts = np.unique(colours[is_vivid & ~_around(labels > 0, RIM, np.logical_or)], axis=0, return_counts=True)
    return labels, str(tuple(others[counts.argmax()].tolist())) if counts.size else ""


def _from_strokes(colours: np.ndarray, is_drawn: np.ndarray, several: bool, needed: tuple[int, ...]) -> np.ndarray:
    labels, other = _strokes(colours, is_drawn)
    found = np.unique(labels[labels > 0]).tolist()
    aside = f" (the colour {other} is none of those)" if other else ""
    if several and len(found) < 2:
        raise InputError(f"draw strokes in two or more of pure {', '.join(INKS)}{aside}")
    for label, name in ((1, "red strokes on the object"), (2, "blue strokes on the background")):
        if not several and label in needed and label not in found:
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
    if is_blue[1] or is_red[2]:
        raise InputError(
            f"it can be read in two ways: its palette shows the object's label 1 as {tuple(colours[1].tolist())} and "
            f"the background's label 2 as {tuple(colours[2].tolist())}, but red strokes are the object and blue ones "
            "the background; save it in grey if it holds labels, or in RGB if it holds strokes"
        )
    return True


def _meaning(marks: Volume, image: Volume, several: bool, needed: tuple[int, ...]) -> SeedFile:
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
    is_grey = (colours == brightest[..., None]).all() and brightest.max() != 255
    is_in_one_channel = np.count_nonzero(colours.any(axis=(0, 1, 2))) == 1 and 1 < brightest.max() < 128
    if is_grey or is_in_one_channel:
        return SeedFile(marks._replace(voxels=brightest))
    colours = _as_bytes(colours)
    return SeedFile(marks._replace(voxels=_from_strokes(colours, _painted(colours, image), several, needed)), True)


def _settled(marks: Volume, image: Volume) -> tuple[Volume, Volume]:
    """Where a file's channels may be slices, the other file decides. Strokes are bright, and labels are not."""
    count = marks.voxels.shape[-1]
    if count > 1 and marks.channels.as_axis is not None:
        may_be_deep = len(image.voxels) > 1 or (image.channels.as_axis is not None and image.voxels.shape[-1] > 1)
        has_strokes = marks.channels.are_colours and marks.voxels.max() >= 128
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
            return _meaning(marks, image, several, () if has_box else (1, 2)), image
        except ChannelError as error:
            raise InputError(f"{error.fact}; seeds have one label for each cell, so save them alone") from None
