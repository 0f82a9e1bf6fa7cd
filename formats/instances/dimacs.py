"""DIMACS max-flow text."""

import math
import re
from typing import IO

import numpy as np

from ...kernels import sums
from ...kernels.overflow import EXACT_IN_FLOAT, INT64_MAX
from ...kernels.reading.assemble import PairTable, add_arcs, index_pairs
from ..access.text import parse_count, parse_number, shown, write_lines
from ..errors import InfeasibleError, InputError, warn
from ..model.arrays import Number
from ..model.energy import Energy
from ..model.normal import normal_form
from .assembly import GROWTH, Assembly, largest_of, overflow_error
from .records import RecordReader, Records

_CONSTANT = re.compile(rb"[-+]?(\d{1,100}\.?\d*|\.\d+)(e[-+]?[0-2]?\d?\d|e[-+]?30[0-7]|e-3\d\d)?")


class DimacsReader(RecordReader):
    name = "DIMACS"
    node_form = None
    edge_form = "a TAIL HEAD CAPACITY"
    hints = (b"constant", b"regulargrid")

    def __init__(self, source: str) -> None:
        super().__init__(source)
        self.assembly: Assembly | None = None
        self.ids, self.arcs_taken = 0, False
        self.terminals: dict[bytes, int] = {}  # the first id of s and of t
        self.sides: dict[int, tuple[bytes, int]] = {}  # for every such id, s or t and its line
        self.constants: list[Number] = []
        self.shape: tuple[int, ...] = ()
        self.earlier, self.latest = np.zeros(0, np.int32), np.zeros(1 << 10, np.int32)

    def take_line(self, line: int, text: bytes) -> bool:
        words = text.lower().split()
        if words[0] == b"p":
            self.ids, self.promised = self.problem_line(line, words, self.assembly is not None)
            self.assembly = Assembly(max(0, self.ids - 2), self.promised // 2, 2)
        elif words[0] == b"n":
            if len(words) != 3 or words[2] not in (b"s", b"t"):
                raise InputError(f"line {line} cannot be read: {shown(text)}; expected 'n ID s' or 'n ID t'")
            self._add_terminal(line, parse_count(words[1], line, "node"), words[2])
        elif words[:2] == [b"c", b"constant"] and len(words) == 3 and _CONSTANT.fullmatch(words[2]):
            self.constants.append(constant := parse_number(words[2], line, "constant"))
            if 0 < constant <= EXACT_IN_FLOAT:  # we would have written an arc
                warn(f"{self.source}: line {line} adds {constant} to the energy; reword it if it is only a comment")
        elif words[:2] == [b"c", b"regulargrid"] and all(word.isdigit() and len(word) < 12 for word in words[2:]):
            self.shape = tuple(int(word) for word in reversed(words[2:]))  # the first axis is the fastest
        else:
            return False
        return True

    def _add_terminal(self, line: int, node: int, side: bytes) -> None:
        if self.arcs_taken and node not in self.sides:
            raise InputError(f"line {line} names a further source or sink after the arcs; move it before them")
        if self.sides.setdefault(node, (side, line))[0] != side:
            raise InputError(f"line {line} makes node {node} both source and sink; they must differ")
        self.terminals.setdefault(side, node)

    def _check_terminals(self) -> None:
        for node, (_, line) in self.sides.items():
            if not 1 <= node <= self.ids:
                raise InputError(f"line {line} names node {node}, but the header allows 1 to {self.ids}")

    def missing(self) -> str | None:
        if self.assembly is None:
            return "p max NODES ARCS"
        return next((f"n ID {end}" for end in "st" if end.encode() not in self.terminals), None)

    def _pair_table(self, assembly: Assembly) -> PairTable:
        allotted = assembly.edge_columns[0].size
        self.earlier.resize(allotted, refcheck=False)
        crowded = allotted > GROWTH * 2 * self.latest.size
        if crowded:
            self.latest = np.zeros(0, np.int32)
            # The header may ask for a larger table, up to a size that the lines read so far justify.
            self.latest = np.zeros(
                1 << (min(max(allotted, self.promised // 4), 16 * allotted) - 1).bit_length(), np.int32
            )
        table = PairTable._make((*assembly.edge_columns, self.earlier, self.latest))
        if crowded:
            index_pairs(table, assembly.edges)
        return table

    def take_records(self, nodes: Records, edges: Records) -> None:
        assembly = self.assembly
        assert assembly is not None
        self._check_terminals()
        if not edges.places.size:
            return
        edges.require_ids(1, self.ids)
        edges.require_capacities()
        self.arcs_taken = True
        for side, first in self.terminals.items() if len(self.sides) > 2 else ():
            edges.ids[np.isin(edges.ids, self._further(side))] = first
        capacities = assembly.admit(edges.costs[0])
        assembly.reach_nodes(min(assembly.nodes, int(edges.ids.max())))
        assembly.reserve_edges(capacities)
        constant, assembly.edges, row = add_arcs(
            sums.zero(not assembly.floats),
            (edges.ids[0], edges.ids[1], capacities),
            self._ends(),
            assembly.node_columns[0],
            assembly.node_columns[1],
            self._pair_table(assembly),
            assembly.edges,
            largest_of(assembly.node_columns[0].dtype),
            largest_of(assembly.edge_columns[2].dtype),
        )
        if row >= 0:
            raise overflow_error(f"line {edges.places[row]}")
        if sums.value(constant) == math.inf:
            place, _ = edges.where(np.equal(self._ends(), edges.ids.T).all(axis=1) & np.isinf(capacities))
            raise InfeasibleError(f"infeasible: {place} is an infinite arc from the source to the sink")
        self.constants.append(sums.value(constant))

    def _ends(self) -> tuple[int, int]:
        return self.terminals[b"s"], self.terminals[b"t"]

    def _further(self, side: bytes) -> np.ndarray:
        return np.array([node for node, own in self.sides.items() if own[0] == side][1:], np.int64)

    def energy(self) -> Energy:
        assert self.assembly is not None
        del self.earlier, self.latest
        for side, costs in (
            (b"s", [[0], [1]]),
            (b"t", [[1], [0]]),
        ):  # their arcs are gone, and a cost fixes their label
            ids = self._further(side)
            nodes = ids - 1 - np.searchsorted(sorted(self._ends()), ids)
            self.assembly.add_nodes(Records(ids, nodes[None], np.repeat(costs, ids.size, axis=1)))
        exact = all(isinstance(constant, int) for constant in self.constants)
        energy = self.assembly.energy(sum(self.constants) if exact else math.fsum(self.constants))
        fits = 0 < len(self.shape) <= 32 and math.prod(self.shape) == energy.node_count
        return energy.annotated(terminals=self._ends(), shape=self.shape if fits else None)


def _sums_are_exact(energy: Energy) -> bool:
    """Whether the float costs are all multiples of 2⁻²⁰, and small enough that any sum of them is exact."""
    columns = (energy.cost0, energy.cost1, *energy.pairs.costs(), np.array([energy.constant], float))
    scaled = [np.ldexp(np.minimum(abs(column[np.isfinite(column)]), 2.0**53), 20) for column in columns]
    return (
        all((part == np.floor(part)).all() for part in scaled)
        and sum(part.sum() for part in scaled) < EXACT_IN_FLOAT // 4
    )


def _as_capacities(energy: Energy, name: str) -> Energy:
    """The normal form, with no negative node cost."""
    network = normal_form(energy).energy
    if network.node_range[0] < 0:
        shift = np.minimum(0, np.minimum(network.cost0, network.cost1)).astype(np.result_type(network.cost0, np.int64))
        costs = network.cost0 - shift, network.cost1 - shift
        if min(cost.min() for cost in costs) < 0:
            raise InputError("a node's two costs differ by more than the limit of 63 bits; scale them down")
        constant = network.annotated(cost0=shift, cost1=shift).sum_costs(np.zeros(shift.size, np.uint8))
        network = Energy.from_columns(*costs, network.pairs, constant)
    if network is not energy and not energy.is_integer and not _sums_are_exact(energy):
        warn(f"{name}: DIMACS holds only capacities, and moving float costs into them rounds their last digits")
    if math.inf in (network.node_range[1], network.edge_range[1]):
        warn(f"{name}: hard constraints are written as the capacity inf, which other programs may not read")
    return network


def write_dimacs(energy: Energy, file: IO[bytes], name: str) -> None:
    network = _as_capacities(energy, name)
    source, sink = energy.terminals or (1, 2)
    ids = energy.annotated(terminals=(source, sink)).node_ids
    tail, head, forward, backward = network.pairs[:4]
    same_kind = isinstance(network.constant, int) == network.is_integer
    as_arc = (
        0 < network.constant <= (EXACT_IN_FLOAT if not same_kind else INT64_MAX if network.is_integer else math.inf)
    )
    fed, drained = np.flatnonzero(network.cost1), np.flatnonzero(network.cost0)
    header = [f"c regulargrid {' '.join(map(str, energy.shape[::-1]))}"] if energy.shape else []
    if network.constant and not as_arc:
        header.append(f"c constant {network.constant!r}")
        warn(
            f"{name}: no arc can hold the constant {network.constant}; it is in a comment, which other programs ignore"
        )
    header += [
        f"p max {ids.size + 2} {as_arc + fed.size + drained.size + 2 * tail.size}",
        f"n {source} s",
        f"n {sink} t",
    ]
    header += [f"a {source} {sink} {network.constant!r}"] * as_arc
    file.write("".join(f"{line}\n" for line in header).encode())
    write_lines(file, {"tag": "a", "tail": source, "head": ids[fed], "capacity": network.cost1[fed]})
    write_lines(file, {"tag": "a", "tail": ids[drained], "head": sink, "capacity": network.cost0[drained]})
    for start in range(0, tail.size, 1 << 20):
        part = slice(start, start + (1 << 20))
        ends = np.stack((ids[tail[part]], ids[head[part]]), axis=1)
        capacities = np.stack((forward[part], backward[part]), axis=1).ravel()
        write_lines(file, {"tag": "a", "tail": ends.ravel(), "head": ends[:, ::-1].ravel(), "capacity": capacities})
