"""What a checkpoint or a result holds, and how far its run got."""

import os
from pathlib import Path
from typing import Any

from ...formats.stored.schema import CHECKPOINT_MAGIC, RESULT_TEXT_START
from ..solver.settings import RunSettings
from .job import Job, mode_of


def _of_checkpoint(path: Path) -> dict[str, Any]:
    """The basis is restored and priced, and makes no pivot."""
    job = Job.resume(str(path), path)
    options, seconds = job.engine.options, job.engine.seconds
    summary = job.run(RunSettings(max_pivots=0, time_limit=0)).summary
    extra = {"seconds": seconds, "mode": mode_of(options.relax, options.improve) or None, "log": options.log}
    return {"file": str(path), "format": "checkpoint"} | summary | extra


def describe_run(path: Path) -> dict[str, Any] | None:
    """None if the file is neither."""
    from ...formats.access.archives import open_input
    from ...formats.stored.result_files import read_labels, read_result_summary

    if not os.path.isfile(path):
        return None
    with open_input(path) as file:
        head = file.read(64)
    if head.startswith(CHECKPOINT_MAGIC):
        return _of_checkpoint(path)
    if head.startswith(RESULT_TEXT_START):
        words, labels = head.decode(errors="replace").replace(",", " ").split(), read_labels(path)
        assert labels is not None
        counts = {f"label_{label}": int((labels == label).sum()) for label in (0, 1)}
        return {"file": str(path), "format": "result", "status": words[2], "nodes": labels.size} | counts
    if (summary := read_result_summary(path)) is None:
        return None
    found = {"file": str(path), "format": "result", "instance": summary.pop("file", None), "certificate": False}
    return found | summary
