"""The thesis's random grids."""

import math

import numpy as np

from ..formats.errors import InputError
from ..formats.host.limits import check_size, require_memory
from ..formats.model.energy import Energy, Pairs


def random_grid(size: int, a: float, b: float, seed: int = 0) -> Energy:
    """`size` × `size` with 4 neighbours: node costs from N(0, a²), and each pair's θ01 and θ10 from |N(0, b²)|."""
    if not (0 <= a < math.inf and 0 <= b < math.inf):
        raise InputError(f"a and b are standard deviations, so they must be finite and not negative; got {a} and {b}")
    check_size(size**2, 2 * size**2)
    require_memory(100 * size**2, f"a grid of {size} × {size}")
    normal = np.random.default_rng(seed).normal
    ids = np.arange(size**2, dtype=np.int32).reshape(size, size)
    tail, head = np.concatenate((ids[:, :-1], ids[:-1]), axis=None), np.concatenate((ids[:, 1:], ids[1:]), axis=None)
    cost0, cost1 = normal(0, a, (2, ids.size))
    pairs = Pairs(tail, head, *abs(normal(0, b, (2, tail.size))))
    return Energy.from_columns(cost0, cost1, pairs).annotated(shape=ids.shape)
