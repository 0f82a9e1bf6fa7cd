"""The times of an instance's repeats, as the columns of its row."""

from statistics import fmean

from ...formats.stored.batch_rows import PHASE_COLUMNS, Row
from ..solver.stopwatch import Stopwatch


def time_columns(stopwatches: list[Stopwatch]) -> Row:
    """All times but the range are those of the median repeat, or the mean of the middle two. So the phases add up."""
    ranked = sorted(stopwatches, key=lambda each: each.seconds)
    middle = ranked[(len(ranked) - 1) // 2 : len(ranked) // 2 + 1]
    row: Row = {
        "repeats": len(ranked),
        "seconds": fmean(each.seconds for each in middle),
        "seconds_min": ranked[0].seconds,
        "seconds_max": ranked[-1].seconds,
    }
    if all(each.is_complete for each in middle):
        row["cpu_seconds"] = fmean(each.cpu_seconds for each in middle)
        for phase, column in PHASE_COLUMNS.items():
            row[column] = fmean(each.phase_seconds.get(phase, 0.0) for each in middle)
    return row
