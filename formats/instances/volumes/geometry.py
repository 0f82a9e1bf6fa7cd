"""Where a volume's voxels lie, whatever file they came from."""

import itertools
import math
from collections.abc import Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...host.limits import require_room_to_segment

MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "µm": 1e-3, "nm": 1e-6, "Å": 1e-7, "inch": 25.4}
_SPELLINGS = {
    "meter": "m",
    "micron": "µm",
    "micrometer": "µm",
    "millimeter": "mm",
    "centimeter": "cm",
    "nanometer": "nm",
    "angstrom": "Å",
    "um": "µm",
    "μm": "µm",
    "\\u00b5m": "µm",
    "å": "Å",
}
CUBES = (1.0, 1.0, 1.0)
LPS = np.diag([-1.0, -1, 1, 1])  # between ITK's space and NIfTI's, either way


class ChannelError(InputError):
    """A file with several images, or several values for each cell, of which one has to be picked."""

    def __init__(self, fact: str, count: int = 1) -> None:
        super().__init__(f"{fact}; pick one with --channel, from 0 to {count - 1}")
        self.fact = fact


class Channels(NamedTuple):
    """What a file says of its axes that are not space."""

    names: str = ""
    are_colours: bool = False
    as_axis: int | None = None  # if the channels of one slice may really be slices: their place among (z, y, x)


class Volume(NamedTuple):
    """The axes of `voxels` are (z, y, x, channel): the file's slowest first. `spacing` is in `unit`.

    An affine takes (x, y, z) to millimetres towards the right, anterior and superior. A NIfTI file may have two,
    the preferred one first; a TIFF file has none.
    """

    voxels: np.ndarray
    form: str
    shape: tuple[int, ...]  # as the format's own library gives it, less an axis of channels
    channels: Channels = Channels()
    spacing: tuple[float, ...] = CUBES
    unit: str | None = None
    affines: tuple[np.ndarray, ...] = ()
    header: Any = None  # of a NIfTI file
    palette: np.ndarray | None = None  # RGBA rows, if the voxels are indices into it
    segments: Mapping[int, Mapping[str, str]] = {}  # by label: 3D Slicer's name, colour and other fields

    @property
    def sides(self) -> tuple[int, ...]:
        return self.voxels.shape[:3]

    def as_slices(self) -> "Volume":
        """With its channels as the third axis of space."""
        voxels = np.moveaxis(self.voxels[0], -1, self.channels.as_axis or 0)
        return self._replace(voxels=voxels[..., None], shape=voxels.shape, channels=Channels())

    def affine(self) -> np.ndarray:
        """A file that states no place lies where ITK puts it: at the origin, along the axes of its space."""
        sizes = np.multiply(self.spacing[::-1], MILLIMETRES[self.unit or "mm"])
        return self.affines[0] if self.affines else LPS @ np.diag([*sizes, 1])


def unit_named(name: object) -> str | None:
    word = str(name).lower().removesuffix("s").replace("metre", "meter")
    unit = _SPELLINGS.get(word, word)
    return unit if unit in MILLIMETRES else None


def usable(affines: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    return tuple(each for each in affines if np.isfinite(each).all() and np.linalg.matrix_rank(each[:3, :3]) == 3)


def three_sizes(sizes: Sequence[float]) -> tuple[float, ...]:
    """A single slice is as thick as its pixels are wide. Sizes that cannot be give way to cubes."""
    sizes = [abs(float(size)) for size in sizes]
    if not all(0 < size < math.inf for size in sizes):
        warn(f"the file's spacing is {sizes}, so voxels are taken as cubes; give --spacing")
        return CUBES
    return (min(sizes),) * (3 - len(sizes)) + tuple(sizes)


def require_room(shape: Sequence[int], others: Container[int], dtype: Any) -> None:
    """From a file's header. `others` are the axes that are not space."""
    space = tuple(side for axis, side in enumerate(shape) if axis not in others)
    require_room_to_segment(space, math.prod(shape) * np.dtype(dtype).itemsize)


def with_channels_last(voxels: np.ndarray, others: dict[int, str], channel: int | None) -> tuple[np.ndarray, Channels]:
    """The axes that `others` names become one. `channel` counts through them, the last fastest, and keeps only one."""
    axes = sorted(others)
    sides = [voxels.shape[axis] for axis in axes]
    voxels = np.moveaxis(voxels, axes, range(-len(axes), 0))
    count = math.prod(sides)
    if channel is None or (channel, count) == (0, 1):
        names = " and ".join(f"{others[axis]} ({side})" for axis, side in zip(axes, sides, strict=True) if side > 1)
        return voxels.reshape(*voxels.shape[: voxels.ndim - len(axes)], count), Channels(names)
    if channel >= count:
        raise InputError(f"there is no channel {channel}; it has {count}, and --channel counts from 0")
    return voxels[..., *np.unravel_index(channel, sides), None].copy("K"), Channels()


def nearest_axes(affine: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """For each of the affine's axes, the axis of its target that it runs along most nearly, and its sign there."""
    turn = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    axes = max(itertools.permutations(range(3)), key=lambda axes: abs(turn[axes, range(3)]).sum())
    return axes, np.where(turn[axes, range(3)] < 0, -1, 1)


def orientation(affine: np.ndarray) -> str:
    return "".join(("RAS", "LPI")[int(sign < 0)][axis] for axis, sign in zip(*nearest_axes(affine), strict=True))


def reversed_axes(voxels: np.ndarray) -> np.ndarray:
    """Of three axes. A single slice stays one."""
    return voxels.transpose(0, 2, 1) if len(voxels) == 1 else voxels.T
