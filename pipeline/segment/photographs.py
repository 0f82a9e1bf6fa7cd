"""The costs of a photograph's pixels, from scribbles (Boykov and Jolly, 2001)."""

import math

import numpy as np

from ...formats.errors import InputError, warn
from ...formats.model.energy import Energy
from ...formats.model.grid import weights_by_step, window
from .model import Seeds, seeded_costs

BINS = 16  # a colour channel
UNITS = 1024  # in a cost of 1
OBJECT_COLOR, BACKGROUND_COLOR = (255, 0, 0), (0, 0, 255)
STROKE_COLORS = BACKGROUND_COLOR, OBJECT_COLOR, (0, 255, 0), (255, 255, 0), (255, 0, 255), (0, 255, 255)
STROKE_TOLERANCE = 70  # in each channel, which allows for JPEG and for a paint program's idea of red
Weights = dict[tuple[int, ...], np.ndarray]


def require_same_size(scribbles: np.ndarray, photo: np.ndarray) -> None:
    if scribbles.shape[:2] != photo.shape[:2]:
        sizes = (f"{image.shape[1]} × {image.shape[0]}" for image in (scribbles, photo))
        raise InputError("the scribbles are {} pixels and the photograph is {}; make them equal".format(*sizes))


def seeds_from(scribbles: np.ndarray, photo: np.ndarray, several: bool = False) -> Seeds:
    """Strokes in pure colours, on a blank layer or on a copy of the photograph."""
    require_same_size(scribbles, photo)
    colors = scribbles[..., :3].astype(np.int16)
    painted = abs(colors - photo[..., :3]).max(axis=-1) > 12
    on_a_copy = painted.mean() < 0.5  # then the photograph's own reds and blues are no strokes
    drawn, classes = (scribbles[..., 3] >= 128) & (painted | ~on_a_copy), np.zeros(photo.shape[:2], np.uint8)
    found = []
    numbers = np.zeros(drawn.sum(), np.uint8)
    inks = colors[drawn]
    for color in STROKE_COLORS:
        if (strokes := abs(inks - color).max(axis=-1) <= STROKE_TOLERANCE).any():
            found.append(color)
            numbers[strokes] = len(found)
    classes[drawn] = numbers
    if several and len(found) < 2:
        raise InputError("draw strokes in two or more of pure red, green, blue, yellow, magenta and cyan")
    for color, name in (
        (OBJECT_COLOR, "red strokes on the object"),
        (BACKGROUND_COLOR, "blue strokes on the background"),
    ):
        if not several and color not in found:
            raise InputError(f"there are no {name}; draw some in pure red (255, 0, 0) and pure blue (0, 0, 255)")
    if not several and len(found) > 2:
        warn(f"strokes in the colour {found[2]} were left out; give --classes to make each colour a class")
        classes[classes > 2] = 0
    return Seeds(classes[None], np.array(found if several else (0, 1), np.uint8))


def _color_costs(bins: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Minus the log of each bin's share among the chosen pixels, from a blurred histogram."""
    counts = np.bincount(bins[chosen], minlength=BINS**3).reshape((BINS,) * 3).astype(float)
    blur = np.exp(-0.5 * np.subtract.outer(np.arange(BINS), np.arange(BINS)) ** 2)
    counts = np.einsum("abc,ai,bj,ck->ijk", counts, blur, blur, blur, optimize=True)
    return -np.log(counts.ravel() / counts.sum() + 0.05 / BINS**3)


def _bins_and_looks(photo: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bins = (photo[None, ..., :3] // (256 // BINS)).astype(np.int32) @ np.array([BINS**2, BINS, 1], np.int32)
    return bins, np.stack([_color_costs(bins, seeds == kind + 1) for kind in range(seeds.max())])


def _weights(photo: np.ndarray, smoothness: float) -> Weights:
    colors, shape = photo[..., :3].astype(np.float32), photo.shape[:2]
    contrasts = {
        step: np.square(colors[window(shape, step)] - colors[window(shape, (-step[0], -step[1]))]).sum(axis=-1)
        for step, _ in weights_by_step(1, 2, 8)
    }
    scale = 2 * np.concatenate(list(contrasts.values()), axis=None).mean() or 1
    return {
        step: smoothness * (np.exp(-contrast / scale) + 0.002) / math.hypot(*step)
        for step, contrast in contrasts.items()
    }


def _unary(photo: np.ndarray, seeds: np.ndarray, look_alikes: bool) -> np.ndarray:
    bins, looks = _bins_and_looks(photo, seeds)
    costs = looks[:, bins] if look_alikes else seeded_costs(bins, looks, seeds, (1, 1, 1), UNITS, 0) / UNITS
    return np.moveaxis(costs[:, 0], 0, -1)


def energy(photo: np.ndarray, seeds: np.ndarray, smoothness: float, look_alikes: bool) -> Energy:
    """Label 1 is the object."""
    return Energy.grid(
        _unary(photo, seeds, look_alikes), _weights(photo, smoothness), seeds=seeds[0].astype(np.int8) - 1
    )


def class_costs(
    photo: np.ndarray, seeds: np.ndarray, smoothness: float, look_alikes: bool
) -> tuple[np.ndarray, Weights]:
    unary, marked = _unary(photo, seeds, look_alikes), seeds[0] > 0
    unary[marked] = np.where(seeds[0][marked, None] == np.arange(1, unary.shape[-1] + 1), 0, np.inf)
    return unary, _weights(photo, smoothness)
