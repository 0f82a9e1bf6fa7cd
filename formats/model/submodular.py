"""Whether pairs are submodular, judged exactly and by their sums, and repairing violations within rounding."""

import math

import numpy as np

from ..errors import InfeasibleError, NotSubmodularError
from .arrays import Number, frozen
from .energy import Energy, Pairs
from .exact import Exact


def pair_keys(pairs: Pairs) -> np.ndarray:
    tail, head = pairs[:2]
    return np.minimum(tail, head).astype(np.int64) << 32 | np.maximum(tail, head)


def pair_groups(pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """For each edge, the first edge between the same nodes, and whether it runs against that one."""
    tail = pairs.tail
    _, first, group = np.unique(pair_keys(pairs), return_index=True, return_inverse=True)
    return first[group], tail != tail[first[group]]


def has_repeats(pairs: Pairs) -> bool:
    keys = pair_keys(pairs)
    if (keys[1:] < keys[:-1]).any():
        keys.sort()
    return bool((keys[1:] == keys[:-1]).any())


def _refuse(energy: Energy, edges: np.ndarray, shortfall: Number) -> NotSubmodularError:
    tail, head = (end[edges[0]] for end in energy.pairs[:2])
    count = "1 pair is" if edges.size == 1 else f"{edges.size} pairs are"
    return NotSubmodularError(
        f"{count} not submodular: in edge {edges[0]}, the pair ({tail}, {head}), θ01 + θ10 falls short of θ00 + θ11 "
        f"by {shortfall}; use --relax or pivotcut.relax for a lower bound and a partial labelling"
    )


def _lift_forbidden_rows(energy: Energy, tables: np.ndarray, costs: list[np.ndarray]) -> None:
    """Move each all-infinite row or column of a table to its node, which leaves A and D finite if it is submodular."""
    first, against = pair_groups(energy.pairs)
    forbidden = np.isinf(tables)
    forbidden[1:3, against] = forbidden[2:0:-1, against]
    for entry in forbidden:
        entry[first[entry]] = True
    forbidden = forbidden[:, first]
    forbidden[1:3, against] = forbidden[2:0:-1, against]
    tables[forbidden] = np.inf
    ends = energy.pairs[:2]
    if (hopeless := np.flatnonzero(forbidden.all(axis=0))).size:
        raise InfeasibleError.at(int(ends[0][hopeless[0]]))
    for end, rows in zip(ends, (((0, 1), (2, 3)), ((0, 2), (1, 3))), strict=True):
        for label, row in enumerate(rows):
            banned = np.isinf(tables[row[0]]) & np.isinf(tables[row[1]])
            costs[label][end[banned]] = np.inf
            for entry, allowed in zip(row, rows[1 - label], strict=True):
                tables[entry, banned] = tables[allowed, banned]
    broken = (np.isinf(tables[0]) | np.isinf(tables[3])) & (first == np.arange(first.size))
    if broken.any():
        raise _refuse(energy, np.flatnonzero(broken), math.inf)


def shortfalls(tables: np.ndarray, groups: np.ndarray | slice = slice(None)) -> Exact:
    """A + D − B − C over the finite entries of (4, m) tables, summed at each one's place in `groups`."""
    total = Exact(tables.shape[1])
    for entry, sign in zip(tables, (1, -1, -1, 1), strict=True):
        total.add(np.where(np.isinf(entry), 0, entry), sign, groups)
    return total


def _violationes(tables: np.ndarray, groups: np.ndarray | slice) -> tuple[np.ndarray, Exact]:
    short = shortfalls(tables, groups)
    broken = short.rounded() > 0
    hard = np.flatnonzero(np.isinf(tables[1:3]).any(axis=0))
    broken[hard if isinstance(groups, slice) else groups[hard]] = False
    return np.flatnonzero(broken), short


def _repair(energy: Energy, tables: np.ndarray) -> bool:
    """Close each violation by moving its pair's largest entry, which that changes least. Says if there was one."""
    if not _violationes(tables, slice(None))[0].size:
        return False
    first = pair_groups(energy.pairs)[0]
    broken, short = _violationes(tables, first)
    if not broken.size:
        return False
    edges = np.flatnonzero(np.isin(first, broken))
    amounts = short[broken].rounded()
    forgiven = np.bincount(first[edges], energy.precision.of(tables[:, edges].astype(float)).sum(axis=0))[broken]
    if (true := broken[energy.is_integer | (amounts > forgiven)]).size:
        exact = short[true[:1]].total()
        raise _refuse(energy, true, int(exact) if energy.is_integer else float(exact))
    sizes = abs(tables[:, edges])
    order = np.lexsort((-sizes.max(axis=0), first[edges]))
    chosen = order[np.unique(first[edges[order]], return_index=True)[1]]
    cells = sizes[:, chosen].argmax(axis=0), edges[chosen]
    way = np.array([-1, 1, 1, -1])[cells[0]]
    tables[cells] = np.nextafter(tables[cells] + way * amounts * (1 + 2.0**-48), way * np.inf)
    return True


def is_normal(energy: Energy) -> bool:
    return energy.edge_range[0] >= 0 and (energy.planes is not None or energy.pairs.cost00 is None)


def repaired(energy: Energy) -> tuple[Energy, bool]:
    """The energy with A and D finite and each pair's sum exactly submodular, and whether any cost had to be repaired.

    Raises NotSubmodularError for a violation that the rounding of the input does not explain.
    """
    if is_normal(energy):
        return energy, False
    tail, head = energy.pairs[:2]
    tables, costs = np.array(energy.pairs.tables()), [energy.cost0, energy.cost1]
    tables[1:3, tail == head] = 0  # a loop is never cut
    if np.isinf(tables[::3]).any():
        costs = [cost.copy() for cost in costs]
        _lift_forbidden_rows(energy, tables, costs)
    was_repaired = _repair(energy, tables)
    a, b, c, d = map(frozen, tables)
    return Energy.from_columns(costs[0], costs[1], Pairs(tail, head, b, c, a, d), energy.constant), was_repaired
