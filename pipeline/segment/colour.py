"""The costs of a colour image's cells and edges. Colours are as `mixtures.py` has them."""

import math
from collections.abc import Sequence

import numpy as np

from ...formats.model.grid import Planes, Stencil, Step, axis_steps, stencil_of
from ...kernels.reductions.colours import add_squared_difference
from . import model
from .mixtures import Mixture, sample_of
from .model import LEAST_WEIGHT, UNITS

BALANCE = model.Balance(edge=0.5, place=8, sure=6)
REFITS = 2  # how often the mixtures are fitted again to a cut, before the last one
MAX_LOOKS = 17  # the cost of a colour that a class has not shown: that of a 5% share, spread evenly over all colours


def planes_of(voxels: np.ndarray) -> np.ndarray:
    """From cells that have their three channels last."""
    return np.moveaxis(voxels, -1, 0).astype(np.float32, order="C").reshape(3, -1)


def _steps_and_weights(shape: tuple[int, ...], spacing: Sequence[float]) -> tuple[Stencil, np.ndarray]:
    """A slice has eight neighbours, and a volume six. An edge weighs less the longer it is."""
    steps: list[Step] = [step for step, side in zip(axis_steps(3), shape, strict=True) if side > 1]
    sizes = np.array(spacing) / math.prod(np.array(spacing)[np.array(shape) > 1]) ** (1 / max(1, len(steps)))
    share = model.FACE_SHARE if len(steps) == 3 else 1
    if len(steps) == 2:
        steps += [tuple(np.add(steps[0], sign * np.array(steps[1])).tolist()) for sign in (1, -1)]
    return stencil_of(shape, tuple(steps)), np.array([share / math.hypot(*sizes * step) for step in steps])


def weighed_edges(
    colours: np.ndarray, shape: tuple[int, ...], spacing: Sequence[float], smoothness: float
) -> tuple[Planes, int]:
    """An edge's weight falls with its contrast, against the mean one (Boykov and Jolly, 2001). Also a seed's cost."""
    stencil, shares = _steps_and_weights(shape, spacing)
    greatest = UNITS * smoothness * shares
    hard = model.cost_of_a_seed(greatest)
    contrasts, weights = stencil.zeros(np.float32), stencil.zeros(np.int32)
    for own, offset in zip(contrasts, stencil.offsets.tolist(), strict=True):
        for channel in colours:
            add_squared_difference(channel[:-offset], channel[offset:], own[:-offset])
    of_edges = [stencil.edge_cells(contrasts, plane) for plane in range(len(shares))]
    mean = sum(float(each.sum()) for each in of_edges) / max(1, sum(each.size for each in of_edges))
    for plane, contrast in enumerate(of_edges):
        contrast *= -1 / (2 * mean or 1)
        np.exp(contrast, out=contrast)
        contrast += LEAST_WEIGHT
        np.multiply(contrast, np.float32(greatest[plane]), out=stencil.edge_cells(weights, plane), casting="unsafe")
    return stencil.planes(weights, weights), hard


def _costs(
    mixtures: list[Mixture], colours: np.ndarray, seeds: np.ndarray, settings: model.Settings, hard: int
) -> np.ndarray:
    looks = np.stack([mixture.costs(colours) for mixture in mixtures]).reshape(-1, *seeds.shape)
    np.minimum(looks, MAX_LOOKS, out=looks)
    balance = None if settings.look_alikes else BALANCE
    return model.seeded_costs(lambda part: looks[:, part], seeds, settings.spacing, balance, hard)


def costs_and_edges(colours: np.ndarray, seeds: np.ndarray, settings: model.Settings) -> tuple[np.ndarray, Planes]:
    """Those of the last cut. Seeds show only some of a class's colours, so earlier cuts supply the rest."""
    edges, hard = weighed_edges(colours, seeds.shape, settings.spacing, settings.smoothness)
    kinds = range(seeds.max())
    mixtures = [Mixture.fitted(sample_of(colours, seeds == kind + 1)) for kind in kinds]
    cuts = model.Cuts(edges)
    for _ in range(REFITS):
        labels = cuts.of_any(_costs(mixtures, colours, seeds, settings, hard))
        if not settings.look_alikes:
            model.keep_seeded(labels, seeds, len(kinds) > 2)
        mixtures = [Mixture.fitted(sample_of(colours, labels == kind)) for kind in kinds]
    return _costs(mixtures, colours, seeds, settings, hard), edges
