"""A scan with its noise blurred away and its edges made steps again (Kramer and Bruckner, 1975).

Each voxel takes the least or the greatest level around it, whichever is nearer. So an edge lies halfway between its two
sides, wherever the seeds' greys would have put the threshold.
"""

from collections.abc import Callable

import numpy as np

from ...formats.host.cores import map_slices

CLEAN = 7  # a contrast of so many times the noise needs no blur, and keeps its thinnest parts; each halving needs one
MAX_BLURS = 4
MAX_SEEDS = 20_000  # that are looked at
SLAB = 16  # slices that are sharpened together


def with_neighbors(volume: np.ndarray, axis: int, combine: Callable[..., np.ndarray]) -> np.ndarray:
    """Each cell combined with the two beside it. At an end it stands in for the missing one."""
    combined = np.empty_like(volume)
    given, own = np.moveaxis(volume, axis, 0), np.moveaxis(combined, axis, 0)
    combine(given[1:], given[:-1], out=own[1:])
    combine(given[:1], given[:1], out=own[:1])
    combine(own[:-1], given[1:], out=own[:-1])
    combine(own[-1:], given[-1:], out=own[-1:])
    return combined


def _blurs_needed(levels: np.ndarray, seeds: np.ndarray) -> int:
    """The noise is that between neighbouring seeds, and the contrast that of a class to the nearest other seeds."""
    flat, marks = levels.ravel(), seeds.ravel()
    places = np.flatnonzero(marks > 0)
    noise = 0.0
    contrast = np.inf
    kinds = marks[places]
    for kind in np.unique(kinds):
        own, others = (each[:: each.size // MAX_SEEDS + 1] for each in (places[kinds == kind], places[kinds != kind]))
        later = np.minimum(own + np.array([[1], [levels.shape[2]], [levels[0].size]]), flat.size - 1)
        if (differences := abs(flat[later] - flat[own].astype(float))[marks[later] == kind]).size:
            noise = max(noise, float(np.median(differences)))
        contrast = min(contrast, np.percentile(abs(flat[others] - np.median(flat[own])), 25))
    return sum(bool(contrast * 2**blurs < CLEAN * noise) for blurs in range(MAX_BLURS))


def _sharpened(levels: np.ndarray, axes: list[int], blurs: int, reach: int) -> np.ndarray:
    for axis in axes * blurs:
        total = with_neighbors(levels, axis, np.add)
        total += levels
        total += 2
        levels = np.right_shift(total, 2, out=total)
    low = high = levels
    for axis in axes * reach:
        low, high = with_neighbors(low, axis, np.minimum), with_neighbors(high, axis, np.maximum)
    return low + (high - low) * (levels - low > high - levels)


def sharpened(levels: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...]) -> np.ndarray:
    """Of uint16 levels below 2¹⁴. Slices that lie far apart are not mixed."""
    sizes = {axis: size for axis, size in enumerate(spacing) if levels.shape[axis] > 1}
    axes, blurs = [axis for axis, size in sizes.items() if size < 2 * min(sizes.values())], _blurs_needed(levels, seeds)
    reach, sharp = 1 + bool(blurs), np.empty_like(levels)

    def fill(part: slice) -> None:
        first = max(0, part.start - blurs - reach)
        with_margins = _sharpened(levels[first : part.stop + blurs + reach], axes, blurs, reach)
        sharp[part] = with_margins[part.start - first : part.stop - first]

    map_slices(fill, levels, "sharpening", SLAB)
    return sharp
