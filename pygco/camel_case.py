"""The names of gco-wrapper's ancestor, which is imported as pygco too."""

import numpy as np
from numpy.typing import ArrayLike

from ..gco import pygco as wrapper


class gco(wrapper.GCO):
    """`pivotcut.gco.GCO`, with its methods in camel case."""

    def createGeneralGraph(self, numSites: int, numLabels: int, energyIsFloat: bool = False) -> None:
        self.create_general_graph(numSites, numLabels, energyIsFloat)
        self.numSites, self.numLabels, self.energyIsFloat = self.nb_sites, self.nb_labels, energyIsFloat


for _name, _method in vars(wrapper.GCO).items():
    _first, *_others = _name.split("_")
    if _first and not hasattr(gco, _camel := _first + "".join(map(str.title, _others))):
        setattr(gco, _camel, _method)


def cut_grid_graph(
    unary_cost: ArrayLike,
    pairwise_cost: ArrayLike,
    costV: ArrayLike,
    costH: ArrayLike,
    n_iter: int = -1,
    algorithm: str = "expansion",
) -> np.ndarray:
    """`pivotcut.gco.cut_grid_graph`, without diagonals."""
    return wrapper.cut_grid_graph(unary_cost, pairwise_cost, costV, costH, None, None, n_iter, algorithm)


def cut_grid_graph_simple(
    unary_cost: ArrayLike, pairwise_cost: ArrayLike, n_iter: int = -1, algorithm: str = "expansion"
) -> np.ndarray:
    """`pivotcut.gco.cut_grid_graph_simple`, without diagonals."""
    return wrapper.cut_grid_graph_simple(unary_cost, pairwise_cost, n_iter, 4, algorithm)
