"""Checking and gathering what the calls of PyMaxflow's interface are given."""

from typing import Any

import numpy as np

from .jit import kernel
from .machine import at


@kernel
def survey_ids(ids: np.ndarray) -> tuple[int, int, bool]:
    """The least and the greatest of at least one id, and whether they count up one by one."""
    least = greatest = first = ids[0]
    counts_up = True
    for place in range(ids.size):
        least, greatest = min(least, ids[at(place)]), max(greatest, ids[at(place)])
        counts_up &= ids[at(place)] == first + place
    return least, greatest, counts_up


@kernel
def survey_values(values: np.ndarray) -> tuple[Any, Any, bool]:
    """The least and the greatest, with 0 between them, and whether none is NaN."""
    least = greatest = values.dtype.type(0)
    numbers = True
    for place in range(values.size):
        value = values[at(place)]
        least, greatest = value if value < least else least, value if value > greatest else greatest
        numbers &= value == value
    return least, greatest, numbers


@kernel
def add_terminals(held: np.ndarray, ids: np.ndarray, source: np.ndarray, sink: np.ndarray) -> None:
    """`held` is (2, nodes). `source` and `sink` have a capacity for each id, or one for all."""
    for place in range(ids.size):
        held[0, at(ids[place])] += source[at(min(place, source.size - 1))]
        held[1, at(ids[place])] += sink[at(min(place, sink.size - 1))]
