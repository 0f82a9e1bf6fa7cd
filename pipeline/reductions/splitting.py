"""Splitting a sweep's groups on all cores. No edge joins two groups, so each thread can have a range of its own."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...formats.host.cores import side_by_side
from ...kernels.compiler.jit import Fixed
from ...kernels.network_size import LEVELS_PAST_NODES
from ...kernels.reductions.parametric import Groups, split_all, split_groups
from ...kernels.simplex.counters import Counters, Lane
from ..core import workspace as slices
from ..core.workspace import NO_TRACE, Workspace


class Share:
    """One thread's range of places in the order of the groups. Only its first group can be in the middle of a cut."""

    def __init__(self, workspace: Workspace, stop: int) -> None:
        self.start = 0
        self.stop = stop
        self.buckets = np.empty(3 * (workspace.layout.nodes + LEVELS_PAST_NODES), np.int32)  # most stay untouched
        self.counters = Counters(Lane(), workspace.stale, NO_TRACE)

    @property
    def size(self) -> int:
        return self.stop - self.start

    def take_from(self, other: "Share", groups: Groups) -> None:
        """The later groups of another share, from the one that starts nearest to its middle."""
        later = other.start + 1 + np.flatnonzero(groups.stops[other.start + 1 : other.stop])
        if later.size:
            self.start = int(later[abs(2 * later - other.start - other.stop).argmin()])
            self.stop = other.stop
            other.stop = self.start


def split_to_the_end(workspace: Workspace, groups: Groups, slopes: np.ndarray, report: Callable[[int], None]) -> int:
    """From the finished cut of all nodes. It reports how many nodes have their thresholds, and returns the pivots."""
    layout, states = workspace.layout, workspace.tie_states
    net = workspace.network()._replace(degree=Fixed(layout.degree), mirror=Fixed(0))
    shares = [Share(workspace, 0) for _ in range(slices.threads_for(slices.ITEMS_PER_CHANGE * layout.nodes))]
    if split_all(net, states, groups):
        shares[0].stop = layout.nodes

    def advance(share: Share) -> None:
        places = share.start, share.stop
        share.start = split_groups(
            net, share.buckets, share.counters, states, groups, slopes, places, slices.SLICE_WORK
        )

    while any(share.size for share in shares):
        for share in shares:
            for other in sorted(shares, key=lambda each: -each.size):
                if not share.size:
                    share.take_from(other, groups)
        side_by_side([partial(advance, share) for share in shares if share.size])
        report(layout.nodes - sum(share.size for share in shares))
    report(layout.nodes)
    return sum(share.counters.lane.root_steps + share.counters.lane.edge_steps for share in shares)
