"""`solve_blocks` on Zarr stores that are tiled from real scans."""

import contextlib
import itertools
import shutil
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import zarr

import pivotcut

from .real import has_data
from .real_instances import RAW, scan
from .timing import heading, in_fresh_process, interleaved, peak_resident, require, row, times

CHUNK = 64
PART, LARGE = 400, 1200  # the sides of a volume that `solve` takes with ease, and of the largest


def _periodic_costs(case: str) -> dict[str, np.ndarray]:
    """One period of the scan's reflections, which meet with no seam. The costs are like those of 'skull'."""
    image = scan(RAW / "Iguana.nii.gz")
    if "noisy" in case:
        image = (image + np.random.default_rng(0).normal(0, 60, image.shape)).clip(0, 255)
    image = np.pad(image.astype(np.int16), [(0, size) for size in image.shape], "symmetric")
    number = np.float32 if "floats" in case else np.int16
    by_contrast = (1 + 60 * np.exp(-(np.arange(256) ** 2) / 450)) * (5 if "smoother" in case else 1)
    arrays = {f"weights{axis}": by_contrast.astype(number)[abs(np.roll(image, -1, axis) - image)] for axis in range(3)}
    excess = (image - 90).astype(number)
    if "seeds" in case:
        arrays["seeds"] = np.full(image.shape, -1, np.int8)
        arrays["seeds"][8::16] = np.where(image < 5, 0, np.where(image > 130, 1, -1))[8::16]
        excess[...] = 0
    return arrays | {"unary": np.stack((np.maximum(excess, 0), np.maximum(-excess, 0)), -1)}


def _write_store(path: Path, case: str, side: int) -> None:
    group = zarr.create_group(path)
    for name, period in _periodic_costs(case).items():
        rest = period.shape[3:]
        array = group.create_array(name, shape=(side,) * 3 + rest, chunks=(CHUNK,) * 3 + rest, dtype=period.dtype)
        for z, y in itertools.product(range(0, side, CHUNK), repeat=2):
            rows = period
            for axis, places in enumerate(
                (range(z, min(z + CHUNK, side)), range(y, min(y + CHUNK, side)), range(side))
            ):
                rows = rows.take(places, axis, mode="wrap")
            array[z : z + CHUNK, y : y + CHUNK] = rows


@contextlib.contextmanager
def _store(case: str, side: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        _write_store(Path(folder, "costs.zarr"), case, side)
        yield Path(folder, "costs.zarr")


def _arrays(store: Path) -> tuple:
    group = zarr.open_group(store, mode="r")
    return group["unary"], [group[f"weights{axis}"] for axis in range(3)], group.get("seeds")


def _by_blocks(store: Path, **options: object) -> pivotcut.BlockResult:
    out = store.with_name("labels.zarr")
    shutil.rmtree(out, ignore_errors=True)
    unary, weights, seeds = _arrays(store)
    found = pivotcut.solve_blocks(unary, weights, out, seeds, log=store.with_name("log.csv"), **options)
    require(found.status == "optimal", found.message)
    return found


def _in_memory(store: Path) -> pivotcut.Energy:
    unary, weights, seeds = _arrays(store)
    return pivotcut.Energy.grid(unary[...], [each[...] for each in weights], seeds=seeds and seeds[...])


def _left_by_first_round(store: Path) -> str:
    rows = pivotcut.read_log(store.with_name("log.csv")).to_pylist()
    return f"{1 - [each for each in rows if each['phase'] == 'tiles'][-1]['decided_share']:.1%}"


def blocks(options: Namespace) -> None:
    """From Zarr to Zarr, against `solve` on the same 400³ voxels in memory."""
    if not has_data():
        return
    heading("Energy", "Undecided after round 1", "`solve`, ns a voxel", "By blocks, ns a voxel", "Ratio")
    side = int(PART * options.scale)
    for case in options.cases or ("CT", "CT in floats", "CT, noisy", "CT, smoother", "CT by seeds"):
        with _store(case, side) as store:
            energy = _in_memory(store)
            rivals = {
                "solve": lambda energy=energy: pivotcut.solve(energy).labels,
                "blocks": partial(_by_blocks, store),
            }
            seconds, answers = interleaved(rivals, min(3, options.repeats), ())
            labels = zarr.open_group(store.with_name("labels.zarr"), mode="r")["labels"][...]
            require(np.array_equal(labels, answers["solve"]) or "floats" in case, "the labels differ")
            require(
                np.isclose(answers["blocks"].energy, energy.evaluate(answers["solve"]), 1e-9), "the energies differ"
            )
            whole, parts = (1e9 * each / side**3 for each in seconds.values())
            row(case, _left_by_first_round(store), f"{whole:.0f}", f"{parts:.0f}", times(parts / whole))


def _seconds_and_peak(store: Path) -> tuple[float, int]:
    return _by_blocks(store).seconds, peak_resident()


def _solve_seconds(store: Path) -> float:
    energy = _in_memory(store)
    began = time.perf_counter()
    pivotcut.solve(energy)
    return time.perf_counter() - began


def blocks_large(options: Namespace) -> None:
    """The CT at 1,200³ and at a tenth of that, each in a fresh process, between runs of `solve` on 400³."""
    if not has_data():
        return
    sides = [round(LARGE * options.scale / 10 ** (1 / 3)), int(LARGE * options.scale)]
    with _store("CT", PART) as part, _store("CT", sides[0]) as small, _store("CT", sides[1]) as large:
        runs = []
        for side, store in ((sides[0], small), (sides[1], large), (sides[0], small)):
            before = in_fresh_process(_solve_seconds, part)
            seconds, peak = in_fresh_process(_seconds_and_peak, store)
            runs.append((side, seconds, peak, (before + in_fresh_process(_solve_seconds, part)) / 2))
    heading("Voxels", "Seconds", "Peak, GB", "ns a voxel", "Against `solve`")
    for side, seconds, peak, whole in runs:
        each = seconds / side**3
        row(f"{side:,}³", f"{seconds:.1f}", f"{peak / 1e9:.2f}", f"{1e9 * each:.0f}", times(each * PART**3 / whole))


def blocks_dask(options: Namespace) -> None:
    """The CT at 600³ on one Dask worker of one thread, and on two."""
    if not has_data():
        return
    from distributed import LocalCluster  # here, so that no other benchmark's process holds it

    loopback = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": "4GB"}
    with (
        _store("CT", int(600 * options.scale)) as store,
        LocalCluster(n_workers=1, **loopback) as one,
        LocalCluster(n_workers=2, **loopback) as two,
    ):
        rivals = {str(each): partial(_by_blocks, store, scheduler=each.scheduler_address) for each in (one, two)}
        alone, paired = interleaved(rivals, min(3, options.repeats))[0].values()
    heading("One worker, s", "Two workers, s", "Gain")
    row(f"{alone:.1f}", f"{paired:.1f}", f"{alone / paired:.2f}×")


BENCHMARKS = [blocks, blocks_large, blocks_dask]
