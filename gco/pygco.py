"""gco-wrapper's functions. Programs import them from here too."""

import numpy as np
from numpy.typing import ArrayLike

from ..pipeline.labeling.model import MultiLabel
from .errors import DataTypeNotSupportedError, IndexOutOfBoundError, PyGcoError, ShapeMismatchError
from .graph import GCO, rising_edges
from .moves import TABLE, UNARY, WEIGHTS, any_float, checked_table, minimize, whole

__all__ = ["GCO", "cut_general_graph", "cut_grid_graph", "cut_grid_graph_simple"]
__all__ += ["DataTypeNotSupportedError", "IndexOutOfBoundError", "PyGcoError", "ShapeMismatchError"]
__all__ += ["get_images_edges_diag", "get_images_edges_vh"]
GRID_STEPS = (1, 0), (0, 1), (1, 1), (1, -1)


def _start(init_labels: ArrayLike | None, nodes: int, count: int) -> np.ndarray:
    if init_labels is None:
        return np.zeros(nodes, np.int32)
    if (labels := np.asarray(init_labels).ravel()).size != nodes:
        raise ShapeMismatchError(f"there are {labels.size} starting labels for {nodes} nodes")
    if (wrong := ~((labels >= 0) & (labels < count))).any():
        raise IndexOutOfBoundError(f"node {wrong.argmax()} starts at the label {labels[wrong.argmax()]}, of {count}")
    return labels.astype(np.int32)


def cut_general_graph(
    edges: ArrayLike,
    edge_weights: ArrayLike,
    unary_cost: ArrayLike,
    pairwise_cost: ArrayLike | None = None,
    n_iter: int = -1,
    algorithm: str = "expansion",
    init_labels: ArrayLike | None = None,
    down_weight_factor: float | None = None,
) -> np.ndarray:
    """Labels (n,) for `edges` (m, 2) with their weights, unary costs (n, L) and a symmetric table (L, L).

    Unary costs and weights are first divided by `down_weight_factor`, by default by the largest cost.
    """
    edges, weights, unary = np.asarray(edges), np.asarray(edge_weights), np.asarray(unary_cost)
    if unary.ndim != 2 or (edges.size and (edges.ndim != 2 or edges.shape[1] < 2)):
        raise ShapeMismatchError(f"edges must be (m, 2) and unary costs (n, L), not {edges.shape} and {unary.shape}")
    (nodes, count), edges = unary.shape, edges if edges.size else edges.reshape(0, 2)
    table = None if pairwise_cost is None else checked_table(np.asarray(pairwise_cost), count)
    scaled, factor = any_float(unary, weights, table), down_weight_factor
    if factor is None:
        largest = (
            abs(unary).max(initial=0) if unary.dtype.kind != "f" else abs(unary).max(initial=0, where=unary < np.inf)
        )
        factor = max(largest, abs(weights).max(initial=0) * (1 if table is None else table.max())) + 1e-10
    ends, weights = rising_edges(edges[:, 0], edges[:, 1], weights, nodes)
    if factor != 1 or scaled:
        unary, weights = unary / factor, weights / factor
    table = 1 - np.eye(count, dtype=np.int32) if table is None else whole(table, TABLE, scaled)
    model = MultiLabel(whole(unary, UNARY, scaled), table, ends, whole(weights, WEIGHTS, scaled), lenient=True)
    return minimize(model, _start(init_labels, nodes, count), n_iter, algorithm != "expansion")


def _cut_grid(
    unary: np.ndarray, table: np.ndarray, weights: list[np.ndarray], n_iter: int, algorithm: str
) -> np.ndarray:
    scaled = any_float(unary, table, *weights)
    table, unary = whole(checked_table(table, unary.shape[2]), TABLE, scaled), whole(unary, UNARY, scaled)
    by_step = {step: whole(each, WEIGHTS, scaled) for step, each in zip(GRID_STEPS, weights, strict=False)}
    model = MultiLabel(unary, table, None, by_step, lenient=True)
    return minimize(model, np.zeros(model.nodes, np.int32), n_iter, algorithm != "expansion")


def _grid_costs(unary_cost: ArrayLike) -> np.ndarray:
    if (unary := np.asarray(unary_cost)).ndim != 3:
        raise ShapeMismatchError(f"a grid's unary costs must be (height, width, labels), not {unary.shape}")
    return unary


def cut_grid_graph(
    unary_cost: ArrayLike,
    pairwise_cost: ArrayLike,
    cost_v: ArrayLike,
    cost_h: ArrayLike,
    cost_dr: ArrayLike | None = None,
    cost_dl: ArrayLike | None = None,
    n_iter: int = -1,
    algorithm: str = "expansion",
) -> np.ndarray:
    """Flat labels for unary costs (H, W, L), with weights (H − 1, W) and (H, W − 1), and perhaps both diagonals'."""
    unary, weights = _grid_costs(unary_cost), []
    given = (cost_v, cost_h) if cost_dr is None or cost_dl is None else (cost_v, cost_h, cost_dr, cost_dl)
    for name, (down, right), each in zip(("cost_v", "cost_h", "cost_dr", "cost_dl"), GRID_STEPS, given, strict=False):
        shape = unary.shape[0] - down, unary.shape[1] - abs(right)
        if (each := np.asarray(each)).size != shape[0] * shape[1]:
            raise ShapeMismatchError(f"{name} has the shape {each.shape}, but this grid needs {shape}")
        weights.append(each.reshape(shape))
    return _cut_grid(unary, np.asarray(pairwise_cost), weights, n_iter, algorithm)


def cut_grid_graph_simple(
    unary_cost: ArrayLike, pairwise_cost: ArrayLike, n_iter: int = -1, connect: int = 4, algorithm: str = "expansion"
) -> np.ndarray:
    """The same with weights of 1. With `connect=8` the diagonals have √2, in the type of the unary costs."""
    unary = _grid_costs(unary_cost)
    weights = [np.array(weight).astype(unary.dtype) for weight in (1, 1, 2**0.5, 2**0.5)[: 4 if connect == 8 else 2]]
    return _cut_grid(unary, np.asarray(pairwise_cost), weights, n_iter, algorithm)


def get_images_edges_vh(height: int, width: int) -> tuple[np.ndarray, ...]:
    """The first nodes of the vertical and of the horizontal edges, and then their second nodes."""
    ids = np.arange(height * width).reshape(height, width)
    return ids[:-1].ravel(), ids[:, :-1].ravel(), ids[1:].ravel(), ids[:, 1:].ravel()


def get_images_edges_diag(height: int, width: int) -> tuple[np.ndarray, ...]:
    """Likewise for the edges down to the right and down to the left."""
    ids = np.arange(height * width).reshape(height, width)
    return ids[:-1, :-1].ravel(), ids[:-1, 1:].ravel(), ids[1:, 1:].ravel(), ids[1:, :-1].ravel()
