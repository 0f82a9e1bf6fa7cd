"""Pictures of labels and of a basis."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..formats.access.atomic import atomic, by_suffix
from ..formats.errors import InputError, require_extra
from ..formats.model.energy import Energy
from .solver.basis import NON_BASIC, SLACK, UNITARY_BASIC, ZERO_BASIC, Basis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_BASIS_NODES = 150
LABEL_COLORS = {-1: "#999999", 0: "#0072b2", 1: "#e69f00"}  # told apart by colour-blind readers too
_STATE_FILLS = {NON_BASIC: "white", ZERO_BASIC: "#bbbbbb", UNITARY_BASIC: "black"}


def new_figure(width: float, height: float) -> "Figure":
    require_extra("plot", "matplotlib")
    from matplotlib.figure import Figure

    return Figure((width, height), layout="constrained")


def save_figure(figure: "Figure", path: Path) -> None:
    form = by_suffix(path, {f".{form}": form for form in ("png", "svg", "pdf", "jpg")}, "a picture")
    with atomic(path) as partial:
        figure.savefig(partial, format=form, dpi=110)


def labels_figure(labels: np.ndarray) -> "Figure":
    """A grid as one image; a volume as up to nine slices along its first axis."""
    labels = np.squeeze(labels) if labels.ndim > 2 else labels
    if labels.ndim not in (2, 3) or not labels.size:
        raise InputError(f"the labels have the shape {labels.shape}; give that of their image or volume with --shape")
    volume = labels if labels.ndim == 3 else labels[None]
    slices = np.unique(np.linspace(0, len(volume) - 1, min(9, len(volume))).round().astype(int))
    columns = min(3, slices.size)
    rows = -(-slices.size // columns)
    figure = new_figure(8, 0.9 + float(np.clip(8 * rows / columns * volume.shape[1] / volume.shape[2], 2, 10)))
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    for place, index in enumerate(slices):
        axes = figure.add_subplot(rows, columns, place + 1)
        axes.imshow(
            volume[index], cmap=ListedColormap(list(LABEL_COLORS.values())), vmin=-1, vmax=1, interpolation="nearest"
        )
        axes.set(title=f"slice {index}" * (labels.ndim == 3), xticks=[], yticks=[])
    names = {-1: "undecided", 0: "label 0", 1: "label 1"}
    keys = [Patch(color=LABEL_COLORS[label], label=name) for label, name in names.items() if (labels == label).any()]
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _positions(energy: Energy) -> np.ndarray:
    nodes = np.arange(energy.node_count)
    steps = set(abs(energy.pairs.head - energy.pairs.tail).tolist()) - {0, 1}
    width = energy.shape[1] if energy.shape and len(energy.shape) == 2 else steps.pop() if len(steps) == 1 else 0
    if width and (
        energy.shape
        or not ((np.maximum(*energy.pairs[:2]) % width == 0) & (np.minimum(*energy.pairs[:2]) % width != 0)).any()
    ):
        return np.stack((nodes % width, -(nodes // width)), axis=1).astype(float)
    angles = 2 * np.pi * nodes / max(1, nodes.size)
    return max(0.6, nodes.size / 7) * np.stack((np.sin(angles), np.cos(angles)), axis=1)


def draw_basis(axes: Any, energy: Energy, basis: Basis) -> None:
    """Each node is a box in its label's colour, with x_u0 above x_u1 as in the thesis."""
    from matplotlib.patches import Circle, FancyBboxPatch

    places = _positions(energy)
    for (tail, head), states in zip(energy.edges, basis.edge_state, strict=True):
        if states.any():
            axes.plot(*places[[tail, head]].T, color="#888888", linestyle=":", zorder=0)
            name = "s" if states[SLACK] else ("01", "10")[int(states.argmax())]
            box = {"boxstyle": "round,pad=0.2", "facecolor": _STATE_FILLS[states.max()], "edgecolor": "none"}
            ink = "white" if states.max() == UNITARY_BASIC else "black"
            axes.text(*places[[tail, head]].mean(axis=0), name, ha="center", va="center", size=8, color=ink, bbox=box)
    for node, (x, y) in enumerate(places):
        if (parent := basis.parent[node]) >= 0:
            way = places[parent] - places[node]
            gap = 0.21 * way / np.hypot(*way)
            axes.arrow(
                x, y, *(way - gap), width=0.018, head_width=0.09, length_includes_head=True, color="black", zorder=1
            )
        color = LABEL_COLORS[int(basis.node_state[node].argmax())]
        outline: dict[str, Any] = {"edgecolor": "black", "linewidth": 3 if parent < 0 else 0, "facecolor": color}
        axes.add_patch(FancyBboxPatch((x - 0.06, y - 0.14), 0.12, 0.28, "round,pad=0.05", zorder=2, **outline))
        for label, state in enumerate(basis.node_state[node]):
            axes.add_patch(
                Circle((x, y + 0.085 - 0.17 * label), 0.06, facecolor=_STATE_FILLS[state], edgecolor="black", zorder=3)
            )
        axes.text(x - 0.15, y + 0.15, node, ha="right", va="bottom", size=9)
    low, high = places.min(axis=0, initial=0) - 0.4, places.max(axis=0, initial=0) + 0.4
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.axis("off")


def add_basis_legend(figure: "Figure") -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    names = ("non-basic", "basic at 0", "basic at 1")
    keys: list[Any] = [Patch(color=LABEL_COLORS[label], label=f"label {label}") for label in (0, 1)]
    keys.append(Patch(facecolor="white", edgecolor="black", linewidth=3, label="root"))
    keys += [
        Line2D([], [], marker="o", linestyle="", color="black", markerfacecolor=fill, label=names[state])
        for state, fill in _STATE_FILLS.items()
    ]
    keys.append(Line2D([], [], color="black", linewidth=2, marker=">", label="tree edge, to the parent"))
    keys.append(Line2D([], [], color="#888888", linestyle=":", label="other edge, with its basic variable"))
    figure.legend(handles=keys, loc="outside lower center", ncols=3, frameon=False, fontsize=9)


def require_small(energy: Energy) -> None:
    if energy.node_count > MAX_BASIS_NODES or energy.edge_count > 10 * MAX_BASIS_NODES:
        raise InputError(
            f"a basis can be drawn for up to {MAX_BASIS_NODES} nodes and {10 * MAX_BASIS_NODES} edges, not "
            f"{energy.node_count} and {energy.edge_count}; plot the labels that 'pivotcut solve -o' writes"
        )


def basis_figure(energy: Energy, basis: Basis, title: str) -> "Figure":
    width, height = np.ptp(_positions(energy), axis=0) + 1 if energy.node_count else (1, 1)
    figure = new_figure(max(6.5, 1.1 * width), max(4, 1.1 * height) + 1)
    axes = figure.add_subplot(title=title)
    draw_basis(axes, energy, basis)
    add_basis_legend(figure)
    return figure
