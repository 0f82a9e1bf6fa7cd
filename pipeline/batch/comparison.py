"""The rows of one or more tables, set side by side by their settings."""

import collections
import itertools
import math
import re
import statistics
from collections.abc import Callable, Iterable
from typing import Any

from ...formats.errors import InputError
from ...formats.stored.batch_rows import PHASE_COLUMNS, Row

SOLVED = ("optimal", "partial", "improved")
Settings = dict[str, dict[str, Row]]  # by a setting's label, and then by instance
# Tables from other folders or machines have other paths. The first of these that they share names an instance.
_NAMINGS: list[Callable[[Row], str]] = [
    lambda row: row["path"],
    lambda row: row["file"],
    lambda row: re.split(r"[/\\]|::", row["file"])[-1],
]


def _naming_for(tables: list[list[Row]]) -> Callable[[Row], str]:
    for name_of in _NAMINGS:
        is_unique = all(len({(name_of(row), row["setting"]) for row in rows}) == len(rows) for rows in tables)
        if is_unique and set.intersection(*({name_of(row) for row in rows} for rows in tables)):
            return name_of
    raise InputError("no instance has a row in each table; compare tables of the same files")


def by_setting(tables: dict[str, list[Row]]) -> Settings:
    """`tables` are by name. A label begins with that name if several tables have the setting."""
    for table, rows in tables.items():
        if not rows:
            raise InputError(f"{table}: the table has no rows")
    name_of = _naming_for(list(tables.values()))
    uses = collections.Counter(setting for rows in tables.values() for setting in {row["setting"] for row in rows})
    settings: Settings = {}
    for table, rows in tables.items():
        for row in sorted(rows, key=lambda row: row["setting"]):
            label = row["setting"] if uses[row["setting"]] == 1 else f"{table}: {row['setting']}"
            settings.setdefault(label, {})[name_of(row)] = row
    return settings


def solving_time(row: Row) -> float:
    """Infinite unless the row has an answer that nothing contradicts."""
    return row["seconds"] if row["status"] in SOLVED and row["seconds"] else math.inf


def ratios_to_best(settings: Settings) -> dict[str, list[float]]:
    """Each setting's time over the least, on the instances that every setting has tried and one has solved."""
    ratios: dict[str, list[float]] = {label: [] for label in settings}
    for instance in sorted(set.intersection(*map(set, settings.values()))):
        times = {label: solving_time(rows[instance]) for label, rows in settings.items()}
        best = min(times.values())
        if best < math.inf:
            for label, seconds in times.items():
                ratios[label].append(seconds / best)
    return ratios


def _distinct(rows: Iterable[Row], column: str) -> list[Any]:
    return sorted({row[column] for row in rows} - {None})


def _total(rows: list[Row], column: str) -> Any:
    """None unless each row has a value."""
    values = [row[column] for row in rows]
    return sum(values) if values and None not in values else None


def _summary(label: str, rows: list[Row], ratios: list[float]) -> dict[str, Any]:
    solved = [row for row in rows if solving_time(row) < math.inf]
    seconds = [row["seconds"] for row in solved]
    return {
        "setting": label,
        "rows": len(rows),
        "statuses": dict(collections.Counter(row["status"] for row in rows).most_common()),
        "seconds": _total(solved, "seconds"),
        "median_seconds": statistics.median(seconds) if solved else None,
        "geometric_mean_seconds": statistics.geometric_mean(seconds) if solved else None,
        "cpu_seconds": _total(solved, "cpu_seconds"),
        "phase_seconds": {phase: total for phase, column in PHASE_COLUMNS.items() if (total := _total(solved, column))},
        "pivots": _total(solved, "pivots"),
        "compared": len(ratios),
        "ratio_to_best": statistics.geometric_mean(ratios) if ratios else None,
        "threads": _distinct(rows, "threads"),
        "versions": _distinct(rows, "version"),
        "processors": _distinct(rows, "processor"),
    }


def summaries(rows: list[Row]) -> list[dict[str, Any]]:
    """For each setting of a table. Times are of its solved rows, and the ratio is of those that all settings solved."""
    if not rows:
        return []
    settings = by_setting({"": rows})
    ratios = ratios_to_best(settings)
    is_solved_by_all = [max(each) < math.inf for each in zip(*ratios.values(), strict=True)]
    return [
        _summary(label, list(own.values()), list(itertools.compress(ratios[label], is_solved_by_all)))
        for label, own in settings.items()
    ]
