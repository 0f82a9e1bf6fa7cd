"""A run described for a checkpoint, and a run made again from that description.

A snapshot may come from a file, so nothing in it is trusted: what could send a kernel astray is refused, and the
excesses are derived from the flow, so whatever is accepted leads to the right answer.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ...formats.arrays import INT32_MAX, INT64_MAX, narrowest_for
from ...formats.energy import NO_IDS, Energy
from ...formats.errors import InputError
from ...formats.exact import Exact, exact
from ...formats.normal import residual_form
from ...formats.progress import steps
from ...formats.stored.checkpoint import Snapshot
from ...formats.stored.schema import Lazy, narrowed
from ...kernels.rounding import MIN_EXPONENT, fits, load_of
from ...kernels.simplex import restore as restoring
from ...kernels.simplex.counters import LANE, Lane
from ...kernels.simplex.layouts import FINAL, NONE
from ...kernels.simplex.level import POPULATION
from ...kernels.state import ALLOCATE, OPEN, PIVOT, SATURATE, SETTLE
from ...kernels.transitions import plan_again
from ...kernels.workspace import MAX_DEGREE
from ..simplex.network import Graph
from ..simplex.problem import Problem, prepare
from ..simplex.run import COUNTED, Simplex, ThesisSimplex
from .settings import SolverOptions

_NOTHING = np.empty(0, np.int8)


def _lattice_columns(graph: Graph) -> tuple[Lazy, np.ndarray, list[int]]:
    net, state, half = graph.net, graph.state, graph.state.degree // 2
    records = net.values.reshape(state.nodes + 1, -1)[: state.nodes, half : half + state.planes]
    widest = graph.problem.network.edge_range[1] if state.exact else state.edge_limit
    dtype = net.values.dtype if state.repeats else narrowest_for(0, min(2 * int(widest), INT64_MAX))
    parent = np.where(net.parent == NONE, np.int8(0), net.parent - np.int8(half) + (net.parent >= half))
    return Lazy(records.shape, dtype, records.__getitem__), parent, net.offsets[half : half + state.planes].tolist()


def _queue(graph: Graph) -> np.ndarray:
    """The active nodes of the working label, in order."""
    queues = [np.empty(count, np.int32) for count in graph.lanes["active"]]
    for slab, queue in enumerate(queues):
        if queue.size:
            restoring.list_queues(graph.net.link, graph.arrays_of(slab).buckets, graph.lanes["top_level"][slab], queue)
    return np.concatenate(queues)


def _levels(graph: Graph) -> np.ndarray:
    """0 at the other label. Each block is narrowed by itself, so that no wide copy is made."""
    blocks = (graph.levels[part] for part in steps(graph.levels.size, "saving"))
    return np.concatenate([narrowed(block * (block != FINAL)) for block in blocks])


def take(simplex: Simplex) -> Snapshot:
    """Its columns may be views of the run, which must rest until they are written."""
    graph, state, problem, offsets = simplex.graph, simplex.state, simplex.graph.problem, None
    residual: Lazy | np.ndarray
    if state.degree:
        residual, parent, offsets = _lattice_columns(graph)
    else:
        residual, parent = graph.flows().astype(np.int64), narrowed(graph.parent_edges())
        for part, pairs in problem.network.edge_blocks("saving"):
            residual[part] = graph.capacities(pairs.cost01) - residual[part]
        residual = narrowed(residual)
    base = problem.form.base_flow
    return Snapshot(
        labels=graph.basis_labels(),
        parent=parent,
        residual=residual,
        level=_levels(graph),
        queue=NO_IDS if state.thesis else _queue(graph),
        counts=simplex.counts()[: len(COUNTED)],
        base_flow=base.columns() if isinstance(base, Exact) else _NOTHING,
        working_label=state.label,
        offsets=offsets,
        mirrored=bool(state.mirrored),
        slabs=graph.lanes["start"].tolist() if state.slabs > 1 else None,
        rounding=None if state.exact else [state.exponent, state.node_limit, state.edge_limit],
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
        ("counts", len(COUNTED), (0, 2**61)),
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
        _require(rising and 2 * len(offsets) <= MAX_DEGREE, "the offsets are out of order or range")
    if (slabs := snapshot.slabs) is not None:
        rising = all(a < b for a, b in itertools.pairwise([*slabs, nodes]))
        _require(offsets is not None and len(slabs) > 1 and slabs[0] == 0 and rising, "the slabs do not fit")


def _problem(snapshot: Snapshot, energy: Energy) -> Problem:
    known = math.inf if snapshot.known_flow is None else float(abs(snapshot.known_flow))
    if not (rows := snapshot.base_flow).size:
        return prepare(energy)._replace(known_flow=known)
    usable = rows.shape[1:] == (energy.edge_count,) and np.isfinite(rows).all()
    _require(usable and not (energy.is_integer and (rows % 1).any()), "base_flow has the wrong shape or values")
    prepare(energy)  # for its refusals
    return Problem(energy, residual_form(energy, exact(*rows)), known)


def _adopt_rounding(graph: Graph, rounding: list[int]) -> None:
    state = graph.state
    _require(len(rounding) == 3, "the rounding is not three numbers")
    low, high = (0, 63) if state.integer else (MIN_EXPONENT, 1024)
    _require(
        low <= rounding[0] < high and 0 <= min(rounding[1:]) <= max(rounding[1:]) < INT64_MAX,
        "the rounding is out of range",
    )
    state.exact, state.wide, (state.exponent, state.node_limit, state.edge_limit) = False, True, rounding
    _require(fits(state), "the rounding's limits are too high")
    state.wide = state.thesis or load_of(state) > INT32_MAX
    plan_again(graph.workspace.space)


def _built(snapshot: Snapshot, energy: Energy, options: SolverOptions) -> Graph:
    """The slack basis, in the stored numbers and slabs."""
    graph, starts = (
        Graph.begun(_problem(snapshot, energy), options.ties, options.rule == "thesis"),
        snapshot.slabs or [0],
    )
    state, label = graph.state, 1 if graph.state.thesis else int(snapshot.working_label)
    state.start_label, state.min_lanes = label if snapshot.offsets is None else 1 - snapshot.mirrored, len(starts)
    graph.workspace.run_to(ALLOCATE)
    if snapshot.rounding is not None:
        _adopt_rounding(graph, snapshot.rounding)
    graph.workspace.run_to(OPEN)
    state.label, state.slabs = label, len(starts) if state.degree else 1
    graph.lanes["start"], graph.lanes["stop"] = starts[: state.slabs], [*starts[1 : state.slabs], state.nodes]
    return graph


def _adopt_by_edge(graph: Graph, snapshot: Snapshot) -> None:
    view, parent_edge, found = graph.view(1), snapshot.parent, 0
    for part, pairs, arcs in graph.edge_blocks("loading"):
        forward, backward = map(graph.capacities, pairs[2:4])
        if snapshot.flow is None:
            flow = forward - snapshot.residual[part].astype(np.int64).clip(0, forward + backward)
        else:
            base = graph.problem.form.base_flow
            stored = snapshot.flow[part].astype(np.int64 if graph.state.integer else float)
            stored = stored if base is None else stored - base[part]
            flow = graph.capacities(np.nan_to_num(stored)).clip(-backward, forward)
        restoring.add_flows(view, pairs.tail, arcs, flow)

        ids, net = np.arange(part.start, part.stop), graph.net
        for ends, turned in ((pairs.tail, False), (pairs.head, True)):
            found += int(np.count_nonzero(hung := (parent_edge[ends] == ids) & (pairs.tail != pairs.head)))
            own = arcs[hung := hung & (arcs != NONE)]
            net.parent[ends[hung]] = (net.degree - 1 - own if net.degree else net.ends[2 * own + 1]) if turned else own
    _require(found == np.count_nonzero(parent_edge != NONE), "a parent edge is not its node's")


def _adopt_by_offset(graph: Graph, snapshot: Snapshot) -> None:
    view, offsets = graph.view(1 - snapshot.mirrored), np.array(snapshot.offsets, np.int64)
    distances = np.concatenate(([0], offsets, -offsets[::-1]))  # a negative index counts from the end
    for part in steps(graph.state.nodes, "loading"):
        residuals = np.ascontiguousarray(snapshot.residual[part], np.int64)
        restoring.adopt_by_offset(view, part.start, offsets, residuals, distances[snapshot.parent[part]])


def _adopt_forest(graph: Graph, snapshot: Snapshot) -> None:
    for part in steps(graph.state.nodes, "loading"):
        np.multiply(snapshot.labels[part] != graph.state.label, np.int32(FINAL), out=graph.levels[part])
    for start, stop in graph.lanes[["start", "stop"]].tolist():
        slab = graph.net._replace(start=start, stop=stop)
        for check in (restoring.find_children, restoring.walk_to_roots):
            sound = all(check(slab, part.start, part.stop) for part in steps(slice(start, stop), "loading"))
            _require(sound, "the parents are no forest of the labels")


def _adopt_levels(graph: Graph, snapshot: Snapshot, slab: int) -> bool:
    """In place of those that the start gave. False if they break an invariant."""
    lane = Lane.from_buffer(graph.workspace.space.memory, graph.state.at_lanes + slab * LANE.itemsize)
    view, buckets = graph.working_view._replace(start=lane.start, stop=lane.stop), graph.arrays_of(slab).buckets
    parts, is_active = list(steps(slice(lane.start, lane.stop), "loading")), np.zeros(graph.state.nodes, bool)
    for part in parts:
        own = graph.levels[part] != FINAL
        np.copyto(
            graph.levels[part], np.minimum(snapshot.level[part].astype(np.int32), lane.stop - lane.start + 1), where=own
        )
        is_active[part] = own & graph.misplaced(part)
    lane.ready_levels = 0
    valid = all([restoring.levels_are_valid(view, buckets, lane, part.start, part.stop) for part in parts])
    if not (valid and np.trim_zeros(buckets[3 + POPULATION : 3 * lane.ready_levels : 3], "b").all()):
        return False
    queue = snapshot.queue[is_active[snapshot.queue]].astype(np.int32)
    graph.net.link[queue] = np.arange(queue.size, dtype=np.int32)  # of a node that is listed twice, one place stays
    queue = queue[graph.net.link[queue] == np.arange(queue.size, dtype=np.int32)]
    is_active[queue] = False
    restoring.fill_queues(view, buckets, lane, np.concatenate((queue, np.flatnonzero(is_active)), dtype=np.int32))
    return True


def restore(snapshot: Snapshot, energy: Energy, options: SolverOptions) -> Simplex:
    """The stored labels, flow and forest go through the one start, and then get their levels back."""
    _check(snapshot, energy)
    graph = _built(snapshot, energy, options)
    (_adopt_by_edge if snapshot.offsets is None else _adopt_by_offset)(graph, snapshot)
    _adopt_forest(graph, snapshot)
    state, simplex = graph.state, ThesisSimplex(graph) if graph.state.thesis else Simplex(graph)
    state.step, state.has_forest, simplex.earlier_counts = SATURATE, True, snapshot.counts.astype(np.int64)
    graph.workspace.run_to(SETTLE if state.thesis else PIVOT, phase="loading")
    if state.thesis or not all([_adopt_levels(graph, snapshot, slab) for slab in range(state.slabs)]):
        simplex.reopen(NO_IDS)
    return simplex
