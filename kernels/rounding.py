"""The number policy: which integers stand for the costs in a network, and how wide they are.

Integers that fit stay as they are. All else is rounded towards zero to a power-of-two unit, and cut to a limit. Such a
network costs no more than the energy, so its flows give valid bounds whatever is chosen here; the choice only decides
whether the check of the optimum passes, or a refinement step follows. Limits lose nothing while they are above what
can flow.
"""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from .compiler.jit import by_type, inline, is_float_type, record, wide
from .overflow import FLOAT_MAX, INT32_MAX, INT64_MAX, LOAD_BITS, MAX_ESTIMATE, MAX_LOAD, stand_in_for_infinity

HEADROOM = 4  # lets edits raise costs under the same rounding
UNCUT_FLOWS = 1024  # a cost up to this many times what can flow is left whole, so that a log shows true objectives
MIN_EXPONENT = -1074  # of the smallest float


@record
class CostBounds(ctypes.Structure):
    """What is known of the sizes of the finite costs. The build finds these, and an edit can only raise them."""

    max_excess: float
    max_width: float  # of an edge's two capacities together
    max_degree: int  # the most edges at a node
    shares_slots: bool  # whether repeated pairs may add up in one slot of a lattice

    max_capacity: float  # this and the rest are known only after a scan
    max_flow: float
    whole: bool  # whether all costs are whole numbers
    hard_edges: bool  # whether a capacity is infinite


class Rounding(NamedTuple):
    exact: int  # whether the network holds the costs as they are
    wide: int  # whether it has int64, and not int32
    exponent: int  # of the unit
    node_limit: int  # in units
    edge_limit: int


class Scale(NamedTuple):
    exponent: int  # of the unit
    limit: int  # in units
    first_factor: float  # their product is the units in 1, which one float could not hold
    second_factor: float


@inline
def power_of_two(exponent: int) -> float:
    return np.int64((exponent + 1023) << 52).view(np.float64)


@inline
def times_power_of_two(value: float, exponent: int) -> float:
    half = exponent >> 1
    return value * power_of_two(half) * power_of_two(exponent - half)


@inline
def bits_of(size: float) -> int:
    """The least exponent whose power of two is above a positive size."""
    tiny = 64 * (size < 2.0**-900)
    return wide(np.float64(size * power_of_two(tiny)).view(np.int64) >> 52) - 1022 - tiny


@inline
def scale_of(exponent: int, limit: int) -> Scale:
    half = exponent >> 1
    return Scale(exponent, limit, power_of_two(-half), power_of_two(half - exponent))


def _integer_difference(one: Any, zero: Any) -> Any:
    difference = wide(one) - wide(zero)
    overflowed = ((wide(one) ^ wide(zero)) & (wide(one) ^ difference)) < 0
    return (INT64_MAX if one > zero else -INT64_MAX) if overflowed else max(difference, -INT64_MAX)


def _plain_difference(one: Any, zero: Any) -> Any:
    return one - zero


@by_type(lambda *types: _integer_difference if types[0].name == "int64" else _plain_difference)
def excess_of(one: Any, zero: Any) -> Any:
    """A node's cost of label 1 less its cost of label 0, cut to 63 bits."""


def _integer_units(cost: Any, scale: Scale) -> int:
    if scale.limit == INT64_MAX:
        return wide(cost)
    size = min(abs(wide(cost)) >> scale.exponent, scale.limit)
    return -size if cost < 0 else size


def _float_units(cost: Any, scale: Scale) -> int:
    return wide(min(float(scale.limit), max(-float(scale.limit), cost * scale.first_factor * scale.second_factor)))


@by_type(lambda *types: _float_units if is_float_type(types[0]) else _integer_units)
def in_units(cost: Any, scale: Scale) -> Any:
    """Rounded towards zero and cut to the limit, so that no capacity grows."""


@inline
def load_of(bounds: CostBounds) -> float:
    """A bound on every node's load, if the costs stay as they are."""
    return bounds.max_excess + bounds.max_degree * bounds.max_width


@inline
def fits(rounding: Rounding, bounds: CostBounds) -> bool:
    """Whether no node's load can overflow the network's integers."""
    load = load_of(bounds) if rounding.exact else rounding.node_limit + 2.0 * bounds.max_degree * rounding.edge_limit
    return load <= (MAX_ESTIMATE if rounding.wide else INT32_MAX)


@inline
def narrowest(rounding: Rounding, bounds: CostBounds) -> Rounding:
    """The same in int32, if that is enough."""
    narrow = Rounding(rounding.exact, 0, rounding.exponent, rounding.node_limit, rounding.edge_limit)
    return narrow if fits(narrow, bounds) else rounding


@inline
def sizes_to_keep(bounds: CostBounds, known_flow: float) -> tuple[float, float]:
    """The largest excess and the largest capacity that must not be cut."""
    flow = min(bounds.max_flow or max(bounds.max_capacity, bounds.max_excess), known_flow) or 1.0
    ceiling = min(UNCUT_FLOWS * flow, 2 * known_flow or np.inf, FLOAT_MAX)
    if bounds.max_capacity > ceiling:  # some have to be cut anyway, so the unit may as well be finer
        ceiling = min(ceiling, stand_in_for_infinity(flow))
    edge = min(max(bounds.max_capacity, stand_in_for_infinity(flow) if bounds.hard_edges else 0.0), ceiling)
    node = min(bounds.max_excess, ceiling, UNCUT_FLOWS * bounds.max_degree * edge or np.inf)
    return (node, edge) if node or edge else (1.0, 0.0)


@inline
def choose_rounding(bounds: CostBounds, integer: int, known_flow: float, loads_gathered: int) -> Rounding:
    """For int64: exact if that fits; else the unit 1 if whole numbers then fit int32; else the finest safe unit."""
    if integer and load_of(bounds) < MAX_LOAD:
        return Rounding(1, 1, 0, INT64_MAX, INT64_MAX)
    degree = bounds.max_degree
    node, edge = sizes_to_keep(bounds, known_flow)
    top = bits_of(edge or node)  # from here on sizes are shares of 2**top, which cannot overflow
    edge = times_power_of_two(edge, -top)
    node = max(times_power_of_two(node, -top), 2 * degree * edge) * (1 if edge else 2)
    load = (node + 2 * degree * edge) * loads_gathered
    headroom = min(HEADROOM, np.floor(INT32_MAX / (times_power_of_two(load, top) + 2 * degree + 2)))
    exponent = 0
    if not (bounds.whole and top >= 0 and headroom >= 1):
        headroom = HEADROOM
        exponent = max(0 if integer else MIN_EXPONENT, top + bits_of(HEADROOM * load) - LOAD_BITS)
    node_limit = np.ceil(times_power_of_two(headroom * node, top - exponent))
    edge_limit = np.ceil(times_power_of_two(headroom * edge, top - exponent))
    return Rounding(0, 1, exponent, wide(node_limit), wide(edge_limit))
