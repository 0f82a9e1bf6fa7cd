"""Many grids of one shape in one call."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...formats.errors import InputError, naming
from ...formats.host import progress
from ...formats.host.cores import limited_cores, side_by_side
from ...formats.host.limits import require_memory
from ...formats.model.arrays import as_costs, is_float, to_float
from ...formats.model.energy import NO_IDS, Energy
from ...formats.model.grid import Planes, Step, fit_weights, stencil_of, weights_by_step
from ...kernels.compiler import clock
from ...kernels.costs import Costs
from ...kernels.lattice import MAX_PLANES
from ...kernels.overflow import INT64_MAX, MAX_LOAD
from ...kernels.stack import NO_GRID, Answers, cut_grids
from ..core.workspace import Workspace, threads_for
from .api import solve
from .settings import checked_options


@dataclass(frozen=True, eq=False)
class Stack:
    """The minima of several grids, as `solve_stack` returns them.

    Attributes
    ----------
    labels : ndarray of uint8, shape (count, *shape)
    energies : ndarray, shape (count,)
        int64 or float64, as the costs are. If a total passes 63 bits, they are Python's integers.
    seconds : float
    """

    labels: np.ndarray = field(repr=False)
    energies: np.ndarray
    seconds: float


def _entries(weights: Any, count: int, dimensions: int) -> list[tuple[Step, Any]]:
    """As for one grid. An array of all the weights may have the grids as its first axis."""
    if not isinstance(weights, Mapping | list | tuple) and np.ndim(weights) in (1, dimensions + 2):
        array = np.asarray(weights)
        by_grid = len(array) == count and array.shape[1:2] in ((), (dimensions,))
        if by_grid and count == dimensions > 1:
            raise InputError(f"the first axis of weights may be the {count} grids or their axes; give a list of axes")
        if by_grid:
            weights = [array] * dimensions if array.ndim == 1 else list(array.swapaxes(0, 1))
            weights = [entry.reshape(-1, *[1] * dimensions) if entry.ndim == 1 else entry for entry in weights]
    return weights_by_step(weights, dimensions)


def _fitted(entry: Any, count: int, shape: tuple[int, ...], step: Step) -> np.ndarray:
    """With a first axis for the grids, of length 1 if they share the weights."""
    weights = as_costs(entry, f"the weight for offset {step}")
    if weights.shape == (count,) and len(shape) > 1:
        weights = weights.reshape(count, *[1] * len(shape))
    if weights.ndim != len(shape) + 1:
        shared = fit_weights(weights, shape, step)
        return np.asarray(shared)[None] if weights.ndim else shared
    if weights.dtype.kind == "f" and not weights.min(initial=0) > -np.inf:
        grid = int(np.argmin(weights > -np.inf)) // weights[0].size
        with naming(f"grid {grid}"):
            fit_weights(weights[grid], shape, step)
    return fit_weights(weights, (len(weights) if len(weights) == 1 else count, *shape), (0, *step))


def _columns(unary: np.ndarray, weights: Any) -> tuple[np.ndarray, Planes]:
    """The costs as (2, count, nodes), and planes as (count or 1, planes, nodes)."""
    count = len(unary)
    shape = unary.shape[1:-1]
    nodes = math.prod(shape)
    entries = _entries(weights, count, len(shape))
    stencil = stencil_of(shape, tuple(step for step, _ in entries))
    fitted = [_fitted(entry, count, shape, step) for step, entry in entries]
    fitted = [fitted[place] for place in stencil.kept]
    floats = is_float(unary, *fitted)
    grids = count if any(entry.ndim and len(entry) != 1 for entry in fitted) else 1
    require_memory(8 * nodes * (3 * count + grids * len(fitted)), "a stack of {:,} grids", count)
    planes = np.zeros((grids, len(fitted), *shape), np.float64 if floats else np.result_type(np.int32, *fitted))
    for plane, (cells, entry) in enumerate(zip(stencil.windows, fitted, strict=True)):
        planes[:, plane][(slice(None), *cells)] = to_float(entry, "weights") if floats else entry
    by_label = np.moveaxis(to_float(unary, "unary") if floats else unary, -1, 0)
    costs = np.ascontiguousarray(by_label).reshape(2, count, nodes)
    planes = planes.reshape(grids, len(fitted), nodes)
    return costs, Planes(stencil.offsets, planes, planes, shape, stencil.steps)


def _work(stack: Costs, nodes: int, answers: Answers, ties: int) -> None:
    workspace = Workspace(stack, ties)
    count = answers.floats.size
    grid = NO_GRID
    while grid < count:
        grid = workspace.drive(cut_grids, 1, stack, nodes, answers, grid)
        progress.report("solving", min(count, int(answers.taken[0])), count)


def _cut_all(costs: np.ndarray, planes: Planes, ties: int) -> Answers:
    """Grids with faults are left unproved, as are those that need a refinement step."""
    count, nodes = costs.shape[1:]
    labels = np.empty((count, nodes), np.uint8)
    answers = Answers(labels, np.zeros((count, 3), np.int64), np.zeros(count), np.zeros(1, np.int64))
    offsets, weights = planes.offsets, planes.forward
    low, high = costs.min(initial=0).item(), costs.max(initial=0).item()
    has_clash = high == math.inf and np.isinf(costs).all(axis=0).any()
    if low > -math.inf and weights.min(initial=0) >= 0 and not has_clash and offsets.size <= MAX_PLANES:
        max_excess, max_capacity = float(high - low), float(weights.max(initial=0))
        stack = Costs(costs[0], costs[1], NO_IDS, NO_IDS, offsets, weights, weights, max_excess, max_capacity)
        cores = max(1, min(count, threads_for(count * nodes * (1 + offsets.size))))
        side_by_side([partial(_work, stack, nodes, answers, ties)] * cores)
    return answers


def _integer_energies(answers: Answers) -> np.ndarray:
    """As Python's integers if any may pass 63 bits, or is still to be found."""
    proved, high, low = answers.integers.T
    fits = abs(high).max(initial=0) < MAX_LOAD >> 32 and low.max(initial=0) < MAX_LOAD and proved.all()
    return (high.astype(np.int64 if fits else object) << 32) + low


def solve_stack(unary: ArrayLike, weights: Any, threads: int | None = None, ties: int = 0) -> Stack:
    """Minimise many grid energies of one shape, on all cores. Each has its own rounding and its own check.

    Parameters
    ----------
    unary : array_like, shape (count, *shape, 2)
        Each cell's cost of label 0 and of label 1.
    weights : number, array_like, sequence or mapping
        As for `Energy.grid`. An array may have a first axis of length `count`, to give each grid its own.
    threads, ties : optional
        As for `solve`.

    Returns
    -------
    Stack

    Raises
    ------
    InputError
        As `Energy.grid` and `solve` do. The message names the grid.

    Examples
    --------
    >>> unary = [[[0, 5], [3, 0]], [[4, 0], [0, 1]]]
    >>> pivotcut.solve_stack(unary, 2).energies.tolist()
    [2, 1]
    """
    began = clock.seconds()
    ties = checked_options("level", threads, ties, None).ties
    unary = as_costs(unary, "unary")
    if unary.ndim < 3 or unary.shape[-1] != 2:
        raise InputError(f"unary must have the shape (count, *grid, 2), not {unary.shape}")
    costs, planes = _columns(unary, weights)
    with limited_cores(threads):
        answers = _cut_all(costs, planes, ties)
        energies = answers.floats if is_float(costs) else _integer_energies(answers)
        for grid in np.flatnonzero(answers.integers[:, 0] == 0).tolist():
            own = planes.forward[grid % len(planes.forward)]
            with naming(f"grid {grid}"):
                energy = Energy.from_columns(costs[0, grid], costs[1, grid], planes._replace(forward=own, backward=own))
                result = solve(energy, ties=ties)
            answers.labels[grid], energies[grid] = result.labels, result.energy
    if energies.dtype == object and abs(energies).max(initial=0) <= INT64_MAX:
        energies = energies.astype(np.int64)
    return Stack(answers.labels.reshape(unary.shape[:-1]), energies, clock.seconds() - began)
