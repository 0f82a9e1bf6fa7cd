"""Passes over the colours of an image, which are three flat planes of float32."""

import numpy as np

from ..compiler.jit import kernel
from ..compiler.machine import at

# The columns of a Gaussian's row. Its cost is CONSTANT + |W (colour - mean)|², with a lower triangular W.
CONSTANT, MEAN, WHITENING, GAUSSIAN_COLUMNS = 0, 1, 4, 10


@kernel
def lower_to_gaussian(planes: tuple[np.ndarray, np.ndarray, np.ndarray], row: np.ndarray, costs: np.ndarray) -> None:
    """Lower each cell's cost to that under one Gaussian."""
    first, second, third = planes
    constant = row[CONSTANT]
    mean0, mean1, mean2 = row[MEAN], row[MEAN + 1], row[MEAN + 2]
    w00, w10, w11 = row[WHITENING], row[WHITENING + 1], row[WHITENING + 2]
    w20, w21, w22 = row[WHITENING + 3], row[WHITENING + 4], row[WHITENING + 5]
    for cell in range(costs.size):
        a = first[at(cell)] - mean0
        b = second[at(cell)] - mean1
        c = third[at(cell)] - mean2
        u = w00 * a
        v = w10 * a + w11 * b
        w = w20 * a + w21 * b + w22 * c
        cost = constant + u * u + v * v + w * w
        costs[at(cell)] = cost if cost < costs[at(cell)] else costs[at(cell)]


@kernel
def add_squared_difference(tails: np.ndarray, heads: np.ndarray, contrasts: np.ndarray) -> None:
    for edge in range(contrasts.size):
        difference = tails[at(edge)] - heads[at(edge)]
        contrasts[at(edge)] += difference * difference
