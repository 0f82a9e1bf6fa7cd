"""Splitting a sweep's groups on all cores.

At first, one ordinary cut of the whole network cuts all groups, and gains from its guess. Once that no longer pays,
each group is cut by itself. Both residuals of an edge between two groups are 0, so nothing that a thread reads across
such an edge matters, and each thread can have a range of groups to itself.
"""

import itertools
from collections.abc import Callable
from functools import partial

import numpy as np

from ...formats.host.cores import side_by_side
from ...kernels.compiler.jit import Fixed
from ...kernels.network_size import LEVELS_PAST_NODES
from ...kernels.reductions.parametric import Groups, split_and_balance, split_groups
from ...kernels.simplex.counters import Counters, Lane
from ..core import workspace as slices
from ..core.workspace import NO_TRACE, Workspace

ITEMS_PER_NODE = 4  # a swept node is worth a thread as much as so many nodes and edges of one cut


class Share:
    """One thread's range of places in the order of the groups. Only its first group can be in the middle of a cut."""

    def __init__(self, workspace: Workspace) -> None:
        self.start = self.stop = 0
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


class Splitter:
    """Its workspace has the costs at the balance of the first group, which is all nodes."""

    def __init__(self, workspace: Workspace, groups: Groups, slopes: np.ndarray) -> None:
        workspace.build()
        workspace.forget_costs()
        self.workspace = workspace
        self.groups = groups
        self.nodes = groups.order.size
        self.net = workspace.network()._replace(degree=Fixed(workspace.layout.degree), mirror=Fixed(0))
        self.columns = workspace.tie_states, groups, slopes
        self.shares = [Share(workspace) for _ in range(slices.threads_for(ITEMS_PER_NODE * self.nodes))]

    def _cut_all_groups(self) -> bool:
        """Returns whether another would pay: the guess left few pivots, and the large pieces have most nodes."""
        earlier_pivots = self.workspace.pivots
        self.workspace.reach_basis()
        while not self.workspace.is_optimal:
            self.workspace.pivot()
        starts = np.append(np.flatnonzero(self.groups.stops), self.nodes)
        even_bounds = np.linspace(0, self.nodes, len(self.shares) + 1)
        ranges = itertools.pairwise(sorted(set(starts[np.searchsorted(starts, even_bounds)].tolist())))
        jobs = [partial(split_and_balance, self.net, *self.columns, places) for places in ranges]
        in_large_pieces: int = sum(side_by_side(jobs))
        pivots = self.workspace.pivots - earlier_pivots
        return 2 * pivots < self.nodes and 2 * in_large_pieces > self.nodes

    def _advance(self, share: Share) -> None:
        places = share.start, share.stop
        share.start = split_groups(self.net, share.buckets, share.counters, *self.columns, places, slices.SLICE_WORK)

    def _give_work_to_idle_shares(self) -> None:
        for share in self.shares:
            for other in sorted(self.shares, key=lambda each: -each.size):
                if not share.size:
                    share.take_from(other, self.groups)

    def run(self, report: Callable[[int], None]) -> int:
        """It reports how many nodes have their thresholds, and returns the pivots."""
        while self._cut_all_groups():
            self.workspace.guess_again()
        if self.groups.stops[0] < self.nodes:  # or else the first cut has left all nodes in one group
            self.shares[0].stop = self.nodes
        while any(share.size for share in self.shares):
            self._give_work_to_idle_shares()
            side_by_side([partial(self._advance, share) for share in self.shares if share.size])
            report(self.nodes - sum(share.size for share in self.shares))
        report(self.nodes)
        lanes = [share.counters.lane for share in self.shares]
        return self.workspace.pivots + sum(lane.root_steps + lane.edge_steps for lane in lanes)
