"""The functions of gco_python, which scale nothing."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..gco.errors import DataTypeNotSupportedError, PyGcoError, ShapeMismatchError
from ..gco.moves import checked_table, minimize
from ..pipeline.labeling.model import MultiLabel


def _integers(values: ArrayLike, name: str, dimensions: int) -> np.ndarray:
    if (array := np.asarray(values)).dtype.kind not in "iu" and array.size:
        raise DataTypeNotSupportedError(f"{name} must hold integers, not {array.dtype}; pivotcut.expand takes floats")
    if array.ndim != dimensions:
        raise ShapeMismatchError(f"{name} must have {dimensions} dimensions, not the shape {array.shape}")
    return array if array.size else array.astype(np.int32)


def _cut(
    unary: np.ndarray, pairwise_cost: ArrayLike, edges: Any, weights: Any, options: tuple[Any, Any, str]
) -> np.ndarray:
    label_cost, n_iter, algorithm = (0, *options[:2]) if isinstance(options[1], str) else options  # a fork has no cost
    if algorithm not in ("expansion", "swap"):
        raise PyGcoError(f"algorithm must be 'expansion' or 'swap', not {algorithm!r}")
    table = checked_table(_integers(pairwise_cost, "pairwise_cost", 2), unary.shape[-1])
    model = MultiLabel(unary, table, edges, weights, int(label_cost) if label_cost > 0 else None, lenient=True)
    return minimize(model, np.zeros(model.nodes, np.int32), n_iter, algorithm == "swap").reshape(model.shape)


def cut_simple(
    unary_cost: ArrayLike, pairwise_cost: ArrayLike, label_cost: int = 0, n_iter: int = 5, algorithm: str = "expansion"
) -> np.ndarray:
    """Labels (H, W) for integer unary costs (H, W, L) and a symmetric table. Each label in use pays `label_cost`."""
    return _cut(_integers(unary_cost, "unary_cost", 3), pairwise_cost, None, 1, (label_cost, n_iter, algorithm))


def cut_simple_vh(
    unary_cost: ArrayLike,
    pairwise_cost: ArrayLike,
    costV: ArrayLike,
    costH: ArrayLike,
    label_cost: int = 0,
    n_iter: int = 5,
    algorithm: str = "expansion",
) -> np.ndarray:
    """The same with weights (H, W) for the edges down and to the right. The last row and column are unused."""
    unary, weights = (
        _integers(unary_cost, "unary_cost", 3),
        [_integers(costV, "costV", 2), _integers(costH, "costH", 2)],
    )
    return _cut(unary, pairwise_cost, None, weights, (label_cost, n_iter, algorithm))


def cut_from_graph(
    edges: ArrayLike,
    unary_cost: ArrayLike,
    pairwise_cost: ArrayLike,
    label_cost: int = 0,
    n_iter: int = 5,
    algorithm: str = "expansion",
) -> np.ndarray:
    """Labels (n,) for `edges` (m, 2), or (m, 3) with the weight last, and integer unary costs (n, L)."""
    rows = _integers(edges, "edges", 2) if np.size(edges) else np.empty((0, 2), np.int32)
    if rows.shape[1] not in (2, 3):
        raise ShapeMismatchError(f"edges must be (m, 2) or (m, 3), not {rows.shape}")
    unary, weights = _integers(unary_cost, "unary_cost", 2), rows[:, 2] if rows.shape[1] == 3 else 1
    return _cut(unary, pairwise_cost, rows[:, :2], weights, (label_cost, n_iter, algorithm))
