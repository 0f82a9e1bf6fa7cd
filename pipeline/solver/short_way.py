"""A small grid from its arrays to its labels, in arrays that are kept for the next grid of its shape.

These are the kernels of any solve, called with next to nothing in between. Where the check does not pass, or the
energy is not of this kind, the caller goes the usual way.
"""

import functools
import math
import threading

import numpy as np

from ...formats.arrays import INT32_MAX, INT64_MAX, frozen
from ...formats.energy import Energy
from ...kernels import build, evaluate, level, sums, survey, ties
from ...kernels.layouts import NONE
from ...kernels.tally import ACTIVE
from ..simplex import rounding
from ..simplex.building import build_graph
from ..simplex.problem import INT32, INT64, PLAIN_NOISE, load_bound, prepare
from ..simplex.rules import LevelRule
from .optimum import Verdict, judge_totals

MOST_NODES = 10_000  # beyond which the usual way's overhead is a few percent
MOST_BENCHES = 8


class Bench:
    """The arrays of one lattice. `views[1]` shows them as they are filled, and `views[0]` mirrored."""

    def __init__(self, energy: Energy) -> None:
        problem = prepare(energy)._replace(dtype=INT32 if energy.is_integer else INT64)
        graph = build_graph(problem, 1)
        self.rule, self.layout, self.net = LevelRule(graph, True), problem.layout, graph.net
        self.views, self.state = (graph.view(0), graph.view(1)), np.zeros(energy.node_count + 1, np.uint8)
        self.place, self.labels = graph.excess_place(), frozen(self.state[:-1])

    def cut(self, energy: Energy, terminals: tuple, scales: tuple, free_label: int) -> tuple[Verdict, int]:
        (supply, demand, *_, spread, _), (unit, node_scale, edge_scale) = terminals, scales
        net, rule, nodes, (cost0, cost1) = self.net, self.rule, self.labels.size, (energy.cost0, energy.cost1)
        assert energy.planes and self.layout.arcs is not None
        planes, mirrored, degree = energy.planes[:3], supply > demand, self.place[0]
        built, costs = ((planes[0], planes[2], planes[1]), (cost1, cost0)) if mirrored else (planes, (cost0, cost1))
        for array in (net.values, net.children, rule.buckets):
            array.fill(0)
        net.parent.fill(NONE)
        build.fill_lattice_from_planes(net.values, degree, self.layout.arcs, built, edge_scale, 0, nodes)
        build.fill_excess(net.values, *self.place, *costs, node_scale)
        level.start_levels(net, rule.buckets, rule.tally, 0, nodes)
        pivots = 0
        while rule.tally.counts[ACTIVE]:
            pivots += level.run_level_rule(net, rule.buckets, rule.tally, INT64_MAX, spread > 0)
        ties.sweep_forward(view := self.views[mirrored == free_label], self.state, mirrored != free_label, 0, nodes)
        ties.sweep_back(view, self.state)
        if free_label:
            self.state[:-1] ^= 1

        zero = sums.zero(energy.is_integer)
        paid = evaluate.add_node_costs(zero, self.labels, cost0, cost1)
        paid = evaluate.add_plane_costs(paid, self.labels, *planes, 0, nodes)
        bounds = evaluate.add_node_bounds(zero, net.values, *self.place, *costs, node_scale)
        return judge_totals(self.labels.copy(), paid, bounds, energy.constant, unit, PLAIN_NOISE), pivots


class _Benches(threading.local):
    def __init__(self) -> None:
        self.idle: dict[tuple, Bench] = {}


_benches = _Benches()


@functools.lru_cache(256)
def _scales(excess_bits: int, capacity_bits: int, degree: int) -> tuple:
    """For floats below these powers of two."""
    sizes = rounding.Sizes(math.ldexp(1, excess_bits), math.ldexp(1, capacity_bits), False, math.inf, False)
    chosen = rounding.choose(sizes, math.inf, degree, 1)
    return chosen.unit, chosen.scale(chosen.node_limit), chosen.scale(chosen.edge_limit)


_UNSCALED = (1, *[rounding.NONE.scale(INT64_MAX)] * 2)


def cut_small_grid(energy: Energy, free_label: int) -> tuple[Verdict, int] | None:
    """A proved optimum and its pivots, or None."""
    planes, nodes, (least, widest) = energy.planes, energy.cost0.size, energy.edge_range
    if not (planes and nodes <= MOST_NODES and planes.offsets.size <= 4 and least >= 0 and widest < 1e300):
        return None
    terminals, degree = survey.survey_terminals(energy.cost0, energy.cost1), 2 * planes.offsets.size
    if integer := energy.is_integer:
        scales = _UNSCALED if load_bound(energy, degree) <= INT32_MAX else None
    else:
        plain = terminals[2] < 1e300 and not (terminals[4] or terminals[5])
        scales = _scales(math.frexp(terminals[2])[1], math.frexp(widest)[1], degree) if plain else None
    if scales is None:
        return None
    idle, key = _benches.idle, (nodes, planes.offsets.tobytes(), integer)
    bench = idle.pop(key, None) or Bench(energy)
    if not bench.layout.by_planes:
        return None
    found = bench.cut(energy, terminals, scales, free_label)
    idle[key] = bench
    if len(idle) > MOST_BENCHES:
        del idle[next(iter(idle))]
    return found if found[0].proved else None
