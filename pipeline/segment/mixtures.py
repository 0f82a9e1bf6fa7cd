"""The colours of a class, as a mixture of Gaussians (Rother, Kolmogorov and Blake, 2004).

Colours have the shape (3, cells), and run from 0 to 255. A colour belongs to its likeliest Gaussian alone. Nothing here
is random, so the same colours always give the same mixture.
"""

from typing import NamedTuple, Self

import numpy as np

from ...formats.host.cores import map_blocks
from ...kernels.reductions import colours as kernels

GAUSSIANS = 5
MAX_SAMPLE = 10_000  # cells to which a mixture is fitted
MIN_VARIANCE = 4  # is added to each channel's, so that a flat colour has a spread too
SETTLING_ROUNDS = 3
NEVER = 1e30  # the cost under a mixture of no colours
# Fractions from 0 to 1, each moved a little: a fixed stride could fall in step with the image's rows.
_SPREAD = (np.arange(MAX_SAMPLE) + np.arange(MAX_SAMPLE) * 0.6180339887 % 1) / MAX_SAMPLE


def evenly_chosen(chosen: np.ndarray) -> np.ndarray:
    """The flat places of at most MAX_SAMPLE of the chosen cells, evenly spread."""
    cells = np.flatnonzero(chosen)
    return cells[(_SPREAD * cells.size).astype(np.intp)] if cells.size > MAX_SAMPLE else cells


def sample_of(colours: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return colours.take(evenly_chosen(chosen), axis=1)


class Mixture(NamedTuple):
    shares: np.ndarray  # (GAUSSIANS,); 0 for one that has no colours
    means: np.ndarray  # (GAUSSIANS, 3)
    covariances: np.ndarray  # (GAUSSIANS, 3, 3)

    @classmethod
    def of_groups(cls, sample: np.ndarray, groups: np.ndarray) -> Self:
        """One Gaussian for each group of colours."""
        members = (groups == np.arange(GAUSSIANS)[:, None]).astype(float)
        counts = members.sum(axis=1)
        members /= np.maximum(counts, 1)[:, None]
        colours = sample.astype(float)
        means = members @ colours.T
        moments = members @ (colours[:, None] * colours).reshape(9, -1).T
        covariances = moments.reshape(-1, 3, 3) - means[:, :, None] * means[:, None] + MIN_VARIANCE * np.eye(3)
        return cls(counts / max(1, groups.size), means, covariances)

    @classmethod
    def fitted(cls, sample: np.ndarray) -> Self:
        """The widest group is split across its principal axis, again and again (Orchard and Bouman, 1991)."""
        groups = np.zeros(sample.shape[1], np.int8)
        for new in range(1, GAUSSIANS):
            mixture = cls.of_groups(sample, groups)
            variances, axes = np.linalg.eigh(mixture.covariances)
            widest = int((variances[:, -1] * mixture.shares).argmax())
            axis = axes[widest, :, -1]
            groups[(groups == widest) & (axis @ sample > axis @ mixture.means[widest])] = new
        mixture = cls.of_groups(sample, groups)
        for _ in range(SETTLING_ROUNDS):
            mixture = mixture.refitted(sample)
        return mixture

    def _rows(self) -> np.ndarray:
        """For the kernel, of each Gaussian that has colours."""
        kept = self.shares > 0
        roots = np.linalg.cholesky(self.covariances[kept])
        constants = np.log(roots.diagonal(0, 1, 2).prod(axis=1) / self.shares[kept])
        whitening = np.linalg.inv(roots)[:, *np.tril_indices(3)] / np.sqrt(2)
        return np.column_stack((constants, self.means[kept], whitening)).astype(np.float32)

    def refitted(self, sample: np.ndarray) -> Self:
        """Each colour goes to its likeliest Gaussian, and each Gaussian is then fitted to its colours."""
        rows = self._rows()
        if not len(rows):
            return self.fitted(sample) if sample.size else self
        costs = np.full((len(rows), sample.shape[1]), NEVER, np.float32)
        for row, own in zip(rows, costs, strict=True):
            kernels.lower_to_gaussian(tuple(sample), row, own)
        return self.of_groups(sample, costs.argmin(axis=0))

    def costs(self, colours: np.ndarray) -> np.ndarray:
        """Minus the log of each colour's density, up to a constant, as float32."""
        rows = self._rows()
        costs = np.full(colours.shape[1], NEVER, np.float32)

        def fill(part: slice) -> None:
            for row in rows:
                kernels.lower_to_gaussian(tuple(colours[:, part]), row, costs[part])

        map_blocks(fill, costs.size, "weighing")
        return costs
