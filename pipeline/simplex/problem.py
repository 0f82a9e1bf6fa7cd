"""An energy made ready for the kernels: its normal form, its layout, and the integers that stand for its costs."""

import math
from functools import partial, reduce
from operator import iadd
from typing import Any, NamedTuple

import numpy as np

from ...formats.arrays import INT32_MAX, INT64_MAX, Number, frozen
from ...formats.cores import equal_parts, map_blocks, share_count, side_by_side
from ...formats.energy import Energy
from ...formats.errors import InputError
from ...formats.limits import require_memory, solve_memory
from ...formats.normal import NormalForm, normal_form
from ...formats.progress import steps
from ...kernels import sums, survey
from . import hard, rounding
from .layout_choice import Layout, choose_layout
from .rounding import Rounding

INT32, INT64 = np.dtype(np.int32), np.dtype(np.int64)
EPSILON = 2.0**-52
PLAIN_NOISE = 4 * EPSILON
SAMPLED_NODES = 8192


class Terminals(NamedTuple):
    """The excesses under zero flow. The first four fields are of the finite ones.

    Of integers, which need no rounding, only a sample is taken.
    """

    supply: float
    demand: float
    largest: float
    whole: bool
    forced_zeros: int
    forced_ones: int
    spread: int  # how many more nodes have an excess or a deficit than have neither
    lean: int  # how many more have an excess than a deficit; a bare one counts for its nearest terminals in a scan line


class Worth(NamedTuple):
    """What a count of units is as an energy, and how far rounding may have moved that."""

    offset: Number
    unit: Number
    doubt: float
    noise: float  # the doubt's share of the units' own worth

    def objective(self, units: Any) -> Any:
        return self.offset + self.unit * units

    def bound(self, units: Any) -> Any:
        value = self.offset + self.unit * units
        return value - (self.doubt + self.noise * self.unit * abs(units)) if self.noise else value


class Problem(NamedTuple):
    energy: Energy  # as given
    form: NormalForm
    rule: str
    terminals: Terminals
    layout: Layout
    dtype: np.dtype  # of residuals and excesses
    rounding: Rounding = rounding.NONE
    known_flow: float = math.inf  # the bound on the flow, from an earlier round, that the rounding rests on

    @property
    def network(self) -> Energy:
        return self.form.energy

    @property
    def memory(self) -> int:
        network = self.network
        extra = 32 * network.node_count * (self.rule == "thesis")
        return extra + solve_memory(network.node_count, network.edge_count, self.dtype.itemsize, self.layout.degree)

    @property
    def noise(self) -> float:
        """The most that rounding in the normal form can change a sum of its costs, as a share of their sizes."""
        return PLAIN_NOISE if self.form.base_flow is None else EPSILON * (16 + self.layout.most_edges)

    def excess(self, nodes: np.ndarray | slice = slice(None)) -> np.ndarray:
        """The excess under zero flow, in units."""
        network = self.network
        with np.errstate(over="ignore"):
            amounts = np.subtract(
                network.cost1[nodes], network.cost0[nodes], dtype=INT64 if network.is_integer else None
            )
        return rounding.in_units(amounts, self.rounding.scale(self.rounding.node_limit))

    def capacities(self, costs: np.ndarray) -> np.ndarray:
        return rounding.in_units(costs, self.rounding.scale(self.rounding.edge_limit))

    def worth(self, cheaper: sums.Total) -> Worth:
        """`cheaper` is the total of each node's cheaper cost in the normal form."""
        offset = sums.value(cheaper, self.form.shift) + self.energy.constant
        if self.network.is_integer:
            return Worth(offset, 1, 0.0, 0.0)
        doubt = self.noise * (self.form.moved + cheaper[2]) + EPSILON * abs(self.energy.constant)
        return Worth(offset, self.rounding.unit, doubt, self.noise)


def _terminals(network: Energy) -> Terminals:
    def of(nodes: slice) -> tuple[Any, ...]:
        return survey.survey_terminals(frozen(network.cost0[nodes]), frozen(network.cost1[nodes]))

    if network.is_integer:
        return Terminals._make(of(slice(None, None, network.node_count // SAMPLED_NODES | 1)))
    fields = zip(*map_blocks(of, network.node_count, "building"), strict=True)
    joins: tuple[Any, ...] = (sum, sum, max, all, sum, sum, sum, sum)
    return Terminals._make(join(field) for join, field in zip(joins, fields, strict=True))


def _node_widths(network: Energy) -> np.ndarray:
    """Each node's Σ(θ01 + θ10), in float64."""

    def of_share(edges: slice) -> np.ndarray:
        widths = np.zeros(network.node_count)
        for part in steps(edges, "building"):
            survey.add_widths(widths, *network.pairs_at(part)[:4])
        return widths

    if network.planes:
        survey.add_plane_widths(widths := np.zeros(network.node_count), *network.planes[:3])
        return widths
    shares = equal_parts(network.edge_count, share_count(network.edge_count))
    return reduce(iadd, side_by_side([partial(of_share, share) for share in shares]))


def _require_63_bits(network: Energy, loads: np.ndarray) -> None:
    """Check, with Python's integers, the nodes whose load is near the limit: only what can really occur must fit."""
    tail, head, forward, backward = network.pairs[:4]
    suspect = loads >= 2**62
    edges = np.flatnonzero((suspect[tail] | suspect[head]) & (tail != head))
    onward, homeward = forward[edges].astype(object), backward[edges].astype(object)
    most = network.cost1.astype(object) - network.cost0.astype(object)
    least = most.copy()
    for end, inward, outward in ((head[edges], onward, homeward), (tail[edges], homeward, onward)):
        np.add.at(most, end, inward)
        np.subtract.at(least, end, outward)
    overflows = (most > INT64_MAX) | (least < -INT64_MAX)
    overflows[tail[edges[onward + homeward > INT64_MAX]]] = True
    if overflows.any():
        raise InputError(
            f"the costs at node {overflows.argmax()} add up past the limit of 63 bits ({INT64_MAX}); "
            "scale them down, or give them as floats"
        )


def load_bound(network: Energy, most_edges: int) -> Number:
    """A quick bound on each node's |excess| + Σ(θ01 + θ10), which no residual and no excess can pass."""
    return network.node_range[1] - network.node_range[0] + 2 * most_edges * network.edge_range[1]


def _integer_type(network: Energy, layout: Layout) -> np.dtype | None:
    """None if the costs are so near 63 bits that repeated pairs cannot share a slot."""
    if load_bound(network, layout.most_edges) <= INT32_MAX:
        return INT32
    widths = _node_widths(network)
    load = survey.largest_load(widths, network.cost0, network.cost1)
    if load < 2**62:
        return INT32 if load <= INT32_MAX and max(map(abs, network.node_range)) < 2**53 else INT64
    _require_63_bits(network, widths + abs(network.cost1.astype(float) - network.cost0.astype(float)))
    return None


def _sizes(network: Energy, terminals: Terminals) -> rounding.Sizes:
    capacity, whole = network.edge_range[1], terminals.whole
    total = 2.0 * capacity * network.edge_count
    if (hard_edges := capacity == math.inf) or whole:
        columns = (network.planes or network.pairs).costs()
        largest, totals, wholes = zip(*(survey.survey_capacities(costs.reshape(-1)) for costs in columns), strict=True)
        capacity, total, whole = max(largest), totals[0] + totals[-1], whole and all(wholes)
    supply = math.inf if terminals.forced_zeros else terminals.supply
    demand = math.inf if terminals.forced_ones else terminals.demand
    flow = min(supply, demand, terminals.supply + terminals.demand + total)
    return rounding.Sizes(terminals.largest, capacity, hard_edges, flow, whole)


def problem_of(
    energy: Energy, form: NormalForm, rule: str, known_flow: float = math.inf, offsets: tuple[int, ...] | None = None
) -> Problem:
    """`offsets` asks for the lattice of a stored basis."""
    network, thesis = form.energy, rule == "thesis"
    layout = choose_layout(network, not thesis, offsets)
    terminals = _terminals(network)
    if network.is_integer:
        dtype = _integer_type(network, layout)
        layout = choose_layout(network, False) if dtype is None else layout
        return Problem(energy, form, rule, terminals, layout, INT64 if thesis or dtype is None else dtype)
    if terminals.forced_zeros and terminals.forced_ones:
        hard.require_feasible(network)
    # The thesis rule's flows can reach the sum of all costs.
    chosen = rounding.choose(_sizes(network, terminals), known_flow, layout.most_edges, 1 + thesis * network.node_count)
    dtype = INT64 if thesis or chosen.load(layout.most_edges) > INT32_MAX else INT32
    return Problem(energy, form, rule, terminals, layout, dtype, chosen, known_flow)


def require_energy(energy: object) -> None:
    if not isinstance(energy, Energy):
        raise InputError(f"expected an Energy, not {type(energy).__name__}; pivotcut.read loads one from a file")


def prepare(energy: Energy, rule: str = "level") -> Problem:
    """Raises InputError, or one of its kinds, if the simplex cannot minimise this energy."""
    require_energy(energy)
    require_memory(32 * energy.node_count, "a solve of {:,} nodes", energy.node_count)
    return problem_of(energy, normal_form(energy), rule)
