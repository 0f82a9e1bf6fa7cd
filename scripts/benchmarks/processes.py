"""What a user of PyMaxflow sees: whole processes from an installed wheel, single calls, and small graphs."""

import functools
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import maxflow as peer
import numpy as np

import pivotcut

from .timing import heading, interleaved, ms, require, row, times

ROOT = Path(__file__).parents[2]
PROGRAMS = "thumbnail photograph volume frames patches pixel-loop surface thresholds small-classes classes"
START = "import numpy as np, pivotcut; from pivotcut import Energy, solve; r = np.random.default_rng(0); "
SEEDS = "s = np.full((30,) * 3, -1); s[0], s[-1] = 0, 1; "
FIRST_RUNS = {
    "a tiny energy": "solve(Energy([[1, -1], [2, 0]], [[0, 1]], [[0, 1, 2, 1]]))",
    "an int image": "solve(Energy.grid(r.integers(0, 255, (256, 256, 2)), 40))",
    "a float image, 8 neighbours": "solve(Energy.grid(r.random((256, 256, 2)), 0.1, neighbors=8))",
    "a seeded volume": SEEDS + "solve(Energy.grid(np.zeros((*s.shape, 2)), list(r.random((3, *s.shape))), seeds=s))",
    "an edit with its flow": "s = pivotcut.Solver(Energy.grid(r.integers(0, 255, (256, 256, 2)), 40)); s.run(); "
    "s.update_unary([9], [[0, 999]]); s.run().flow",
}
_FOLDER = tempfile.TemporaryDirectory()


@functools.cache
def installed() -> dict[str, str]:
    """The environment in which Python finds a wheel of this checkout, freshly installed, and an empty cache."""
    folder, pip = Path(_FOLDER.name), [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    if not (site := os.environ.get("PIVOTCUT_SITE")):
        shutil.copytree(
            ROOT, folder / "source", ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build")
        )
        site, began, offline = str(folder / "site"), time.perf_counter(), ["--no-deps", "--no-index"]
        subprocess.check_call([*pip, "install", *offline, "--no-build-isolation", "--target", site, folder / "source"])
        print(f"Building and installing the wheel took {time.perf_counter() - began:.0f} s.")
    return os.environ | {"PYTHONPATH": site, "NUMBA_CACHE_DIR": str(folder / "cache")}


def _python(*arguments: object) -> str:
    ran = subprocess.run([sys.executable, "-P", *map(str, arguments)], env=installed(), capture_output=True, text=True)
    require(not ran.returncode and not ran.stderr, ran.stderr)
    return ran.stdout


def programs(options: Namespace) -> None:
    """Ten programs as PyMaxflow's users write them, each a whole process."""
    installed()
    heading("Program", "pivotcut, ms", "PyMaxflow, ms", "Our speed")
    gains, script = [], Path(__file__).with_name("user_programs.py")
    for name in options.cases or PROGRAMS.split():
        rivals = {
            library: partial(_python, script, library, name, options.scale) for library in ("pivotcut", "pymaxflow")
        }
        seconds, answers = interleaved(rivals, options.repeats, ())
        tolerance = 1e-4 if "classes" in name else 1e-6  # moves that tie lead to other local minima
        require(math.isclose(*map(float, answers.values()), rel_tol=tolerance), f"{name} gives {answers}")
        gains.append(seconds["pymaxflow"] / seconds["pivotcut"])
        row(name, *map(ms, seconds.values()), times(gains[-1]))
    row("**geometric mean**", "", "", times(geometric_mean(gains)))


def first_runs(options: Namespace) -> None:
    """Processes straight after an install. None may compile."""
    installed()
    rivals = {"import numpy": partial(_python, "-c", "import numpy")}
    rivals |= {name: partial(_python, "-c", START + program) for name, program in FIRST_RUNS.items()}
    rivals["pivotcut solve camera.max"] = partial(_python, "-m", "pivotcut", "solve", ROOT / "examples/camera.max")
    seconds = interleaved(rivals, options.repeats, ())[0]
    heading("Process", "ms", "Against import numpy")
    for name, taken in seconds.items():
        row(name, ms(taken), times(taken / seconds["import numpy"]))


def calls(options: Namespace) -> None:
    """A bare loop of 100,000 add_edge."""

    def loop(module: object, number: type, edges: list[tuple]) -> None:
        graph = module.Graph[number]()
        graph.add_nodes(len(edges) + 1)
        for i, j, forward, backward in edges:
            graph.add_edge(i, j, forward, backward)

    ids, ones = np.arange(100_000), np.ones(100_000)
    heading("Arguments", "pivotcut, ms", "PyMaxflow, ms", "Our time")
    for name, number, columns in (
        ("Python ints", int, (ids.tolist(), (ids + 1).tolist(), ids.tolist(), ids.tolist())),
        ("Python floats", float, (ids.tolist(), (ids + 1).tolist(), ones.tolist(), ones.tolist())),
        ("inf and a literal 0", float, (ids.tolist(), (ids + 1).tolist(), [math.inf] * ids.size, [0] * ids.size)),
        ("NumPy ints", int, (ids, ids + 1, ids, ids)),
        ("NumPy floats", float, (ids, ids + 1, ones, ones)),
    ):
        edges = list(zip(*columns, strict=True))
        rivals = {module.__name__: partial(loop, module, number, edges) for module in (pivotcut.maxflow, peer)}
        ours, theirs = interleaved(rivals, options.repeats)[0].values()
        row(name, ms(ours), ms(theirs), times(ours / theirs))


def small(options: Namespace) -> None:
    """300 small float images or integer edge lists, in a warm process, against PyMaxflow."""

    def by_calls(module: object, images: np.ndarray) -> None:
        for image in images:
            graph = module.Graph[float]()
            nodes = graph.add_grid_nodes(image.shape)
            graph.add_grid_edges(nodes, 0.2)
            graph.add_grid_tedges(nodes, image, 1 - image)
            graph.maxflow()
            graph.get_grid_segments(nodes)

    def by_solve(images: np.ndarray) -> None:
        for image in images:
            pivotcut.solve(pivotcut.Energy.grid(np.stack((1 - image, image), axis=-1), 0.4))

    def speed(rivals: dict[str, Callable[[], object]]) -> list[str]:
        seconds = interleaved(rivals, 3 * options.repeats)[0]
        theirs = seconds.pop("peer")
        return [f"{1e6 * theirs / 300:,.1f}", *(times(theirs / ours) for ours in seconds.values())]

    def as_stack(images: np.ndarray) -> None:
        pivotcut.solve_stack(np.stack((1 - images, images), axis=-1), 0.4)

    rng = np.random.default_rng(0)
    heading("Grid", "PyMaxflow, µs", "The drop-in", "`Energy.grid`", "`solve_stack`")
    for shape in ((4, 4), (6, 7), (10, 10), (14, 14), (32, 32), (64, 64)):
        down, across = (np.sin(np.linspace(0, 9, side)) for side in shape)
        images = 0.5 + 0.25 * np.tanh(across + down[:, None]) + rng.normal(0, 0.2, (300, *shape))
        ways = {"peer": partial(by_calls, peer), "calls": partial(by_calls, pivotcut.maxflow), "solve": by_solve}
        row(
            "{} × {}".format(*shape),
            *speed({name: partial(way, images) for name, way in (ways | {"stack": as_stack}).items()}),
        )

    def list_by_calls(module: object, lists: list[tuple[np.ndarray, ...]]) -> None:
        for source, sink, *edges in lists:
            graph = module.Graph[int]()
            nodes = graph.add_nodes(source.size)
            graph.add_edges(*edges)
            graph.add_grid_tedges(nodes, source, sink)
            graph.maxflow()
            graph.get_grid_segments(nodes)

    def list_by_solve(lists: list[tuple[np.ndarray, ...]]) -> None:
        for columns in lists:
            pivotcut.solve(pivotcut.Energy.from_capacities(*columns))

    heading("Edge list", "PyMaxflow, µs", "The drop-in", "`Energy.from_capacities`")
    for nodes in (60, 300, 1500):
        lists = []
        for tail in rng.integers(0, nodes, (300, 3 * nodes)):
            head = (tail + rng.integers(1, nodes, tail.size)) % nodes
            lists.append((*rng.integers(0, 99, (2, nodes)), tail, head, *rng.integers(0, 20, (2, tail.size))))
        ways = {"peer": partial(list_by_calls, peer), "calls": partial(list_by_calls, pivotcut.maxflow)}
        row(
            f"{nodes} nodes",
            *speed({name: partial(way, lists) for name, way in (ways | {"solve": list_by_solve}).items()}),
        )


BENCHMARKS = [programs, first_runs, calls, small]
