"""Charts of logs and of batch tables."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from ..formats.errors import InputError, naming, warn
from .batch.comparison import Settings, ratios_to_best, solving_time
from .pictures import LABEL_COLORS, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_LOG_POINTS = 20_000
MAX_MARKED_POINTS = 60
# Colour-blind readers tell these apart, and markers and dashes do the same for print in grey.
COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
MARKERS = "os^Dv"
DASHES = ("-", "--", "-.", ":")
PHASE_COLORS = {"build": "#dddddd", "diffusion": "#cdeee3", "start": "#f7f3c0", "wave": "#f3d9e7", "finish": "#d3e9f7"}


def _plain(text: str) -> str:
    """Matplotlib reads what lies between two dollars as a formula, and hides a label that starts with "_"."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _points(log: pa.Table) -> dict[str, np.ndarray]:
    if not log.num_rows:
        raise InputError("the log has no whole row yet")
    rows = log.take(np.unique(np.linspace(0, log.num_rows - 1, MAX_LOG_POINTS).astype(int)))
    points = {
        name: np.array(rows[name].to_pylist(), float) for name in ("seconds", "pivots", "objective", "lower_bound")
    }
    return points | {"phase": np.array(rows["phase"].to_pylist())}


def _shade_phases(axes: Any, points: dict[str, np.ndarray]) -> None:
    """A row's phase is that of the time since the row before it. The pivots stay white."""
    spans = zip(points["phase"][1:], itertools.pairwise(points["seconds"]), strict=True)
    named = set()
    for phase, (start, stop) in spans:
        if phase in PHASE_COLORS:
            axes.axvspan(start, stop, color=PHASE_COLORS[phase], linewidth=0, label=None if phase in named else phase)
            named.add(phase)


def log_figure(log: pa.Table) -> "Figure":
    points = _points(log)
    figure = new_figure(10, 4.3)
    by_time, by_pivots = figure.subplots(1, 2)
    _shade_phases(by_time, points)
    marker = "." if log.num_rows < MAX_MARKED_POINTS else ""
    # Before the first basis the gap is so wide that it would hide all that the pivots do.
    has_basis = ~np.isin(points["phase"], ("build", "diffusion"))
    for axes, name, shown in ((by_time, "seconds", slice(None)), (by_pivots, "pivots", has_basis)):
        for column, color in (("objective", LABEL_COLORS[1]), ("lower_bound", LABEL_COLORS[0])):
            label = column.replace("_", " ") if axes is by_time else None
            axes.plot(points[name][shown], points[column][shown], color=color, marker=marker, label=label)
        axes.set(xlabel=name, ylabel="energy")
        axes.locator_params(axis="x", nbins=6)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    last = log[-1:].to_pylist()[0]
    objective = math.inf if last["objective"] is None else last["objective"]
    figure.suptitle(f"{last['status']} after {last['pivots']:,} pivots: objective {objective:,.10g}")
    return figure


def _styles() -> Any:
    return zip(itertools.cycle(COLORS), itertools.cycle(MARKERS), itertools.cycle(DASHES))


def _scale_to_fit(axes: Any, ends: list[float]) -> None:
    """Logarithmic if one run is over ten times as long as another, which would else be a vertical line."""
    shortest = min(filter(None, ends), default=math.inf)
    if max(ends) > 10 * shortest:
        axes.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(shortest / 2)))
    else:
        axes.locator_params(axis="x", nbins=6)
    axes.set_xlim(left=0)


def _scale_gaps(axes: Any, gaps: np.ndarray) -> None:
    """Logarithmic, with zero in the place of the decade below the least gap that is more than rounding."""
    gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
    if gaps.size:
        highest = math.floor(math.log10(gaps.max()))
        lowest = math.floor(math.log10(gaps[gaps > 1e-9 * gaps.max()].min()))
        axes.set_yscale("symlog", linthresh=10.0**lowest)
        axes.set_yticks([0, *10.0 ** np.arange(lowest, highest + 1)])


def logs_figure(logs: dict[str, pa.Table]) -> "Figure":
    """The gap between objective and bound of each log. `logs` are by name."""
    runs = {}
    for name, log in logs.items():
        with naming(name):
            runs[name] = _points(log)
    figure = new_figure(10, 4.3)
    panels = dict(zip(("seconds", "pivots"), figure.subplots(1, 2, sharey=True), strict=True))
    gaps = {name: (points["objective"] - points["lower_bound"]).clip(0) for name, points in runs.items()}
    for column, axes in panels.items():
        for (name, points), (color, marker, dashes) in zip(runs.items(), _styles(), strict=False):
            label = _plain(name) if column == "seconds" else None
            marked = marker if gaps[name].size < MAX_MARKED_POINTS else ""
            axes.plot(
                points[column], gaps[name], color=color, linestyle=dashes, marker=marked, markersize=4, label=label
            )
        axes.set(xlabel=column)
        axes.grid(alpha=0.3)
        _scale_to_fit(axes, [points[column][-1] for points in runs.values()])
    _scale_gaps(panels["seconds"], np.concatenate(list(gaps.values())))
    panels["seconds"].set(ylabel="objective − lower bound")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_profile(axes: Any, settings: Settings) -> None:
    """Dolan and Moré's: for each factor, the share of instances that a setting solves within it of the best time."""
    ratios = ratios_to_best(settings)
    compared = len(next(iter(ratios.values())))
    instances = len(set().union(*settings.values()))
    if compared < instances:
        warn(f"the profile has {compared} of {instances} instances: those that each setting tried, and one solved")
    widest = max([2.0, *(ratio for own in ratios.values() for ratio in own if ratio < math.inf)]) ** 1.08
    for own, (color, _, dashes) in zip(ratios.values(), _styles(), strict=False):
        finite = sorted(ratio for ratio in own if ratio < math.inf)
        shares = np.append(np.arange(len(finite) + 1), len(finite)) / max(1, compared)
        axes.step([1, *finite, widest], shares, where="post", color=color, linestyle=dashes, linewidth=2)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, widest), ylim=(0, 1.03), title=f"Performance profile of {compared} instances")
    axes.set(xlabel="time, as a multiple of the best setting's", ylabel="share of instances solved within it")


def _draw_times(axes: Any, settings: Settings) -> None:
    """A bar is the range of a row's repeats, and a hollow marker is a solve that was stopped."""
    for (label, own), (color, marker, dashes) in zip(settings.items(), _styles(), strict=False):
        axes.plot([], [], color=color, marker=marker, linestyle=dashes, label=_plain(label))
        solved = [row for row in own.values() if solving_time(row) < math.inf]
        stopped = [row for row in own.values() if row["status"] == "stopped"]
        for rows, fill in ((solved, color), (stopped, "none")):
            sizes = [max(1, row["nodes"] + row["edges"]) for row in rows]
            axes.scatter(
                sizes, [row["seconds"] for row in rows], 25, facecolor=fill, edgecolor=color, marker=marker, alpha=0.7
            )
            ranges = ([row[end] or row["seconds"] for row in rows] for end in ("seconds_min", "seconds_max"))
            axes.vlines(sizes, *ranges, color=color, linewidth=1)
    if any(row["status"] == "stopped" for own in settings.values() for row in own.values()):
        axes.scatter([], [], 25, facecolor="none", edgecolor="black", label="stopped")
    axes.set(xscale="log", yscale="log", xlabel="nodes + edges", ylabel="seconds", title="Time against size")


def tables_figure(settings: Settings) -> "Figure":
    if not any(row["seconds"] for own in settings.values() for row in own.values()):
        raise InputError("no row has a time, since every instance failed; see the column 'error'")
    figure = new_figure(10, 4.5)
    profile, times = figure.subplots(1, 2)
    _draw_profile(profile, settings)
    _draw_times(times, settings)
    for axes in (profile, times):
        axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
