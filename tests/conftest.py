import json
import os
import signal
import sys
import warnings
from pathlib import Path
from types import SimpleNamespace

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import numpy as np
import pytest
from clusters import dask
from commands import Ran, wait_for
from systems import STOP_SIGNALS

from pivotcut.cli.app import main
from pivotcut.kernels.core.cut import cut
from pivotcut.kernels.core.memory import AT_LANES
from pivotcut.kernels.core.state import Given, Step
from pivotcut.kernels.core.table import BUILD, GUESS, step_set
from pivotcut.kernels.lattice import TUNING
from pivotcut.kernels.simplex.counters import LANE
from pivotcut.pipeline.core import workspace

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("quick")

# Under `nohup`, or in the background, children would inherit that a signal is ignored. They inherit no handler.
for stop_signal in STOP_SIGNALS:
    if signal.getsignal(stop_signal) == signal.SIG_IGN:
        signal.signal(stop_signal, lambda *details: None)


@pytest.fixture
def force_lattice(monkeypatch):
    """Lets the smallest graphs have the lattice layout."""
    monkeypatch.setattr(TUNING, "min_lattice_edges", 0)


@pytest.fixture
def force_order(monkeypatch):
    """Lets the smallest arc arrays have a breadth-first order, and with it a diffusion and slabs."""
    monkeypatch.setattr(TUNING, "min_order_edges", 0)


@pytest.fixture(params=["level", "level on a lattice", "thesis"])
def any_rule(request, monkeypatch):
    """Each rule on each of its layouts. The lattice has the one degree that `oracles.random_edges` fits."""
    if request.param.endswith("lattice"):
        request.getfixturevalue("force_lattice")
        monkeypatch.setattr(TUNING, "min_degree", 8)
    return request.param.split()[0]


@pytest.fixture(params=["arcs", "lattice"])
def any_layout(request, monkeypatch):
    if request.param == "lattice":
        request.getfixturevalue("force_lattice")
        monkeypatch.setattr(TUNING, "min_degree", 8)


@pytest.fixture
def any_guess(monkeypatch):
    """Lets the smallest graphs start from a guess, and makes two in three random. Lists what the sources gave."""
    rng, guesses = np.random.default_rng(0), []

    def meddling(space, costs, stops, budget):
        options, plan, cursor = space[:3]
        before = cursor.step
        work = cut(space, costs, stops | step_set(Step.PLANT, Step.ADOPT), budget)
        if before in BUILD | GUESS and cursor.step == Step.PLANT and not (options.skips_guess or options.thesis):
            guesses.append("diffusion" if before == Step.ADOPT else "other")
            if len(guesses) % 3 or cursor.given == Given.ONE_LABEL:
                space.memory[plan.at_labels :][: plan.nodes] = rng.integers(0, 2, plan.nodes)
                cursor.newest_first = rng.random() < 0.3
                cursor.given = Given.LABELS if cursor.newest_first else Given.SEEDED_LABELS
        return work

    monkeypatch.setattr(TUNING, "min_guess_edges", 0)
    monkeypatch.setattr(workspace, "cut", meddling)
    return guesses


@pytest.fixture
def any_wave(monkeypatch, slice_work):
    """Makes slices short, and at random has a lane overworked as one begins. Lists the slabs at each such moment."""
    rng, slabs, inner = np.random.default_rng(0), [], workspace.cut

    def meddling(space, costs, stops, budget):
        lanes = (
            np.frombuffer(space.memory, LANE, space.cursor.slabs, AT_LANES) if space.cursor.step == Step.PIVOT else ()
        )
        if len(lanes) and lanes["waves"][0] < 3 and not space.options.makes_no_waves and rng.random() < 0.5:
            lane = rng.integers(len(lanes))
            lanes["max_overwork"][lane] = lanes["overwork"][lane]
            slabs.extend([len(lanes)] * bool(lanes["active"][lane]))
        return inner(space, costs, stops | step_set(Step.PIVOT), budget)

    slice_work(3)
    monkeypatch.setattr(workspace, "cut", meddling)
    return slabs


@pytest.fixture
def slice_work(monkeypatch):
    """Sets how much work a slice has."""
    return lambda work: monkeypatch.setattr("pivotcut.pipeline.core.workspace.SLICE_WORK", work)


@pytest.fixture
def four_cores(monkeypatch, force_lattice, force_order):
    """Gives small graphs threads and slabs. Lists the slabs of each start."""
    slabs = []

    def watching(space, costs, stops, budget):
        was_planting = space.cursor.step == Step.PLANT
        work = cut(space, costs, stops | step_set(Step.PLANT, Step.SATURATE, Step.OPEN), budget)
        if was_planting and space.cursor.step != Step.PLANT:
            slabs.append(space.cursor.slabs)
        return work

    monkeypatch.setattr("pivotcut.pipeline.core.workspace.ITEMS_PER_THREAD", 10)
    monkeypatch.setattr("pivotcut.formats.host.cores.machine_cores", lambda: 4)
    monkeypatch.setattr(workspace, "cut", watching)
    return slabs


@pytest.fixture(params=["level", "thesis"])
def rule(request):
    return request.param


@pytest.fixture
def plain_sync(monkeypatch):
    """Has macOS too sync by `os.fsync`, which a test can then replace."""
    if sys.platform == "darwin":
        monkeypatch.setattr("pivotcut.formats.access.disk.sys", SimpleNamespace(platform="linux"))


@pytest.fixture
def public_data():
    if not os.environ.get("PIVOTCUT_TEST_DATA"):
        pytest.skip("PIVOTCUT_TEST_DATA does not name the folder of public files")
    return Path(os.environ["PIVOTCUT_TEST_DATA"])


@pytest.fixture
def address(tmp_path):
    """That of a Dask scheduler with no workers."""
    card = tmp_path / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", card) as scheduler:
        wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"), scheduler)
        yield json.loads(card.read_text())["address"]


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs a command in this process, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pivotcut", *map(str, arguments)])
        handlers = {number: signal.getsignal(number) for number in {signal.SIGTERM, *STOP_SIGNALS}}
        streams = sys.stdout, sys.stderr
        capfd.readouterr()
        try:
            with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
                main()
        finally:
            sys.stdout, sys.stderr = streams
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Ran(ended.value.code or 0, *capfd.readouterr())

    return run
