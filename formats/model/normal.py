"""An energy's normal form: the same function, with θ00 = θ11 = 0 and θ01, θ10 ≥ 0 on every pair."""

import math
from typing import NamedTuple

import numpy as np

from ...kernels import sums
from ...kernels.normal import reparametrize
from ...kernels.overflow import MAX_ESTIMATE, MAX_LOAD, ROUNDING
from ..errors import InputError
from ..host.progress import steps
from .arrays import Number, frozen
from .energy import Energy, Pairs
from .exact import Exact, exact, exact_sum
from .submodular import has_repeats, is_normal, pair_groups, repaired


class NormalForm(NamedTuple):
    energy: Energy
    shift: Number = 0  # what its constant has gained
    base_flow: np.ndarray | Exact | None = None  # the flow by input edge that zero flow stands for
    moved: float = 0.0  # the size of the float costs that were moved, and so rounded
    rewritten: bool = False  # whether a table's part in it depends on more than that table
    repaired: Energy | None = None  # the input with its violations of submodularity closed, if it had any


def overflow_error() -> InputError:
    return InputError("the costs are so large that their sums overflow float64; scale them down, or use inf")


def summed_pairs(energy: Energy) -> tuple[np.ndarray, Pairs]:
    """The edges that are no loops and repeat no earlier pair, and their columns with the repeats added in."""
    tail, head = energy.pairs[:2]
    if (tail != head).all() and not has_repeats(energy.pairs):
        return np.arange(tail.size), energy.pairs
    require_room_for_sums(energy)
    first, against = pair_groups(energy.pairs)
    a, b, c, d = energy.pairs.tables()
    summed = np.zeros((4, tail.size), np.result_type(a, np.int64))
    for total, column in zip(summed, (np.where(against, c, b), np.where(against, b, c), a, d), strict=True):
        np.add.at(total, first, column)
    kept = np.flatnonzero((first == np.arange(first.size)) & (tail != head))
    return kept, Pairs(tail[kept], head[kept], *summed[:, kept])


def _merge_repeats(energy: Energy) -> tuple[np.ndarray, float]:
    """(4, m) tables in which the first of repeated pairs holds all their interaction, and the size of what moved."""
    tables = np.array(energy.pairs.tables(), np.int64 if energy.is_integer else np.float64)
    first, against = pair_groups(energy.pairs)
    later = np.flatnonzero(first != np.arange(first.size))
    a, b, c, d = tables[:, later]
    sizes = abs(np.concatenate((tables[:, later], tables[:, first[later]]), axis=None).astype(float))
    with np.errstate(over="ignore", invalid="ignore"):
        np.add.at(tables[1], first[later], np.where(against[later], c - a, b - d))
        np.add.at(tables[2], first[later], np.where(against[later], b - d, c - a))
        tables[1, later], tables[2, later] = d, a
        return tables, float(sizes[sizes < np.inf].sum())


def require_room_for_sums(energy: Energy) -> None:
    """Refuse integer tables whose entries could overflow as they move to the nodes."""
    node_cost, edge_cost = (max(high, -low) for low, high in (energy.node_range, energy.edge_range))
    if not energy.is_integer or node_cost + 4 * edge_cost * energy.edge_count <= MAX_ESTIMATE:
        return
    sizes = sum(abs(column.astype(np.float64)) for column in energy.pairs.costs())
    loads = np.maximum(abs(energy.cost0.astype(np.float64)), abs(energy.cost1.astype(np.float64)))
    for end in energy.pairs[:2]:
        np.add.at(loads, end, sizes)
    if loads.max() > MAX_ESTIMATE:
        raise InputError(f"the costs at node {loads.argmax()} add up past the limit of 63 bits; scale them down")


def _reparametrized(energy: Energy, tables: tuple[np.ndarray, ...] | np.ndarray, rounding: float) -> NormalForm | None:
    number = np.int64 if energy.is_integer else np.float64
    tail, head = (frozen(end, np.int32) for end in energy.pairs[:2])
    cost0, cost1 = energy.cost0.astype(number), energy.cost1.astype(number)
    forward, backward, base_flow = (np.empty(tail.size, number) for _ in range(3))
    a, b, c, d = map(frozen, tables)
    shift = sums.zero(energy.is_integer)
    moved = 0.0
    for part in steps(tail.size, "building"):
        edges = tail[part], head[part], (a[part], b[part], c[part], d[part])
        outputs = cost0, cost1, forward[part], backward[part], base_flow[part]
        shift, moved_here, violation = reparametrize(shift, *edges, rounding, *outputs)
        if violation >= 0:
            return None
        moved += moved_here
    if not math.isfinite(4 * moved):
        raise overflow_error()
    network = Energy.from_columns(
        cost0, cost1, Pairs(tail, head, forward, backward), sums.value(shift, energy.constant)
    )
    return NormalForm(network, sums.value(shift), base_flow, moved)


def normal_form(energy: Energy) -> NormalForm:
    """Raises NotSubmodularError if there is none. Columns that are in normal form already are shared."""
    if is_normal(energy):
        return tuple.__new__(NormalForm, (energy, 0, None, 0.0, False, None))
    require_room_for_sums(energy)
    given = energy.pairs.tables()
    hard_diagonal = energy.edge_range[1] == math.inf and max(given[0].max(), given[3].max()) == math.inf
    if not hard_diagonal and (form := _reparametrized(energy, given, 0.0 if energy.is_integer else ROUNDING)):
        return form
    sound, was_repaired = repaired(energy)
    tables, merged = _merge_repeats(sound)
    form = _reparametrized(sound, tables, math.inf)
    assert form is not None
    return form._replace(moved=form.moved + merged, rewritten=True, repaired=sound if was_repaired else None)


def _finite(costs: np.ndarray) -> np.ndarray:
    return np.where(np.isinf(costs), 0, costs)


def residuals(pairs: Pairs, flow: Exact) -> tuple[Exact, Exact]:
    """B − D − f and f − A + C, with an infinite entry taken as 0."""
    onward, homeward = exact(_finite(pairs.cost01)).add(flow, -1), exact(_finite(pairs.cost10)).add(flow)
    if pairs.cost00 is not None and pairs.cost11 is not None:
        onward.add(pairs.cost11, -1)
        homeward.add(pairs.cost00, -1)
    return onward, homeward


def summed_residuals(pairs: Pairs, flow: Exact, apart: bool = False) -> tuple[list[Exact], np.ndarray]:
    """The two residuals, and which are infinite: (2, m). Unless kept `apart`, repeated pairs sum in the first."""
    first, against = (np.arange(flow.size), np.zeros(flow.size, bool)) if apart else pair_groups(pairs)
    totals, hard = [Exact(first.size), Exact(first.size)], np.zeros((2, first.size), bool)
    for way, residual in enumerate(residuals(pairs, flow)):
        for turned in (0, 1):
            edges = np.flatnonzero((against == turned) & (pairs.tail != pairs.head))
            totals[way ^ turned].add(residual[edges], at=first[edges])
            hard[way ^ turned, first[edges[np.isinf(pairs.costs()[way][edges])]]] = True
    return totals, hard


def add_inflow(excess: Exact, pairs: Pairs, flow: Exact) -> None:
    """Add what these edges give to label 1 of their nodes: −f at the tail, and D − A + f at the head."""
    excess.add(flow, -1, pairs.tail).add(flow, 1, pairs.head)
    if pairs.cost00 is not None and pairs.cost11 is not None:
        excess.add(pairs.cost11, 1, pairs.head).add(pairs.cost00, -1, pairs.head)


def residual_form(energy: Energy, flow: Exact) -> NormalForm:
    """The normal form of what a flow leaves of an energy. It is found exactly, and each cost is rounded down once."""
    sound, was_repaired = repaired(energy)
    pairs, flow = sound.pairs_at(slice(0, sound.edge_count)), flow[:]
    for way, sign in enumerate((1, -1)):  # a flow that was rounded may be just past a capacity
        both, hard = summed_residuals(pairs, flow, is_normal(sound))
        over = np.flatnonzero((both[way].rounded() < 0) & ~hard[way])
        flow.add(both[way][over], sign, over)
    both, hard = summed_residuals(pairs, flow, is_normal(sound))
    cost0, cost1 = _finite(sound.cost0), _finite(sound.cost1)
    add_inflow(excess := exact(cost1).add(cost0, -1), pairs, flow)
    amounts = np.where(np.isinf(sound.cost0), -np.inf, np.where(np.isinf(sound.cost1), np.inf, excess.rounded()))
    shift = exact_sum(cost0) + excess[np.flatnonzero(amounts < 0)].total() + exact_sum(pairs.tables()[0])
    if energy.is_integer:
        amounts, *capacities = (each.integers().clip(-MAX_LOAD, MAX_LOAD).astype(np.int64) for each in (excess, *both))
    else:
        capacities = [np.where(hard[way], np.inf, both[way].rounded_down()) for way in (0, 1)]
    try:
        gained = int(shift) if energy.is_integer else float(shift)
    except OverflowError:
        raise overflow_error() from None
    edges = Pairs(pairs.tail, pairs.head, *capacities)
    network = Energy.from_columns(np.maximum(-amounts, 0), np.maximum(amounts, 0), edges)
    return NormalForm(network, gained, flow, float(abs(gained)), True, sound if was_repaired else None)
