"""Many grids of one shape, each by the one cut."""

from typing import Any, NamedTuple

from .columns import BYTES, FLOATS, WORDS, part_of
from .compiler.jit import driver, inline
from .compiler.machine import atomic_add, viewed
from .core.cut import Space, begin_cut, cut, found_labels, is_done, totals_of
from .costs import Costs, node_costs

NO_GRID = -1
WORK_PER_GRID = 16  # beside its cut's, so that a slice of empty grids ends too


class Answers(NamedTuple):
    labels: Any
    integers: Any  # for each grid: whether it is proved, and the high and the low part of what its labels pay
    floats: Any
    taken: Any  # the count of grids that some thread has begun


@inline
def costs_of(stack: Costs, nodes: int, grid: int) -> Costs:
    """The columns hold all grids in turn, but the capacities may hold one for all."""
    cells = stack.offsets.size * nodes
    first = grid * cells if stack.forward.size > cells else 0
    planes = part_of(stack.forward, first, first + cells)
    zero, one = node_costs(stack, grid * nodes, (grid + 1) * nodes)
    return Costs(zero, one, stack.tail, stack.head, stack.offsets, planes, planes, stack.max_excess, stack.max_capacity)


@inline
def store_answer(space: Space, answers: Answers, grid: int) -> None:
    found, totals = viewed(found_labels(space), BYTES), totals_of(space)
    labels = viewed(answers.labels, BYTES)[grid * found.size :]
    for node in range(found.size):
        labels[node] = found[node]
    row = viewed(answers.integers, WORDS)[3 * grid :]
    row[0], row[1], row[2] = totals.proved, totals.paid_high, totals.paid_low
    viewed(answers.floats, FLOATS)[grid] = totals.paid_sum + totals.paid_error


@driver
def cut_grids(space: Space, stack: Costs, nodes: int, answers: Answers, grid: int, budget: int) -> int:
    """Go on with `grid`, if there is one, and take others for a slice. Returns the one to go on with, or the count."""
    count = answers.floats.size
    work = 0
    while work < budget:
        if grid == NO_GRID:
            grid = atomic_add(viewed(answers.taken, WORDS), 0, 1)
            if grid >= count:
                return count
            begin_cut(space, 1)
        work += cut(space, costs_of(stack, nodes, grid), 0, budget) + WORK_PER_GRID
        if not is_done(space):
            break
        store_answer(space, answers, grid)
        grid = NO_GRID
    return grid
