"""Many grids of one shape, each by the one cut."""

from typing import Any, NamedTuple

import numpy as np

from .cut import cut
from .jit import driver
from .machine import atomic_add, viewed
from .state import BEGIN, DONE, Costs
from .workspace import BYTES, WORDS, Space, labels_of, part_of

FLOATS = np.dtype(np.float64)


class Answers(NamedTuple):
    labels: Any
    integers: Any  # for each grid: whether it is proved, and the high and the low part of what its labels pay
    floats: Any
    taken: Any  # the count of grids that some thread has begun


@driver
def cut_grids(space: Space, stack: Costs, nodes: int, answers: Answers, grid: int, budget: int) -> int:
    """Go on with `grid`, unless it is -1, and take others for a slice. Returns the one to go on with, or the count.

    The columns hold all grids in turn; the capacities may hold one for all.
    """
    state, count, cells, work = space.state, answers.floats.size, stack.offsets.size * nodes, 0
    while work < budget:
        if grid < 0:
            grid, state.step = atomic_add(viewed(answers.taken, WORDS), 0, 1), BEGIN
            if grid >= count:
                return count
        first, start = grid * cells * (stack.forward.size > cells), grid * nodes
        zero, one = part_of(stack.cost0, start, start + nodes), part_of(stack.cost1, start, start + nodes)
        planes = part_of(stack.forward, first, first + cells)
        costs = Costs(
            zero, one, stack.tail, stack.head, stack.offsets, planes, planes, stack.max_excess, stack.max_capacity
        )
        work += cut(space, costs, budget, 0) + 16
        if state.step != DONE:
            break
        found, labels = viewed(labels_of(space), BYTES), viewed(answers.labels, BYTES)[start:]
        for node in range(nodes):
            labels[node] = found[node]
        row = viewed(answers.integers, WORDS)[3 * grid :]
        row[0], row[1], row[2] = state.proved, state.paid_high, state.paid_low
        viewed(answers.floats, FLOATS)[grid], grid = state.paid_sum + state.paid_error, -1
    return grid
