import math
import os
import signal
import sys
import warnings
from pathlib import Path

os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")  # before Numba is imported; the commands that tests start inherit it
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import hypothesis
import numpy as np
import pytest
from commands import Ran

from pivotcut.cli.app import main
from pivotcut.pipeline.simplex import crash
from pivotcut.pipeline.simplex import layout_choice as layouts

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def force_lattice(monkeypatch):
    """Lets the smallest graphs have the lattice layout."""
    monkeypatch.setattr(layouts, "LEAST_LATTICE_EDGES", 0)
    monkeypatch.setattr(layouts, "SPARE_MEMORY", math.inf)


@pytest.fixture(params=["level", "level on a lattice", "thesis"])
def any_rule(request, monkeypatch):
    """Each rule on each of its layouts. The lattice has the one degree that `oracles.random_edges` fits."""
    if request.param.endswith("lattice"):
        request.getfixturevalue("force_lattice")
        monkeypatch.setattr(layouts, "DEGREES", (8,))
    return request.param.split()[0]


@pytest.fixture(params=["arcs", "lattice"])
def any_layout(request, monkeypatch):
    if request.param == "lattice":
        request.getfixturevalue("force_lattice")
        monkeypatch.setattr(layouts, "DEGREES", (8,))


@pytest.fixture
def any_guess(monkeypatch):
    """Starts every run from a guessed cut: in turn the probe's, and a random one. Lists the guesses."""
    rng, guesses, probe = np.random.default_rng(0), [], crash.probe

    def always_firm(network, guess, pull):
        label = probe(network, guess, pull)[0]
        if len(guesses) % 2:
            pull[:] = rng.integers(-1, 2, pull.size)
        guesses.append(pull.copy())
        return label, True

    monkeypatch.setattr(crash, "LEAST_EDGES", 0)
    monkeypatch.setattr(crash, "probe", always_firm)
    build = crash.build
    monkeypatch.setattr(crash, "build", lambda problem, guess: build(problem, guess._replace(dense=rng.random() < 0.3)))
    return guesses


@pytest.fixture(params=["level", "thesis"])
def rule(request):
    return request.param


@pytest.fixture
def public_data():
    if not os.environ.get("PIVOTCUT_TEST_DATA"):
        pytest.skip("PIVOTCUT_TEST_DATA does not name the folder of public files")
    return Path(os.environ["PIVOTCUT_TEST_DATA"])


@pytest.fixture
def cli(capfd, monkeypatch, tmp_path):
    """Runs a command in this process, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["pivotcut", *map(str, arguments)])
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        capfd.readouterr()
        try:
            with warnings.catch_warnings(), pytest.raises(SystemExit) as ended:
                main()
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler)
        return Ran(ended.value.code or 0, *capfd.readouterr())

    return run
