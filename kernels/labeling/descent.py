"""The loop over moves, each an exact binary cut (Boykov, Veksler and Zabih, 2001)."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from ..cut import cut
from ..jit import FLOATING, driver, inline, record
from ..machine import viewed
from ..state import BEGIN, DONE, Costs
from ..workspace import INT32S, WORDS, Space, labels_of, part_of
from .model import Model
from .move import (
    Binary,
    Bounds,
    Labels,
    Move,
    add_label_nodes,
    build_list,
    build_planes,
    choose_free,
    conclude,
    find_peaks,
    price,
    propose,
)

RUNNING, UNPROVED, CONVERGED = range(3)
MIN_LATTICE_SHARE = 0.25  # of a grid's nodes; fewer free ones are sooner cut as a list
ROUNDING = 4 * 2.0**-52  # of a change's terms; a smaller gain is none
FLOATS = np.dtype(np.float64)


@record
class Schedule(ctypes.Structure):
    max_moves: int
    ties: int
    takes_ties: bool  # whether a move that changes labels is made at an equal energy too
    by_cycles: bool  # whether it ends after a cycle with no gain, and not after so many moves in a row
    has_label_costs: bool
    has_stand_ins: bool  # whether moves are built from another table, with finite and modest costs
    threads: int
    min_lattice_nodes: int

    moves: int  # so far
    last_gain: int  # the number of that move, from 1
    cutting: bool
    on_lattice: bool
    logged: int  # rows of this slice


class Descent(NamedTuple):
    schedule: Schedule
    move: Move
    order: Any  # the two labels of each move in a cycle
    times: Any  # when each label, and then each move of the cycle, last changed or ran
    log: Any  # for each move that gained: its number, and the three parts of its change
    table: Any  # as given


@inline
def costs_of(model: Model, binary: Binary, move: Move, on_lattice: bool) -> Costs:
    listed = 0 if on_lattice else move.edges
    return Costs(
        part_of(binary.cost0, 0, move.size),
        part_of(binary.cost1, 0, move.size),
        part_of(binary.tail, 0, listed),
        part_of(binary.head, 0, listed),
        part_of(model.offsets, 0, model.offsets.size * on_lattice),
        part_of(binary.forward, 0, move.edges),
        part_of(binary.backward, 0, move.edges),
        move.max_excess,
        move.max_capacity,
    )


@inline
def begin_move(space: Space, model: Model, bounds: Bounds, state: Labels, binary: Binary, descent: Descent) -> int:
    """Returns the work done. A swap cannot gain unless a node with one of its labels, or beside one, has changed."""
    schedule, move, order, times = (
        descent.schedule,
        descent.move,
        viewed(descent.order, INT32S),
        viewed(descent.times, WORDS),
    )
    place, sizes = schedule.moves % (order.size // 2), viewed(state.sizes, INT32S)
    move.alpha, move.beta, move.free = order[2 * place], order[2 * place + 1], 0
    is_swap, ran = move.alpha != move.beta, times[sizes.size + place]
    times[sizes.size + place], members = (
        schedule.moves + 1,
        sizes[move.alpha] + sizes[move.beta] if is_swap else model.nodes,
    )
    if not members or 0 < ran >= (max(times[move.alpha], times[move.beta]) if is_swap else schedule.last_gain):
        return 1
    choose_free(model, bounds, state, move)
    if move.free:
        if schedule.has_label_costs:
            add_label_nodes(model, state, move)
        is_large = move.free >= max(MIN_LATTICE_SHARE * model.nodes, schedule.min_lattice_nodes)
        schedule.on_lattice, schedule.cutting = model.offsets.size > 0 and is_large and move.size == move.free, True
        if schedule.on_lattice:
            build_planes(model, state, move, binary)
        else:
            build_list(model, state, move, binary)
        if binary.cost0.kind < FLOATING:
            find_peaks(binary, move)
        space.state.step, space.state.ties, space.state.threads = (
            BEGIN,
            schedule.ties,
            schedule.threads if schedule.on_lattice else 1,
        )
    return 1 + members // 16 + move.free // 4


@inline
def end_move(space: Space, model: Model, state: Labels, descent: Descent) -> None:
    schedule, move, integer = descent.schedule, descent.move, model.unary.kind < FLOATING
    propose(state, move, labels_of(space), schedule.on_lattice)
    schedule.cutting = False
    if not move.free:
        return
    given = Model(
        model.unary,
        descent.table,
        model.label_costs,
        model.weights,
        model.offsets,
        model.first,
        model.arcs,
        model.nodes,
        model.table_stride,
    )
    first, second, size = judged = price(given, state, move)
    if schedule.has_stand_ins and not size < np.inf:
        judged = price(model, state, move)
    gains = judged[0] < 0 if integer else judged[0] == -np.inf or judged[0] + judged[1] < -ROUNDING * judged[2]
    accepted = gains or (schedule.takes_ties and judged[0] == 0 and judged[1] == 0)
    conclude(model, state, move, accepted, descent.times, schedule.moves + 1)
    if gains:
        row = viewed(descent.log, FLOATS)[4 * schedule.logged :]
        row[0], row[1], row[2], row[3] = schedule.moves + 1, first, second, size
        schedule.last_gain, schedule.logged = schedule.moves + 1, schedule.logged + 1


@driver
def descend(
    space: Space, model: Model, bounds: Bounds, state: Labels, binary: Binary, descent: Descent, budget: int
) -> int:
    """Move until none can gain, or for a slice. That ends at `max_moves`, or when the log is full or memory lacking.

    If a cut is UNPROVED, the caller is to put the right labels in the workspace.
    """
    schedule, cycle, work = descent.schedule, descent.order.size // 2, 0
    schedule.logged = 0
    while work < budget and 4 * schedule.logged < descent.log.size:
        if not schedule.cutting:
            idle = schedule.moves - schedule.last_gain
            if (
                (idle >= cycle and schedule.moves % max(1, cycle) == 0)
                if schedule.by_cycles
                else idle + 1 >= cycle <= schedule.moves
            ):
                return CONVERGED
            if schedule.moves >= schedule.max_moves:
                break
            work += begin_move(space, model, bounds, state, binary, descent)
        if schedule.cutting:
            work += cut(space, costs_of(model, binary, descent.move, schedule.on_lattice != 0), budget, 0)
            if space.state.step != DONE:
                break
            if not space.state.proved:
                return UNPROVED
            end_move(space, model, state, descent)
        schedule.moves += 1
    return RUNNING
