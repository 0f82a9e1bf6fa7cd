"""Putting seeds on the grid of their scan. Seeds have no axis of channels here."""

import itertools
from typing import NamedTuple

import numpy as np

from ...errors import InputError, warn
from .geometry import MILLIMETRES, Volume, nearest_axes, orientation, reversed_axes

PLACE_TOLERANCE = 0.05  # of a voxel, at the far corners: programs store geometry in float32 and as quaternions


class Aligned(NamedTuple):
    labels: np.ndarray
    affines: tuple[np.ndarray, ...]  # the scan's, with the one that the seeds have matched first
    is_reversed: bool = False  # whether the seeds' axes were, for want of a stated order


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
    low, beyond = corners.min(axis=1), np.array(scan.sides) - 1 - corners.max(axis=1)
    margins = np.stack((low, beyond), axis=1)
    if (margins < 0).any() or (margins.any() and seeds.form != "itk"):  # 3D Slicer may crop seeds to their extent
        return None
    turned = np.flip(seeds.voxels.T, tuple(np.flatnonzero(signs < 0))).transpose(np.argsort(axes)).T
    return np.pad(turned, margins) if margins.any() else turned


def _wrong_shape(seeds: Volume, scan: Volume) -> InputError:
    turned = sorted(seeds.voxels.shape) == sorted(scan.sides)
    if "picture" in (seeds.form, scan.form) and len(seeds.voxels) == len(scan.voxels):
        sizes = (f"{each.sides[2]} × {each.sides[1]}" for each in (seeds, scan))
        return InputError("the seeds are {} pixels and the image is {}; draw them on this image".format(*sizes))
    return InputError(
        f"the seeds have the shape {seeds.shape} and the scan has {scan.shape}; "
        + ("their axes are in another order: save both in one orientation" if turned else "draw them on this scan")
    )


def _by_place(seeds: Volume, scan: Volume) -> Aligned | None:
    """Viewers ignore units, so seeds may have the scan's very numbers in another unit."""
    as_in_the_scan = np.diag([*[MILLIMETRES[scan.unit or "mm"] / MILLIMETRES[seeds.unit or "mm"]] * 3, 1])
    own = [*seeds.affines, *(as_in_the_scan @ affine for affine in seeds.affines)]
    for theirs, ours in itertools.product(scan.affines or [scan.affine()], own):
        if (placed := _placed(seeds, scan, np.linalg.solve(theirs, ours))) is not None:
            return Aligned(placed, tuple(sorted(scan.affines, key=lambda affine: affine is not theirs)))
    return None


def _wrong_place(seeds: Volume, scan: Volume) -> InputError:
    if seeds.sides != scan.sides:
        return _wrong_shape(seeds, scan)
    if len(codes := dict.fromkeys(orientation(each.affine()) for each in (seeds, scan))) > 1:
        words = "the seeds have the orientation {} and the scan has {}, and they lie elsewhere; draw them on this scan"
        return InputError(words.format(*codes))
    apart = (abs(seeds.affine() - scan.affine()) @ (*scan.sides[::-1], 1)).max()
    return InputError(
        f"the seeds' affine puts voxels up to {apart:.3g} mm from the scan's, so they have another position, spacing "
        "or orientation; resample them onto the scan"
    )


def _by_axes(seeds: Volume, scan: Volume) -> Aligned | None:
    """A plain array is in the order that the other file's library gives, which for NIfTI is (x, y, z)."""
    forms = {seeds.form, scan.form}
    expected = forms == {"array", "nifti"}
    options = {False: seeds.voxels, True: reversed_axes(seeds.voxels)}
    has_no_fixed_order = forms == {"itk"} or (len(forms) == 2 and "picture" not in forms)
    ways = (expected, not expected) if has_no_fixed_order else (expected,)
    fitting = [way for way in ways if options[way].shape == scan.sides]
    if not fitting:
        is_one_slice = options[expected].squeeze().shape == tuple(side for side in scan.sides if side > 1)
        return Aligned(options[expected].reshape(scan.sides), scan.affines, expected) if is_one_slice else None
    if fitting[0] != expected:
        warn("the seeds fit the scan only with their axes in reverse order, and were taken so; check the overlay")
    elif len(fitting) == 2 and "array" in forms and forms & {"nifti", "itk"}:
        order = "(x, y, z), as nibabel" if expected else "(z, y, x), as SimpleITK"
        warn(f"the axis order of the plain array is ambiguous; it was taken as {order} gives it; check the overlay")
    return Aligned(options[fitting[0]], scan.affines, fitting[0])


def line_up(seeds: Volume, scan: Volume) -> Aligned:
    """By their places if both files state one, and otherwise by their axes.

    Seeds that cover only a part of a scan with no place were drawn where a viewer puts that scan.
    """
    if seeds.affines and scan.affines:
        if aligned := _by_place(seeds, scan):
            return aligned
        raise _wrong_place(seeds, scan)
    if aligned := _by_axes(seeds, scan) or _by_place(seeds, scan):
        return aligned
    raise _wrong_shape(seeds, scan)
