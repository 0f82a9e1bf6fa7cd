"""A sweep in Python's integers, for costs that 64 bits cannot tell apart. All groups are cut in one solve a round."""

import math
import sys
from fractions import Fraction

import numpy as np

from ...formats.model.energy import Energy
from ...formats.model.submodular import pair_groups
from ...kernels.overflow import stand_in_for_infinity
from .huge_integers import Integers, cut_of_any_size


def _as_integers(*columns: np.ndarray) -> tuple[list[np.ndarray], int]:
    """Finite columns as multiples of one power of two, and its exponent."""
    if all(column.dtype.kind != "f" for column in columns):
        return [column.astype(object) for column in columns], 0
    parts = [np.frexp(column) for column in columns]
    least = min(int(exponents[shares != 0].min(initial=1024)) for shares, exponents in parts)
    wholes = [(np.ldexp(shares, 53).astype(np.int64), (exponents - least).clip(0)) for shares, exponents in parts]
    return [whole.astype(object) << shift.astype(object) for whole, shift in wholes], least - 53


def _exact_network(energy: Energy) -> tuple[Integers, int]:
    """The normal form with nothing rounded, and its exponent. Only θ01 and θ10 may be infinite."""
    (first, against), (a, b, c, d) = pair_groups(energy.pairs), energy.pairs.tables()
    b, c = np.where(against, c, b), np.where(against, b, c)
    tail = energy.pairs.tail[first]
    head = energy.pairs.head[first]
    hard_b = b == np.inf
    hard_c = c == np.inf
    columns = (np.where(column < np.inf, column, 0) for column in (energy.cost0, energy.cost1, a, b, c, d))
    (cost0, cost1, a, b, c, d), exponent = _as_integers(*columns)
    total = sum(abs(column).sum() for column in (cost0, cost1, a, b, c, d))
    endless = np.array(stand_in_for_infinity(4 * total), object)  # the parameter's terms can gain as much as the costs
    forward, backward = np.zeros((2, first.size), object)
    np.add.at(forward, first, np.where(hard_b, endless, b - d))
    np.add.at(backward, first, np.where(hard_c, endless, c - a))
    flow = np.minimum(forward, 0) - np.minimum(backward, 0)
    excess, inner = cost1 - cost0, tail != head
    np.subtract.at(excess, tail, flow)
    np.add.at(excess, head, flow + d - a)
    capacities = (np.maximum(column, 0)[inner] for column in (forward - flow, backward + flow))
    return Integers(excess, tail[inner], head[inner], *capacities), exponent


def _rounded(ratio: Fraction) -> float:
    return float(ratio) if abs(ratio) <= sys.float_info.max else math.inf if ratio > 0 else -math.inf


def _totals(groups: np.ndarray, values: np.ndarray) -> np.ndarray:
    np.add.at(totals := np.zeros(groups.max() + 1, object), groups, values)
    return totals


def exact_thresholds(energy: Energy, given_slopes: np.ndarray) -> np.ndarray:
    """Each is rounded once. A group is cut just below its balance: by less than two of its thresholds can differ."""
    (excess, tail, head, forward, backward), exponent = _exact_network(energy)
    (slopes,), slope_exponent = _as_integers(given_slopes)
    exponent -= slope_exponent
    thresholds = np.empty(excess.size)
    nodes = np.arange(excess.size)
    groups = np.zeros(excess.size, np.int64)
    to_float = np.frompyfunc(lambda cost, slope: _rounded(Fraction(-cost, slope) * Fraction(2) ** exponent), 2, 1)
    while nodes.size:
        cost, slope = _totals(groups, excess), _totals(groups, slopes)
        scale = np.maximum(slope * (slope + 1), 1)[groups]
        shifted = scale * excess - (cost * (slope + 1) + 1)[groups] * slopes
        ones = cut_of_any_size(Integers(shifted, tail, head, forward * scale[tail], backward * scale[tail]))[0].view(
            bool
        )
        counts = np.bincount(groups, ones)
        whole, found = (counts == 0) | (counts == np.bincount(groups)), np.where(counts > 0, np.inf, -np.inf)
        found[whole & (slope > 0)] = to_float(cost[whole & (slope > 0)], slope[whole & (slope > 0)])
        thresholds[nodes] = found[groups]

        cut, excess = ones[tail] != ones[head], excess.copy()
        flow = np.where(ones[head[cut]], forward[cut], -backward[cut])
        np.subtract.at(excess, tail[cut], flow)
        np.add.at(excess, head[cut], flow)
        kept = ~whole[groups]
        inner, places = ~cut & kept[tail], np.cumsum(kept) - 1
        tail = places[tail[inner]]
        head = places[head[inner]]
        forward = forward[inner]
        backward = backward[inner]
        nodes, excess, slopes = nodes[kept], excess[kept], slopes[kept]
        groups = np.unique((2 * groups + ones)[kept], return_inverse=True)[1]
    return thresholds
