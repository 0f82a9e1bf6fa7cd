"""What seeds say of the other cells: by their looks, and by where they lie (Price, Morse and Cohen, 2010).

Arrays have three axes; a photograph is one slice. Among seeds, 0 is free and class k has k + 1.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...formats.errors import InputError
from ...formats.host.cores import equal_parts, map_slices, share_count, side_by_side
from ...formats.host.progress import steps
from ...kernels.reductions import regions
from .sharpen import with_neighbors

MAX_CLASSES = 254
STEP = 16  # the length of the shortest step between two cells
FAR = 2**29
PASSES = 4  # each follows paths that turn once more
EDGE = 10.0  # crossing from one class's looks to another's is as far as this many times the image's longest side
PLACE = 4.5  # the cost of a class at another's seeds, in the unit of the looks: minus the log of a share
SURE = 6.0  # looks count for no more than this, since seeds show only some of each class


class Seeds(NamedTuple):
    classes: np.ndarray
    values: np.ndarray  # what the mask holds for each class


def seeds_of(marks: np.ndarray, several: bool, place_of: slice = slice(None)) -> Seeds:
    """From a label image. With two classes, the background is class 0 and the object class 1."""
    values = np.unique(marks[marks != 0])
    whole = np.nan_to_num(values.astype(float)).round()
    top = np.iinfo(np.uint16).max if several else 2
    if (wrong := ~(abs(values - whole) <= 0.02) | (whole < 0) | (whole > top)).any():  # a header's scaling blurs them
        value = values[wrong.argmax()]
        place = np.unravel_index(((marks == value) | (marks != marks)).argmax(), marks.shape)[place_of]
        remedy = "1 for object, 2 for background and 0 for free, or give --classes for several structures"
        raise InputError(
            f"the seed at {tuple(map(int, place))} is {value}; "
            f"use {f'whole numbers from 1 to {top}, and 0 for free' if several else remedy}"
        )
    found = np.unique(whole[whole > 0]).astype(np.uint16)
    for value, name in ((1, "object"), (2, "background")):
        if not several and value not in found:
            raise InputError(f"there is no {name} seed; paint some voxels with the label {value}")
    if not 2 <= found.size <= MAX_CLASSES:
        raise InputError(f"the seeds have {found.size} values; give 2 to {MAX_CLASSES}, one for the background")
    numbers = np.where(whole > 0, np.searchsorted(found, whole) + 1 if several else 3 - whole, 0)
    classes, marked = np.zeros(marks.shape, np.uint8), marks != 0
    classes[marked] = numbers[np.searchsorted(values, marks[marked])]
    return Seeds(classes, (found if several else np.arange(2)).astype(np.min_scalar_type(found[-1])))


def _heights(bins: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each cell's likelihood of one class, in ninths, summed over the 27 cells around it."""
    heights, ninths = np.empty(bins.shape, np.uint8), (9 * shares).round().astype(np.uint8)
    for part in steps(len(bins), "weighing", bins[0].size):
        heights[part] = ninths.take(bins[part])
    for axis in range(3):
        heights = with_neighbors(heights, axis, np.add)
    return heights


def _measure(
    distance: np.ndarray, heights: np.ndarray, seeds: np.ndarray, mark: int, spacing: tuple[float, ...]
) -> None:
    sides = np.minimum(np.divide(spacing, min(spacing)), 16)
    crossing = EDGE * STEP * max(sides * heights.shape)  # it takes three steps, each a third of the height
    lengths = np.array([*(STEP * sides), min(2**15, 4096 * crossing / (3 * 81**2))]).round().astype(np.int64)
    for part in steps(len(seeds), "measuring", seeds[0].size):
        np.multiply(seeds[part] != mark, np.int32(FAR), out=distance[part])
    for way in (1, -1) * (PASSES // 2):
        for rows in steps(distance.size // distance.shape[2], "measuring", distance.shape[2]):
            regions.geodesic_pass(heights, distance, lengths, rows.start, rows.stop - rows.start, way)


def seeded_costs(
    bins: np.ndarray, looks: np.ndarray, seeds: np.ndarray, spacing: tuple[float, ...], units: int, hard: int
) -> np.ndarray:
    """Each class's costs as int32, with `units` to a cost of 1. `looks` has each class's cost of each bin."""
    looks = looks - looks.min(axis=0)
    shares, costs = np.exp(-looks), np.empty((len(looks), *bins.shape), np.int32)
    shares /= shares.sum(axis=0)
    common = _heights(bins, shares[0]) if len(looks) == 2 else None  # two classes have the same slopes

    def measure(kinds: slice) -> None:
        for kind in range(kinds.start, kinds.stop):
            _measure(costs[kind], _heights(bins, shares[kind]) if common is None else common, seeds, kind + 1, spacing)

    side_by_side(
        [partial(measure, kinds) for kinds in equal_parts(len(looks), min(len(looks), share_count(bins.size)))]
    )
    by_bin = (units * np.minimum(looks, SURE)).astype(np.float32)

    def weigh(part: slice) -> None:
        distance, marked = costs[:, part].astype(np.float32), seeds[part] > 0
        nearest = distance.min(axis=0) + 1
        own = np.float32(units * PLACE) * (distance - nearest) / (distance + nearest) + by_bin.take(bins[part], axis=1)
        own -= own.min(axis=0)
        for kind, cost in enumerate(own, 1):
            cost[marked] = hard * (seeds[part][marked] != kind)
        costs[:, part] = own

    map_slices(weigh, bins, "weighing")
    return costs


def keep_seeded(labels: np.ndarray, seeds: np.ndarray | None, several: bool) -> np.ndarray:
    """Take away, in place, each piece that holds no seed, unless there are none. Returns each class's pieces.

    Of several classes, the nearest piece takes its place. Of two, only the object's pieces count.
    """
    starts = labels if seeds is None else seeds if several else (seeds == 2).view(np.uint8)
    starts = np.ones_like(labels) if several and seeds is None else starts
    reached = np.zeros_like(labels)
    queue = np.empty(labels.size, np.int32)
    pieces = np.zeros(256, np.int64)
    regions.find_pieces(labels, starts, reached, queue, pieces, several and seeds is not None)
    if not several:
        labels &= reached
    elif seeds is not None:  # what was taken over may have joined two pieces
        return keep_seeded(labels, None, several)
    return pieces


def cell_counts(labels: np.ndarray) -> list[int]:
    return [int(np.count_nonzero(labels == kind)) for kind in range(int(labels.max()) + 1)]
