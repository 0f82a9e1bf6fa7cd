"""The level rule: simplex pivots chosen with distance labels. docs/method.md derives it.

It works on the trees labelled 1; the mirror view of a network gives the rule for label 0. Invariants:

- No stored residual is negative. Flow that does not fit through a tree edge waits as excess at the node below,
  so a node with positive excess (an *active* node) is a legal entering choice. Only roots hold a deficit.
- level(u) <= level(v) + 1 for each residual arc u→v between nodes that are not FINAL.
- A root that is not active has level 0, and no child is below its parent. So a node one level below an active
  node is outside its subtree.
- Each active node is in the queue of its level, once.

Levels only rise and stay below the node count, so the rule ends.
"""

from typing import Any

import numpy as np

from .forest import append_children, detach, parent_arc, rehang
from .jit import inline, kernel, scalar_kernel, wide
from .machine import at
from .layouts import (
    FINAL,
    NONE,
    Network,
    arc_range,
    excess,
    find_arc_to_level,
    find_child,
    head,
    residual,
    rewind,
    send,
    set_excess,
)
from .tally import ACTIVE, BUDGET, NODE_VARIABLE, TOP_LEVEL, Tally, lower_objective, raise_bound, record_pivot, touch

# `buckets` has three entries a level. FIRST and LAST hold a node plus one, so untouched zero pages are empty queues.
FIRST, LAST, POPULATION = range(3)
# Why a search found no blocking edge.
RAISED, DEFERRED = -1, -2
RISES_BEFORE_LEAP = 3


@inline
def enqueue(net: Network, buckets: np.ndarray, node: int, level: int, in_front: bool) -> None:
    first = buckets[at(3 * level + FIRST)] - 1
    if first == NONE:
        buckets[at(3 * level + FIRST)] = buckets[at(3 * level + LAST)] = node + 1
        net.link[at(node)] = NONE
    elif in_front:
        buckets[at(3 * level + FIRST)] = node + 1
        net.link[at(node)] = first
    else:
        net.link[at(buckets[at(3 * level + LAST)] - 1)] = node
        buckets[at(3 * level + LAST)] = node + 1
        net.link[at(node)] = NONE


@inline
def find_blocking_edge(net: Network, top: int, level: int) -> tuple[int, int, int]:
    """Search the descendants of `top` at its level, depth first, and raise those with no arc to the level below.

    Returns a node, its arc (or RAISED or DEFERRED), and how many nodes were raised.
    """
    node, raised = top, 0
    while True:
        arc = find_arc_to_level(net, node, level - 1) if level else NONE
        if arc != NONE:
            return node, arc, raised
        child = find_child(net, node, level)
        while child == NONE:
            net.level[at(node)] = level + 1
            rewind(net, node)
            raised += 1
            if node == top:
                return node, RAISED, raised
            node = head(net, node, parent_arc(net, node))
            child = find_child(net, node, level)
        if excess(net, child) > 0:
            return child, DEFERRED, raised
        node = child


@inline
def push_up(net: Network, buckets: np.ndarray, tally: Tally, node: int, in_front: bool) -> tuple[Any, int, int]:
    """Send a node's excess towards its root, and queue each node where some has to wait.

    Returns how much a deficit absorbed, how many nodes were queued, and the length of the walk.
    """
    carried = excess(net, node)
    set_excess(net, node, 0)
    touch(tally, node)
    queued = steps = 0
    arc = parent_arc(net, node)
    while arc != NONE:
        room = residual(net, node, arc)
        if room < carried:
            waiting = excess(net, node)
            set_excess(net, node, waiting + (carried - room))
            if waiting == 0:
                enqueue(net, buckets, node, wide(net.level[at(node)]), in_front)
                queued += 1
            if room == 0:
                return 0, queued, steps
            carried = room
        send(net, node, arc, carried)
        node = head(net, node, arc)
        touch(tally, node)
        arc = parent_arc(net, node)
        steps += 1
    held = excess(net, node)
    set_excess(net, node, held + carried)
    if held <= 0 < held + carried:
        enqueue(net, buckets, node, wide(net.level[at(node)]), in_front)
        queued += 1
    return max(0, min(carried, -held)), queued, steps


@inline
def recolor(net: Network, buckets: np.ndarray, top: int) -> int:
    """Give the subtree of `top` the other label, as a tree of its own. Returns its size."""
    detach(net, top)
    node, last, size = top, top, 0
    while node != NONE:
        buckets[at(3 * net.level[at(node)] + POPULATION)] -= 1
        net.level[at(node)] = FINAL
        last = append_children(net, node, last)
        node = wide(net.link[at(node)])
        size += 1
    return size


@inline
def lowest_exit(net: Network, top: int) -> int:
    """The lowest level to which a residual arc leads from the chained set, whose own levels are complemented."""
    lowest, node = FINAL, top
    while node != NONE:
        start, stop = arc_range(net, node)
        for arc in range(start, stop):
            level = wide(np.uint32(net.level[at(head(net, node, arc))]))  # a complemented level is above FINAL
            lowest = min(lowest, level | (FINAL * (residual(net, node, arc) <= 0)))
        node = wide(net.link[at(node)])
    return lowest


@inline
def leap(net: Network, buckets: np.ndarray, top: int, level: int, most_nodes: int) -> int:
    """Raise a small subtree at once to just above its lowest exit, and return that level; FINAL if it has no exit.

    Without this, each closed pocket would climb past the highest level in the graph, one search a level.
    """
    node, last = top, top
    for _ in range(most_nodes):
        last = append_children(net, node, last)
        node = wide(net.link[at(node)])
        if node == NONE:
            break
    if node != NONE:
        return level
    node = top
    while node != NONE:
        net.level[at(node)] = ~net.level[at(node)]
        node = wide(net.link[at(node)])
    lowest, node = lowest_exit(net, top), top
    while node != NONE:
        old = ~net.level[at(node)]
        net.level[at(node)] = new = old if lowest == FINAL else max(old, lowest + 1)
        buckets[at(3 * old + POPULATION)] -= 1
        buckets[at(3 * new + POPULATION)] += 1
        if new != old:
            rewind(net, node)
        node = wide(net.link[at(node)])
    return FINAL if lowest == FINAL else lowest + 1


@inline
def search(net: Network, buckets: np.ndarray, top: int, level: int, budget: int) -> tuple[int, int, int, int]:
    """Raise an active node until an edge blocks it, or it is sure that none can (RAISED), or it must wait (DEFERRED).

    Returns the blocking node and arc, the level of `top`, and the work done.
    """
    work = rises = 0
    while True:
        node, arc, raised = find_blocking_edge(net, top, level)
        buckets[at(3 * level + POPULATION)] -= raised
        buckets[at(3 * level + 3 + POPULATION)] += raised
        work += 1 + raised
        # If the level is empty, the subtree is all that lies above it.
        if arc != RAISED or buckets[at(3 * level + POPULATION)] == 0:
            return node, arc, level, work
        level, rises = level + 1, rises + 1
        if rises == RISES_BEFORE_LEAP:
            target = leap(net, buckets, top, level, 2 * raised + 8)
            if target == FINAL:
                return node, RAISED, level, work
            level = target
        if work >= budget:
            return node, DEFERRED, level, work  # its queue is empty, so it is first again in the next slice


@inline
def pivot(net: Network, buckets: np.ndarray, tally: Tally, max_pivots: int, last_in_first_out: bool) -> int:
    """Pivot until no node is active, the budget is spent or `max_pivots` are made. Returns the pivots made."""
    counts = tally.counts
    level = counts[TOP_LEVEL]
    pivots = work = 0
    while counts[ACTIVE] and pivots < max_pivots and work < counts[BUDGET]:
        while buckets[at(3 * level + FIRST)] == 0:
            level -= 1
        top = wide(buckets[at(3 * level + FIRST)]) - 1
        buckets[at(3 * level + FIRST)] = net.link[at(top)] + 1
        node, arc, level, steps = search(net, buckets, top, level, counts[BUDGET])
        work += steps
        if arc == DEFERRED:
            enqueue(net, buckets, top, level, False)
            continue

        entering = parent_arc(net, top)
        if arc == RAISED:
            lower_objective(tally, excess(net, top))
            queued, steps, arc = 0, recolor(net, buckets, top), NODE_VARIABLE - 1
        else:
            rehang(net, top, node, arc)
            absorbed, queued, steps = push_up(net, buckets, tally, top, last_in_first_out)
            raise_bound(tally, absorbed)
        counts[ACTIVE] += queued - 1
        record_pivot(tally, pivots, (top, entering, node, arc), arc < 0)
        pivots += 1
        work += steps
    counts[TOP_LEVEL] = level
    return pivots


@scalar_kernel
def run_level_rule(net: Network, buckets: np.ndarray, tally: Tally, max_pivots: int, last_in_first_out: bool) -> int:
    return pivot(net, buckets, tally, max_pivots, last_in_first_out)


@scalar_kernel
def start_levels(net: Network, buckets: np.ndarray, tally: Tally, start: int, stop: int) -> None:
    """Levels and queue for the slack basis on a range of nodes: level 1 where there is excess, else 0."""
    first, active = NONE, 0
    for node in range(stop - 1, start - 1, -1):
        positive = excess(net, node) > 0
        net.level[at(node)] = positive
        net.link[at(node)] = first
        if positive & (active == 0):
            buckets[3 + LAST] = node + 1
        first = node if positive else first
        active += positive
    buckets[3 + FIRST] = first + 1
    buckets[POPULATION], buckets[3 + POPULATION] = stop - start - active, active
    tally.counts[ACTIVE], tally.counts[TOP_LEVEL] = active, 1


@scalar_kernel
def fill_queues(net: Network, buckets: np.ndarray, tally: Tally, candidates: np.ndarray) -> None:
    """Queue, in order, those of the distinct `candidates` that are active. The queues must be empty."""
    active = top_level = 0
    for place in range(candidates.size):
        node = wide(candidates[place])
        level = wide(net.level[at(node)])
        if level != FINAL and excess(net, node) > 0:
            enqueue(net, buckets, node, level, False)
            active += 1
            top_level = max(top_level, level)
    tally.counts[ACTIVE], tally.counts[TOP_LEVEL] = active, top_level


@scalar_kernel
def list_queues(link: np.ndarray, buckets: np.ndarray, top_level: int, out: np.ndarray) -> None:
    """Write the active nodes to `out` in the order that `fill_queues` restores."""
    size = 0
    for level in range(top_level + 1):
        node = buckets[3 * level + FIRST] - 1
        while node != NONE:
            out[size] = node
            size += 1
            node = link[node]


@scalar_kernel
def restart_levels(level: np.ndarray, buckets: np.ndarray, exchange: bool) -> None:
    """Put the nodes that are not FINAL at level 0, or, to work on the other label, those that are. No queue is left."""
    population = highest = np.int32(0)
    for node in range(level.size):
        final = level[at(node)] == FINAL
        highest = max(highest, np.int32(0) if final else level[at(node)])
        level[at(node)] = 0 if final == exchange else FINAL
        population = np.int32(population + (final == exchange))
    for entry in range(3 * (highest + 1)):  # a level without nodes has an empty queue already
        buckets[entry] = 0
    buckets[POPULATION] = population
