"""Checking a certificate against its input, with exact sums in plain NumPy. No kernel is used, so none is trusted.

For a table (A, B, C, D) on the edge (u, v), any flow f rewrites the pair as A, plus −f on u's label 1, plus D − A + f
on v's label 1, plus the *residual* B − D − f or f − A + C where the labels differ. No labelling can do better than
each node's and each edge's least cost after that. What the labels pay above those is the *gap*: a sum of terms that
are never negative, each found exactly, so that no large cost or flow can hide a small one.
"""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ...formats.errors import InfeasibleError, NotSubmodularError
from ...formats.host.progress import steps
from ...formats.model.arrays import Number
from ...formats.model.energy import Energy, Pairs
from ...formats.model.exact import Exact, exact, exact_sum
from ...formats.model.normal import add_inflow, residuals, summed_residuals
from ...formats.model.submodular import has_repeats, repaired
from ...formats.stored.schema import Stored
from ...kernels.overflow import PAST_INT64
from ..reductions.relaxation import UNDECIDED, doubled, doubled_labels, half

RELATIVE_GAP = 1e-9  # of the absolute costs that the labels pay; integer costs allow no gap


class FalseCertificateError(Exception):
    """The message says what does not hold."""


class _Gap(NamedTuple):
    """A part of the gap, with its largest term."""

    total: float = 0.0
    largest: float = 0.0
    cause: str = ""

    def __or__(self, other: "_Gap") -> "_Gap":
        return _Gap(self.total + other.total, *max(self[1:], other[1:]))


class _Paid(NamedTuple):
    value: Fraction
    size: Fraction  # of the absolute costs
    least: bool  # whether each node and each edge has its least cost, which needs no further proof


def _flow_at(columns: dict[str, Any], part: slice, integer: bool) -> Exact:
    rows = [np.asarray(columns["flow"][part]), *(columns["flow_rest"][part].T if "flow_rest" in columns else ())]
    for row in rows:
        if row.dtype.kind != "i" and (wrong := ~(abs(row) < (PAST_INT64 if integer else np.inf))).any():
            raise FalseCertificateError(f"edge {part.start + wrong.argmax()} has the flow {row[wrong.argmax()]}")
    return exact(*rows)


def _paid(energy: Energy, labels: np.ndarray, per_node: int) -> _Paid:
    value = Fraction(0)
    size = Fraction(0)
    least = True

    def pay(costs: np.ndarray, choices: Any, item: str, start: int) -> None:
        nonlocal value, size, least
        if (broken := costs == np.inf).any():
            number = (start + broken.argmax()) // per_node
            raise FalseCertificateError(f"the labels break a hard constraint at {item} {number}")
        value, size = value + exact_sum(costs), size + (0 if energy.is_integer else exact_sum(abs(costs)))
        least = least and all((costs <= choice).all() for choice in choices)

    for part in steps(energy.node_count, "verifying"):
        choices = energy.cost0[part], energy.cost1[part]
        pay(np.where(labels[part], choices[1], choices[0]), choices, "node", part.start)
    for part, pairs in energy.edge_blocks("verifying"):
        a, b, c, d = pairs.tables()
        first = labels[pairs.tail]
        second = labels[pairs.head]
        pay(np.where(first, np.where(second, d, c), np.where(second, b, a)), (a, b, c, d), "edge", part.start)
    return _Paid(value, size, least)


def _edge_gap(pairs: Pairs, ids: np.ndarray, labels: np.ndarray, rooms: list[np.ndarray], per_node: int) -> _Gap:
    first, second = labels[pairs.tail], labels[pairs.head]
    beyond = np.where(pairs.tail == pairs.head, 0, np.maximum(0, -np.minimum(*rooms)))
    gaps = beyond + np.where(first == second, 0, np.where(first, rooms[1], rooms[0]).clip(min=0))
    if not gaps.any():
        return _Gap()
    worst = gaps.argmax()
    edge = f"edge {ids[worst] // per_node}, ({pairs.tail[worst] // per_node}, {pairs.head[worst] // per_node}),"
    cause = f"the flow on {edge} exceeds its capacity" if beyond[worst] else f"{edge} is cut and not full"
    return _Gap(float(gaps.sum()), float(gaps[worst]), cause)


def _summed_edge_gap(energy: Energy, labels: np.ndarray, columns: dict[str, Any], per_node: int) -> _Gap:
    """The edges' part, with repeated pairs judged by their sum. That is never more than if each stands alone."""
    pairs = energy.pairs
    both, hard = summed_residuals(pairs, _flow_at(columns, slice(0, energy.edge_count), energy.is_integer))
    rooms = [np.where(hard[way], np.inf, both[way].rounded()) for way in (0, 1)]
    return _edge_gap(pairs, np.arange(energy.edge_count), labels, rooms, per_node)


def _gap(energy: Energy, labels: np.ndarray, columns: dict[str, Any], tolerance: float, per_node: int) -> _Gap:
    excess = Exact(energy.node_count)
    of_nodes = _Gap()
    of_edges = _Gap()
    overfull = False
    for part, pairs in energy.edge_blocks("verifying"):
        add_inflow(excess, pairs, flow := _flow_at(columns, part, energy.is_integer))
        both = zip(pairs[2:4], residuals(pairs, flow), strict=True)
        rooms = [np.where(capacity == np.inf, np.inf, residual.rounded()) for capacity, residual in both]
        overfull |= bool((np.minimum(*rooms) < 0).any())
        of_edges |= _edge_gap(pairs, np.arange(part.start, part.stop), labels, rooms, per_node)
    for part in steps(energy.node_count, "verifying"):
        cost0, cost1 = energy.cost0[part], energy.cost1[part]
        free = (cost0 != np.inf) & (cost1 != np.inf)
        amounts = excess[part].add(np.where(free, cost1, 0)).add(np.where(free, cost0, 0), -1).rounded()
        gaps = np.where(free, np.where(labels[part], amounts, -amounts), 0).clip(min=0)
        if gaps.any():
            node = (part.start + gaps.argmax()) // per_node
            of_nodes |= _Gap(float(gaps.sum()), float(gaps.max()), f"node {node} gains by its other label")
    if overfull and of_nodes.total <= tolerance < of_nodes.total + of_edges.total and _may_repeat(energy):
        of_edges = _summed_edge_gap(energy, labels, columns, per_node)
    return of_nodes | of_edges


def _may_repeat(energy: Energy) -> bool:
    if energy.planes:
        return np.unique(energy.planes.offsets).size < energy.planes.offsets.size
    return has_repeats(energy.pairs)


def _as_number(value: Fraction, energy: Energy) -> Number:
    exact_value = value + Fraction(energy.constant)
    try:
        return int(exact_value) if energy.is_integer and isinstance(energy.constant, int) else float(exact_value)
    except OverflowError:
        raise FalseCertificateError("the labels cost more than float64 can hold") from None


def _minimum(energy: Energy, labels: np.ndarray, columns: dict[str, Any], per_node: int = 1) -> tuple[Number, float]:
    """The energy that the flow proves the labels to minimise, and the tolerance of that."""
    rest = columns.get("flow_rest")
    if columns["flow"].shape != (energy.edge_count,) or (rest is not None and rest.shape[:-1] != (energy.edge_count,)):
        raise FalseCertificateError(f"it has {columns['flow'].size} flows, where {energy.edge_count} are needed")
    paid = _paid(energy, labels, per_node)
    value, tolerance = _as_number(paid.value, energy), float(paid.size * Fraction(RELATIVE_GAP))
    try:
        sound = repaired(energy)[0]
    except (NotSubmodularError, InfeasibleError) as error:
        raise FalseCertificateError(str(error)) from None
    with np.errstate(over="ignore"):
        gap = _gap(sound, labels, columns, tolerance, per_node)
    if not (gap.total <= tolerance or paid.least):
        raise FalseCertificateError(
            f"the labels cost {value}, but the flow proves only that the minimum is within {gap.total:.6g} of that: "
            f"{gap.cause}, by {gap.largest:.6g}"
        )
    return value, tolerance


def _check_stated(metadata: dict[str, Any], name: str, value: Number | Fraction, tolerance: float) -> None:
    stated: Any = metadata.get(name)
    slack = tolerance + math.ulp(value) if isinstance(value, float) else 0
    try:
        agrees = abs(Fraction(stated) - Fraction(value)) <= slack
    except (TypeError, ValueError, OverflowError, ZeroDivisionError):
        agrees = False
    if not agrees:
        raise FalseCertificateError(f"it states the {name.replace('_', ' ')} {stated}, but the labels give {value}")


def _labels(energy: Energy, certificate: Stored, least: int) -> np.ndarray:
    labels = np.asarray(certificate.columns["labels"]).ravel()
    if labels.size != energy.node_count:
        raise FalseCertificateError(f"it has {labels.size} labels, for {energy.node_count} nodes")
    if (wrong := (labels != 0) & (labels != 1) & (labels != least)).any():
        raise FalseCertificateError(f"node {wrong.argmax()} has the label {labels[wrong.argmax()]}")
    return labels


def is_relaxed(certificate: Stored) -> bool:
    return "undecided" in certificate.metadata


def _check_improvement(energy: Energy, certificate: Stored) -> Number | Fraction:
    """Its bound is a relaxation's, and its labels are priced."""
    (metadata, columns), labels = certificate, _labels(energy, certificate, 0) == 1
    relaxed = {name: column for name, column in columns.items() if name != "relaxed_labels"} | {
        "labels": columns["relaxed_labels"]
    }
    whole, paid = not (relaxed["labels"] == UNDECIDED).any(), _paid(energy, labels, 1)
    stated = {
        "undecided": 0,
        "lower_bound": metadata.get("lower_bound"),
        "energy": metadata.get("energy") if whole else None,
    }
    bound, value = check_certificate(energy, Stored(stated, relaxed)), _as_number(paid.value, energy)
    _check_stated(metadata, "energy", value, tolerance := float(paid.size * Fraction(RELATIVE_GAP)))
    if metadata.get("status") == "optimal" and not (
        value - bound < 1 if energy.is_integer else value - bound <= tolerance
    ):
        raise FalseCertificateError(f"it states a minimum, but the labels cost {value} and the bound is {bound}")
    return bound


def check_certificate(energy: Energy, certificate: Stored) -> Number | Fraction:
    """The minimum energy, or for a relaxation its optimum, if the labels and the flow prove it.

    Labels that minimise the doubled energy, with an undecided node at 0 twice, extend to a minimum of the energy.
    Raises FalseCertificateError.
    """
    metadata, columns = certificate
    if "relaxed_labels" in columns:
        return _check_improvement(energy, certificate)
    labels = _labels(energy, certificate, UNDECIDED if is_relaxed(certificate) else 0)
    both = doubled(energy) if is_relaxed(certificate) else None
    value: Number | Fraction
    if both is None:
        labels = _labels(energy, certificate, 0)
        value, tolerance = _minimum(energy, labels == 1, columns)
    else:
        twice, tolerance = _minimum(both, doubled_labels(labels).view(bool), columns, 2)
        value, tolerance = half(twice, energy.constant), tolerance / 2
    stated = metadata.get("lower_bound")
    modest = both is None and (stated is None or (isinstance(stated, int | float) and stated <= value))
    if not modest:
        _check_stated(metadata, "lower_bound", value, tolerance)
    if (labels != UNDECIDED).all():
        _check_stated(metadata, "energy", value, tolerance)
    elif metadata.get("energy") is not None or metadata.get("status") == "optimal":
        raise FalseCertificateError(f"it states a minimum, but node {labels.argmin()} is undecided")
    return value
