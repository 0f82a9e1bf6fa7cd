"""Columns that grow, and widen their type, as a file's records arrive."""

import math
from typing import Any

import numpy as np

from ...kernels.overflow import INT32_MAX, INT64_MAX
from ...kernels.reading.assemble import add_at
from ..errors import InputError
from ..host.limits import check_size, require_memory
from ..model.arrays import Number, to_float
from ..model.energy import Energy, Pairs
from .records import Records

GROWTH = 1.125  # arrays grow in place, so small steps are cheap and waste little


def largest_of(dtype: np.dtype) -> Number:
    return math.inf if dtype.kind == "f" else int(np.iinfo(dtype).max)


def _fits_int32(array: np.ndarray) -> bool:
    return not array.size or -INT32_MAX <= array.min() <= array.max() <= INT32_MAX


def overflow_error(place: str) -> InputError:
    return InputError(f"{place} takes a node's sum past the limit of 63 bits; scale the costs down, or use floats")


class Assembly:
    """Node costs add up. `edge_columns` are tail, head, and two or four costs in the order of the file."""

    def __init__(self, nodes: int, promised_edges: int, costs_an_edge: int, floats: bool = False) -> None:
        check_size(nodes, promised_edges)
        size = 24 * nodes + (8 + 4 * costs_an_edge) * promised_edges
        require_memory(size, f"an instance of {nodes:,} nodes and {promised_edges:,} edges")
        self.nodes = nodes
        self.edges = 0
        self.floats = False
        self.node_columns = [np.zeros(0, np.int64) for _ in range(2)]
        self.edge_columns = [np.zeros(0, np.int32) for _ in range(2 + costs_an_edge)]
        self.given = np.zeros(0, bool)
        if floats:
            self.admit(np.zeros(1))

    def admit(self, costs: np.ndarray) -> np.ndarray:
        """Turn to floats if these costs are floats. Returns them as int64 or float64, to match the columns."""
        if costs.dtype.kind == "f" and costs.size and not self.floats:
            self.floats = True
            self.node_columns = [to_float(column, "the file") for column in self.node_columns]
            self._retype_edges(np.float64)
        return to_float(costs, "the file") if self.floats else costs.astype(np.int64, copy=False)

    def _retype_edges(self, dtype: Any) -> None:
        require_memory(8 * self.edge_columns[0].size * len(self.edge_columns), "the instance")
        for place in range(2, len(self.edge_columns)):
            column = self.edge_columns[place]
            self.edge_columns[place] = to_float(column, "the file") if dtype is np.float64 else column.astype(dtype)

    def reach_nodes(self, count: int) -> None:
        """Memory follows the ids that occur, never the header's count."""
        if count > self.given.size:
            size = min(self.nodes, int(GROWTH * count))
            if not self.given.size:  # fresh zero pages cost nothing until they are written
                self.node_columns = [np.zeros(size, column.dtype) for column in self.node_columns]
                self.given = np.zeros(size, bool)
            for column in (*self.node_columns, self.given):
                column.resize(size, refcheck=False)

    def reserve_edges(self, costs: np.ndarray) -> None:
        """Make room for an edge for each of these records."""
        if self.edge_columns[2].dtype == np.int32 and not _fits_int32(costs):
            self._retype_edges(np.int64)
        needed = self.edges + costs.shape[-1]
        if needed > self.edge_columns[0].size:
            check_size(self.nodes, self.edges)
            require_memory(needed * len(self.edge_columns), "the rest of the instance")
            for column in self.edge_columns:
                column.resize(int(GROWTH * needed), refcheck=False)

    def add_nodes(self, records: Records) -> None:
        """Records whose costs are those of label 0 and label 1."""
        records.require_ids(0, self.nodes - 1)
        if not records.places.size:
            return
        ids, costs = records.ids[0].astype(np.int64, copy=False), self.admit(records.costs)
        self.reach_nodes(int(ids.max()) + 1)
        fresh = ids[~self.given[ids]] if self.floats else ids[:0]
        self.given[ids] = True
        for column, terms in zip(self.node_columns, costs, strict=True):
            column[fresh] = -0.0  # the one float that changes no other when added to it
            row = add_at(column, ids, np.ascontiguousarray(terms), math.inf if self.floats else INT64_MAX)
            if row >= 0:
                raise overflow_error(f"{records.unit} {records.places[row]}")

    def add_edges(self, records: Records) -> None:
        records.require_ids(0, self.nodes - 1)
        if len(records.costs) == 4 and (loops := records.ids[0] == records.ids[1]).any():
            place, row = records.where(loops)
            raise InputError(f"{place} joins node {records.ids[0, row]} to itself; give that cost to the node")
        costs = self.admit(records.costs)
        self.reserve_edges(costs)
        for column, values in zip(self.edge_columns, (*records.ids, *costs), strict=True):
            column[self.edges : self.edges + values.size] = values
        self.edges += records.places.size

    def energy(self, constant: Number = 0) -> Energy:
        for column in self.edge_columns:
            column.resize(self.edges, refcheck=False)
        dtype = np.int32 if not self.floats and all(map(_fits_int32, self.node_columns)) else self.node_columns[0].dtype
        costs: list[np.ndarray] = []
        while self.node_columns:
            costs.append(np.zeros(self.nodes, dtype))
            costs[-1][: self.given.size] = self.node_columns.pop(0)
        tail, head, *tables = self.edge_columns
        tables = tables if len(tables) == 2 else [tables[entry] for entry in (1, 2, 0, 3)]
        return Energy.from_columns(costs[0], costs[1], Pairs(tail, head, *tables), constant)
