"""Two integer networks whose cuts enclose the optimal labels of some cells, whatever labels the cells round them get.

The networks share their edges, and differ in each cell's *excess*: its cost of label 1 less that of label 0. Raising an
excess can only turn optimal labels from 1 to 0. So the network with the `high` excesses has label 1 only where the
optimum has it, and that with the `low` ones has label 0 only where the optimum has it.

Costs are counted in whole units. Every rounding raises a high excess and lowers a low one, so it can leave a cell
undecided, but never decides one wrongly.
"""

import ctypes
from typing import Any

import numpy as np

from ..compiler.jit import by_type, inline, is_float_type, kernel, record, scalar_kernel, wide
from ..compiler.machine import at
from ..overflow import ROUNDING
from ..sums import rounding_error

# What lies at the other end of an edge is a decided label, 0 or 1, or else an undecided cell:
OPEN = -1  # one that is not in the network. Stored labels and seeds mark such a cell with -1 too.
INSIDE = -2  # one that is


@record
class Resolution(ctypes.Structure):
    """The unit of cost, and two limits in that unit.

    A cost that favours label 1 counts for at most `clip` in the high network, and so does one that favours label 0 in
    the low network. Those costs total less than `ceiling`, so paying `ceiling` is worse than giving every cell the
    same label. No optimum does that, and so larger costs, infinite ones too, can be cut down to it.
    """

    shift: int  # for integer costs the unit is 2^shift
    unit: float  # for floats it is this power of two
    clip: int
    ceiling: int


def _integer_down_and_up(cost: Any, resolution: Resolution) -> tuple[int, int]:
    down = min(wide(cost) >> resolution.shift, resolution.ceiling)
    return down, min(down + wide(down << resolution.shift < cost), resolution.ceiling)


def _float_down_and_up(cost: Any, resolution: Resolution) -> tuple[int, int]:
    down = wide(min(cost * (1.0 / resolution.unit), 1.0 * resolution.ceiling))
    return down, min(down + wide(down * resolution.unit < cost), resolution.ceiling)


@by_type(lambda *types: _float_down_and_up if is_float_type(types[0]) else _integer_down_and_up)
def down_and_up(cost: Any, resolution: Resolution) -> tuple[int, int]:
    """A cost that is not negative, rounded down and rounded up."""
    return (_float_down_and_up if isinstance(cost, float) else _integer_down_and_up)(cost, resolution)


def _integer_gap(zero: Any, one: Any) -> tuple[Any, Any]:
    gap = abs(wide(one) - wide(zero))
    return gap, gap


def _float_gap(zero: Any, one: Any) -> tuple[Any, Any]:
    gap = abs(one - zero)
    doubt = 0.0 if rounding_error(one, -zero) == 0 else ROUNDING
    return gap * (1 - doubt), gap * (1 + doubt)


@by_type(lambda *types: _float_gap if is_float_type(types[0]) else _integer_gap)
def gap_between(zero: Any, one: Any) -> tuple[Any, Any]:
    """A lower and an upper bound on the distance between two costs."""
    return (_float_gap if isinstance(zero, float) else _integer_gap)(zero, one)


@inline
def pull_towards(label: int, down: int, up: int, resolution: Resolution) -> tuple[int, int]:
    """What the low and the high excess gain from a cost that is paid unless the cell has `label`."""
    least = min(down, resolution.clip)
    return (-up, -least) if label else (least, up)


@scalar_kernel
def largest_stake(cost0: np.ndarray, cost1: np.ndarray, weights: np.ndarray, around: np.ndarray) -> float:
    """The largest *stake* of a cell: the lesser of what pulls it to a label, and the sum of its weights.

    Any pull past that sum has the same effect. `weights` and `around` have a row for each direction.
    """
    largest = 0.0
    for cell in range(cost0.size):
        pull = abs(1.0 * cost1[at(cell)] - cost0[at(cell)])
        resistance = 0.0
        for way in range(weights.shape[0]):
            weight = 1.0 * weights[at(way), at(cell)]
            resistance += weight
            if around[at(way), at(cell)] >= 0 and weight < np.inf:
                pull += weight
        largest = max(largest, min(pull, resistance))
    return largest


@kernel
def start_excesses(
    cost0: np.ndarray, cost1: np.ndarray, resolution: Resolution, low: np.ndarray, high: np.ndarray
) -> None:
    for cell in range(cost0.size):
        zero, one = cost0[at(cell)], cost1[at(cell)]
        least, most = gap_between(zero, one)
        down = down_and_up(least, resolution)[0]
        up = down_and_up(most, resolution)[1]
        low[at(cell)], high[at(cell)] = pull_towards(wide(one < zero), down, up, resolution)


@kernel
def add_direction(
    weights: np.ndarray,
    around: np.ndarray,
    resolution: Resolution,
    low: np.ndarray,
    high: np.ndarray,
    capacities: np.ndarray,
) -> None:
    """Add each cell's edge in one direction.

    An INSIDE edge gets its weight, rounded down, as its capacity. The rest of that weight, and all of an OPEN edge's,
    could pull the cell either way. So it is added to `high` and subtracted from `low`.
    """
    for cell in range(weights.size):
        down, up = down_and_up(weights[at(cell)], resolution)
        other = wide(around[at(cell)])
        capacity = down if other == INSIDE else 0
        to_low, to_high = pull_towards(other, down, up, resolution) if other >= 0 else (capacity - up, up - capacity)
        capacities[at(cell)] = capacity
        low[at(cell)] += to_low
        high[at(cell)] += to_high
