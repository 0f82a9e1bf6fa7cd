"""A run described for a checkpoint, and a run made again from that description.

A snapshot may come from a file, so nothing in it is trusted: what could send a kernel astray is refused, and the
excesses are derived from the flow, so whatever is accepted leads to the right answer.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from ...formats.errors import InputError
from ...formats.host.progress import steps
from ...formats.model.arrays import narrowest_for
from ...formats.model.energy import NO_IDS, Energy
from ...formats.model.exact import Exact, exact
from ...formats.model.normal import residual_form
from ...formats.stored.checkpoint import EarlyState, Snapshot
from ...formats.stored.schema import Lazy, narrowed
from ...kernels.lattice import MAX_PLANES
from ...kernels.overflow import INT32_MAX, INT64_MAX, MAX_LOAD
from ...kernels.rounding import MIN_EXPONENT
from ...kernels.simplex import restore as restoring
from ...kernels.simplex.layouts import FINAL, NONE
from ...kernels.simplex.level import POPULATION
from .early_state import resume_diffusion, take_early_state
from .edges import EdgeMap
from .problem import Problem, prepare
from .workspace import COUNTED, Slab, Workspace

_NOTHING = np.empty(0, np.int8)


def _lattice_columns(workspace: Workspace) -> tuple[Lazy, np.ndarray, list[int]]:
    """The residuals to later nodes, the parents as signed numbers of planes, and the planes' offsets."""
    net, layout = workspace.network(), workspace.layout
    half = layout.degree // 2
    later = slice(half, half + layout.planes)
    records = net.values.reshape(layout.nodes + 1, -1)[: layout.nodes, later]
    widest = workspace.problem.normal.edge_range[1] if layout.rounding.exact else layout.rounding.edge_limit
    dtype = net.values.dtype if workspace.shares_slots else narrowest_for(0, min(2 * int(widest), INT64_MAX))
    parent = np.where(net.parent == NONE, np.int8(0), net.parent - np.int8(half) + (net.parent >= half))
    return Lazy(records.shape, dtype, records.__getitem__), parent, net.offsets[later].tolist()


def _listed_columns(workspace: Workspace) -> tuple[np.ndarray, np.ndarray, None]:
    """Each edge's residual from tail to head, and each node's edge to its parent."""
    edges = EdgeMap(workspace)
    residual = edges.flows().astype(np.int64)
    for part, pairs in workspace.problem.normal.edge_blocks("saving"):
        residual[part] = edges.capacities(pairs.cost01) - residual[part]
    return narrowed(residual), narrowed(edges.parent_edges()), None


def _queue(slab: Slab) -> np.ndarray:
    """The active nodes of the working label, in order."""
    lane = slab.counters.lane
    queue = np.empty(lane.active, np.int32)
    if queue.size:
        restoring.list_queues(slab.net.link, slab.buckets, lane.top_level, queue)
    return queue


def _levels(workspace: Workspace) -> np.ndarray:
    """0 at the other label. Each block is narrowed by itself, so that no wide copy is made."""
    levels = workspace.network().level[:-1]
    blocks = (levels[part] for part in steps(levels.size, "saving"))
    return np.concatenate([narrowed(block * (block != FINAL)) for block in blocks])


def take(workspace: Workspace) -> Snapshot | EarlyState:
    """Of a workspace that can be saved. Its columns may be views of that, which must rest until they are written.

    The slabs of arc arrays are stored as one, so they are joined when the run is restored.
    """
    problem = workspace.problem
    base_flow = problem.form.base_flow.columns() if isinstance(problem.form.base_flow, Exact) else _NOTHING
    known_flow = problem.known_flow if problem.known_flow < math.inf else None
    if not workspace.has_basis:
        return take_early_state(workspace, base_flow, known_flow)
    layout = workspace.layout
    slabs = workspace.slabs()
    residual, parent, offsets = _lattice_columns(workspace) if layout.degree else _listed_columns(workspace)
    return Snapshot(
        labels=workspace.basis_labels(),
        parent=parent,
        residual=residual,
        level=_levels(workspace),
        queue=NO_IDS if workspace.thesis else np.concatenate([_queue(slab) for slab in slabs]),
        counts=np.array(workspace.counts(), np.int64),
        base_flow=base_flow,
        working_label=workspace.working_label,
        offsets=offsets,
        mirrored=layout.mirrored,
        slabs=[slab.net.start for slab in slabs] if len(slabs) > 1 and layout.degree else None,
        rounding=None if layout.rounding.exact else list(layout.rounding[2:]),
        known_flow=known_flow,
        passes=workspace.diffusion_passes,
        newest_first=workspace.newest_first,
    )


def _require(condition: ArrayLike, fault: str) -> None:
    if not np.all(condition):
        raise InputError(f"the stored basis is not sound: {fault}")


def _check_column(column: np.ndarray, name: str, size: int, low: int, high: int) -> None:
    _require(column.shape == (size,) and column.dtype.kind in "iu", f"{name} has the wrong shape or type")
    _require(not size or low <= column.min() <= column.max() <= high, f"{name} is out of range")


def _check(snapshot: Snapshot, energy: Energy) -> None:
    nodes, edges, offsets = energy.node_count, energy.edge_count, snapshot.offsets
    parents = (NONE, edges - 1) if offsets is None else (-len(offsets), len(offsets))
    _check_column(snapshot.labels, "labels", nodes, 0, 1)
    _check_column(snapshot.parent, "parent", nodes, *parents)
    _check_column(snapshot.level, "level", nodes, 0, nodes + 1)
    _check_column(snapshot.queue, "queue", snapshot.queue.size, 0, nodes - 1)
    _require(0 <= snapshot.passes <= INT32_MAX, "passes is out of range")
    stored = snapshot.residual if snapshot.flow is None else snapshot.flow
    kind = "i" if energy.is_integer or snapshot.flow is None else "f"
    shape = (edges,) if offsets is None else (nodes, len(offsets))
    _require(stored.shape == shape and stored.dtype.kind == kind, "the flow has the wrong shape or type")
    _require(snapshot.working_label in (0, 1), "the working label is neither 0 nor 1")
    if offsets is not None:
        rising = all(a < b for a, b in itertools.pairwise([0, *offsets, nodes + 1]))
        _require(rising and len(offsets) <= MAX_PLANES, "the offsets are out of order or range")
    if (slabs := snapshot.slabs) is not None:
        rising = all(a < b for a, b in itertools.pairwise([*slabs, nodes]))
        _require(offsets is not None and len(slabs) > 1 and slabs[0] == 0 and rising, "the slabs do not fit")
    if (rounding := snapshot.rounding) is not None:
        _require(len(rounding) == 3, "the rounding is not three numbers")
        exponents = range(63) if energy.is_integer else range(MIN_EXPONENT, 1024)
        limits_fit = all(0 <= limit < INT64_MAX for limit in rounding[1:])
        _require(rounding[0] in exponents and limits_fit, "the rounding is out of range")


def _problem(snapshot: Snapshot | EarlyState, energy: Energy) -> Problem:
    known = math.inf if snapshot.known_flow is None else float(abs(snapshot.known_flow))
    if not (rows := snapshot.base_flow).size:
        return prepare(energy)._replace(known_flow=known)
    usable = rows.shape[1:] == (energy.edge_count,) and np.isfinite(rows).all()
    _require(usable and not (energy.is_integer and (rows % 1).any()), "base_flow has the wrong shape or values")
    prepare(energy)  # for its refusals
    return Problem(energy, residual_form(energy, exact(*rows)), known)


def _build(workspace: Workspace, snapshot: Snapshot) -> None:
    """In the stored orientation and numbers, and with no guess."""
    first_label = snapshot.working_label if snapshot.offsets is None else 1 - snapshot.mirrored
    workspace.prescribe(first_label, rounding=snapshot.rounding or (), slabs=len(snapshot.slabs or [0]))
    workspace.build(for_guess=False)
    if snapshot.rounding is not None:
        _require(list(workspace.layout.rounding[2:]) == snapshot.rounding, "the rounding's limits are too high")


def _adopt_by_edge(workspace: Workspace, snapshot: Snapshot) -> None:
    """The flow and the parents."""
    edges = EdgeMap(workspace)
    problem = workspace.problem
    parent_edge = snapshot.parent
    net = edges.net
    found = 0
    for part, pairs, arcs in edges.edge_blocks("loading"):
        forward, backward = map(edges.capacities, pairs[2:4])
        if snapshot.flow is None:
            flow = forward - snapshot.residual[part].astype(np.int64).clip(0, forward + backward)
        else:
            stored = snapshot.flow[part].astype(np.int64 if problem.energy.is_integer else float)
            if problem.form.base_flow is not None:
                stored = stored - problem.form.base_flow[part]
            flow = edges.capacities(np.nan_to_num(stored)).clip(-backward, forward)
        restoring.add_flows(net, pairs.tail, arcs, -flow if edges.layout.mirrored else flow)

        ids = np.arange(part.start, part.stop)
        for ends, is_head in ((pairs.tail, False), (pairs.head, True)):
            hangs = (parent_edge[ends] == ids) & (pairs.tail != pairs.head)
            found += int(np.count_nonzero(hangs))
            hangs &= arcs != NONE
            own = arcs[hangs]
            if is_head:
                own = net.degree - 1 - own if net.degree else net.ends[2 * own + 1]
            net.parent[ends[hangs]] = own
    _require(found == np.count_nonzero(parent_edge != NONE), "a parent edge is not its node's")


def _adopt_by_offset(workspace: Workspace, snapshot: Snapshot) -> None:
    """The flow and the parents."""
    view, offsets = workspace.network(1 - snapshot.mirrored), np.array(snapshot.offsets, np.int64)
    for part in steps(snapshot.parent.size, "loading"):
        residuals = np.ascontiguousarray(snapshot.residual[part], np.int64)
        restoring.adopt_by_offset(view, part.start, offsets, residuals, snapshot.parent[part].astype(np.int64))


def _link_children(workspace: Workspace) -> None:
    for slab in workspace.slabs():
        net = workspace.network()._replace(start=slab.net.start, stop=slab.net.stop)
        for check in (restoring.find_children, restoring.walk_to_roots):
            sound = all(check(net, part.start, part.stop) for part in steps(slice(net.start, net.stop), "loading"))
            _require(sound, "the parents are no forest of the labels")


def _adopt_levels(edges: EdgeMap, snapshot: Snapshot, slab: Slab) -> bool:
    """In place of those that the start gave. False if they break an invariant."""
    net = slab.net
    buckets = slab.buckets
    lane = slab.counters.lane
    parts = list(steps(slice(net.start, net.stop), "loading"))
    is_active = np.zeros(net.parent.size, bool)
    for part in parts:
        is_own = net.level[part] != FINAL
        stored = np.minimum(snapshot.level[part].astype(np.int32), net.stop - net.start + 1)
        np.copyto(net.level[part], stored, where=is_own)
        is_active[part] = is_own & (edges.excess(part) > 0 if edges.workspace.working_label else edges.excess(part) < 0)
    lane.ready_levels = 0
    valid = all([restoring.levels_are_valid(net, buckets, lane, part.start, part.stop) for part in parts])
    populations = buckets[3 + POPULATION : 3 * lane.ready_levels : 3]
    if not (valid and np.trim_zeros(populations, "b").all()):
        return False
    queue = snapshot.queue[is_active[snapshot.queue]].astype(np.int32)
    places = np.arange(queue.size, dtype=np.int32)
    net.link[queue] = places  # of a node that is listed twice, one place stays
    queue = queue[net.link[queue] == places]
    is_active[queue] = False
    restoring.fill_queues(net, buckets, lane, np.concatenate((queue, np.flatnonzero(is_active)), dtype=np.int32))
    return True


def _restore_basis(snapshot: Snapshot, workspace: Workspace) -> None:
    """The stored labels, flow and forest go through the one start, and then get their levels back.

    Levels that break an invariant are dropped, and the first run starts them again. Slabs are always of equal sizes, so
    only their count is used.
    """
    thesis = workspace.thesis
    _build(workspace, snapshot)
    workspace.diffusion.passes = snapshot.passes
    if snapshot.newest_first is not None:
        workspace.newest_first = snapshot.newest_first
    slabs = len(snapshot.slabs) if snapshot.slabs and workspace.layout.degree else 1
    workspace.start_from_labels(1 if thesis else snapshot.working_label, snapshot.labels, slabs)
    (_adopt_by_edge if snapshot.offsets is None else _adopt_by_offset)(workspace, snapshot)
    _link_children(workspace)
    workspace.start_from_forest(is_feasible=False)
    workspace.start()
    if not thesis and not all([_adopt_levels(EdgeMap(workspace), snapshot, slab) for slab in workspace.slabs()]):
        workspace.start_from_forest(is_feasible=True)


def restore(
    state: Snapshot | EarlyState, energy: Energy, ties: int, thesis: bool, start_label: int | None
) -> Workspace:
    """That of a run which was saved during its build has not begun."""
    _check_column(state.counts, "counts", len(COUNTED), 0, MAX_LOAD // 2)
    if isinstance(state, Snapshot):
        _check(state, energy)
    workspace = Workspace.of(_problem(state, energy), ties, thesis, start_label)
    workspace.earlier_counts = state.counts.tolist()
    if isinstance(state, Snapshot):
        _restore_basis(state, workspace)
    elif state.passes:
        resume_diffusion(state, workspace)
    return workspace
