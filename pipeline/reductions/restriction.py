"""The energy of some nodes, given the labels of the others."""

import numpy as np

from ...formats.model.energy import Energy, Pairs


def restricted(energy: Energy, kept: np.ndarray, ranks: np.ndarray) -> Energy:
    """To a kept node, each other node has label 1 if its rank is lower, and else label 0."""
    tail, head = energy.pairs[:2]
    a, b, c, d = energy.pairs.tables()
    costs = [column.astype(np.result_type(column, np.int64)) for column in (energy.cost0, energy.cost1)]
    for own, other, rows in ((tail, head, ((a, b), (c, d))), (head, tail, ((a, c), (b, d)))):
        edges = np.flatnonzero(kept[own] & ~kept[other])
        by_one = ranks[other[edges]] < ranks[own[edges]]
        for cost, (beside_zero, beside_one) in zip(costs, rows, strict=True):
            np.add.at(cost, own[edges], np.where(by_one, beside_one[edges], beside_zero[edges]))
    inner = kept[tail] & kept[head]
    places = np.cumsum(kept, dtype=np.int32) - np.int32(1)
    pairs = Pairs(places[tail[inner]], places[head[inner]], *(column[inner] for column in energy.pairs.costs()))
    return Energy.from_columns(costs[0][kept], costs[1][kept], pairs)
