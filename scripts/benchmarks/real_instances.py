"""Benchmark cases from real data: a CT scan, a mine, a social network, stereo pairs, and public programs' graphs.

`CASES` are int32 flow networks as in instances.py, `PROGRAMS` keep the number types that their programs gave them,
and `MODELS` are energies with several labels.
"""

import gzip
import itertools
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from .instances import Network, lattice, network

DATA = Path(os.environ.get("PIVOTCUT_TEST_DATA", "absent"))
RAW = DATA / "raw"


def scan(path: Path) -> np.ndarray:
    """The voxels of an 8-bit NIfTI file, slowest axis first."""
    content = gzip.decompress(path.read_bytes())
    shape = np.frombuffer(content, "<i2", 3, 42)[::-1].astype(int)
    start = int(np.frombuffer(content, "<f4", 1, 108)[0])
    return np.frombuffer(content, np.uint8, shape.prod(), start).reshape(shape).astype(np.float32)


def contrast_edges(image: np.ndarray, scale: float, sigma: float) -> tuple[np.ndarray, ...]:
    tail, head, _ = lattice(image.shape)
    weight = 1 + scale * np.exp(-((image.ravel()[tail] - image.ravel()[head]) ** 2) / (2 * sigma**2))
    return tail, head, weight, weight


def regional(image: np.ndarray, threshold: float) -> Network:
    """Every voxel leans by its brightness."""
    return network(image - threshold, *contrast_edges(image, 60, 15))


def seeded(image: np.ndarray, dark: float, bright: float) -> Network:
    """Only strokes on every 16th slice touch a terminal."""
    smooth, drawn = ndimage.uniform_filter(image, 5), np.zeros(image.shape, bool)
    drawn[8::16] = True
    excess = 10_000 * drawn * ((smooth > bright).astype(int) - (smooth < dark))
    return network(excess, *contrast_edges(image, 100, 10))


def strokes(image: np.ndarray, dark: float, bright: float) -> Network:
    """Seeds on a few lines of one slice, which cannot fill the object's surface."""
    smooth, drawn = ndimage.uniform_filter(image, 5), np.zeros(image.shape, bool)
    drawn[len(image) // 2, ::40] = drawn[len(image) // 2, 1::40] = True
    return network(10_000 * drawn * ((smooth > bright).astype(int) - (smooth < dark)), *contrast_edges(image, 100, 10))


def closure(values: np.ndarray, tail: np.ndarray, head: np.ndarray) -> Network:
    """The set of most value in which each tail needs its head. That value is the positive total less the flow."""
    return network(values, tail, head, np.full(tail.size, values[values > 0].sum() + 1), np.zeros(tail.size))


def precedences(shape: tuple[int, int, int], benches: int = 8) -> tuple[np.ndarray, np.ndarray]:
    """The fewest arcs that give a pit slopes of 45 degrees. The first axis points up."""
    span = range(-benches, benches + 1)
    cone = {
        (z, y, x) for z in range(1, benches + 1) for y, x in itertools.product(span, span) if x * x + y * y <= z * z
    }
    steps = sorted(step for step in cone if not any(tuple(np.subtract(step, part)) in cone for part in cone))
    ids = np.arange(np.prod(shape), dtype=np.int32).reshape(shape)
    tail, head = (
        np.concatenate(
            [
                ids[
                    tuple(slice(max(0, way * o), s + min(0, way * o)) for o, s in zip(step, shape, strict=True))
                ].ravel()
                for step in steps
            ]
        )
        for way in (-1, 1)
    )
    order = np.argsort(tail, kind="stable")
    return tail[order], head[order]


def pit() -> Network:
    """A bauxite mine of 374,400 blocks. Its publisher's best pit is worth 28,416,592."""
    return closure(np.loadtxt(RAW / "bauxitemed.dat.gz"), *precedences((26, 120, 120)))


def friendships() -> np.ndarray:
    """A graph whose densest subgraph has 15,624 edges among 202 nodes."""
    return np.loadtxt(RAW / "facebook_combined.txt.gz", dtype=np.int32)


def denser_than(edges: np.ndarray, density: int) -> Network:
    """The source side is a subgraph with more than `density` edges a node, if there is one."""
    ones = np.ones(len(edges))
    return network(np.bincount(edges.ravel()) - 2 * density, *edges.T, ones, ones)


def selection(edges: np.ndarray, density: int) -> Network:
    """The same question as a bipartite closure: each edge is a node that needs its two ends."""
    nodes = edges.max() + 1
    values = np.r_[np.full(nodes, -density), np.ones(len(edges))]
    return closure(values, np.repeat(nodes + np.arange(len(edges)), 2), edges.ravel())


class Model(NamedTuple):
    """`Σ unary[y, x, k] + Σ weight · pair_costs[k, l]`, with an array of weights for each axis."""

    unary: np.ndarray
    pair_costs: np.ndarray
    weights: list[np.ndarray]


def picture(path: Path, mode: str) -> np.ndarray:
    return np.array(Image.open(path).convert(mode)).astype(np.int32)


def distances(labels: int, power: int, cap: int, scale: int) -> np.ndarray:
    steps = abs(np.subtract.outer(np.arange(labels), np.arange(labels)))
    return (scale * np.minimum(steps**power, cap)).astype(np.int32)


def stereo(stem: Path, pair_costs: np.ndarray, power: int, cap: int, flat: int, boost: int) -> Model:
    """The Middlebury MRF study's stereo energy, with Birchfield and Tomasi's matching cost."""
    left, right = (picture(stem.with_name(f"{stem.name}-im{side}.png"), "RGB") for side in "LR")

    def gap(value: np.ndarray, image: np.ndarray, shift: int) -> np.ndarray:
        padded = np.pad(image, ((0, 0), (1, 1), (0, 0)), "edge")
        samples = np.roll([image, (image + padded[:, :-2]) // 2, (image + padded[:, 2:]) // 2], shift, 2)
        return abs(value - np.clip(value, samples.min(0), samples.max(0)))

    unary = np.full((*left.shape[:2], len(pair_costs)), cap, np.int32)
    for d in range(len(pair_costs)):
        mismatch = np.minimum(gap(left, right, d), gap(np.roll(right, d, 1), left, 0))
        unary[:, d:, d] = np.minimum((mismatch**power).sum(2), cap)[:, d:]
    steps = ((np.diff(left, axis=axis) ** 2).sum(2) for axis in (0, 1))
    return Model(unary, pair_costs, [np.where(step < 3 * flat**2, boost, 1).astype(np.int32) for step in steps])


def expansion_move(model: Model, alpha: int) -> Network:
    """One move from each pixel's locally cheapest label."""
    tail, head, _ = lattice(model.unary.shape[:2])
    right, down = np.pad(model.weights[1], ((0, 0), (0, 1))), np.pad(model.weights[0], ((0, 1), (0, 0)))
    weight = np.where(head - tail == 1, right.ravel()[tail], down.ravel()[tail])
    current = ndimage.uniform_filter(model.unary, (5, 5, 1)).argmin(-1).ravel()
    unary, costs = model.unary.reshape(current.size, -1), model.pair_costs
    a, b, c = (
        weight * x
        for x in (costs[current[tail], current[head]], costs[current[tail], alpha], costs[alpha, current[head]])
    )
    excess = unary[:, alpha] - unary[np.arange(current.size), current]
    excess = excess + np.bincount(tail, c - a, current.size) - np.bincount(head, c, current.size)
    return network(excess, tail, head, b + c - a, np.zeros(tail.size))


def all_levels(model: Model, scale: int) -> Network:
    """The exact problem with `scale · |k − l|` as the pair cost: a column of nodes a pixel."""
    excess = np.diff(model.unary, axis=-1)
    tail, head, _ = lattice(excess.shape)
    in_column = head - tail == 1
    return network(-excess, tail, head, np.where(in_column, 0, scale), np.where(in_column, 10**6, scale))


def saved(path: Path) -> Network:
    with np.load(path) as columns:
        return Network(**columns)


def rounded(path: Path) -> Network:
    """A saved graph in int32, with floats scaled to a median of 100, for peers that take nothing else."""
    graph = saved(path)
    columns = np.subtract(graph.source, graph.sink, dtype=float), graph.forward, graph.backward
    sizes = abs(np.concatenate(columns))
    unit = np.median(sizes[(sizes > 0) & (sizes < 1e9)]) / 100 if graph.source.dtype.kind == "f" else 1
    excess, forward, backward = (np.clip(column / unit, -5e6, 5e6) for column in columns)
    return network(excess, graph.tail, graph.head, forward, backward)


SAVED = sorted((DATA / "programs").glob("*.npz"))
PROGRAMS: dict[str, Callable[[], Network]] = {path.stem: partial(saved, path) for path in SAVED}
MODELS: dict[str, Callable[[], Model]] = {
    "tsukuba": lambda: stereo(RAW / "tsukuba", distances(16, 1, 2, 20), 1, 765, 8, 2),
    "teddy": lambda: stereo(RAW / "teddy", distances(60, 1, 1, 10), 1, 48, 10, 3),
}
CASES: dict[str, Callable[[], Network]] = {
    "skull": lambda: regional(scan(RAW / "Iguana.nii.gz")[40:140], 90),
    "skull-seeded": lambda: seeded(scan(RAW / "Iguana.nii.gz")[60:110], 5, 130),
    "pit": pit,
    "friends": lambda: denser_than(friendships(), 40),
    "selection": lambda: selection(friendships(), 40),
    "teddy-move": lambda: expansion_move(MODELS["teddy"](), 33),
    "tsukuba-levels": lambda: all_levels(MODELS["tsukuba"](), 20),
    **{path.stem: partial(rounded, path) for path in SAVED},
}
