"""gco-wrapper's interface on pivotcut's solver. docs/gco.md lists the differences."""

from . import pygco
from .errors import DataTypeNotSupportedError, IndexOutOfBoundError, PyGcoError, ShapeMismatchError
from .graph import GCO
from .pygco import (
    cut_general_graph,
    cut_grid_graph,
    cut_grid_graph_simple,
    get_images_edges_diag,
    get_images_edges_vh,
)

__all__ = ["GCO", "cut_general_graph", "cut_grid_graph", "cut_grid_graph_simple", "pygco"]
__all__ += ["DataTypeNotSupportedError", "IndexOutOfBoundError", "PyGcoError", "ShapeMismatchError"]
__all__ += ["get_images_edges_diag", "get_images_edges_vh"]
