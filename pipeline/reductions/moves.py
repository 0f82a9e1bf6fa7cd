"""Several labels by expansion and swap moves (Boykov, Veksler and Zabih, 2001), each an exact binary solve."""

import itertools
import math
import time
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...formats.arrays import (
    INT32_MAX,
    INT64_MAX,
    ROUNDING,
    Number,
    as_costs,
    as_ids,
    cost_range,
    first_outside,
    frozen,
    is_float,
    precision_of,
    to_float,
)
from ...formats.energy import Energy, Pairs, as_rows
from ...formats.errors import InfeasibleError, InputError
from ...formats.grid import EdgeIndex, Planes, grid_columns
from ...formats.limits import fits_in_memory
from ...formats.normal import overflow_error
from ...formats.progress import terminal_bar
from ...kernels import sums
from ...kernels.reductions.moves import Model, add_change, add_energy, choose_labels, fill_move
from ..simplex.network import Graph
from ..solver.api import solve
from ..solver.result import proof_of


@dataclass(frozen=True, eq=False)
class Labeling:
    labels: np.ndarray = field(repr=False)
    energy: Number
    moves: str  # "expansion" or "swap"
    energies: list[Number] = field(repr=False)  # at the start and after each move
    seconds: float


def _edges(shape: tuple[int, ...], edges: ArrayLike | None, weights: Any) -> tuple[Pairs, np.ndarray, Planes | None]:
    """The edges with their weights as `cost01`, each one's cell in a column of capacities, and a grid's planes."""
    weights, nodes = 1 if weights is None else weights, math.prod(shape)
    if edges is None:
        planes = grid_columns(np.broadcast_to(np.int32(0), (*shape, 2)), weights, None, None)[2]
        tail, head, cells, _ = EdgeIndex(planes).locate(slice(0, planes.edge_count()))
        weights = planes.forward.ravel()[cells]
        return Pairs(tail, head, weights, weights), cells, planes
    ends, weights = as_rows(as_ids(edges, "edges"), 2, "edges"), as_costs(weights, "weights")
    if weights.shape not in ((), (len(ends),)):
        raise InputError(f"weights have the shape {weights.shape}, but there are {len(ends)} edges")
    place = first_outside(ends.ravel(), nodes)
    if place is not None or (ends[:, 0] == ends[:, 1]).any():
        edge = int(np.argmax(ends[:, 0] == ends[:, 1])) if place is None else place // 2
        raise InputError(f"edge {edge} is {tuple(ends[edge].tolist())}; it must join two of the {nodes} nodes")
    weights = np.broadcast_to(weights, len(ends))
    return (
        Pairs(frozen(ends[:, 0], np.int32), frozen(ends[:, 1], np.int32), weights, weights),
        np.arange(len(ends)),
        None,
    )


def _integer_type(unary: np.ndarray, pair_costs: np.ndarray, pairs: Pairs) -> tuple[np.dtype, bool]:
    """One that holds every cost of every move's normal form, and whether it does so with any flow taken out."""
    largest = max(int(pair_costs.max()), -int(pair_costs.min())) * int(pairs.cost01.max(initial=0))
    if largest >= 2**61:
        raise InputError("a weight times a pair cost is past the limit of 61 bits; scale them down")
    most_edges = sum(int(np.bincount(end).max(initial=0)) for end in pairs[:2])
    load = int(unary.max(initial=0)) - int(unary.min(initial=0)) + 4 * most_edges * largest
    if load > INT64_MAX:
        raise InputError(
            "the costs at a node add up past the limit of 63 bits; scale them down, or give them as floats"
        )
    return np.dtype(np.int32 if 2 * load <= INT32_MAX else np.int64), 2 * load <= INT64_MAX


class MultiLabel:
    """`Σ unary[u, k_u] + Σ weights[e] · pair_costs[k_u, k_v]`, and a labelling that moves improve.

    Every move's energy is written into the same columns. An expansion starts from its flow of the cycle before, which
    leaves pivots only near the labels that have changed since.
    """

    def __init__(
        self, unary: ArrayLike, pair_costs: ArrayLike, edges: ArrayLike | None, weights: Any, labels: ArrayLike | None
    ) -> None:
        self.precision = precision_of(pair_costs)
        unary, pair_costs = as_costs(unary, "unary"), as_costs(pair_costs, "pair_costs")
        if unary.ndim < 2 or not unary.shape[-1] or pair_costs.shape != unary.shape[-1:] * 2:
            raise InputError(
                f"unary must be (*nodes, L) and pair_costs (L, L), not {unary.shape} and {pair_costs.shape}"
            )
        self.shape, self.count = unary.shape[:-1], unary.shape[-1]
        pairs, self.cells, planes = _edges(self.shape, edges, weights)
        floats, weights = is_float(unary, pair_costs, pairs.cost01), pairs.cost01
        by_label = frozen((to_float(unary, "unary") if floats else unary).reshape(-1, self.count).T)
        cheapest = by_label.min(axis=0)
        cost_range([cheapest], "node")
        if (hopeless := cheapest == np.inf).any():
            raise InfeasibleError(f"infeasible: every label of node {hopeless.argmax()} has an infinite cost")
        if not np.isfinite(pair_costs).all():
            raise InputError("pair_costs must be finite; forbid a label with inf in unary")
        if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
            raise InputError(
                f"edge {wrong.argmax()} has the weight {weights[wrong.argmax()]}; it must be finite and ≥ 0"
            )
        if floats and not math.isfinite(8 * float(abs(pair_costs).max()) * float(weights.sum())):
            raise overflow_error()
        # Of floats, a flow that is taken out would leave only its rounding to solve.
        number, self.keeps_flows = (
            (np.dtype(np.float64), False) if floats else _integer_type(by_label, pair_costs, pairs)
        )
        wide = np.result_type(number, np.int64)
        self.model = Model(
            by_label, frozen(pair_costs, wide), frozen(pairs.tail), frozen(pairs.head), frozen(weights, number)
        )
        self.zero = sums.zero(not floats)

        labels = unary.argmin(axis=-1) if labels is None else as_ids(labels, "labels")
        if labels.shape != self.shape or first_outside(labels.ravel(), self.count) is not None:
            raise InputError(f"labels must have the shape {self.shape}, and lie between 0 and {self.count - 1}")
        self.labels = labels.astype(np.int32).ravel()
        self.energy = sums.value(add_energy(self.zero, self.model, self.labels))

        self.kept, self.offered = np.empty_like(self.labels), np.empty_like(self.labels)
        sizes = (self.labels.size,) * 2 + ((planes.forward if planes else weights).size,) * 2
        self.network = tuple(np.zeros(size, number) for size in sizes)
        self.cost0, self.cost1, forward, backward = map(frozen, self.network)
        if planes:
            forward, backward = (column.reshape(planes.forward.shape) for column in (forward, backward))
        self.edges = (
            planes._replace(forward=forward, backward=backward) if planes else Pairs(*pairs[:2], forward, backward)
        )

    def move(self, labels: tuple[int, ...], threads: int | None = None, flow: np.ndarray | None = None) -> bool:
        """Expand one label, or swap two, starting from `flow` and updating it. Returns whether the energy fell."""
        model, kept, offered = self.model, self.kept, self.offered
        if not choose_labels(model, self.labels, labels[0], labels[-1], kept, offered):
            return False
        flow = self.network[2][:0] if flow is None else flow
        highest, widest = fill_move(model, kept, offered, self.cells, self.network, flow)
        energy = Energy.unchecked(self.cost0, self.cost1, self.edges, ((0, highest), (0, widest)))
        result = solve(energy, threads=threads)
        if flow.size and isinstance(graph := proof_of(result).source, Graph):
            graph.add_flows_to(flow)
        if labels[0] == labels[-1] and not result.labels.any():
            return False
        chosen = np.where(result.labels, offered, kept)
        change = add_change(self.zero, model, self.labels, chosen)
        gain = -sums.value(change)
        if not (gain > 0 if energy.is_integer else gain == math.inf or gain > ROUNDING * change[2]):
            return False
        self.labels = chosen
        self.energy = self.energy - gain if energy.is_integer else sums.value(add_energy(self.zero, model, chosen))
        return True

    def breach(self, moves: str) -> tuple[int, ...] | None:
        """Labels for which a move of this kind is not submodular, beyond the rounding of the costs as they came."""
        costs = self.model.pair_costs
        slack = self.precision.of(costs) if costs.dtype.kind == "f" else np.zeros_like(costs)
        low, high = costs - slack, costs + slack
        for alpha in range(self.count):
            broken = low - high[alpha] > high[:, alpha, None] - low[alpha, alpha]
            if moves == "swap":
                broken &= np.eye(self.count, dtype=bool)
            if broken.any():
                return (alpha, *np.argwhere(broken)[0].tolist())
        return None

    def descend(self, moves: str, max_cycles: int | None, threads: int | None = None, bar: Any = None) -> list[Number]:
        """Move until none can gain. Returns the energy at the start and after each move."""
        cycle = list(itertools.combinations(range(self.count), 1 if moves == "expansion" else 2))
        energies, settled = [self.energy], 0  # `settled` counts the latest moves, none of which could gain again
        capacities = self.network[2]
        reused = self.keeps_flows and moves == "expansion" and max_cycles != 1
        keep = reused and fits_in_memory(2 * self.count * capacities.nbytes)
        flows = np.zeros((len(cycle), capacities.size * keep), capacities.dtype)
        for number in itertools.count() if max_cycles is None else range(max_cycles * len(cycle)):
            if settled == len(cycle):
                break
            if bar is not None and number % len(cycle) == 0:
                bar.reset(len(cycle))
                bar.set_description(f"{moves} cycle {number // len(cycle) + 1}")
            settled = 1 if self.move(cycle[number % len(cycle)], threads, flows[number % len(cycle)]) else settled + 1
            energies.append(self.energy)
            if bar is not None:
                bar.set_postfix(energy=str(self.energy), refresh=False)
                bar.update()
        return energies

    def choose_moves(self, moves: str | None) -> str:
        if moves not in (None, "expansion", "swap"):
            raise InputError(f"moves must be 'expansion' or 'swap', not {moves!r}")
        chosen = moves or ("swap" if self.breach("expansion") else "expansion")
        if breach := self.breach(chosen):
            alpha, first, second = breach
            remedy = "use swap moves" if chosen == "expansion" else "equal labels must be the cheaper choice"
            raise InputError(
                f"pair_costs do not allow {chosen} moves: [{first}, {second}] + [{alpha}, {alpha}] is more than "
                f"[{first}, {alpha}] + [{alpha}, {second}]; {remedy}"
            )
        return chosen


def expand(
    unary: ArrayLike,
    pair_costs: ArrayLike,
    edges: ArrayLike | None = None,
    weights: Any = None,
    *,
    labels: ArrayLike | None = None,
    moves: str | None = None,
    max_cycles: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Labeling:
    """Lower `Σ unary[u, k_u] + Σ weights[e] · pair_costs[k_u, k_v]` until no move can.

    `unary` is (*shape, L) on a grid, with `weights` as in `Energy.grid`; or (n, L) with `edges` (m, 2) and a weight an
    edge. Expansion moves are used if `pair_costs` allow them, as a metric does, and swap moves otherwise. `labels`
    is where to start. The progress bar shows on a terminal unless `progress` says otherwise.
    """
    began = time.perf_counter()
    model = MultiLabel(unary, pair_costs, edges, weights, labels)
    moves = model.choose_moves(moves)
    with terminal_bar(progress, unit="move") as bar:
        energies = model.descend(moves, max_cycles, threads, bar)
    return Labeling(model.labels.reshape(model.shape), model.energy, moves, energies, time.perf_counter() - began)
