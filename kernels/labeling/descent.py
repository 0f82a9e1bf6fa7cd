"""The loop over moves, each an exact binary cut (Boykov, Veksler and Zabih, 2001)."""

import ctypes
from typing import Any, NamedTuple

import numpy as np

from ..columns import FLOATS, INT32S, WORDS, part_of
from ..compiler.jit import FLOATING, driver, inline, record
from ..compiler.machine import viewed
from ..core.cut import Space, begin_cut, cut, found_labels, is_done, totals_of
from ..costs import Costs
from ..overflow import ROUNDING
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
    refined: bool  # whether the caller has put the labels of the cut in hand into the workspace
    logged: int  # rows of this slice


class Cycle(NamedTuple):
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
def may_gain(cycle: Cycle, last_run: int) -> bool:
    """A swap cannot gain unless a node with one of its labels, or beside one, has changed since it last ran."""
    move, times = cycle.move, viewed(cycle.times, WORDS)
    last_change = cycle.schedule.last_gain if move.alpha == move.beta else max(times[move.alpha], times[move.beta])
    return last_run == 0 or last_run < last_change


@inline
def begin_move(space: Space, model: Model, bounds: Bounds, state: Labels, binary: Binary, cycle: Cycle) -> int:
    """Returns the work done."""
    schedule, move = cycle.schedule, cycle.move
    order, times, sizes = viewed(cycle.order, INT32S), viewed(cycle.times, WORDS), viewed(state.sizes, INT32S)
    place = schedule.moves % (order.size // 2)
    move.alpha, move.beta = order[2 * place], order[2 * place + 1]
    move.free = 0
    last_run = times[sizes.size + place]
    times[sizes.size + place] = schedule.moves + 1
    members = model.nodes if move.alpha == move.beta else sizes[move.alpha] + sizes[move.beta]
    if not (members and may_gain(cycle, last_run)):
        return 1
    choose_free(model, bounds, state, move)
    if move.free:
        if schedule.has_label_costs:
            add_label_nodes(model, state, move)
        is_large = move.free >= max(MIN_LATTICE_SHARE * model.nodes, schedule.min_lattice_nodes)
        schedule.on_lattice = model.offsets.size > 0 and is_large and move.size == move.free
        if schedule.on_lattice:
            build_planes(model, state, move, binary)
        else:
            build_list(model, state, move, binary)
        if binary.cost0.kind < FLOATING:
            find_peaks(binary, move)
        schedule.cutting = True
        begin_cut(space, schedule.threads if schedule.on_lattice else 1)
    return 1 + members // 16 + move.free // 4


@inline
def end_move(space: Space, model: Model, state: Labels, cycle: Cycle) -> None:
    schedule = cycle.schedule
    move = cycle.move
    integer = model.unary.kind < FLOATING
    propose(state, move, found_labels(space), schedule.on_lattice)
    schedule.cutting = schedule.refined = False
    if not move.free:
        return
    given = Model(
        model.unary,
        cycle.table,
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
    conclude(model, state, move, accepted, cycle.times, schedule.moves + 1)
    if gains:
        row = viewed(cycle.log, FLOATS)[4 * schedule.logged :]
        row[0], row[1], row[2], row[3] = schedule.moves + 1, first, second, size
        schedule.last_gain, schedule.logged = schedule.moves + 1, schedule.logged + 1


@inline
def has_converged(schedule: Schedule, cycle_moves: int) -> bool:
    idle = schedule.moves - schedule.last_gain
    if schedule.by_cycles:
        return idle >= cycle_moves and schedule.moves % max(1, cycle_moves) == 0
    return idle + 1 >= cycle_moves and schedule.moves >= cycle_moves


@driver
def descend(
    space: Space, model: Model, bounds: Bounds, state: Labels, binary: Binary, cycle: Cycle, budget: int
) -> int:
    """Move until none can gain, or for a slice. That ends at `max_moves`, or when the log is full or memory lacking.

    If a cut is UNPROVED, the caller is to put the right labels in the workspace.
    """
    schedule = cycle.schedule
    work = schedule.logged = 0
    while work < budget and 4 * schedule.logged < cycle.log.size:
        if not schedule.cutting:
            if has_converged(schedule, cycle.order.size // 2):
                return CONVERGED
            if schedule.moves >= schedule.max_moves:
                break
            work += begin_move(space, model, bounds, state, binary, cycle)
        if schedule.cutting:
            work += cut(space, costs_of(model, binary, cycle.move, schedule.on_lattice != 0), 0, budget)
            if not is_done(space):
                break
            if not (totals_of(space).proved or schedule.refined):
                return UNPROVED
            end_move(space, model, state, cycle)
        schedule.moves += 1
    return RUNNING
