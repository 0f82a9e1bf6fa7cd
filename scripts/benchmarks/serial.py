"""How much of a large solve cannot be shared among cores."""

import time
from argparse import Namespace
from collections import Counter
from functools import partial
from statistics import median

import pivotcut
from pivotcut.formats.host.cores import limited_cores
from pivotcut.kernels.core.parts import AS_LANES
from pivotcut.kernels.core.state import Step
from pivotcut.kernels.core.table import TABLE, do_part
from pivotcut.pipeline.core.workspace import Workspace

from . import bunny_instances, far_instances, instances, real_instances
from .real import has_data
from .timing import heading, ms, row

THREADS = 8
MADE_UP = {name: instances.CASES[name] for name in ("thesis-1", "thesis-2.5", "denoise", "volume6")}
MADE_UP["flat_halves"] = partial(far_instances.flat_halves, 10**6)
REAL = {name: real_instances.CASES[name] for name in ("skull", "skull-seeded", "tsukuba-levels")}
REAL |= {name: bunny_instances.CASES[name] for name in ("bunny-medium", "bunny-cells")}


def _take_step(workspace: Workspace) -> tuple[float, float]:
    """The seconds of one step, and how many of them stay once each part that could run beside others has a core.

    A step's decision counts in full, and so do parts that go in turn. Of parts that go in twos, half counts.
    """
    workspace._grow()
    space, cursor = workspace._space, workspace._cursor
    parts, together, work = TABLE[Step(cursor.step)].parts(space)
    began = time.perf_counter()
    if work == AS_LANES or together == 1:
        workspace.take_step()
        middle = time.perf_counter()
    else:
        cursor.resumed = False
        for part in range(parts):
            do_part(space, workspace.costs, part, 0)
        cursor.part = parts
        middle = time.perf_counter()
        workspace.take_step()
    deciding = time.perf_counter() - middle
    share = 1 / together if 0 < together <= 2 else 0
    return middle - began + deciding, share * (middle - began) + deciding


def _profile(network: instances.Network) -> tuple[float, Counter[str]]:
    """The seconds of a solve that is planned for several threads and runs on one, and the serial ones by step."""
    began = time.perf_counter()
    workspace = pivotcut.Solver(pivotcut.Energy.from_capacities(*network), threads=1)._engine.workspace
    workspace._options.threads = THREADS
    total = time.perf_counter() - began
    serial = Counter({"input": total})
    with limited_cores(1):
        while not workspace.is_done:
            name = Step(workspace._cursor.step).name
            seconds, own = _take_step(workspace)
            total += seconds
            serial[name] += own
    return total, serial


def serial(options: Namespace) -> None:
    """The serial share of solves of a million nodes or more, when they are planned for eight threads."""
    cases = MADE_UP | (REAL if has_data() else {})
    heading("Case", "All work, ms", "Serial share", "Most of it")
    shares = []
    for name in options.cases or cases:
        network = cases[name]()
        runs = [_profile(network) for _ in range(options.repeats + 1)][1:]
        total, steps = sorted(runs, key=lambda run: run[0])[len(runs) // 2]
        shares.append(steps.total() / total)
        largest = ", ".join(f"{step} {seconds / total:.0%}" for step, seconds in steps.most_common(3))
        row(name, ms(total), f"{shares[-1]:.0%}", largest)
    row("**median**", "", f"{median(shares):.0%}", "")


BENCHMARKS = [serial]
