"""A flow and labels where flow has far to go. It moves in bulk, where pivots would carry it a little at a time.

`measure` makes each node's level its distance to a deficit, or FINAL if it reaches none. In `spill`, the highest node
with an excess passes it to lower ones, so excesses merge as they go. Both take linear time. They work on a lane's
places in an order, and can be resumed.
"""

import numpy as np

from ..compiler.jit import inline, kernel, scalar_kernel, wide
from ..compiler.machine import at
from ..simplex.counters import Lane
from ..simplex.layouts import (
    FINAL,
    Network,
    arc_range,
    excess,
    head,
    move,
    node_at,
    prefetch_arcs,
    residual,
    residual_back,
)
from ..simplex.level import clear_buckets, clear_queues, dequeue, enqueue

MAX_VISITS = 4  # of each arc by one spill, on average


@inline
def list_neighbors(net: Network, listed: np.ndarray, node: int, end: int) -> int:
    """List the FINAL nodes that have a residual arc to this one, from `end` on. Returns the list's new end."""
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        other = head(net, node, arc)
        if net.level[at(other)] == FINAL and residual_back(net, node, arc) > 0:
            net.level[at(other)] = net.level[at(node)] + 1
            listed[at(end)] = other
            end += 1
    return end


@scalar_kernel
def measure(net: Network, order: np.ndarray, listed: np.ndarray, lane: Lane, budget: int) -> None:
    """Search breadth first from all deficits. The lane's range of `listed` is scratch space."""
    if not lane.unfinished:
        lane.cursor = lane.pending = lane.end = lane.start
    place, searched, end = lane.cursor, lane.pending, lane.end
    while place < lane.stop and budget > 0:
        node = node_at(order, place)
        is_deficit = excess(net, node) < 0
        net.level[at(node)] = 0 if is_deficit else FINAL
        listed[at(end)] = node
        end += is_deficit
        place += 1
        budget -= 1
    while searched < end and budget > 0:
        prefetch_arcs(net, listed, searched, end)
        end = list_neighbors(net, listed, wide(listed[at(searched)]), end)
        searched += 1
        budget -= 1
    lane.cursor, lane.pending, lane.end = place, searched, end
    lane.unfinished = place < lane.stop or searched < end


@inline
def queue_node(net: Network, buckets: np.ndarray, lane: Lane, node: int) -> None:
    level = wide(net.level[at(node)])
    clear_buckets(buckets, lane, level)
    enqueue(net, buckets, node, level, False)
    lane.top_level = max(lane.top_level, level)
    lane.active += 1


@inline
def pass_below(net: Network, buckets: np.ndarray, lane: Lane, node: int, ceiling: int) -> None:
    """Move a node's excess to the neighbours below a level, as far as it fits."""
    first, stop = arc_range(net, node)
    for arc in range(first, stop):
        other = head(net, node, arc)
        if net.level[at(other)] < ceiling and residual(net, node, arc) > 0:
            held = excess(net, other)
            move(net, node, arc, min(excess(net, node), residual(net, node, arc)))
            if held <= 0 < excess(net, other):
                queue_node(net, buckets, lane, other)
            if excess(net, node) == 0:
                break


@inline
def discharge(net: Network, buckets: np.ndarray, lane: Lane, node: int, overflows: bool) -> None:
    """Pass a node's excess to lower nodes. If it `overflows`, the rest goes to its own level, and then to any."""
    level = wide(net.level[at(node)])
    for ceiling in (level, level + 1, FINAL):
        pass_below(net, buckets, lane, node, ceiling)
        if excess(net, node) == 0 or not overflows:
            return
        net.level[at(node)] = FINAL  # so that nothing returns to it


@scalar_kernel
def spill(net: Network, order: np.ndarray, buckets: np.ndarray, lane: Lane, overflows: bool, budget: int) -> None:
    """Let the excesses run down the levels, until they rest or the allowed visits of arcs are used up.

    What does not fit stays where it is, unless it `overflows`. Then a large excess runs on through the deficits that
    it fills, and back out of a dead end.
    """
    if not lane.unfinished:
        clear_queues(buckets, lane)
        lane.cursor = lane.start
        lane.pending = 0  # the visits of arcs that are still allowed
    while lane.cursor < lane.stop and budget > 0:
        node = node_at(order, lane.cursor)
        if net.level[at(node)] != FINAL:
            first, stop = arc_range(net, node)
            lane.pending += MAX_VISITS * (stop - first)
            if excess(net, node) > 0:
                queue_node(net, buckets, lane, node)
        lane.cursor += 1
        budget -= 1
    while lane.active and lane.pending > 0 and budget > 0:
        node, lane.top_level = dequeue(net, buckets, lane.top_level)
        lane.active -= 1
        discharge(net, buckets, lane, node, overflows)
        first, stop = arc_range(net, node)
        lane.pending -= stop - first
        budget -= 1
    lane.unfinished = budget <= 0


@kernel
def label_reached(level: np.ndarray, labels: np.ndarray, label: int) -> None:
    """The FINAL nodes get the other label."""
    for node in range(labels.size):
        labels[at(node)] = (level[at(node)] == FINAL) != bool(label)
