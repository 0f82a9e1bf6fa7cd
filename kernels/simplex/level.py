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

from ..compiler.jit import inline, scalar_kernel, wide
from ..compiler.machine import at
from .counters import NODE_VARIABLE, Counters, Lane, count_pivot, lower_objective, raise_bound, touch
from .forest import append_children, detach, find_child, parent_arc, parent_of, rehang
from .layouts import (
    FINAL,
    NONE,
    Network,
    arc_range,
    excess,
    find_arc_to_level,
    head,
    reset_current_arc,
    residual,
    send,
    set_excess,
)

# `buckets` has three entries a level. FIRST and LAST hold a node plus one, so a cleared bucket is an empty queue.
FIRST, LAST, POPULATION = range(3)
# Why a search found no blocking edge.
RELABELLED, DEFERRED = -1, -2
SINGLE_RELABELS = 3  # before a multi-level one is tried
MAX_USUAL_VISITS = 128  # of nodes by one pivot. A long run of pivots with more means that flow has far to go.


@inline
def clear_buckets(buckets: np.ndarray, lane: Lane, level: int) -> None:
    """Up to a level, as far as they have not been. Most levels are never reached, and their memory is never touched."""
    while lane.ready_levels <= level:
        for entry in range(3):
            buckets[at(3 * lane.ready_levels + entry)] = 0
        lane.ready_levels += 1


@inline
def clear_queues(buckets: np.ndarray, lane: Lane) -> None:
    lane.ready_levels = lane.active = 0
    lane.top_level = 1
    clear_buckets(buckets, lane, 2)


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
def dequeue(net: Network, buckets: np.ndarray, level: int) -> tuple[int, int]:
    """Take the first node of the highest queue up to a level, and return it with its level. There must be one."""
    while buckets[at(3 * level + FIRST)] == 0:
        level -= 1
    node = wide(buckets[at(3 * level + FIRST)]) - 1
    buckets[at(3 * level + FIRST)] = net.link[at(node)] + 1
    return node, level


@inline
def find_blocking_edge(net: Network, top: int, level: int) -> tuple[int, int, int, int]:
    """Search the descendants of `top` at its level, depth first, and relabel those with no arc to the level below.

    Returns a node, its arc (or RELABELLED or DEFERRED), how many nodes were relabelled, and how many were visited.
    """
    node = top
    relabelled = visited = 0
    while True:
        visited += 1
        arc = find_arc_to_level(net, node, level - 1) if level else NONE
        if arc != NONE:
            return node, arc, relabelled, visited
        child = find_child(net, node, level)
        while child == NONE:
            net.level[at(node)] = level + 1
            reset_current_arc(net, node)
            relabelled += 1
            if node == top:
                return node, RELABELLED, relabelled, visited
            node = parent_of(net, node)
            child = find_child(net, node, level)
        if excess(net, child) > 0:
            return child, DEFERRED, relabelled, visited
        node = child


@inline
def push_up(net: Network, buckets: np.ndarray, counters: Counters, node: int, in_front: bool) -> tuple[Any, int, int]:
    """Send a node's excess towards its root, and queue each node where some has to wait.

    Returns how much a deficit absorbed, how many nodes were queued, and the length of the walk.
    """
    carried = excess(net, node)
    set_excess(net, node, 0)
    touch(counters, node)
    queued = steps = 0
    arc = parent_arc(net, node)
    while arc != NONE:
        fits = residual(net, node, arc)
        if fits < carried:
            waiting = excess(net, node)
            set_excess(net, node, waiting + (carried - fits))
            if waiting == 0:
                enqueue(net, buckets, node, wide(net.level[at(node)]), in_front)
                queued += 1
            if fits == 0:
                return 0, queued, steps
            carried = fits
        send(net, node, arc, carried)
        node = parent_of(net, node)
        touch(counters, node)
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
    node = top
    last = top
    size = 0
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
def relabel_subtree(net: Network, buckets: np.ndarray, top: int, level: int, max_nodes: int) -> int:
    """Relabel a small subtree at once to just above its lowest exit, and return that level; FINAL if it has no exit.

    Without this, each closed pocket would climb past the highest level in the graph, one search a level.
    """
    node, last = top, top
    for _ in range(max_nodes):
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
            reset_current_arc(net, node)
        node = wide(net.link[at(node)])
    return FINAL if lowest == FINAL else lowest + 1


@inline
def search(
    net: Network, buckets: np.ndarray, lane: Lane, top: int, level: int, budget: int
) -> tuple[int, int, int, int]:
    """Relabel an active node until an edge blocks it, or none can (RELABELLED), or it must wait (DEFERRED).

    Returns the blocking node and arc, the level of `top`, and the work done.
    """
    work = relabels = 0
    while True:
        node, arc, relabelled, visited = find_blocking_edge(net, top, level)
        work += visited
        clear_buckets(buckets, lane, level + 2)
        buckets[at(3 * level + POPULATION)] -= relabelled
        buckets[at(3 * level + 3 + POPULATION)] += relabelled
        # The gap rule: if the level is empty, the subtree is all that lies above it.
        if arc != RELABELLED or buckets[at(3 * level + POPULATION)] == 0:
            return node, arc, level, work
        level, relabels = level + 1, relabels + 1
        if relabels == SINGLE_RELABELS:
            target = relabel_subtree(net, buckets, top, level, 2 * relabelled + 8)
            if target == FINAL:
                return node, RELABELLED, level, work
            level = target
        if work >= budget:
            return node, DEFERRED, level, work  # its queue is empty, so it is first again in the next slice


@scalar_kernel
def pivot(net: Network, buckets: np.ndarray, counters: Counters, max_pivots: int, budget: int, in_front: bool) -> int:
    """Pivot until no node is active, the budget is spent, `max_pivots` are made, or the lane is overworked.

    Returns the pivots made. Queues are last in, first out if `in_front`, which is faster where flow stays local.
    """
    lane = counters.lane
    level = lane.top_level
    overwork, max_overwork = lane.overwork, lane.max_overwork
    pivots = work = 0
    while lane.active and pivots < max_pivots and work < budget and overwork < max_overwork:
        top, level = dequeue(net, buckets, level)
        node, arc, level, steps = search(net, buckets, lane, top, level, budget)
        work += steps
        overwork += steps
        if arc == DEFERRED:
            enqueue(net, buckets, top, level, False)
            continue

        entering = parent_arc(net, top)
        if arc == RELABELLED:
            lower_objective(lane, excess(net, top))
            queued = 0
            steps = recolor(net, buckets, top)
            arc = NODE_VARIABLE - 1
        else:
            rehang(net, top, node, arc)
            absorbed, queued, steps = push_up(net, buckets, counters, top, in_front)
            raise_bound(lane, absorbed)
        lane.active += queued - 1
        count_pivot(counters, pivots, (top, entering), (node, arc), arc < 0)
        pivots += 1
        work += steps
        overwork = max(0, overwork + steps - MAX_USUAL_VISITS)
    lane.top_level = level
    lane.overwork = overwork
    return pivots
