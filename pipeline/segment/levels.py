"""An image's values, of any type and range, as the levels of the grey model or the colours of the mixtures."""

from typing import NamedTuple

import numpy as np

from ...formats.errors import InputError
from ...formats.host.cores import map_slices

Range = tuple[float, float]
TOP_LEVEL = 4095
OUTLIERS = 0.001  # the share of cells, at each end, that may be saturated or dead
MAX_SAMPLES = 1 << 21
FILL_DISTANCE = 20  # one value that lies so many ranges away from all others stands for "no data"


class Scale(NamedTuple):
    shown: Range  # is mapped to the levels, and other values are clipped to it
    sound: Range  # a value outside this is a dead or saturated cell


def _usual(sample: np.ndarray) -> np.ndarray:
    """A sorted sample, less the few values that lie a whole range away from the rest."""
    rare = min(1 + int(OUTLIERS * sample.size), (sample.size - 1) // 2)
    low, high = sample[rare], sample[-1 - rare]
    return sample[(sample >= 2 * low - high) & (sample <= 2 * high - low)] if low < high else sample


def _shown_range(usual: np.ndarray) -> Range:
    """A fill value at either end is drawn in to one range from the data, so that it does not flatten that."""
    start, stop = np.searchsorted(usual, usual[0], "right"), np.searchsorted(usual, usual[-1], "left")
    for rest in (usual[start:], usual[:stop], usual[start:stop]):
        if rest.size:
            low, high = _usual(rest)[[0, -1]]
            gaps = [gap for gap in (rest[0] - usual[0], usual[-1] - rest[-1]) if gap]
            if min(gaps) > FILL_DISTANCE * (high - low) > 0:
                return max(usual[0], 2 * low - high), min(usual[-1], 2 * high - low)
    return usual[0], usual[-1]


def _scale_of(values: np.ndarray, marked: list[np.ndarray]) -> Scale:
    """It covers the usual values, and any class that is too rare to be among them. `marked` are each class's values."""
    sample = values.ravel("K")[:: values.size // MAX_SAMPLES | 1].astype(float)
    finite = np.sort(sample[np.isfinite(sample)])
    if not finite.size:
        raise InputError("the image has no finite value")
    usual = _usual(finite)
    low, high = _shown_range(usual)
    for own in marked:
        own = own[np.isfinite(own)].astype(float)
        median = np.median(own) if own.size else usual[0]
        margin = max(usual[0] - median, median - usual[-1]) / 2
        if margin > 0:
            low, high = min(low, median - margin), max(high, median + margin)
    return Scale((low, high), (min(low, usual[0]), max(high, usual[-1])))


def _scaled(values: np.ndarray, scale: Scale, top: int) -> np.ndarray:
    """From 0 to `top`, as floats. A value that is not sound, or NaN, gives way to its neighbours' median."""
    low, high = scale.shown
    levels = top * (values.astype(float).clip(low, high) - low) / (high - low or 1)
    is_sound = (values >= scale.sound[0]) & (values <= scale.sound[1])
    odd = np.unravel_index(np.flatnonzero(~is_sound), values.shape)
    moves = np.eye(values.ndim, dtype=int)
    places = [np.ravel_multi_index(tuple(odd + move[:, None]), values.shape, "clip") for move in (*moves, *-moves)]
    around = np.sort(levels.take(places), axis=0)  # NaN comes last
    levels[odd] = np.take_along_axis(around, np.isfinite(around).sum(axis=0, keepdims=True) // 2, 0)[0]
    return np.nan_to_num(levels, copy=False, nan=0)


def as_levels(voxels: np.ndarray, seeds: np.ndarray, focus: np.ndarray | None = None) -> np.ndarray:
    """Voxels with their channels last. One channel becomes uint16 levels, and three become float32 from 0 to 255.

    Values far from all those of the cells in `focus` are clipped, so that air beside a box costs it no contrast.
    """
    is_grey = voxels.shape[-1] == 1
    scale = _scale_of(voxels, [voxels[seeds == kind + 1] for kind in range(seeds.max())])
    if focus is not None:
        low, high = _scale_of(voxels[focus], []).shown
        margin = (high - low) / 2 or np.inf
        scale = scale._replace(shown=(max(scale.shown[0], low - margin), min(scale.shown[1], high + margin)))
    levels = np.empty(voxels.shape, np.uint16 if is_grey else np.float32)

    def fill(part: slice) -> None:
        for channel in range(voxels.shape[-1]):
            scaled = _scaled(voxels[part, ..., channel], scale, TOP_LEVEL if is_grey else 255)
            levels[part, ..., channel] = scaled.round() if is_grey else scaled

    map_slices(fill, voxels, "scaling")
    return levels
