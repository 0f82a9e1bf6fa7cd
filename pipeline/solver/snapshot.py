"""A run described for a checkpoint, and a run made again from that description.

A snapshot may come from a file, so nothing in it is trusted: what could send a kernel astray is refused, and the
excesses are derived from the flow, so whatever is accepted leads to the right answer.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ...formats.arrays import INT32_MAX, INT64_MAX, narrowest_for
from ...formats.energy import Energy
from ...formats.errors import InputError
from ...formats.exact import Exact, exact
from ...formats.normal import normal_form, residual_form
from ...formats.progress import steps
from ...formats.stored.checkpoint import Snapshot
from ...formats.stored.schema import Lazy, narrowed
from ...kernels import restore as restoring
from ...kernels.layouts import FINAL, NONE, Arcs, Lattice
from ...kernels.tally import ACTIVE
from ..simplex import layout_choice, rounding
from ..simplex.building import build_graph
from ..simplex.network import Graph
from ..simplex.parallel import Race, Slabs
from ..simplex.problem import INT32, INT64, Problem, problem_of
from ..simplex.rules import NO_NODES, LevelRule, Simplex, ThesisRule
from ..simplex.strategy import forecast

_NOTHING = np.empty(0, np.int8)


def _lattice_columns(graph: Graph) -> tuple[Lazy, np.ndarray, list[int]]:
    net, problem = graph.net, graph.problem
    assert isinstance(net, Lattice)
    nodes, half = net.parent.size, net.degree // 2
    offsets = [offset for offset in net.offsets[half:].tolist() if offset <= nodes]
    records = net.values.reshape(nodes + 1, -1)[:nodes, half : half + len(offsets)]
    widest = problem.network.edge_range[1] if problem.network.is_integer else problem.rounding.edge_limit
    dtype = net.values.dtype if graph.shares_slots else narrowest_for(0, min(2 * int(widest), INT64_MAX))
    parent = np.where(net.parent == NONE, np.int8(0), net.parent - np.int8(half) + (net.parent >= half))
    return Lazy(records.shape, dtype, records.__getitem__), parent, offsets


def _levels(graph: Graph) -> np.ndarray:
    """0 at the other label. Each block is narrowed by itself, so that no wide copy is made."""
    blocks = (graph.levels[part] for part in steps(graph.levels.size, "saving"))
    return np.concatenate([narrowed(block * (block != FINAL)) for block in blocks])


def take(simplex: Simplex) -> Snapshot:
    """Its columns may be views of the run, which must rest until they are written."""
    counts, simplex = simplex.counts()[:ACTIVE].copy(), simplex.members[0] if isinstance(simplex, Race) else simplex
    graph, problem, offsets = simplex.graph, simplex.graph.problem, None
    residual: Lazy | np.ndarray
    if isinstance(graph.net, Lattice):
        residual, parent, offsets = _lattice_columns(graph)
    else:
        residual, parent = graph.flows().astype(np.int64), narrowed(graph.parent_edges())
        for part, pairs in problem.network.edge_blocks("saving"):
            residual[part] = problem.capacities(pairs.cost01) - residual[part]
        residual = narrowed(residual)
    base = problem.form.base_flow
    return Snapshot(
        labels=graph.labels(),
        parent=parent,
        residual=residual,
        level=_levels(graph),
        queue=simplex.queue() if isinstance(simplex, LevelRule | Slabs) else NO_NODES,
        counts=counts,
        base_flow=base.columns() if isinstance(base, Exact) else _NOTHING,
        working_label=graph.working_label,
        offsets=offsets,
        mirrored=graph.mirrored,
        slabs=[member.nodes.start for member in simplex.members] if isinstance(simplex, Slabs) else None,
        rounding=None if problem.network.is_integer else list(problem.rounding),
        known_flow=problem.known_flow if problem.known_flow < math.inf else None,
    )


def _require(condition: ArrayLike, fault: str) -> None:
    if not np.all(condition):
        raise InputError(f"the stored basis is not sound: {fault}")


def _check(snapshot: Snapshot, energy: Energy) -> None:
    nodes, edges, offsets = energy.node_count, energy.edge_count, snapshot.offsets
    parents = (NONE, edges - 1) if offsets is None else (-len(offsets), len(offsets))
    for name, size, (low, high) in (
        ("labels", nodes, (0, 1)),
        ("parent", nodes, parents),
        ("level", nodes, (0, nodes + 1)),
        ("queue", snapshot.queue.size, (0, nodes - 1)),
        ("counts", ACTIVE, (0, 2**61)),
    ):
        column = getattr(snapshot, name)
        _require(column.shape == (size,) and column.dtype.kind in "iu", f"{name} has the wrong shape or type")
        _require(not size or low <= column.min() <= column.max() <= high, f"{name} is out of range")
    stored = snapshot.residual if snapshot.flow is None else snapshot.flow
    kind = "i" if energy.is_integer or snapshot.flow is None else "f"
    shape = (edges,) if offsets is None else (nodes, len(offsets))
    _require(stored.shape == shape and stored.dtype.kind == kind, "the flow has the wrong shape or type")
    _require(snapshot.working_label in (0, 1), "the working label is neither 0 nor 1")
    if offsets is not None:
        rising = all(a < b for a, b in itertools.pairwise([0, *offsets, nodes + 1]))
        _require(rising and 2 * len(offsets) <= layout_choice.DEGREES[-1], "the offsets are out of order or range")
    if (slabs := snapshot.slabs) is not None:
        rising = all(a < b for a, b in itertools.pairwise([*slabs, nodes]))
        _require(offsets is not None and len(slabs) > 1 and slabs[0] == 0 and rising, "the slabs do not fit")
        _require(snapshot.working_label != snapshot.mirrored, "the slabs have another label than their graph")


def _problem(snapshot: Snapshot, energy: Energy, rule: str) -> Problem:
    if (rows := snapshot.base_flow).size:
        fits = rows.shape[1:] == (energy.edge_count,) and not energy.is_integer
        _require(fits and np.isfinite(rows).all(), "base_flow has the wrong shape, or is not finite")
    form = residual_form(energy, exact(*rows)) if rows.size else normal_form(energy)
    known = math.inf if snapshot.known_flow is None else abs(snapshot.known_flow)
    problem = problem_of(energy, form, rule, known, None if snapshot.offsets is None else tuple(snapshot.offsets))
    _require(snapshot.offsets is None or problem.layout.offsets is not None, "the edges do not fit the offsets")
    if energy.is_integer or snapshot.rounding is None:
        return problem
    _require(len(snapshot.rounding) == 3, "the rounding is not three numbers")
    stored = rounding.Rounding(*snapshot.rounding)
    load = stored.load(max(1, problem.layout.most_edges) if stored.edge_limit and energy.edge_count else 0)
    _require(rounding.LEAST_EXPONENT <= stored.exponent < 1024 and min(stored[1:]) >= 0, "the rounding is out of range")
    _require(load <= INT64_MAX - 4096, "the rounding's limits are too high")
    return problem._replace(rounding=stored, dtype=INT64 if rule == "thesis" or load > INT32_MAX else INT32)


def _adopt_by_edge(graph: Graph, snapshot: Snapshot) -> None:
    problem, view, parent_edge, found = graph.problem, graph.view(1), snapshot.parent, 0
    for part, pairs, arcs in graph.edge_blocks("loading"):
        forward, backward = map(problem.capacities, pairs[2:4])
        if snapshot.flow is None:
            flow = forward - snapshot.residual[part].astype(np.int64).clip(0, forward + backward)
        else:
            base = problem.form.base_flow
            stored = snapshot.flow[part].astype(np.int64 if problem.network.is_integer else float)
            stored = stored if base is None else stored - base[part]
            flow = problem.capacities(np.nan_to_num(stored)).clip(-backward, forward)
        restoring.add_flows(view, pairs.tail, arcs, flow)

        ids, net = np.arange(part.start, part.stop), graph.net
        for ends, turned in ((pairs.tail, False), (pairs.head, True)):
            found += int(np.count_nonzero(hung := (parent_edge[ends] == ids) & (pairs.tail != pairs.head)))
            own = arcs[hung := hung & (arcs != NONE)]
            net.parent[ends[hung]] = (
                (net.ends[2 * own + 1] if isinstance(net, Arcs) else net.degree - 1 - own) if turned else own
            )
    _require(found == np.count_nonzero(parent_edge != NONE), "a parent edge is not its node's")


def _adopt_by_offset(graph: Graph, snapshot: Snapshot) -> None:
    net = graph.net
    assert isinstance(net, Lattice)
    for part in steps(net.parent.size, "loading"):
        restoring.adopt_residuals(net, part.start, snapshot.residual[part].astype(np.int64))
        steps_away = snapshot.parent[part].astype(np.int8)
        net.parent[part] = np.where(
            steps_away == 0, np.int8(NONE), steps_away - (steps_away > 0) + np.int8(net.degree // 2)
        )


def restore(snapshot: Snapshot, energy: Energy, rule: str, threads: int) -> Simplex:
    _check(snapshot, energy)
    problem, nodes = _problem(snapshot, energy, rule), energy.node_count
    label, dense = int(snapshot.working_label) if rule == "level" else 1, forecast(problem).dense
    graph = build_graph(problem, label if snapshot.offsets is None else 1 - snapshot.mirrored)
    graph.working_label, net = label, graph.net
    parts = list(itertools.starmap(range, itertools.pairwise([*(snapshot.slabs or [0]), nodes])))
    team = Slabs(graph, parts, dense, threads) if snapshot.slabs else None
    (_adopt_by_edge if snapshot.offsets is None else _adopt_by_offset)(graph, snapshot)
    for part in parts:
        for own in steps(slice(part.start, part.stop), "loading"):
            levels = np.minimum(snapshot.level[own].astype(np.int32), len(part) + 1)
            np.maximum(levels, (snapshot.labels[own] != label) * np.int32(FINAL), out=graph.levels[own])
    for slab in ((part.start, part.stop) for part in parts):
        planted = all(restoring.plant_forest(net, slab, own.start, own.stop) for own in steps(slice(*slab), "loading"))
        walks = (restoring.walk_to_roots(net, own.start, own.stop) for own in steps(slice(*slab), "loading"))
        _require(planted and all(walks), "the parents are no forest of the labels")
    for own in steps(nodes, "loading"):
        restoring.fill_cut(graph.working_view, own.start, own.stop)

    if rule == "thesis":
        (by_thesis := ThesisRule(graph)).reopen(NO_NODES)
        by_thesis.tally.counts[:ACTIVE] = snapshot.counts
        return by_thesis
    members = team.members if team else [LevelRule(graph, dense)]
    for member in members:
        member.restore(snapshot.queue.astype(np.int32, copy=False))
    members[0].tally.counts[:ACTIVE] = snapshot.counts
    return team or members[0]
