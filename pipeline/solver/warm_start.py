"""An edit of the costs, made to a basis in hand."""

import math

import numpy as np

from ...formats.arrays import INT64_MAX
from ...formats.energy import Energy, Pairs
from ...formats.errors import InputError
from ...formats.normal import NormalForm, normal_form
from ...kernels.rounding import fits
from ...kernels.simplex import warm
from ...kernels.simplex.layouts import NONE
from ..simplex.network import Graph
from ..simplex.problem import Problem, costs_of
from .edits import EDGE, NODE, Columns, Edit, costs_at, merged
from .ledger import Ledger

SAFE_LOAD = INT64_MAX // 16  # leaves room for all that moves from a node's tables to it


def _form_of(unary: np.ndarray, ends: np.ndarray, tables: np.ndarray) -> NormalForm:
    """The normal form of a few nodes and the edges between them."""
    a, b, c, d = tables.T
    return normal_form(Energy.from_columns(unary[:, 0], unary[:, 1], Pairs(ends[0], ends[1], b, c, a, d)))


def is_local(graph: Graph, pending: list[Edit], edit: Edit) -> bool:
    """Whether the energy surely stays solvable, and its normal form changes only at the edited nodes and edges."""
    problem, energy = graph.problem, graph.problem.energy
    if problem.form.rewritten or (energy.is_integer and edit.costs.dtype.kind == "f"):
        return False
    if energy.is_integer:
        largest = max(map(abs, (*edit.span, *energy.node_range, *energy.edge_range)))
        if largest * (1 + (graph.state.max_degree or energy.edge_count)) > SAFE_LOAD:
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
    """Takes a ledger's pending edits into its energy, a normal form and a graph."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.network: Columns | None = None  # once the normal form has columns of its own

    def _follow(
        self, problem: Problem, nodes: np.ndarray, edges: np.ndarray, change: list[NormalForm]
    ) -> NormalForm | None:
        """The normal form, with what the edited part had in it replaced by what it has now."""
        form, (old, new) = problem.form, change
        before, after = (np.stack((each.energy.cost0, each.energy.cost1), axis=1) for each in change)
        if np.isinf(before).any():
            return None
        assert self.network is not None and isinstance(form.base_flow, np.ndarray)
        costs = costs_at(self.network.energy, NODE, nodes) - before + after
        for edit in (Edit(NODE, nodes, costs), Edit(EDGE, edges, np.stack(new.energy.pairs.tables(), axis=1))):
            if edit.ids.size:
                self.network.apply(
                    edit._replace(span=(min(0, edit.costs.min().item()), max(0, edit.costs.max().item())))
                )
        form.base_flow[edges] = 0 if new.base_flow is None else new.base_flow
        moved = form.moved + old.moved + new.moved + float(abs(before).sum(dtype=float))
        return NormalForm(self.network.energy, form.shift + (new.shift - old.shift), form.base_flow, moved)

    def apply(self, ledger: Ledger) -> np.ndarray | None:
        """The nodes whose excess or edges changed; None if the graph is of no further use."""
        graph, problem, edits = self.graph, self.graph.problem, merged(ledger.pending)
        nodes, edges = (next((e.ids for e in edits if e.item == item), np.empty(0, np.int64)) for item in (NODE, EDGE))
        pairs = problem.network.pairs_at(edges)
        nodes = np.union1d(nodes, pairs[:2]) if edges.size else nodes
        old_excess, old = graph.given_excess(nodes), graph.capacities(np.stack(pairs[2:4], axis=1))

        if self.network is None and not (problem.form.base_flow is None and all(edit.is_normal for edit in edits)):
            if problem.form.base_flow is None:
                ledger.columns.own = {}  # the normal form keeps those columns
                base_flow = np.zeros(problem.network.edge_count, np.int64 if problem.network.is_integer else float)
                problem = problem._replace(form=problem.form._replace(base_flow=base_flow))
            self.network = Columns(problem.network)

        def edited_part() -> NormalForm:
            energy = ledger.columns.energy
            ends = np.searchsorted(nodes, pairs[:2])
            return _form_of(costs_at(energy, NODE, nodes), ends, costs_at(energy, EDGE, edges))

        change = [edited_part()] if self.network else []
        ledger.take_in()
        energy = ledger.columns.energy
        form = self._follow(problem, nodes, edges, [*change, edited_part()]) if change else NormalForm(energy)
        if form is None:
            return None
        graph.state.known_flow = math.inf
        graph.problem, graph.workspace.costs = Problem(energy, form), costs_of(form.energy, graph.state.thesis)
        new, arcs = np.stack(form.energy.pairs_at(edges)[2:4], axis=1), graph.arcs(edges, pairs)
        if new[(arcs == NONE) & (pairs.tail != pairs.head)].any() or not self._has_room(nodes, new):
            return None

        gain = graph.given_excess(nodes) - old_excess
        graph.stored_excess()[nodes] += -gain if graph.state.mirrored else gain
        if edges.size:
            placed, order = arcs != NONE, slice(None, None, 1 if graph.state.label else -1)
            old, new = (np.ascontiguousarray(capacities[placed, order]) for capacities in (old, graph.capacities(new)))
            warm.replace_capacities(graph.working_view, pairs.tail[placed], arcs[placed], old, new)
        return nodes

    def _has_room(self, nodes: np.ndarray, capacities: np.ndarray) -> bool:
        """Whether the network's numbers hold these nodes' new costs, and these new capacities."""
        state, costs = self.graph.state, self.graph.workspace.costs
        if capacities.size and state.degree and costs.tail.size and not state.repeats:
            # An edge that was empty may now repeat another.
            degrees = sum(np.bincount(end, minlength=state.nodes) for end in (costs.tail, costs.head))
            state.max_degree, state.repeats = max(state.max_degree, int(np.max(degrees))), True
        if state.exact:
            state.max_excess = max(state.max_excess, abs(self.graph.given_excess(nodes)).max())
            state.max_width = max(state.max_width, capacities.sum(axis=1, dtype=float).max(initial=0))
        return bool(fits(state))
