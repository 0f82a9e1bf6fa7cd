"""A wheel, installed and used away from the checkout."""

import os
import shutil
import sys

from commands import ROOT, run

import pivotcut
from pivotcut.kernels.compiler import cache, loader
from pivotcut.kernels.compiler.variants import stored_variants

FIRST_RUNS = """
import sys, numpy as np, pivotcut
from pivotcut import Energy, maxflow
rng = np.random.default_rng(0)
assert pivotcut.solve(Energy([[1, -1], [2, 0]], [[0, 1]], [[0, 1, 2, 1]])).energy == 0
pivotcut.solve(Energy.grid(rng.integers(0, 255, (500, 500, 2)), 40))
pivotcut.solve(Energy.grid(rng.random((200, 200, 2)), 0.1, neighbors=8))
seeds = np.full((30, 30, 30), -1)
seeds[0], seeds[-1] = 0, 1
for weights in (rng.random((3, 30, 30, 30)), rng.integers(1, 9, (3, 30, 30, 30))):
    solver = pivotcut.Solver(Energy.grid(np.zeros((30, 30, 30, 2)), list(weights), seeds=seeds))
    solver.run()
    solver.update_unary([5000], [[9, 0]])
    solver.run().flow
for number in (int, float):
    graph = maxflow.Graph[number]()
    nodes = graph.add_grid_nodes((9, 9))
    graph.add_grid_edges(nodes, 2)
    graph.add_grid_tedges(nodes, rng.integers(0, 9, (9, 9)), 4)
    graph.maxflow()
    graph.add_edge(0, 80, 1, 1)
    graph.maxflow()
maxflow.aexpansion_grid(rng.random((9, 9, 3)), 0.1 * (1 - np.eye(3)))
pivotcut.solve_stack(rng.random((9, 20, 20, 2)), 0.3)
pivotcut.gco.cut_grid_graph_simple(rng.random((50, 50, 4)), 1 - np.eye(4), algorithm="swap")
pivotcut.improve(Energy([[0, 0]] * 3, [[0, 1], [1, 2], [0, 2]], [[2, 0, 0, 2]] * 3))
print(*sorted({"numba", "h5py", "pyarrow", "typer", "tqdm", "psutil"} & set(sys.modules)))
"""


def test_a_wheel_solves_from_a_read_only_install(tmp_path):
    """The wheel is built from the source archive, as a release's is."""
    source, site, blocked = tmp_path / "a-checkout", tmp_path / "site", tmp_path / "a file"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build"))
    pip, offline = [sys.executable, "-m", "pip"], ("--no-deps", "--no-index")
    archiving = "import sys; from setuptools.build_meta import build_sdist; build_sdist(sys.argv[1])"
    assert run("-c", archiving, tmp_path, command=[sys.executable, "-P"], cwd=source).code == 0
    shutil.rmtree(source)
    archive = tmp_path / f"pivotcut-{pivotcut.__version__}.tar.gz"
    (compiled := tmp_path / "compiled/pivotcut").mkdir(parents=True)
    for variant in stored_variants():  # spares compiling what the other tests have
        key = loader.key_for(*variant)
        for code in cache.stored(key):
            cache.store(key, code, [str(compiled)])
    environment = os.environ | {"NUMBA_CACHE_DIR": str(compiled.parent)}
    assert (
        run("wheel", *offline, "--no-build-isolation", "-w", tmp_path, archive, command=pip, env=environment).code == 0
    )
    assert run("install", *offline, "--target", site, *tmp_path.glob("*.whl"), command=pip).code == 0
    assert (site / "pivotcut/py.typed").exists() and not list(site.glob("pivotcut/[ts]e[st][tu]*"))
    assert not next(tmp_path.glob("*.whl")).name.endswith("-any.whl")
    assert (site / f"pivotcut-{pivotcut.__version__}.dist-info").exists() and not (site / "pivotcut/docs").exists()

    # A file where the cache folder would be stops even a user whom permissions do not.
    shutil.rmtree(site / "pivotcut/kernels/__pycache__")
    (site / "pivotcut/kernels/__pycache__").touch()
    blocked.touch()

    def launch(user_cache, *command):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"PYTHONPATH": str(site), "HOME": str(user_cache), "XDG_CACHE_HOME": str(user_cache)}
        return run(command=command, env=environment, cwd=tmp_path)

    def solve(user_cache):
        ran = launch(user_cache, site / "bin/pivotcut", "solve", ROOT / "examples/camera.max", "--json")
        assert ran.code == 0, ran.err
        assert ran.json["energy"] == ran.json["expected"]
        return ran.err

    assert launch(blocked, sys.executable, "-c", FIRST_RUNS) == (0, "\n", "")
    imports = launch(
        blocked, sys.executable, "-X", "importtime", "-m", "pivotcut", "solve", ROOT / "examples/camera.max"
    )
    assert imports.code == 0 and not {"numba", "h5py", "pyarrow", "tqdm", "psutil"} & set(imports.err.split())

    for stored in site.glob("pivotcut/kernels/compiler/prebuilt/count_lines-*"):
        stored.write_bytes(b"")
    assert solve(tmp_path / "cache").count("compiling") == 1
    assert list(tmp_path.glob("cache/**/*.kernel")), "the installed copy must be the one that ran"
    assert solve(tmp_path / "cache") == ""
    assert "compiling" in solve(blocked)
