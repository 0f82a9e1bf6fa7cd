"""Graphs from real data and real programs. PIVOTCUT_TEST_DATA names the folder of public files."""

import csv
import math
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np

import pivotcut
from pivotcut.kernels.core.table import VERBS
from pivotcut.pipeline import pictures

from . import bunny_instances, real_instances
from .instances import Network
from .peers import with_pivotcut, with_pymaxflow
from .timing import heading, interleaved, ms, require, row, times


def has_data() -> bool:
    if not (found := real_instances.RAW.is_dir()):
        print("Skipped: PIVOTCUT_TEST_DATA does not name the folder of public files.")
    return found


def _phases(network: Network) -> tuple[float, ...]:
    """The seconds of the build, of the guess and the start together, of the pivots and of the finish."""
    began, seconds = time.perf_counter(), [0.0] * 4
    workspace = pivotcut.Solver(pivotcut.Energy.from_capacities(*network), threads=1)._engine.workspace
    columns = {"build": 0, "guess": 1, "start": 1, "pivot": 2, "finish": 3}
    phases = {step.name: columns[verb] for verb, steps in VERBS.items() for step in steps}
    while not workspace.is_done:
        phase = phases[workspace.take_step()]
        seconds[phase], began = seconds[phase] + time.perf_counter() - began, time.perf_counter()
    return tuple(seconds)


def _race(network: Network, repeats: int) -> dict[str, float]:
    solvers = {"default": with_pivotcut, "one": partial(with_pivotcut, threads=1), "peer": with_pymaxflow}
    seconds, cuts = interleaved(
        {name: partial(solve, network) for name, solve in solvers.items()}, repeats, ("default",)
    )
    energy = pivotcut.Energy.from_capacities(*network)
    require(math.isclose(cuts["default"][0], energy.evaluate(cuts["peer"][1]), rel_tol=1e-9), "the values differ")
    require(not energy.is_integer or np.array_equal(cuts["default"][1], cuts["peer"][1]), "the labels differ")
    return seconds


def _draw(gains: dict[str, float], path: Path) -> None:
    names = sorted(gains, key=gains.__getitem__)
    speeds, figure = np.array([gains[name] for name in names]), pictures.new_figure(7, 4.2)
    axes, ticks = figure.subplots(), (0.25, 0.5, 1, 2, 4, 8)
    bars = axes.barh(names, speeds - 1, left=1, color=np.where(speeds < 1, "#c44e52", "#4c72b0"))
    axes.bar_label(bars, list(map(times, speeds)), padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(
        xscale="log",
        xlim=(min(0.5, speeds.min()) / 1.6, 1.6 * speeds.max()),
        xlabel="Speed against the best C++ solver (estimated), on two cores",
    )
    axes.set_xticks(ticks, [f"{tick}×" for tick in ticks])
    axes.minorticks_off()
    pictures.save_figure(figure, path)


def _against_best_peer(cases: dict[str, Callable[[], Network]], options: Namespace) -> dict[str, float]:
    """Prints the table, and returns our speed on each case."""
    with Path(__file__).with_name("peers.tsv").open() as file:
        table = {
            line["case"]: [float(line[f"{peer}_ms"]) for peer in ("pymaxflow", "eibfs", "pseudoflow")]
            for line in csv.DictReader(file, delimiter="\t")
        }
    columns = "Default", "One thread", "Its build", "start", "pivots", "finish", "PyMaxflow", "Best peer"
    heading("Case", *columns, "Our speed", "On one thread")
    gains = {}
    for name in options.cases or cases:
        network = cases[name]()
        seconds = _race(network, options.repeats)
        phases = map(median, zip(*(_phases(network) for _ in range(options.repeats)), strict=True))
        best = seconds["peer"] * min(table[name]) / table[name][0]
        gains[name] = best / seconds["default"], best / seconds["one"]
        durations = seconds["default"], seconds["one"], *phases, seconds["peer"], best
        row(name, *map(ms, durations), *map(times, gains[name]))
    means = map(geometric_mean, zip(*gains.values(), strict=True))
    row("**geometric mean**", *[""] * len(columns), *map(times, means))
    return {name: default for name, (default, _) in gains.items()}


def real(options: Namespace) -> None:
    """Sixteen int32 cases. The best C++ peer is estimated from PyMaxflow's time here and the ratios in peers.tsv."""
    if has_data():
        gains = _against_best_peer(real_instances.CASES, options)
        if options.chart:
            _draw(gains, options.chart)


def bunny(options: Namespace) -> None:
    """The same for five large cuts on the scans of the Stanford bunny."""
    if has_data():
        _against_best_peer(bunny_instances.CASES, options)


def real_programs(options: Namespace) -> None:
    """The graphs of nine public programs, in their own number types."""
    if not has_data():
        return
    heading("Case", "Type", "Default, ms", "One thread, ms", "PyMaxflow, ms", "Our speed")
    gains = []
    for name in options.cases or real_instances.PROGRAMS:
        seconds = _race(network := real_instances.PROGRAMS[name](), options.repeats)
        gains.append(seconds["peer"] / seconds["default"])
        row(name, network.forward.dtype, *map(ms, seconds.values()), times(gains[-1]))
    row("**geometric mean**", *[""] * 4, times(geometric_mean(gains)))


def real_models(options: Namespace) -> None:
    """`expand` on two stereo models."""
    if not has_data():
        return
    heading("Model", "ms", "Moves", "Energy")
    for name in options.cases or real_instances.MODELS:
        unary, pair_costs, weights = real_instances.MODELS[name]()
        pivotcut.expand(unary, pair_costs, weights=weights, max_cycles=1)
        seconds, found = interleaved(
            {name: partial(pivotcut.expand, unary, pair_costs, weights=weights)}, options.repeats, ()
        )
        row(name, ms(seconds[name]), len(found[name].energies) - 1, found[name].energy)


BENCHMARKS = [real, bunny, real_programs, real_models]
