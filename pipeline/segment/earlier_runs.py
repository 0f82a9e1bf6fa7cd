"""Telling whether a checkpoint of another release, whose model gave other costs, is of this segmentation.

The weights of the edges have stayed the same, and depend on the image, the spacing and the smoothness. So a checkpoint
with these weights and these seeds is of the same work.
"""

import numpy as np

from ...formats.model.energy import Energy
from ...formats.model.grid import Planes
from . import colour, grey
from .api import Segmentation
from .model import UNITS
from .seeds import BACKGROUND, OBJECT
from .sharpen import sharpened

TOLERANCE = 0.01  # of the mean weight, for runs whose images were scaled or rounded otherwise
MAX_FREE_COST = 11 * UNITS


def _has_weights(stored: Planes, edges: Planes, scale: int, tolerance: float) -> bool:
    if sorted(stored.offsets.tolist()) != sorted(edges.offsets.tolist()):
        return False
    pairs = zip(np.argsort(stored.offsets), np.argsort(edges.offsets), strict=True)
    apart = sum(abs(scale * stored.forward[theirs] - edges.forward[ours]).sum(dtype=float) for theirs, ours in pairs)
    return apart <= tolerance * edges.forward.sum(dtype=float)


def look_alikes_of_same_work(stored: Energy, work: Segmentation) -> bool | None:
    """None if the stored run is of another image, or other seeds or options. Otherwise, whether it has look-alikes."""
    marks, settings = work.seeds.marks, work.settings
    if not stored.planes or stored.node_count != marks.size:
        return None
    surplus = (stored.cost1 - stored.cost0).reshape(marks.shape)
    if not stored.is_integer:  # the runs on photographs, grey ones too, had floats and infinite seeds
        edges, _ = colour.weighed_edges(colour.planes_of(work.colours()), marks.shape, (1, 1, 1), settings.smoothness)
        has_seeds = np.array_equal(np.select([surplus == np.inf, surplus == -np.inf], [BACKGROUND, OBJECT]), marks)
        is_same = has_seeds and _has_weights(stored.planes, edges, UNITS, TOLERANCE)
        return bool(np.minimum(stored.cost0, stored.cost1).any()) if is_same else None
    if work.levels.shape[-1] != 1:
        return None
    look_alikes = bool(stored.cost0.any())  # no other run on a scan gave the background a cost
    levels = work.levels[..., 0] if look_alikes else sharpened(work.levels[..., 0], marks, settings.spacing)
    edges, hard = grey.weighed_edges(levels, settings._replace(look_alikes=look_alikes))
    seeded = np.select([surplus == hard, surplus == -hard], [BACKGROUND, OBJECT])
    known = slice(None) if hard > MAX_FREE_COST else marks > 0  # or a free cell may cost as much as a seed
    is_same = np.array_equal(seeded[known], marks[known])
    return look_alikes if is_same and _has_weights(stored.planes, edges, 1, TOLERANCE if look_alikes else 0) else None
