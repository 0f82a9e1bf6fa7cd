"""The one way to a cut: scan, round, build, start, pivot, read the labels, check.

`cut` takes the steps in `state.py` one after another over a workspace, and can stop between any two parts of them.
So one call solves a small graph, and a caller that wants limits, logs or Ctrl-C calls it again and again.
"""

from .jit import CHECKING, driver, inline
from .postconditions import check_step
from .state import CHOOSE_START, DONE, MARK, Costs
from .steps import do_part, parts_of
from .team import share
from .transitions import before_start, from_start
from .workspace import Space, fill_bytes, labels_of, lanes_of


@inline
def has_unfinished_lane(space: Space, count: int) -> bool:
    for lane in range(count):  # noqa: SIM110, since Numba takes no generators
        if lanes_of(space)[lane].unfinished:
            return True
    return False


@driver
def cut(space: Space, costs: Costs, budget: int, stops: int) -> int:
    """Go on until it is DONE, memory is lacking, the budget is spent, or it reaches a step whose bit is in `stops`.

    Returns the work done, in the pivot rule's visits of nodes.
    """
    state, work = space.state, 0
    state.in_slice = True
    while state.step != DONE and work < budget:
        if state.step == MARK and state.part == 0 and not state.labels_known:
            fill_bytes(labels_of(space), 0)
        parts, together, part_work = parts_of(state)
        state.resumed = not part_work and has_unfinished_lane(space, parts)
        if state.part < parts:
            last = state.part + (
                min(together, state.threads * ((budget - work) // part_work + 1)) if part_work else parts
            )
            if state.threads == 1 or last == state.part + 1:
                for part in range(state.part, last):
                    do_part(space, costs, part, budget)
            elif not share(space, costs, state.part, last, budget):
                return work
            if not part_work and has_unfinished_lane(space, parts):
                work += budget
                break
            work += part_work * (last - state.part) // state.threads if part_work else state.nodes // 8
            state.part = last
        if state.part == parts:
            step = state.step
            state.step = before_start(space, costs) if state.step < CHOOSE_START else from_start(space, costs)
            state.part = 0
            if CHECKING:
                check_step(space, costs, step)
            if stops >> state.step & 1 or state.needed_bytes > space.memory.size:
                break
    state.in_slice = False
    return work
