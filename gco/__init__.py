"""gco-wrapper's interface on pivotcut's solver. docs/gco.md lists the differences."""

if __package__ == "gco":  # Python was started in the checkout, where this folder would hide gco-wrapper
    __import__("runpy").run_path(f"{__path__[0]}/../unhide.py", {"name": "gco"})
else:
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
