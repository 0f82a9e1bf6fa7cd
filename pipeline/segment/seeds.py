"""Seeds as the models take them, from an array of labels and a box."""

import numbers
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from ...formats.errors import InputError, warn

MAX_CLASSES = 254
NEARLY_ALL = 0.9  # of the cells
BACKGROUND, OBJECT = 1, 2  # the marks of classes 0 and 1. The user's labels for them are the other way round.


class Seeds(NamedTuple):
    marks: np.ndarray  # uint8 of three axes: 0 is free, and class k has k + 1
    values: np.ndarray  # what the mask holds for each class
    several: bool  # whether the classes are the user's own, and not a background and an object


def _whole_values(labels: np.ndarray, values: np.ndarray, several: bool, axes: slice) -> np.ndarray:
    whole = np.nan_to_num(values.astype(float)).round()
    top = np.iinfo(np.uint16).max if several else 2
    wrong = ~(abs(values - whole) <= 0.02) | (whole < 0) | (whole > top)  # a header's scaling blurs them
    if wrong.any():
        value = values[wrong.argmax()]
        place = np.unravel_index(((labels == value) | (labels != labels)).argmax(), labels.shape)[axes]
        remedy = "1 for object, 2 for background and 0 for free, or give --classes for several structures"
        raise InputError(
            f"the seed at {tuple(map(int, place))} is {value}; "
            f"use {f'whole numbers from 1 to {top}, and 0 for free' if several else remedy}"
        )
    return whole


def outside_of(box: Sequence[int], shape: tuple[int, ...]) -> np.ndarray:
    """A box has its corner and then its size, the last axis first. Four numbers reach through all slices."""
    is_whole = isinstance(box, Collection) and all(
        isinstance(number, numbers.Real) and number % 1 == 0 for number in box
    )
    if not is_whole or len(box) not in (4, 6):
        raise InputError(f"the box is {box!r}; give whole numbers (x, y, width, height), or in 3D also z and depth")
    corner, size = np.array(box, int).reshape(2, -1)[:, ::-1]
    outside = np.ones(shape, bool)
    inside = [slice(max(0, start), max(0, start + side)) for start, side in zip(corner, size, strict=True)]
    outside[(slice(None), *inside)[-3:]] = False
    if outside.all():
        sides = " × ".join(map(str, shape[::-1][: len(size)]))
        raise InputError(f"the box {tuple(map(int, box))} holds no cell of the image, which is {sides}")
    return outside


def seeds_of(
    labels: np.ndarray | None,
    box: Sequence[int] | None,
    shape: tuple[int, ...],
    several: bool,
    axes: slice = slice(None),
) -> Seeds:
    """`shape` has three axes, and the labels may lack the first. A message gives a cell's place along `axes`."""
    if labels is None and box is None:
        raise InputError("give seeds, a box or both")
    if several and box is not None:
        raise InputError("a box does not go with classes, since none of them is the background; mark that with seeds")
    marks, found = np.zeros(shape, np.uint8), np.empty(0, np.uint16)
    if labels is not None:
        is_marked = labels != 0
        values = np.unique(labels[is_marked])
        whole = _whole_values(labels, values, several, axes)
        found = np.unique(whole[whole > 0]).astype(np.uint16)
        if several and not 2 <= found.size <= MAX_CLASSES:
            raise InputError(f"the seeds have {found.size} values; give 2 to {MAX_CLASSES}, one for the background")
        own_marks = np.where(whole > 0, np.searchsorted(found, whole) + 1 if several else 3 - whole, 0)
        marks.reshape(labels.shape)[is_marked] = own_marks[np.searchsorted(values, labels[is_marked])]
        counts = np.bincount(marks[marks > 0], minlength=2)
        if counts.sum() == marks.size or (several and counts.max() > NEARLY_ALL * marks.size):
            common = found[counts.argmax() - 1] if several else 3 - counts.argmax()
            warn(
                f"the value {common} marks {counts.max() / marks.size:.0%} of all cells as seeds, and "
                f"{marks.size - counts.sum():,} cells are free; if it means 'unmarked', change it to 0"
            )
    if several:
        return Seeds(marks, found.astype(np.min_scalar_type(found[-1])), several)
    if box is not None:
        outside = outside_of(box, shape)
        if (marks[outside] == OBJECT).any():
            raise InputError("there are object seeds outside the box, where all is background; make the box larger")
        marks[outside] = BACKGROUND
    elif 1 not in found:
        raise InputError("there is no object seed; paint some cells with the label 1, or give a box")
    if not (marks == BACKGROUND).any():
        remedy = "paint some cells with the label 2" if box is None else "leave some of the image outside the box"
        raise InputError(f"there is no background seed; {remedy}")
    if marks.all() and 1 not in found:
        raise InputError("every cell is a background seed; leave those of the object free")
    return Seeds(marks, np.arange(2, dtype=np.uint8), several)
