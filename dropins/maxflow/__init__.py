"""PyMaxflow's interface on pivotcut's solver. docs/pymaxflow.md lists the differences."""

from . import fastmin
from .builder import GraphFloat, GraphInt
from .fastmin import abswap_grid, aexpansion_grid
from .structures import moore_structure, vonNeumann_structure

Graph = {int: GraphInt, float: GraphFloat}

__version__, __version_core__ = "1.3.2", (3, 0, 4)  # of the PyMaxflow whose interface this is
__all__ = ["Graph", "GraphFloat", "GraphInt", "abswap_grid", "aexpansion_grid", "fastmin"]
__all__ += ["moore_structure", "vonNeumann_structure"]
