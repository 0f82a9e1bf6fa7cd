"""The `info` command."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..formats.errors import naming
from ..formats.host.progress import say
from . import options
from .console import read_with_bar, require_printed


def _aligned(facts: dict[str, Any]) -> list[str]:
    return [f"{name + ':':<13}{value}" for name, value in facts.items() if value is not None]


def _show(lines: list[str]) -> None:
    for line in lines:
        say(line)
    require_printed()


def _seconds(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s"


def _shares(phase_seconds: dict[str, float]) -> str | None:
    total = sum(phase_seconds.values())
    return ", ".join(f"{phase} {seconds / total:.0%}" for phase, seconds in phase_seconds.items()) if total else None


def _setting_lines(facts: dict[str, Any], is_compared: bool) -> list[str]:
    lines = {
        "setting": facts["setting"],
        "rows": ", ".join(f"{count} {status}" for status, count in facts["statuses"].items()),
    }
    if facts["seconds"]:
        median, mean = _seconds(facts["median_seconds"]), _seconds(facts["geometric_mean_seconds"])
        lines["time"] = f"{_seconds(facts['seconds'])} in all; median {median}, geometric mean {mean}"
        lines["cpu time"] = facts["cpu_seconds"] and f"{_seconds(facts['cpu_seconds'])} in all"
        lines["phases"] = _shares(facts["phase_seconds"])
        lines["pivots"] = facts["pivots"]
    if is_compared and facts["compared"]:
        ratio = f"{facts['ratio_to_best']:.2f} times the best time"
        lines["compared"] = f"{ratio}, in the geometric mean of the {facts['compared']} that all settings solved"
    for name, key in (("threads", "threads"), ("version", "versions"), ("processor", "processors")):
        lines[name] = ", ".join(map(str, facts[key])) or "not recorded"
    return ["", *_aligned(lines)]


def _show_table(file: Path, as_json: bool) -> None:
    from ..formats.stored.batch_table import read_batch
    from ..pipeline.batch.comparison import summaries
    from ..pipeline.jobs.report import to_json

    rows = read_batch(file)
    settings = summaries(rows)
    facts = {"format": "batch table", "rows": len(rows), "instances": len({row["path"] for row in rows})}
    if as_json:
        return _show([to_json({"file": str(file)} | facts | {"settings": settings})])
    _show([*_aligned(facts), *(line for each in settings for line in _setting_lines(each, len(settings) > 1))])


def info(
    file: Annotated[Path, typer.Argument(help="An instance, a checkpoint, a result, a log or a batch's table.")],
    as_json: options.AsJson = False,
    rule: Annotated[options.Rule, typer.Option(help="The pivot rule whose memory is stated.")] = options.Rule.level,
) -> None:
    """Describe an instance and the memory that a solve needs, or how far a run got, or each setting of a batch."""
    from ..formats.host.limits import format_bytes
    from ..formats.stored.tabular import is_batch_table
    from ..pipeline.jobs.report import describe, to_json
    from ..pipeline.jobs.stored_runs import describe_run

    with naming(file):
        if is_batch_table(file):
            return _show_table(file, as_json)
        run = describe_run(file)
    if run is not None:
        shown = {name.replace("_", " "): value for name, value in run.items() if name != "file"}
        if "phase seconds" in shown:
            shown["phases"] = _shares(shown.pop("phase seconds"))
        return _show([to_json(run)] if as_json else _aligned(shown))
    energy, format_name = read_with_bar(file)
    with naming(file):
        facts = describe(str(file), format_name, energy, rule == options.Rule.thesis)
    lines = {
        "format": facts["format"],
        "nodes": facts["nodes"],
        "edges": facts["edges"],
        "costs": facts["cost_type"] + f", from {facts['cost_min']} to {facts['cost_max']}" * bool(facts["nodes"]),
        "constant": facts["constant"],
        "grid shape": " x ".join(map(str, facts["shape"] or ["not given"])),
        "submodular": "yes" if facts["submodular"] else "no",
        "problem": facts["problem"],
        "layout": facts["layout"],
        "memory": f"{format_bytes(facts['memory_bytes'])} at the peak of solve, resume or verify",
        "published": facts["expected"],
    }
    _show([to_json(facts)] if as_json else _aligned(lines))
