"""What seeds say of the other cells: by their looks, and by where they lie (Price, Morse and Cohen, 2010).

Arrays have three axes; a photograph is one slice. Among seeds, 0 is free and class k has k + 1. With two classes, the
background is class 0 and the object class 1. Costs are int32, with the classes on their first axis.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...formats.errors import InputError
from ...formats.host.cores import equal_parts, map_slices, share_count, side_by_side
from ...formats.host.progress import steps
from ...formats.model.energy import Energy
from ...formats.model.grid import Planes
from ...kernels.overflow import INT32_MAX
from ...kernels.reductions import regions
from ..labeling.expand import expand
from ..solver.api import Solver
from .seeds import OBJECT
from .sharpen import with_neighbors

UNITS = 64  # in a cost of 1, which is that of a share of 1/e
FACE_SHARE = 0.1  # of the smoothness: a surface has far more faces than an outline
LEAST_WEIGHT = 0.002  # the share of its weight that an edge keeps across any contrast
STEP = 16  # the length of the shortest step between two cells
FAR = 2**29
PASSES = 4  # each follows paths that turn once more
Looks = Callable[[slice], np.ndarray]  # for some slices, minus the log of each cell's likelihood in each class


class Balance(NamedTuple):
    """How a model weighs a cell's place against its looks."""

    edge: float  # crossing from one class's looks to another's is as far as this many times the image's longest side
    place: float  # the cost of a class at another's seeds
    sure: float  # looks cost no more than this, since seeds show only some of each class


class Settings(NamedTuple):
    spacing: tuple[float, ...]
    smoothness: float
    look_alikes: bool


def cost_of_a_seed(weights: np.ndarray) -> int:
    """A cost above that of all a cell's edges, from the greatest weight along each step. No cut pays it."""
    if not 8 * weights.sum() < INT32_MAX // 4 or (weights.any() and not weights.all()):
        raise InputError("the smoothness is too large, or does not suit the spacing; change one of them")
    return 2 * int(np.ceil((1 + LEAST_WEIGHT) * weights.sum())) + 2 * weights.size + 1


def _heights(looks: Looks, shape: tuple[int, ...], count: int) -> np.ndarray:
    """Each cell's likelihood of each of the first classes, in ninths, summed over the 27 cells around it."""
    heights = np.empty((count, *shape), np.uint8)

    def fill(part: slice) -> None:
        own = looks(part)
        likelihoods = np.exp(own.min(axis=0) - own)
        heights[:, part] = 9 * likelihoods[:count] / likelihoods.sum(axis=0) + 0.5

    map_slices(fill, heights[0], "weighing")
    for axis in (1, 2, 3):
        heights = with_neighbors(heights, axis, np.add)
    return heights


def _distances(looks: Looks, seeds: np.ndarray, spacing: tuple[float, ...], edge: float) -> np.ndarray:
    """From each class's seeds, along paths that pay for a change of looks."""
    classes = int(seeds.max())
    heights = _heights(looks, seeds.shape, 1 if classes == 2 else classes)  # two classes have the same slopes
    distances = np.empty((classes, *seeds.shape), np.int32)
    sides = np.minimum(np.divide(spacing, min(spacing)), 16)
    crossing = edge * STEP * max(sides * seeds.shape)  # it takes three steps, each a third of the height
    lengths = np.array([*(STEP * sides), min(2**15, 4096 * crossing / (3 * 81**2))]).round().astype(np.int64)

    def measure(kinds: slice) -> None:
        for kind in range(kinds.start, kinds.stop):
            distance, own = distances[kind], heights[kind % len(heights)]
            for part in steps(len(seeds), "measuring", seeds[0].size):
                np.multiply(seeds[part] != kind + 1, np.int32(FAR), out=distance[part])
            for way in (1, -1) * (PASSES // 2):
                for rows in steps(seeds.size // seeds.shape[2], "measuring", seeds.shape[2]):
                    regions.geodesic_pass(own, distance, lengths, rows.start, rows.stop - rows.start, way)

    side_by_side([partial(measure, kinds) for kinds in equal_parts(classes, min(classes, share_count(seeds.size)))])
    return distances


def seeded_costs(
    looks: Looks,
    seeds: np.ndarray,
    spacing: tuple[float, ...],
    balance: Balance | None,
    hard: int,
    terrain: Looks | None = None,
) -> np.ndarray:
    """Without a balance, only the looks count. `hard` is the cost of a seed in another class.

    Paths pay for changes in the `terrain`, which by default is the looks.
    """
    if balance:
        costs = _distances(terrain or looks, seeds, spacing, balance.edge)
    else:
        costs = np.empty((seeds.max(), *seeds.shape), np.int32)

    def weigh(part: slice) -> None:
        own = looks(part)
        own = own - own.min(axis=0)
        if balance:
            distance = costs[:, part].astype(np.float32)
            nearest = distance.min(axis=0) + 1
            own = np.minimum(own, balance.sure) + balance.place * (distance - nearest) / (distance + nearest)
            own -= own.min(axis=0)
        own = np.minimum(UNITS * own + 0.5, hard)
        marked = seeds[part] > 0
        for kind, cost in enumerate(own, 1):
            cost[marked] = hard * (seeds[part][marked] != kind)
        costs[:, part] = own

    map_slices(weigh, seeds, "weighing")
    return costs


def binary_energy(surplus: np.ndarray, edges: Planes) -> Energy:
    """`surplus` is each cell's cost as the object, less that as the background. The zeros beside it take no memory."""
    return Energy.from_columns(np.zeros(surplus.size, np.int32), surplus.ravel(), edges).annotated(shape=edges.shape)


class Cuts:
    """Minima for one set of edges and changing costs. Each starts from the basis of the one before."""

    def __init__(self, edges: Planes) -> None:
        self.edges = edges
        self.solver: Solver | None = None

    def of_two(self, surplus: np.ndarray) -> np.ndarray:
        if self.solver is None:
            self.solver = Solver(binary_energy(surplus, self.edges))
        else:
            costs = np.zeros((surplus.size, 2), np.int32)
            costs[:, 1] = surplus.ravel()
            self.solver.update_unary(np.arange(surplus.size), costs)
        return np.array(self.solver.run().labels).reshape(self.edges.shape)

    def of_any(self, costs: np.ndarray) -> np.ndarray:
        """For more than two classes, the minimum is a local one."""
        if len(costs) == 2:
            return self.of_two(costs[1] - costs[0])
        weights = dict(zip(self.edges.steps, self.edges.forward.reshape(-1, *self.edges.shape), strict=True))
        potts = 1 - np.eye(len(costs), dtype=np.int32)
        return expand(np.moveaxis(costs, 0, -1), potts, weights=weights).labels.astype(np.uint8)


def keep_seeded(labels: np.ndarray, seeds: np.ndarray | None, several: bool) -> np.ndarray:
    """Take away, in place, each piece that holds no seed; with no `seeds`, keep all. Returns each class's pieces.

    Of several classes, the nearest piece takes its place. Of two, only the object's pieces count.
    """
    starts = labels if seeds is None else seeds if several else (seeds == OBJECT).view(np.uint8)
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
