"""A run that has no basis yet, described for a checkpoint and made again from that.

Of the build nothing is stored, since any resumed run has to build. Of the diffusion, its 16-bit copy is stored as it
is, so the passes go on as if they had never stopped. That copy is only a guess: whatever its values are, the flow stays
within the capacities, and one that does not fit the network is dropped.
"""

import numpy as np

from ...formats.stored.checkpoint import EarlyState
from ...kernels.overflow import INT32_MAX
from ...kernels.sources.diffusion import Lattice16, edges_of
from ...kernels.sources.graph_copy import Graph16
from .workspace import Workspace

_NO_COPY = np.empty(0, np.int16)


def _stretches(copy: Lattice16 | Graph16) -> list[tuple[np.ndarray, np.ndarray]]:
    """The edges' residuals onward and their widths, without the padding between a lattice's planes."""
    if isinstance(copy, Graph16):
        return [(copy.onward, copy.width)]
    return [
        edges_of(copy, plane, half, 0, copy.excess.size)[:2]
        for plane, offset in enumerate(copy.offsets)
        for half in range(2 if offset == 1 else 1)
    ]


def take_early_state(workspace: Workspace, base_flow: np.ndarray, known_flow: float | None) -> EarlyState:
    """Of a workspace that can be saved. It must rest until the columns are written."""
    counts = np.array(workspace.counts(), np.int64)
    if workspace.phase == "build":
        return EarlyState(counts, base_flow, _NO_COPY, _NO_COPY, known_flow)
    copy, record = workspace.short_copy(), workspace.diffusion
    residual = np.concatenate([onward for onward, _ in _stretches(copy)])
    border = [record.earlier_border, record.earlier_open_border]
    return EarlyState(counts, base_flow, copy.excess, residual, known_flow, record.passes, record.exponent, border)


def _fits(state: EarlyState, workspace: Workspace) -> bool:
    copy = workspace.short_copy()
    edges = sum(onward.size for onward, _ in _stretches(copy))
    return (
        state.copy_exponent == workspace.diffusion.exponent
        and state.copy_excess.shape == copy.excess.shape
        and state.copy_residual.shape == (edges,)
        and state.copy_excess.dtype == state.copy_residual.dtype == np.int16
        and state.passes % workspace.passes_per_visit == 0
        and len(state.border) == 2
        and all(0 <= count <= INT32_MAX for count in (state.passes, *state.border))
    )


def resume_diffusion(state: EarlyState, workspace: Workspace) -> None:
    """In a workspace that has not begun."""
    if not (workspace.reach_diffusion() and _fits(state, workspace)):
        return
    copy, record = workspace.short_copy(), workspace.diffusion
    copy.excess[:] = state.copy_excess
    start = 0
    for onward, width in _stretches(copy):
        if isinstance(copy, Lattice16):
            width += onward  # which the first pass would have done
        np.clip(state.copy_residual[start : start + onward.size], 0, width, out=onward)
        start += onward.size
    record.passes = state.passes
    record.earlier_border, record.earlier_open_border = state.border
