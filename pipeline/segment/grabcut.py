"""GrabCut (Rother, Kolmogorov and Blake, 2004): fitting mixtures to the labels, and cutting by them, in turn."""

from collections.abc import Sequence

import numpy as np

from . import colour, model
from .mixtures import Mixture, evenly_chosen


def _box_around(cells: np.ndarray) -> tuple[slice, ...]:
    """With a margin of one cell, which holds the fixed neighbours of those at its rim."""
    box = []
    for axis in range(3):
        places = np.flatnonzero(cells.any(axis=tuple(other for other in range(3) if other != axis)))
        box.append(slice(max(0, places[0] - 1), places[-1] + 2) if places.size else slice(0, 1))
    return tuple(box)


def samples(voxels: np.ndarray, labels: np.ndarray) -> list[np.ndarray]:
    """Colours of the background, and of the object."""
    places = (np.unravel_index(evenly_chosen(labels == kind), labels.shape) for kind in (0, 1))
    return [colour.planes_of(voxels[own]) for own in places]


class GrabCut:
    """It changes `labels` in place, where they are free. Only the box around those cells is ever cut.

    `voxels` have three channels last, from 0 to 255. `mixtures` are those of the background and of the object.
    """

    def __init__(
        self,
        voxels: np.ndarray,
        labels: np.ndarray,
        is_free: np.ndarray,
        mixtures: Sequence[Mixture],
        settings: model.Settings,
    ) -> None:
        self.voxels = voxels
        self.labels = labels
        self.mixtures = list(mixtures)
        box = _box_around(is_free)
        self.own_labels = labels[box]
        self.colours = colour.planes_of(voxels[box])
        shape = self.own_labels.shape
        edges, self.hard = colour.weighed_edges(self.colours, shape, settings.spacing, settings.smoothness)
        self.cuts = model.Cuts(edges)
        self.fixed = np.flatnonzero(~is_free[box])
        self.fixed_surplus = np.where(self.own_labels.flat[self.fixed], -self.hard, self.hard)

    def refit(self) -> None:
        own_samples = samples(self.voxels, self.labels)
        self.mixtures = [mixture.refitted(sample) for mixture, sample in zip(self.mixtures, own_samples, strict=True)]

    def surplus(self) -> np.ndarray:
        """Each cell's cost as the object, less that as the background."""
        surplus, as_object = (mixture.costs(self.colours) for mixture in self.mixtures)
        np.subtract(as_object, surplus, out=surplus)
        surplus *= model.UNITS
        whole = np.clip(surplus, -self.hard, self.hard, out=surplus).astype(np.int32)
        whole[self.fixed] = self.fixed_surplus
        return whole

    def cut(self) -> None:
        self.own_labels[...] = self.cuts.of_two(self.surplus())

    def iterate(self, rounds: int) -> None:
        for _ in range(rounds):
            self.refit()
            self.cut()
