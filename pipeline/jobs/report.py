"""The facts about an instance and about a result, as the commands and a batch's table report them."""

import json
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...formats.errors import InfeasibleError, NotSubmodularError
from ...formats.instances.published_optimum import agrees
from ...formats.model.arrays import narrowest_for
from ...formats.model.energy import Energy
from ...formats.stored.schema import Lazy
from ..core.problem import prepare
from ..core.workspace import Workspace
from ..reductions.improvement import Improvement
from ..reductions.relaxation import UNDECIDED, Relaxation
from ..solver.result import Proof, Result
from .footprint import Footprint

Summary = dict[str, Any]


def exact_text(number: object) -> str:
    """A number in digits. The only fractions here are halves."""
    if isinstance(number, Fraction):
        return f"{'-' * (number < 0)}{abs(number.numerator) // 2}.5"
    return str(number)


def to_json(summary: Summary) -> str:
    def encode(value: Any) -> str:
        if isinstance(value, float) and not np.isfinite(value):
            return f'"{value}"'
        return exact_text(value) if isinstance(value, Fraction) else json.dumps(value)

    return "{" + ", ".join(f'"{key}": {encode(value)}' for key, value in summary.items()) + "}"


def summarize(name: str, energy: Energy, result: Result | Relaxation | Improvement, rule: str) -> Summary:
    summary = {
        "file": name,
        "nodes": energy.node_count,
        "edges": energy.edge_count,
        "status": result.status,
        "energy": result.energy,
        "lower_bound": result.lower_bound,
        "label_0": int(np.count_nonzero(result.labels == 0)),
        "label_1": int(np.count_nonzero(result.labels == 1)),
        "pivots": result.pivots,
        "seconds": result.seconds,
        "rule": rule,
    }
    if isinstance(result, Relaxation):
        summary["undecided"] = int(np.count_nonzero(result.labels == UNDECIDED))
    return summary if energy.expected is None else summary | {"expected": energy.expected}


class Report(NamedTuple):
    summary: Summary
    energy: Energy
    result: Result | Relaxation | Improvement
    proof: Proof
    decided: np.ndarray | None = None  # the relaxation's labels, behind an improvement

    def contradicts_expected(self) -> bool:
        """Whether the published optimum differs from ours, or lies outside what an unfinished solve has proved."""
        expected = self.energy.expected
        energy = self.summary["energy"]
        bound = self.summary["lower_bound"]
        if expected is None:
            return False
        too_high = energy is not None and expected > energy and not agrees(energy, expected)
        return too_high or (expected < bound and not agrees(bound, expected))

    def certificate(self) -> dict[str, Any]:
        flows, tolerance = self.proof.flows(in_place=True), self.proof.tolerance
        decided = {} if self.decided is None else {"relaxed_labels": self.decided}
        if tolerance is not None and (rows := flows.columns(tolerance)) is not None:
            return (
                decided | {"flow": rows[0]} | ({"flow_rest": np.ascontiguousarray(rows[1:].T)} if len(rows) > 1 else {})
            )
        return decided | {
            "flow": Lazy(flows.units.shape, np.int64 if self.energy.is_integer else np.float64, flows.rounded)
        }

    def store(self, path: Path) -> None:
        from ...formats.stored.result_files import write_result

        summary, energy, result = self[:3]
        plain = {key: exact_text(value) if isinstance(value, Fraction) else value for key, value in summary.items()}
        last = energy.ids_of(slice(max(0, energy.node_count - 1), energy.node_count)).max(initial=0)
        node_ids = Lazy((energy.node_count,), narrowest_for(0, int(last)), energy.ids_of)
        write_result(path, plain, result.labels, node_ids, self.certificate)


def describe(name: str, format_name: str, energy: Energy, thesis: bool = False) -> Summary:
    columns = [column for column in (energy.cost0, energy.cost1) if column.size]
    ends = [(column.min().item(), column.max().item()) for column in columns]
    for _, pairs in energy.edge_blocks("summing") if energy.edge_count else ():
        ends += [(column.min().item(), column.max().item()) for column in pairs.costs()]
    submodular = True
    layout = None
    problem = None
    try:
        workspace = Workspace.of(prepare(energy), thesis=thesis)
        footprint = Footprint.of(workspace)
        degree = workspace.layout.degree
        layout = f"lattice of degree {degree}" if degree else "arc arrays"
    except (NotSubmodularError, InfeasibleError) as error:
        submodular, problem = not isinstance(error, NotSubmodularError), str(error)
        footprint = Footprint.of_unsolvable(energy, thesis)
    return {
        "file": name,
        "format": format_name,
        "nodes": energy.node_count,
        "edges": energy.edge_count,
        "cost_type": str(np.result_type(energy.cost0, *(energy.planes or energy.pairs).costs())),
        "cost_min": min((low for low, _ in ends), default=None),
        "cost_max": max((high for _, high in ends), default=None),
        "constant": energy.constant,
        "shape": energy.shape,
        "submodular": submodular,
        "problem": problem,
        "layout": layout,
        "memory_bytes": footprint.peak,
        "expected": energy.expected,
    }
