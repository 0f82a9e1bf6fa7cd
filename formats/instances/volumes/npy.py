"""NumPy's arrays, which say nothing of their axes. They are taken as (z, y, x) until another file says otherwise."""

from pathlib import Path

import numpy as np

from ...access.archives import open_input
from ...access.atomic import atomic
from .geometry import Volume, in_space, reversed_axes


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    """Axes beyond three are the shortest ones."""
    with open_input(path) as file:
        voxels = np.lib.format.read_array(file)
    shortest = sorted(range(voxels.ndim)[::-1], key=lambda axis: voxels.shape[axis])[: max(0, voxels.ndim - 3)]
    space = in_space(voxels, {axis: f"axis {axis}" for axis in shortest}, channel)
    return Volume(space, "npy", space.shape)


def write(path: Path, mask: np.ndarray, like: Volume) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        np.save(file, (reversed_axes(mask) if like.form == "nifti" else mask).reshape(like.shape[:3]))
