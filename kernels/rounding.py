"""The number policy: which integers stand for the costs in a network, and how wide they are.

Integers that fit stay as they are. All else is rounded towards zero to a power-of-two unit, and cut to a limit. Such a
network costs no more than the energy, so its flows give valid bounds whatever is chosen here; the choice only decides
whether the check of the optimum passes, or a refinement step follows. Limits lose nothing while they are above what
can flow.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from .jit import by_type, inline, is_float_type, wide
from .state import State

INT32_MAX, INT64_MAX, FLOAT_MAX = 2**31 - 1, 2**63 - 1, sys.float_info.max
LOAD_BITS = 62  # a node's |excess| + Σ(θ01 + θ10) is its *load*, which no residual and no excess there can pass
MAX_LOAD = 2**LOAD_BITS
HEADROOM = 4  # lets edits raise costs under the same rounding
UNCUT_FLOWS = 1024  # a cost up to this many times what can flow is left whole, so that a log shows true objectives
MIN_EXPONENT = -1074  # of the smallest float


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
def scale_of(state: State, limit: int) -> Scale:
    half = state.exponent >> 1
    return Scale(state.exponent, limit, power_of_two(-half), power_of_two(half - state.exponent))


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
def load_of(state: State) -> float:
    """A bound on every node's load in the network."""
    if state.exact:
        return state.max_excess + state.max_degree * state.max_width
    return state.node_limit + 2.0 * state.max_degree * state.edge_limit


@inline
def fits(state: State) -> bool:
    return load_of(state) <= (2.0**63 - 2.0**20 if state.wide else INT32_MAX)


@inline
def round_down(state: State) -> None:
    """Take the finest unit that cannot overflow, or 1 for whole numbers if that does."""
    degree, capacity = state.max_degree, state.max_capacity
    flow = min(state.max_flow or max(capacity, state.max_excess), state.known_flow) or 1.0
    ceiling = min(UNCUT_FLOWS * flow, 2 * state.known_flow or np.inf, FLOAT_MAX)
    if capacity > ceiling:  # some have to be cut anyway, so the unit may as well be finer
        ceiling = min(ceiling, 2 * flow)
    edge = min(max(capacity, 2 * flow if state.hard_edges else 0.0), ceiling)
    node = min(state.max_excess, ceiling, UNCUT_FLOWS * degree * edge or np.inf) or (0.0 if edge else 1.0)
    top = bits_of(edge or node)  # from here on sizes are shares of 2**top, which cannot overflow
    edge = times_power_of_two(edge, -top)
    node = max(times_power_of_two(node, -top), 2 * degree * edge) * (1 if edge else 2)
    load = (node + 2 * degree * edge) * (1 + state.thesis * state.nodes)  # the thesis rule's flows gather all costs
    headroom = min(HEADROOM, np.floor(INT32_MAX / (times_power_of_two(load, top) + 2 * degree + 2)))
    if state.whole and top >= 0 and headroom >= 1:
        state.exponent = 0
    else:
        headroom = HEADROOM
        state.exponent = max(0 if state.integer else MIN_EXPONENT, top + bits_of(HEADROOM * load) - LOAD_BITS)
    state.node_limit = np.ceil(times_power_of_two(headroom * node, top - state.exponent))
    state.edge_limit = np.ceil(times_power_of_two(headroom * edge, top - state.exponent))


@inline
def choose_rounding(state: State) -> None:
    state.exact, state.exponent, state.node_limit, state.edge_limit = state.integer, 0, INT64_MAX, INT64_MAX
    if not (state.exact and load_of(state) < MAX_LOAD):
        state.exact = False
        round_down(state)
    state.wide = state.thesis or load_of(state) > INT32_MAX
