"""Exact minimisation of binary submodular pairwise energies by a graph-based simplex method."""

import importlib
from typing import TYPE_CHECKING, Any

from . import _moved  # noqa: F401
from .formats.host import version as _version

if TYPE_CHECKING:
    from .dropins import gco, maxflow, pygco
    from .dropins.opencv import grabCut
    from .formats.errors import InfeasibleError, InputError, InputWarning, NotSubmodularError
    from .formats.instances.catalog import read, write
    from .formats.instances.mps import write_mps
    from .formats.model.energy import Energy
    from .formats.stored.log_files import read_log
    from .pipeline.batch.schedule import batch
    from .pipeline.blocks.api import BlockResult, solve_blocks
    from .pipeline.labeling.expand import Labeling, expand
    from .pipeline.reductions.improvement import Improvement, improve
    from .pipeline.reductions.network_cut import Cut, min_cut
    from .pipeline.reductions.parametric import Sweep, sweep
    from .pipeline.reductions.relaxation import Relaxation, relax
    from .pipeline.segment.api import segment
    from .pipeline.solver.api import Solver, solve
    from .pipeline.solver.basis import Basis
    from .pipeline.solver.result import Result
    from .pipeline.solver.stack import Stack, solve_stack
    from .pipeline.tableau import tableau_simplex

__version__ = _version.VERSION
__all__ = ["Basis", "Cut", "Energy", "Improvement", "Labeling", "Relaxation", "Result", "Solver", "Stack", "Sweep"]
__all__ += ["InfeasibleError", "InputError", "InputWarning", "NotSubmodularError", "gco", "maxflow", "pygco"]
__all__ += ["batch", "expand", "improve", "min_cut", "relax", "solve", "solve_stack", "sweep", "tableau_simplex"]
__all__ += ["BlockResult", "grabCut", "segment", "solve_blocks"]
__all__ += ["read", "read_log", "write", "write_mps"]

# Names load on first use, so that `pivotcut --help` does not wait for Numba.
_HOMES = {
    "formats.model.energy": ["Energy"],
    "formats.errors": ["InfeasibleError", "InputError", "InputWarning", "NotSubmodularError"],
    "formats.instances.catalog": ["read", "write"],
    "formats.stored.log_files": ["read_log"],
    "formats.instances.mps": ["write_mps"],
    "pipeline.solver.basis": ["Basis"],
    "pipeline.batch.schedule": ["batch"],
    "pipeline.blocks.api": ["BlockResult", "solve_blocks"],
    "pipeline.labeling.expand": ["Labeling", "expand"],
    "pipeline.reductions.network_cut": ["Cut", "min_cut"],
    "pipeline.reductions.improvement": ["Improvement", "improve"],
    "pipeline.reductions.parametric": ["Sweep", "sweep"],
    "pipeline.reductions.relaxation": ["Relaxation", "relax"],
    "pipeline.segment.api": ["segment"],
    "dropins.opencv": ["grabCut"],
    "pipeline.solver.result": ["Result"],
    "pipeline.solver.api": ["Solver", "solve"],
    "pipeline.solver.stack": ["Stack", "solve_stack"],
    "pipeline.tableau": ["tableau_simplex"],
}


def __getattr__(name: str) -> Any:
    if name in ("maxflow", "gco", "pygco"):
        return importlib.import_module(f".{name}", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(importlib.import_module(f".{home}", __name__), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
