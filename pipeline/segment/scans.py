"""The costs of a scan's voxels and of the faces between them, in integers, built a few slices at a time."""

import math

import numpy as np

from ...formats.errors import InputError
from ...formats.host.cores import map_slices
from ...formats.host.limits import check_size, require_memory
from ...formats.host.progress import steps
from ...formats.instances.images import as_levels, usual_range
from ...formats.model.energy import Energy
from ...formats.model.grid import Planes, axis_steps, flat_offset
from ...kernels.overflow import INT32_MAX
from .model import seeded_costs
from .sharpen import sharpened

Range = tuple[float, float]
TOP_LEVEL, LEVELS_A_BIN = 4095, 16
UNITS = 64  # in a cost of 1
FACE_SHARE = 0.1  # of the smoothness: a surface has far more faces than an outline
SHARP_FACTOR = 2  # times that on a sharpened scan, whose edges cost next to nothing
FLAT_SHARE = 0.85  # of its faces, which are taken to be no edges


def grey_ranges(voxels: np.ndarray, seeds: np.ndarray) -> tuple[Range, Range]:
    """For the seeded model, and for look-alikes. Both cover the usual greys, and those of a class that is too rare.

    The second ends at such a class's median. It has to, since the checkpoints of that model hold its costs.
    """
    wide = narrow = usual = usual_range(voxels)
    for kind in range(1, seeds.max() + 1):
        finite = (marked := voxels[seeds == kind].astype(float))[np.isfinite(marked)]
        if finite.size and not usual[0] <= (median := float(np.median(finite))) <= usual[1]:
            margin = max(usual[0] - median, median - usual[1]) / 2
            wide = min(wide[0], median - margin), max(wide[1], median + margin)
            narrow = min(narrow[0], median), max(narrow[1], median)
    return wide, narrow


def grey_levels(voxels: np.ndarray, limits: Range) -> np.ndarray:
    """As uint16 in C order."""
    levels = np.empty(voxels.shape, np.uint16)
    map_slices(
        lambda part: np.copyto(levels[part], as_levels(voxels[part], limits, TOP_LEVEL).round(), "unsafe"),
        voxels,
        "scaling",
    )
    return levels


def _bandwidth(levels: np.ndarray) -> float:
    """By Silverman's rule."""
    return 1.06 * float(levels.std()) * levels.size**-0.2


def _bin_costs(levels: np.ndarray) -> np.ndarray:
    """Minus the log of each bin's share among these voxels, from a blurred histogram."""
    bins, width = np.arange((TOP_LEVEL + 1) // LEVELS_A_BIN), max(2.0, _bandwidth(levels) / LEVELS_A_BIN)
    counts = np.bincount(levels // LEVELS_A_BIN, minlength=bins.size)
    shares = counts @ np.exp(-0.5 * ((bins - bins[:, None]) / width) ** 2)
    return -np.log(shares / shares.sum() + 0.05 / bins.size)


def _level_costs(levels: np.ndarray, width: float) -> np.ndarray:
    """Likewise by level. The blur has long tails, so a grey that no seed has goes to the class that is nearest."""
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
    falloff = np.exp(-squares / (usual**2 if is_sharp else 2 * (squares @ counts) / counts.sum() or 1)) + 0.002
    planes = np.zeros((3, *levels.shape), np.int32)
    map_slices(fill, levels, "weighing")
    return planes


def _faces(levels: np.ndarray, spacing: tuple[float, ...], smoothness: float) -> tuple[np.ndarray, int]:
    """The weight of a face across each axis, which goes by its area, and a cost above that of all a voxel's faces."""
    check_size(levels.size, 3 * levels.size)
    require_memory(20 * levels.size, "a volume of {:,} voxels", levels.size)
    faces = UNITS * FACE_SHARE * smoothness * math.prod(spacing) ** (1 / 3) / np.array(spacing)
    if not 8 * faces.sum() < INT32_MAX // 4 or (smoothness and not faces.all()):
        raise InputError(f"the smoothness {smoothness} does not suit the spacing {spacing}; change one of them")
    return faces, 2 * math.ceil(1.002 * faces.sum()) + 7


def _by_looks(levels: np.ndarray, seeds: np.ndarray, hard: int) -> np.ndarray:
    marked = [levels[seeds == kind + 1] for kind in range(seeds.max())]
    looks = np.stack([_bin_costs(each) for each in marked])
    free, kinds = np.round(UNITS * (looks - looks.min(axis=0))), np.arange(len(looks))
    fixed = np.broadcast_to(hard * (kinds[:, None] != kinds)[..., None], (len(looks), *looks.shape))
    table = np.concatenate((free[:, None], fixed), axis=1).astype(np.int32)  # by class, seed and bin
    costs = np.empty((len(looks), *levels.shape), np.int32)
    for part in steps(len(levels), "weighing", levels[0].size):
        costs[:, part] = table[:, seeds[part], levels[part] // LEVELS_A_BIN]
    return costs


def _by_looks_and_place(levels: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...], hard: int) -> np.ndarray:
    """All classes are blurred as the narrowest is: a background of air and bone would hide a faint contrast."""
    marked = [levels[seeds == kind + 1] for kind in range(seeds.max())]
    width = max(8.0, 2 * min(map(_bandwidth, marked)))
    looks = np.stack([_level_costs(each, width) for each in marked])
    return seeded_costs(levels, looks, seeds, spacing, UNITS, hard)


def class_costs(
    levels: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...], smoothness: float, look_alikes: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The costs with the classes last, and a plane of weights for each axis."""
    faces, hard = _faces(levels, spacing, smoothness * (1 if look_alikes else SHARP_FACTOR))
    levels = levels if look_alikes else sharpened(levels, seeds, spacing)
    costs = _by_looks(levels, seeds, hard) if look_alikes else _by_looks_and_place(levels, seeds, spacing, hard)
    return np.moveaxis(costs, 0, -1), _weights(levels, faces, not look_alikes)


def energy(
    levels: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...], smoothness: float, look_alikes: bool
) -> Energy:
    """Label 1 is the object."""
    shape, axes = levels.shape, [axis for axis, side in enumerate(levels.shape) if side > 1]
    costs, planes = class_costs(levels, seeds, spacing, smoothness, look_alikes)
    moves = tuple(axis_steps(3)[axis] for axis in axes)
    weights = (planes if len(axes) == 3 else planes[axes]).reshape(len(axes), -1)
    edges = Planes(np.array([flat_offset(shape, move) for move in moves], np.int64), weights, weights, shape, moves)
    cost0, cost1 = costs[..., 0].ravel(), costs[..., 1].ravel()
    if not look_alikes:  # zeros take no memory; the other model's columns are those that its checkpoints hold
        cost0, cost1 = np.zeros(cost0.size, np.int32), cost1 - cost0
    return Energy.from_columns(cost0, cost1, edges).annotated(shape=shape)
