"""Cases on which no constant was tuned, by which the constants are judged. Never tune one on these."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, spatial
from skimage import color, data

from .instances import Network, lattice, network

HARD = 10**6


def _grey(image: np.ndarray, zoom: float = 1) -> np.ndarray:
    grey = color.rgb2gray(image) if image.ndim == 3 else image / 255
    return ndimage.zoom(grey, zoom, order=1)


def _contrast(values: np.ndarray, tail: np.ndarray, head: np.ndarray, strength: float) -> np.ndarray:
    step = values.ravel()[tail] - values.ravel()[head]
    return 1 + strength * np.exp(-(step**2) / (2 * np.mean(step**2)))


def _blobs(shape: tuple[int, ...], width: int) -> np.ndarray:
    rng = np.random.default_rng(width)
    return (ndimage.gaussian_filter(rng.normal(size=shape), width) > 0) + rng.normal(0, 0.5, shape)


def thresholded(image: np.ndarray, strength: float, reach: int = 1) -> Network:
    """A terminal at every cell, and weights that follow the contrast."""
    tail, head, length = lattice(image.shape, reach)
    weight = _contrast(image, tail, head, strength) / length
    return network(100 * (image - image.mean()) / image.std(), tail, head, weight, weight)


def seeded(image: np.ndarray, spacing: int, reach: int = 1) -> Network:
    """Terminals only at the brightest and the darkest cells of a coarse grid."""
    tail, head, length = lattice(image.shape, reach)
    weight = _contrast(ndimage.gaussian_filter(image, 1), tail, head, 200) / length
    low, high = np.quantile(image, (0.3, 0.8))
    excess, coarse = np.zeros(image.shape), (slice(None, None, spacing),) * image.ndim
    excess[coarse] = HARD * ((image[coarse] > high).astype(int) - (image[coarse] < low))
    return network(excess, tail, head, weight, weight)


def boxed(image: np.ndarray) -> Network:
    """A frame of background, and a disc of object in the middle."""
    tail, head, length = lattice(image.shape, 2)
    weight = _contrast(image, tail, head, 50) / length
    radius = np.linalg.norm(np.indices(image.shape).T / image.shape - 0.5, axis=-1).T
    return network(HARD * ((radius < 0.06).astype(int) - (radius > 0.48)), tail, head, weight, weight)


def terrain(shape: tuple[int, int, int]) -> Network:
    """A closure: a block can go only with the five above it."""
    rng, ids = np.random.default_rng(3), np.arange(np.prod(shape)).reshape(shape)
    value = 900 * ndimage.gaussian_filter(rng.normal(size=shape), 3) + rng.normal(-2, 9, shape)
    below = ids[1:, 1:-1, 1:-1].ravel()
    head = (below[:, None] - shape[1] * shape[2] + [0, 1, -1, shape[2], -shape[2]]).ravel()
    return network(value, below.repeat(5), head, np.full(head.size, HARD), np.zeros(head.size))


def cloud(points: int, seeded_share: float) -> Network:
    """Each point of a cloud is joined to its six nearest neighbours."""
    rng = np.random.default_rng(points)
    places = rng.random((points, 3))
    field = np.sin(9 * places).sum(axis=1) + rng.normal(0, 0.7, points)
    head = spatial.KDTree(places).query(places, 7)[1][:, 1:].ravel()
    tail = np.arange(points).repeat(6)
    weight = _contrast(field, tail, head, 40)
    return network(50 * field / seeded_share * (rng.random(points) < seeded_share), tail, head, weight, weight)


CASES: dict[str, Callable[[], Network]] = {
    "coins": lambda: thresholded(_grey(data.coins(), 2), 150),
    "gravel": lambda: thresholded(_grey(data.gravel()), 120, 2),
    "page": lambda: thresholded(_grey(data.page()), 60),
    "galaxies": lambda: thresholded(_grey(data.hubble_deep_field()), 300),
    "small-moon": lambda: thresholded(_grey(data.moon(), 0.25), 200),
    "small-clock": lambda: thresholded(_grey(data.clock(), 0.15), 200, 2),
    "blobs6": lambda: thresholded(_blobs((90, 90, 90), 4), 60),
    "blobs18": lambda: thresholded(_blobs((50, 60, 60), 3), 25, 2),
    "cell-seeds": lambda: seeded(_grey(data.cell()), 25),
    "brick-seeds": lambda: seeded(_grey(data.brick()), 9, 2),
    "blob-seeds": lambda: seeded(_blobs((70, 70, 70), 5), 6),
    "rocket-box": lambda: boxed(_grey(data.rocket())),
    "stain-box": lambda: boxed(_grey(data.immunohistochemistry())),
    "terrain": lambda: terrain((30, 100, 100)),
    "cloud": lambda: cloud(150_000, 1),
    "small-cloud": lambda: cloud(8000, 1),
    "cloud-seeds": lambda: cloud(60_000, 0.02),
}
