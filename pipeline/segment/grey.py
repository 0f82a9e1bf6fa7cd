"""The costs of a grey image's cells and of the faces between them, built a few slices at a time from its levels."""

import math

import numpy as np

from ...formats.host.cores import map_slices
from ...formats.model.grid import Planes, axis_steps, stencil_of
from . import model
from .levels import TOP_LEVEL
from .model import FACE_SHARE, LEAST_WEIGHT, UNITS
from .sharpen import sharpened

VOLUME_BALANCE = model.Balance(edge=10, place=4.5, sure=6)
SLICE_BALANCE = model.Balance(edge=1, place=6, sure=6)  # a slice may be a photograph, whose greys say less
SHARP_FACTOR = 2  # times the smoothness on a sharpened scan, whose edges cost next to nothing
FLAT_SHARE = 0.85  # of its faces, which are taken to be no edges


def _bandwidth(levels: np.ndarray) -> float:
    """By Silverman's rule."""
    return 1.06 * float(levels.std()) * levels.size**-0.2


def _level_costs(levels: np.ndarray, width: float) -> np.ndarray:
    """Minus the log of each level's share among these cells, from a blurred histogram.

    The blur has long tails, so a grey that no seed has goes to the class that is nearest.
    """
    blur = (1 + (np.arange(-TOP_LEVEL, TOP_LEVEL + 1) / width) ** 2 / 5) ** -3
    return -np.log(np.convolve(blur, np.bincount(levels, minlength=TOP_LEVEL + 1) / levels.size, "valid"))


def _differences(levels: np.ndarray, part: slice, axis: int) -> np.ndarray:
    """Across the faces between some slices' voxels and the next ones along an axis."""
    return abs(np.diff(levels[part.start : part.stop + (axis == 0)].view(np.int16), axis=axis))


def _weights(levels: np.ndarray, faces: np.ndarray, is_sharp: bool) -> np.ndarray:
    """A plane for each axis. A weight falls with its difference, against the usual one.

    That is their root mean square, or on a sharpened scan one that a few huge steps, as from air to bone, cannot sway.
    """

    def count(part: slice) -> np.ndarray:
        blocks = (_differences(levels, part, axis).ravel() for axis in range(3))
        return np.sum([np.bincount(block, minlength=TOP_LEVEL + 1) for block in blocks], axis=0)

    def fill(part: slice) -> None:
        for axis, face in enumerate(faces):
            block = np.ceil(face * falloff).astype(np.int32).take(_differences(levels, part, axis))
            planes[axis, part][tuple(map(slice, block.shape))] = block

    counts, squares = np.sum(map_slices(count, levels, "weighing"), axis=0), np.arange(TOP_LEVEL + 1.0) ** 2
    usual = 1 + np.searchsorted(counts.cumsum(), FLAT_SHARE * counts.sum())
    falloff = np.exp(-squares / (usual**2 if is_sharp else 2 * (squares @ counts) / counts.sum() or 1)) + LEAST_WEIGHT
    planes = np.zeros((3, *levels.shape), np.int32)
    map_slices(fill, levels, "weighing")
    return planes


def weighed_edges(levels: np.ndarray, settings: model.Settings) -> tuple[Planes, int]:
    """A face weighs by its area. Also a seed's cost."""
    spacing, is_sharp = np.array(settings.spacing), not settings.look_alikes
    smoothness = settings.smoothness * (SHARP_FACTOR if is_sharp else 1)
    faces = UNITS * FACE_SHARE * smoothness * math.prod(settings.spacing) ** (1 / 3) / spacing
    hard = model.cost_of_a_seed(faces)
    stencil, planes = stencil_of(levels.shape, tuple(axis_steps(3))), _weights(levels, faces, is_sharp)
    weights = (planes if len(stencil.kept) == 3 else planes[list(stencil.kept)]).reshape(-1, levels.size)
    return stencil.planes(weights, weights), hard


def _unlike_the_object(background: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Which levels lie farther from the object's seeds than the background's do, as bone does beside a tumour."""
    low, middle, high = np.percentile(own, (1, 50, 99))
    margin = max(high - low, abs(middle - np.median(background)))
    every_level = np.arange(TOP_LEVEL + 1)
    return (every_level < low - margin) | (every_level > high + margin)


def costs_and_edges(levels: np.ndarray, seeds: np.ndarray, settings: model.Settings) -> tuple[np.ndarray, Planes]:
    """All histograms get the narrowest's blur: that of a background of air and bone would hide a faint contrast."""
    if not settings.look_alikes:
        levels = sharpened(levels, seeds, settings.spacing)
    marked = [levels[seeds == kind + 1] for kind in range(seeds.max())]
    width = max(8.0, 2 * min(map(_bandwidth, marked)))
    looks = np.stack([_level_costs(each, width) for each in marked]).astype(np.float32)
    terrain = looks.copy()
    if len(marked) == 2 and not settings.look_alikes:
        # Paths take such levels for background, and their looks favour neither class. So a structure of them joins the
        # object only if the object encloses it.
        unlike = _unlike_the_object(*marked)
        looks[1, unlike] = looks[:, unlike].max(axis=0)
        terrain[1, unlike] = np.inf

    def by_level(table: np.ndarray) -> model.Looks:
        return lambda part: table.take(levels[part], axis=1)

    edges, hard = weighed_edges(levels, settings)
    balance = None if settings.look_alikes else VOLUME_BALANCE if min(seeds.shape) > 1 else SLICE_BALANCE
    return model.seeded_costs(by_level(looks), seeds, settings.spacing, balance, hard, by_level(terrain)), edges
