"""What logs, the progress display and checkpoints cost, and that kills cost nothing else."""

import contextlib
import json
import os
import pty
import random
import subprocess
import sys
import tempfile
import termios
import threading
import time
from argparse import Namespace
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import bootstrap

import pivotcut
from pivotcut.cli.console import gap_bar
from pivotcut.pipeline.solver.settings import RunSettings

from .instances import CASES, thesis_grid
from .stops import blobs
from .timing import heading, interleaved, ms, require, row, times

KILLS = 30


@contextlib.contextmanager
def _on_a_terminal() -> Iterator[None]:
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 120))

    def drain() -> None:
        with contextlib.suppress(OSError), os.fdopen(ours, "rb", 0) as screen:
            while screen.read(4096):
                pass

    threading.Thread(target=drain, daemon=True).start()
    with os.fdopen(theirs, "w") as terminal, contextlib.redirect_stderr(terminal):
        yield


def _plain(energy: pivotcut.Energy, threads: int | None) -> None:
    pivotcut.Solver(energy, threads=threads).run()


def _watched(energy: pivotcut.Energy, threads: int | None, log: Path) -> None:
    with gap_bar() as display:
        pivotcut.Solver(energy, threads=threads)._engine.run(RunSettings(log=log, display=display))


def logging(options: Namespace) -> None:
    """A run of about a second with a log and a progress bar, and with neither. Each round has both twice."""
    cases = {
        "blobs": (partial(blobs, 190), 1),
        "blobs-two-threads": (partial(blobs, 230), 2),
        "blobs-floats": (partial(blobs, 180, floats=True), 1),
        "thesis": (lambda: pivotcut.Energy.from_capacities(*thesis_grid(2.5, 2000)), 1),
        "sparse": (lambda: pivotcut.Energy.from_capacities(*CASES["sparse"]()), 1),
    }
    heading("Case", "Plain, ms", "Median cost", "Its 95% interval")
    with tempfile.TemporaryDirectory() as folder, _on_a_terminal():
        for name in options.cases or cases:
            make, threads = cases[name]
            energy = make()
            rivals = {"plain": partial(_plain, energy, threads)}
            rivals["watched"] = partial(_watched, energy, threads, Path(folder, "log.csv"))
            rounds = [interleaved(rivals, 2, () if turn else None)[0] for turn in range(4 * options.repeats + 1)]
            plain, watched = np.transpose([list(seconds.values()) for seconds in rounds])
            costs = watched / plain - 1
            low, high = bootstrap([costs], np.median, method="percentile", rng=0).confidence_interval
            row(name, ms(np.median(plain)), f"{np.median(costs):+.1%}", f"{low:+.1%} to {high:+.1%}")


def _kill_and_resume(energy: pivotcut.Energy, flags: list[str], rng: random.Random) -> tuple[int, float]:
    """Returns how many kills fell inside a write, and the largest share of extra pivots."""
    unbroken = pivotcut.relax(energy) if "--relax" in flags else pivotcut.solve(energy)
    command, landed, in_writes, most_pivots = [sys.executable, "-P", "-m", "pivotcut"], 0, 0, 0
    span = None  # from the first save to the end, in a first run that is not killed
    with tempfile.TemporaryDirectory() as name:
        folder, saved = Path(name), Path(name, "run.h5")
        pivotcut.write(energy, folder / "grid.h5")
        while landed < KILLS:
            saved.unlink(missing_ok=True)
            solve = ["solve", "grid.h5", "--checkpoint", saved.name, "--checkpoint-every", "0", "--log", "log.csv"]
            process = subprocess.Popen([*command, *solve, *flags], cwd=folder, stdout=subprocess.DEVNULL)
            while not saved.exists() and process.poll() is None:
                time.sleep(0.001)
            began = time.perf_counter()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(span and rng.uniform(0, span))
            while landed % 2 and not list(folder.glob(".*.partial")) and process.poll() is None:
                time.sleep(0.001)
            process.kill()
            if process.wait() != -9:
                require(process.returncode == 0, "the solve failed")
                span = span or time.perf_counter() - began
                continue
            landed, in_writes = landed + 1, in_writes + bool(list(folder.glob(".*.partial")))
            resume = ["resume", saved.name, "--checkpoint-every", "60", "--threads", rng.choice("12"), "--json"]
            last = json.loads(subprocess.check_output([*command, *resume, "-o", "labels.npy"], cwd=folder))
            log = pivotcut.read_log(folder / "log.csv")
            require(last["lower_bound"] == unbroken.lower_bound == log["objective"][-1].as_py(), "the value differs")
            require(np.array_equal(np.load(folder / "labels.npy"), unbroken.labels), "the labels differ")
            in_order = (np.diff(log["pivots"]) >= 0).all() and (np.diff(log["seconds"]) > 0).all()
            require(in_order, "the log repeats a row")
            require(np.max(log["lower_bound"]) <= unbroken.lower_bound, "the log has a false bound")
            most_pivots = max(most_pivots, last["pivots"])
    return in_writes, most_pivots / unbroken.pivots - 1


def kills(options: Namespace) -> None:
    """SIGKILL at random moments, half of them aimed at a checkpoint's write; each run resumes on one thread or two."""
    grid, rng = pivotcut.Energy.from_capacities(*thesis_grid(2.5, 1200)), random.Random(0)
    small = pivotcut.Energy.from_capacities(*thesis_grid(2.5, 300))
    turned = np.random.default_rng(0).random((small.edge_count, 1)) < 0.1
    frustrated = pivotcut.Energy(
        small.unary, small.edges, np.where(turned, small.pairwise[:, [1, 0, 3, 2]], small.pairwise)
    )
    heading("Run", "Kills, all resumed to the same labels", "Inside a write", "Most extra pivots")
    for energy, flags in ((grid, ["--threads", "2"]), (frustrated, ["--threads", "2", "--relax"])):
        in_writes, extra = _kill_and_resume(energy, flags, rng)
        row(f"`{' '.join(flags)}`", KILLS, in_writes, f"{extra:+.1%}")


def _early_and_late(name: str, seconds: list[float]) -> None:
    early, late = np.median(seconds[10:60]), np.median(seconds[-50:])
    row(name, f"{len(seconds):,}", f"{1e3 * early:.2f}", f"{1e3 * late:.2f}", times(late / early))


def _laps(steps: Iterable[object]) -> list[float]:
    return np.diff([time.perf_counter() for _ in steps]).tolist()


def growth(options: Namespace) -> None:
    """What a step of a long loop costs near its 10th time and near its last."""
    heading("Loop", "Steps", "Early, ms", "Late, ms", "Growth")
    energy = pivotcut.Energy.from_capacities(*thesis_grid(2.5, 100))
    with tempfile.TemporaryDirectory() as scratch:
        (folder := Path(scratch, "in")).mkdir()
        for number in range(3001):
            (folder / f"{number}.max").write_text(f"p max 3 2\nn 1 s\nn 3 t\na 1 2 {number}\na 2 3 7\n")
        command = [sys.executable, "-P", "-m", "pivotcut", "convert", folder, Path(scratch, "out")]
        subprocess.run(command, check=True, capture_output=True)
        written = sorted(path.stat().st_mtime for path in Path(scratch, "out").iterdir())
        _early_and_late("`convert`, a file", (np.diff(written[::10]) / 10).repeat(10).tolist())
        for suffix in ("arrows", "csv", "jsonl"):
            solver, log = pivotcut.Solver(energy, start_label=1), Path(scratch, f"log.{suffix}")
            _early_and_late(
                f"`run`, with a .{suffix} log", _laps(solver.run(max_pivots=1, log=log) for _ in range(1001))
            )
    solver, kept = pivotcut.Solver(energy), []
    edits = (kept.append(solver.update_unary([node], [[0, node]]) or solver.run()) for node in range(1001))
    _early_and_late("an edit, with all results kept", _laps(edits))


BENCHMARKS = [logging, kills, growth]
