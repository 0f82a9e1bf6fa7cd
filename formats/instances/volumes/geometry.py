"""Where a volume's voxels lie, whatever file they came from."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError, warn
from ...host.limits import check_size, require_memory

PLACE_TOLERANCE = 0.05  # of a voxel, at the far corners: programs store geometry in float32 and as quaternions
MILLIMETRES = {"m": 1e3, "cm": 10.0, "mm": 1.0, "µm": 1e-3, "nm": 1e-6, "Å": 1e-7, "inch": 25.4}
_SPELLINGS = {"meter": "m", "micron": "µm", "microns": "µm", "um": "µm", "μm": "µm", "\\u00b5m": "µm", "å": "Å"}
LPS = np.diag([-1.0, -1, 1, 1])  # between ITK's space and NIfTI's, either way


class Volume(NamedTuple):
    """The axes of `voxels` and `spacing` are (z, y, x): the file's slowest first. `spacing` is in `unit`.

    An affine takes (x, y, z) to millimetres towards the right, anterior and superior. A NIfTI file may have two,
    the preferred one first; a TIFF file has none.
    """

    voxels: np.ndarray
    form: str
    shape: tuple[int, ...]  # as the format's own library gives it, less an axis of channels
    spacing: tuple[float, ...] = (1.0, 1.0, 1.0)
    unit: str | None = None
    affines: tuple[np.ndarray, ...] = ()
    header: Any = None

    def affine(self) -> np.ndarray:
        """A file that states no place lies where ITK puts it: at the origin, along the axes of its space."""
        sizes = np.multiply(self.spacing[::-1], MILLIMETRES[self.unit or "mm"])
        return self.affines[0] if self.affines else LPS @ np.diag([*sizes, 1])


def unit_named(name: object) -> str | None:
    unit = _SPELLINGS.get(str(name).lower(), str(name).lower())
    return unit if unit in MILLIMETRES else None


def usable(affines: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
    return tuple(each for each in affines if np.isfinite(each).all() and np.linalg.matrix_rank(each[:3, :3]) == 3)


def three_sizes(sizes: Sequence[float]) -> tuple[float, ...]:
    """A single slice is as thick as its pixels are wide. Sizes that cannot be give way to cubes."""
    sizes = [abs(float(size)) for size in sizes]
    if not all(0 < size < math.inf for size in sizes):
        warn(f"the file's spacing is {sizes}, so voxels are taken as cubes; give --spacing")
        return 1.0, 1.0, 1.0
    return (min(sizes),) * (3 - len(sizes)) + tuple(sizes)


def require_room(shape: tuple[int, ...], dtype: Any) -> None:
    check_size(math.prod(shape), 0)
    require_memory(2 * math.prod(shape) * np.dtype(dtype).itemsize, "a volume of {:,} voxels", math.prod(shape))


def in_space(voxels: np.ndarray, others: dict[int, str], channel: int | None) -> np.ndarray:
    """Without the axes that are not space, which `others` names. `channel` counts through them, the last fastest."""
    sides = [voxels.shape[axis] for axis in sorted(others)]
    if (count := math.prod(sides)) > 1 and channel is None:
        names = " and ".join(
            f"{name} ({voxels.shape[axis]})" for axis, name in others.items() if voxels.shape[axis] > 1
        )
        raise InputError(f"it has an axis that is not space: {names}; pick one with --channel, from 0 to {count - 1}")
    if not 0 <= (channel or 0) < count:
        raise InputError(f"there is no channel {channel}; it has {count}, and --channel counts from 0")
    picks = dict(zip(sorted(others), np.unravel_index(channel or 0, sides) if sides else (), strict=True))
    chosen = voxels[tuple(picks.get(axis, slice(None)) for axis in range(voxels.ndim))]
    return chosen.copy("K") if count > 1 else chosen


def nearest_axes(affine: np.ndarray) -> tuple[tuple[int, ...], np.ndarray]:
    """For each of the affine's axes, the axis of its target that it runs along most nearly, and its sign there."""
    turn = affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0)
    axes = max(itertools.permutations(range(3)), key=lambda axes: abs(turn[axes, range(3)]).sum())
    return axes, np.where(turn[axes, range(3)] < 0, -1, 1)


def orientation(affine: np.ndarray) -> str:
    return "".join(("RAS", "LPI")[int(sign < 0)][axis] for axis, sign in zip(*nearest_axes(affine), strict=True))


def _placed(seeds: Volume, scan: Volume, to_scan: np.ndarray) -> np.ndarray | None:
    """The seeds on the scan's grid, if their axes are its own, in any order and direction."""
    axes, signs = nearest_axes(to_scan)
    sides = np.array(seeds.voxels.shape[::-1])
    exact = np.eye(4)
    exact[:3, :3], exact[:3, 3] = 0, to_scan[:3, 3].round()
    exact[axes, range(3)] = signs
    if (abs(to_scan - exact) @ (*(sides - 1), 1)).max() > PLACE_TOLERANCE:
        return None
    corners = (exact @ np.array([[0, 0, 0, 1], [*(sides - 1), 1]]).T)[2::-1].astype(int)
    low, beyond = corners.min(axis=1), np.array(scan.voxels.shape) - 1 - corners.max(axis=1)
    margins = np.stack((low, beyond), axis=1)
    if (margins < 0).any() or (margins.any() and seeds.form != "itk"):  # 3D Slicer may crop seeds to their extent
        return None
    turned = np.flip(seeds.voxels.T, tuple(np.flatnonzero(signs < 0))).transpose(np.argsort(axes)).T
    return np.pad(turned, margins) if margins.any() else turned


def _wrong_shape(seeds: Volume, scan: Volume) -> InputError:
    turned = sorted(seeds.voxels.shape) == sorted(scan.voxels.shape)
    return InputError(
        f"the seeds have the shape {seeds.shape} and the scan has {scan.shape}; "
        + ("their axes are in another order: save both in one orientation" if turned else "draw them on this scan")
    )


def _by_affines(seeds: Volume, scan: Volume) -> np.ndarray:
    for theirs, ours in itertools.product(scan.affines, seeds.affines):
        if (placed := _placed(seeds, scan, np.linalg.solve(theirs, ours))) is not None:
            return placed
    if seeds.voxels.shape != scan.voxels.shape:
        raise _wrong_shape(seeds, scan)
    if len(codes := dict.fromkeys(orientation(each.affine()) for each in (seeds, scan))) > 1:
        words = "the seeds have the orientation {} and the scan has {}, and they lie elsewhere; draw them on this scan"
        raise InputError(words.format(*codes))
    apart = (abs(seeds.affine() - scan.affine()) @ (*scan.voxels.shape[::-1], 1)).max()
    raise InputError(
        f"the seeds' affine puts voxels up to {apart:.3g} mm from the scan's, so they have another position, spacing "
        "or orientation; resample them onto the scan"
    )


def reversed_axes(voxels: np.ndarray) -> np.ndarray:
    """A single slice stays one."""
    return voxels.transpose(0, 2, 1) if len(voxels) == 1 else voxels.T


def line_up(seeds: Volume, scan: Volume) -> tuple[np.ndarray, bool]:
    """The seeds on the scan's grid, and whether their axes were reversed for want of a stated order.

    An array in .npy is in the order that the other file's library gives, which for NIfTI is (x, y, z).
    """
    if seeds.affines and scan.affines:
        return _by_affines(seeds, scan), False
    forms = {seeds.form, scan.form}
    expected, options = forms == {"npy", "nifti"}, {False: seeds.voxels, True: reversed_axes(seeds.voxels)}
    fitting = [way for way in (expected, not expected) if options[way].shape == scan.voxels.shape]
    if not fitting and options[expected].squeeze().shape == scan.voxels.squeeze().shape:
        return options[expected].reshape(scan.voxels.shape), expected
    if not fitting or (fitting[0] != expected and len(forms) == 1):
        raise _wrong_shape(seeds, scan)
    if fitting[0] != expected:
        warn("the seeds fit the scan only with their axes in reverse order, and were taken so; check the overlay")
    elif len(fitting) == 2 and "npy" in forms and forms & {"nifti", "itk"}:
        order = "(x, y, z), as nibabel" if expected else "(z, y, x), as SimpleITK"
        warn(f"the axis order of the .npy file is ambiguous; it was taken as {order} gives it; check the overlay")
    return options[fitting[0]], fitting[0]
