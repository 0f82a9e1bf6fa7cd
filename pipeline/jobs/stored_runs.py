"""What a checkpoint, a log or a result holds, and how far its run got."""

import os
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from ...formats.access.paths import is_zarr
from ...formats.stored.block_output import state_at
from ...formats.stored.checkpoint import read_summary
from ...formats.stored.schema import CHECKPOINT_MAGIC, RESULT_TEXT_START
from ...formats.stored.tabular import head_of, is_block_log, is_log
from ..solver.settings import RunSettings
from .job import Job, mode_of


def _of_checkpoint(path: Path) -> dict[str, Any]:
    """The state is restored and priced, and makes no pivot."""
    job = Job.resume(str(path), path)
    options, workspace = job.engine.options, job.engine.workspace
    extra = {
        "seconds": read_summary(path)["seconds"] if workspace.phase == "build" else job.engine.stopwatch.seconds,
        "phase": "pivot" if workspace.has_flow else workspace.phase,
        "passes": workspace.diffusion_passes,
        "mode": mode_of(options.relax, options.improve) or None,
        "log": options.log,
    }
    summary = job.run(RunSettings(max_pivots=0) if workspace.has_flow else RunSettings(time_limit=0)).summary
    if workspace.is_done:
        extra["phase"] = "finish"
    return {"file": str(path), "format": "checkpoint"} | summary | extra


def _of_log(path: Path) -> dict[str, Any]:
    """A row's phase is that of the time since the row before it."""
    from ...formats.stored.log_files import read_log

    log = read_log(path)
    found = {"file": str(path), "format": "log", "rows": log.num_rows}
    if not log.num_rows:
        return found
    last = {
        name: int(value) if isinstance(value, Decimal) else value for name, value in log[-1:].to_pylist()[0].items()
    }
    found |= {
        name: last[name] for name in ("status", "phase", "objective", "lower_bound", "pivots", "passes", "seconds")
    }
    if log["phase"][0].as_py() != "build":  # it has rows for the pivots alone
        return found
    phases = log["phase"].to_numpy()
    laps = np.diff(log["seconds"], prepend=0)
    phase_seconds = {phase: float(laps[phases == phase].sum()) for phase in log["phase"].unique().to_pylist()}
    return found | {"phase_seconds": phase_seconds}


def _of_block_log(path: Path) -> dict[str, Any]:
    from ...formats.stored.block_log import read_block_log

    rows = read_block_log(path).to_pylist()
    return {"file": str(path), "format": "log of blocks", "rows": len(rows)} | (rows[-1] if rows else {})


def _of_blocks(path: Path) -> dict[str, Any] | None:
    if (state := state_at(path)) is None:
        return None
    names = ("status", "energy", "undecided", "shape", "tile", "rounds")
    return {"file": str(path), "format": "labels by blocks"} | {name: getattr(state, name) for name in names}


def describe_run(path: Path) -> dict[str, Any] | None:
    """None if the file is none of them."""
    from ...formats.stored.result_files import read_labels, read_result_summary

    if is_zarr(path) or not os.path.exists(path):
        return _of_blocks(path)
    if not os.path.isfile(path):
        return None
    head = head_of(path)
    if is_block_log(path):
        return _of_block_log(path)
    if head.startswith(CHECKPOINT_MAGIC):
        return _of_checkpoint(path)
    if is_log(path):
        return _of_log(path)
    if head.startswith(RESULT_TEXT_START):
        words, labels = head.decode(errors="replace").replace(",", " ").split(), read_labels(path)
        assert labels is not None
        counts = {f"label_{label}": int((labels == label).sum()) for label in (0, 1)}
        return {"file": str(path), "format": "result", "status": words[2], "nodes": labels.size} | counts
    if (summary := read_result_summary(path)) is None:
        return _of_blocks(path)
    found = {"file": str(path), "format": "result", "instance": summary.pop("file", None), "certificate": False}
    return found | summary
