"""Networks in Python's integers, which no column holds."""

from typing import NamedTuple

import numpy as np

from ...formats.model.energy import Energy
from ...kernels.overflow import LOAD_BITS
from ..solver.api import solve


class Integers(NamedTuple):
    """A network with Python's integers, as arrays of objects, for its excesses and capacities."""

    excess: np.ndarray
    tail: np.ndarray
    head: np.ndarray
    forward: np.ndarray
    backward: np.ndarray


def cut_of_any_size(network: Integers) -> tuple[np.ndarray, np.ndarray]:
    """The optimal labels with the fewest 1s, and a maximum flow.

    The leading bits are solved first, and their flow is taken out. What can still flow then bounds all that is left.
    """
    excess, tail, head, forward, backward = network
    flow, bound = np.zeros(tail.size, object), min(excess[excess > 0].sum(), -excess[excess < 0].sum())
    while True:
        columns = (np.maximum(excess, 0), np.maximum(-excess, 0), forward, backward)
        source, sink, forward, backward = (np.minimum(column, np.array(bound + 1, object)) for column in columns)
        shift = max(0, (bound + 1).bit_length() - LOAD_BITS)
        leading = [(column >> shift).astype(np.int64) for column in (source, sink, forward, backward)]
        result = solve(Energy.from_capacities(leading[0], leading[1], tail, head, leading[2], leading[3]))
        found, ones = result.flow.astype(object) << shift, result.labels.view(bool)
        flow += found
        if not shift:
            return result.labels, flow
        excess = source - sink
        forward = forward - found
        backward = backward + found
        np.subtract.at(excess, tail, found)
        np.add.at(excess, head, found)
        bound = excess[ones & (excess > 0)].sum() - excess[~ones & (excess < 0)].sum()
        bound += forward[~ones[tail] & ones[head]].sum() + backward[ones[tail] & ~ones[head]].sum()
