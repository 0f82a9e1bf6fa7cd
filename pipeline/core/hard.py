"""Hard constraints: whether they clash, and labels that meet them."""

import math

import numpy as np

from ...formats.errors import InfeasibleError
from ...formats.model.energy import Energy
from ...kernels.adjacency import adjacency_of, spread


def _spread_label(normal: Energy, forced: np.ndarray, label: int) -> np.ndarray:
    """Mark the nodes that must follow the `forced` ones to `label` if no infinite cost is to be paid."""
    if normal.edge_range[1] < math.inf or not forced.any():
        return forced
    tail, head, forward, backward = normal.pairs[:4]
    if label:
        tail, head = head, tail
    ends = np.stack((tail, head), axis=1).astype(np.int32)
    is_edge = tail != head
    leading = np.concatenate((ends[is_edge & (forward == math.inf)], ends[is_edge & (backward == math.inf), ::-1]))
    adjacency = adjacency_of(leading, normal.node_count)
    assert adjacency
    stack = np.resize(np.flatnonzero(forced), normal.node_count)
    spread(forced, *adjacency, stack, int(forced.sum()))
    return forced


def forced_to(normal: Energy, label: int) -> np.ndarray:
    """The nodes that have `label` wherever the energy is finite."""
    return _spread_label(normal, np.isinf(normal.cost0 if label else normal.cost1), label)


def feasible_labels(normal: Energy, labels: np.ndarray) -> np.ndarray:
    """`labels`, changed as far as the hard constraints demand."""
    ones = forced_to(normal, 1)
    zeros = _spread_label(normal, ((labels == 0) & ~ones) | np.isinf(normal.cost1), 0)
    return (~zeros).view(np.uint8)


def require_feasible(normal: Energy) -> None:
    clashes = np.isinf(normal.cost0) & np.isinf(normal.cost1)
    if not clashes.any() and normal.edge_range[1] == math.inf:
        clashes = forced_to(normal, 0) & np.isinf(normal.cost0)
    if clashes.any():
        raise InfeasibleError.at(int(clashes.argmax()))
