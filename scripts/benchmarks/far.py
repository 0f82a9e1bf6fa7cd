"""Inputs on which a simplex is apt to take quadratic time."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import ndimage
from skimage import color, data, transform

import pivotcut

from .far_instances import FAMILIES
from .instances import Network
from .peers import with_or_tools, with_pivotcut
from .timing import heading, interleaved, ms, require, row, times

SIZES = 30_000, 300_000


def _renumbered(network: Network) -> Network:
    names = np.random.default_rng(0).permutation(network.source.size).astype(np.int32)
    order = np.argsort(names)
    return Network(network.source[order], network.sink[order], names[network.tail], names[network.head], *network[4:])


def far_flow(options: Namespace) -> None:
    """Six families at 30,000 and 300,000 nodes, as built and renumbered at random; and OR-Tools, if it is installed."""
    has_peer = find_spec("ortools") is not None
    peer_columns = ("OR-Tools", "Our speed") if has_peer else ()
    heading("Family", "30,000", "300,000", "Growth", "Renumbered", "Its growth", *peer_columns)
    for name in options.cases or FAMILIES:
        small, large = map(FAMILIES[name], SIZES)
        networks = {"small": small, "large": large, "small mixed": _renumbered(small), "mixed": _renumbered(large)}
        rivals = {key: partial(with_pivotcut, network) for key, network in networks.items()}
        rivals |= {"peer": partial(with_or_tools, large)} if has_peer else {}
        seconds, cuts = interleaved(rivals, options.repeats, (*networks,))
        require(cuts["large"][0] == cuts["mixed"][0] == cuts.get("peer", cuts["large"])[0], "the values differ")
        cells = [ms(seconds["small"]), ms(seconds["large"]), times(seconds["large"] / seconds["small"])]
        cells += [ms(seconds["mixed"]), times(seconds["mixed"] / seconds["small mixed"])]
        cells += [ms(seconds["peer"]), times(seconds["peer"] / seconds["large"])] if has_peer else []
        row(name, *cells)


def _signal(samples: int) -> pivotcut.Energy:
    noise = np.random.default_rng(0).normal(0, 20, samples)
    signal = np.rint(100 * np.sin(12 * np.arange(samples) / samples) + noise).astype(np.int32)
    return pivotcut.Energy.grid(np.stack((0 * signal, -signal), axis=-1), samples // 10)


def _pits(shape: tuple[int, int, int] = (17, 40, 40)) -> tuple[pivotcut.Energy, np.ndarray]:
    """A block can be dug only with the five above it. Its slope is its value, if that is positive."""
    rng, ids = np.random.default_rng(0), np.arange(np.prod(shape)).reshape(shape)
    grade = ndimage.gaussian_filter(rng.normal(size=shape), 2)
    value = (np.exp(grade / grade.std()) - 1.5).ravel()
    below = ids[1:, 1:-1, 1:-1].reshape(-1, 1)
    above = below - shape[1] * shape[2] + [0, 1, -1, shape[2], -shape[2]]
    edges = np.stack(np.broadcast_arrays(below, above), axis=-1).reshape(-1, 2)
    tables = np.tile([0, 0, np.inf, 0], (len(edges), 1))
    return pivotcut.Energy(np.stack((0 * value, -value), axis=-1), edges, tables), value.clip(0)


def _sweeps() -> Iterator[tuple[str, pivotcut.Energy, np.ndarray]]:
    for samples in SIZES:
        yield f"a signal of {samples:,} samples", _signal(samples), np.ones(samples, np.int32)
    yield "nested pits, 17 × 40 × 40", *_pits()


def far_sweeps(options: Namespace) -> None:
    """`sweep` on signals with a weight of a tenth of their length, and on a closure. A cut is one at the median."""
    heading("Energy", "Sweep, ms", "Single cut, ms", "In single cuts")
    for name, energy, slopes in _sweeps():
        thresholds = pivotcut.sweep(energy, slopes).thresholds
        middle = np.median(np.unique(thresholds[np.isfinite(thresholds)]))
        added = np.outer(slopes, [0, round(middle) if energy.is_integer else middle])
        single = pivotcut.Energy(energy.unary + added, energy.edges, energy.pairwise)
        rivals = {"sweep": partial(pivotcut.sweep, energy, slopes), "cut": partial(pivotcut.solve, single)}
        seconds, _ = interleaved(rivals, options.repeats)
        row(name, ms(seconds["sweep"]), ms(seconds["cut"]), f"{seconds['sweep'] / seconds['cut']:.0f}")


def first_stroke(options: Namespace) -> None:
    """A 1200 × 800 photograph with seeds only: the warm solve after the first background stroke, and a cold one."""
    image = transform.resize(color.rgb2gray(data.coffee()), (800, 1200))
    weights = [(1 + 100 * np.exp(-(np.diff(image, axis=axis) ** 2) / 0.001)).astype(np.int32) for axis in range(2)]
    unary, pixels = np.zeros((*image.shape, 2), np.int32), np.arange(image.size).reshape(image.shape)
    unary[380:390, 400:750, 0] = 10_000
    before, stroke = pivotcut.Energy.grid(unary.copy(), weights), pixels[30:40, 50:1150].ravel()
    unary.reshape(-1, 2)[stroke, 1] = 10_000
    solvers = [pivotcut.Solver(before) for _ in range(options.repeats + 1)]
    for solver in solvers:
        solver.run()

    def warm() -> int:
        solver = solvers.pop()
        solver.update_unary(stroke, unary.reshape(-1, 2)[stroke])
        return solver.run().energy

    def cold() -> int:
        return pivotcut.solve(pivotcut.Energy.grid(unary, weights)).energy

    seconds, values = interleaved({"warm": warm, "cold": cold}, options.repeats)
    require(values["warm"] == values["cold"], "the values differ")
    heading("Warm, ms", "Cold, ms", "Warm against cold")
    row(*map(ms, seconds.values()), times(seconds["warm"] / seconds["cold"]))


BENCHMARKS = [far_flow, far_sweeps, first_stroke]
