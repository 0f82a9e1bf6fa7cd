"""The interfaces of the two packages named pygco, on pivotcut's solver. docs/gco.md lists the differences."""

from ..gco import DataTypeNotSupportedError, IndexOutOfBoundError, PyGcoError, ShapeMismatchError, cut_general_graph
from .camel_case import cut_grid_graph, cut_grid_graph_simple, gco
from .functions import cut_from_graph, cut_simple, cut_simple_vh

__all__ = ["cut_from_graph", "cut_simple", "cut_simple_vh"]
__all__ += ["cut_general_graph", "cut_grid_graph", "cut_grid_graph_simple", "gco"]
__all__ += ["DataTypeNotSupportedError", "IndexOutOfBoundError", "PyGcoError", "ShapeMismatchError"]
