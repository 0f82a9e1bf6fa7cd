"""An edit of the costs, made to a basis in hand."""

import math

import numpy as np

from ...formats.errors import InputError
from ...formats.model.energy import Energy, Pairs
from ...formats.model.normal import NormalForm, normal_form
from ...kernels.overflow import MAX_TERM
from ...kernels.simplex import warm
from ...kernels.simplex.layouts import NONE
from ..core.edges import EdgeMap
from ..core.last_optimum import LastOptimum
from ..core.problem import Problem
from ..core.workspace import Workspace
from .edits import EDGE, NODE, Columns, Edit, costs_at, merged
from .ledger import Ledger


def _form_of(unary: np.ndarray, ends: np.ndarray, tables: np.ndarray) -> NormalForm:
    """The normal form of a few nodes and the edges between them."""
    a, b, c, d = tables.T
    return normal_form(Energy.from_columns(unary[:, 0], unary[:, 1], Pairs(ends[0], ends[1], b, c, a, d)))


def is_local(workspace: Workspace, pending: list[Edit], edit: Edit) -> bool:
    """Whether the energy surely stays solvable, and its normal form changes only at the edited nodes and edges."""
    problem, energy = workspace.problem, workspace.problem.energy
    if problem.form.rewritten or (energy.is_integer and edit.costs.dtype.kind == "f"):
        return False
    if energy.is_integer:
        largest = max(map(abs, (*edit.span, *energy.node_range, *energy.edge_range)))
        if largest * (1 + (workspace.max_degree or energy.edge_count)) > MAX_TERM:
            return False
    elif edit.span[1] == math.inf:  # hard constraints clash only at one node, or along infinite edges
        others = [each.span[1] for each in pending if each.item != edit.item]
        if max([energy.edge_range[1] if edit.item == NODE else energy.node_range[1], *others]) == math.inf:
            return False
        if edit.item == NODE and np.isinf(edit.costs).all(axis=1).any():
            return False
    if edit.is_normal:
        return True
    nodes = np.arange(2 * edit.ids.size).reshape(2, -1)
    try:
        return not _form_of(np.zeros((nodes.size, 2), edit.costs.dtype), nodes, edit.costs).rewritten
    except InputError:
        return False


class WarmStart:
    """Takes a ledger's pending edits into its energy, a normal form and a workspace, and finishes that afterwards."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.edge_map = EdgeMap(workspace)
        self.normal: Columns | None = None  # once the normal form has columns of its own
        self.last_optimum: LastOptimum | None = None

    def _follow(
        self, problem: Problem, nodes: np.ndarray, edges: np.ndarray, change: list[NormalForm]
    ) -> NormalForm | None:
        """The normal form, with what the edited part had in it replaced by what it has now."""
        form, (old, new) = problem.form, change
        before, after = (np.stack((each.energy.cost0, each.energy.cost1), axis=1) for each in change)
        if np.isinf(before).any():
            return None
        assert self.normal is not None and isinstance(form.base_flow, np.ndarray)
        costs = costs_at(self.normal.energy, NODE, nodes) - before + after
        for edit in (Edit(NODE, nodes, costs), Edit(EDGE, edges, np.stack(new.energy.pairs.tables(), axis=1))):
            if edit.ids.size:
                self.normal.apply(
                    edit._replace(span=(min(0, edit.costs.min().item()), max(0, edit.costs.max().item())))
                )
        form.base_flow[edges] = 0 if new.base_flow is None else new.base_flow
        moved = form.moved + old.moved + new.moved + float(abs(before).sum(dtype=float))
        return NormalForm(self.normal.energy, form.shift + (new.shift - old.shift), form.base_flow, moved)

    def _take_in(self, ledger: Ledger, nodes: np.ndarray, edges: np.ndarray, pairs: Pairs) -> NormalForm | None:
        """Edit the ledger's energy, and return its normal form; None if that cannot be had from the last one."""
        problem = self.workspace.problem
        stays_normal = problem.form.base_flow is None and all(edit.is_normal for edit in ledger.pending)
        if stays_normal:
            ledger.take_in()
            return NormalForm(ledger.columns.energy)
        if problem.form.base_flow is None:
            ledger.columns.share()  # the normal form keeps those columns
            base_flow = np.zeros(problem.normal.edge_count, np.int64 if problem.normal.is_integer else float)
            problem = problem._replace(form=problem.form._replace(base_flow=base_flow))
        self.normal = self.normal or Columns(problem.normal)
        ends = np.searchsorted(nodes, pairs[:2])

        def edited_part() -> NormalForm:
            energy = ledger.columns.energy
            return _form_of(costs_at(energy, NODE, nodes), ends, costs_at(energy, EDGE, edges))

        before = edited_part()
        ledger.take_in()
        return self._follow(problem, nodes, edges, [before, edited_part()])

    def _numbers_hold(self, excess: np.ndarray, capacities: np.ndarray) -> bool:
        """Whether the network's numbers hold some new excesses, in units, and some new capacities."""
        workspace = self.workspace
        costs = workspace.costs
        layout = self.edge_map.layout
        max_degree = 0
        if capacities.size and layout.degree and costs.tail.size and not workspace.shares_slots:
            # An edge that was empty may now repeat another.
            degrees = np.bincount(costs.tail, minlength=layout.nodes) + np.bincount(costs.head, minlength=layout.nodes)
            max_degree = int(degrees.max())
        if not layout.rounding.exact:
            return workspace.admit(max_degree=max_degree)
        return workspace.admit(abs(excess).max(), capacities.sum(axis=1, dtype=float).max(initial=0), max_degree)

    def apply(self, ledger: Ledger) -> bool:
        """At a basis in one slab. False if the workspace is of no further use."""
        workspace, edge_map = self.workspace, self.edge_map
        if workspace.is_done and self.last_optimum is None:
            self.last_optimum = LastOptimum(workspace)
        edited_ids = {edit.item: edit.ids for edit in merged(ledger.pending)}
        nodes, edges = (edited_ids.get(item, np.empty(0, np.int64)) for item in (NODE, EDGE))
        pairs = workspace.problem.normal.pairs_at(edges)
        if edges.size:
            # Without the counts, NumPy would import its masked arrays here, and that would count as solving.
            nodes, _ = np.unique(np.append(nodes, pairs[:2]), return_counts=True)
        old_excess = edge_map.given_excess(nodes)
        old = edge_map.capacities(np.stack(pairs[2:4], axis=1))

        form = self._take_in(ledger, nodes, edges, pairs)
        if form is None:
            return False
        workspace.follow_edit(Problem(ledger.columns.energy, form))
        new_excess = edge_map.given_excess(nodes)
        new = np.stack(form.energy.pairs_at(edges)[2:4], axis=1)
        arcs = edge_map.arcs(edges, pairs)
        lacks_an_arc = new[(arcs == NONE) & (pairs.tail != pairs.head)].any()
        if lacks_an_arc or not self._numbers_hold(new_excess, new):
            return False

        gain = new_excess - old_excess
        edge_map.stored_excess()[nodes] += -gain if edge_map.layout.mirrored else gain
        if edges.size:
            label, placed = workspace.working_label, arcs != NONE
            order = slice(None, None, 1 if label else -1)  # the view of label 0 exchanges the two capacities
            old, new = (np.ascontiguousarray(each[placed, order]) for each in (old, edge_map.capacities(new)))
            warm.replace_capacities(workspace.network(label), pairs.tail[placed], arcs[placed], old, new)
        workspace.start_from_forest(is_feasible=True, changed=nodes)
        return True

    def finish_by_revision(self) -> None:
        """At an optimal basis, if little has changed. The last optimum is forgotten otherwise, or on an interrupt."""
        last, self.last_optimum = self.last_optimum, None
        if last and last.finish():
            self.last_optimum = last
