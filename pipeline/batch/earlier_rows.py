"""Which of a table's rows a batch may skip. Rows of version 1 do not state their whole setting."""

from dataclasses import replace
from pathlib import Path

from ...formats.stored.batch_rows import FINISHED, Row
from ...formats.stored.batch_table import BatchTable
from .listing import BatchTask, Options

_MODES = [(False, False), (True, False), (False, True), (True, True)]  # --relax and --improve


def is_of_version_1(row: Row) -> bool:
    return row["version"] is None


def _is_finished(row: Row, task: BatchTask, options: Options) -> bool:
    if task.error or row["status"] not in FINISHED or row["fingerprint"] != task.fingerprint(options):
        return False
    return options.labels is None or bool(row["labels"] and (options.labels / Path(row["labels"]).name).exists())


def _settle_mode(table: BatchTable, task: BatchTask, rule: str) -> None:
    """A row of version 1 that looks like a plain solve may be of another mode. Its fingerprint tells."""
    row = table.rows.get((task.key, Options(rule).setting))
    if row and is_of_version_1(row):
        for options in (Options(rule, relax, improve=improve) for relax, improve in _MODES):
            if row["fingerprint"] == task.fingerprint(options):
                table.move(row, options.setting)


def _take_over_refusal(table: BatchTable, task: BatchTask, options: Options) -> None:
    """The error that asks for --relax or --improve gives way to the row that follows its advice."""
    row = table.rows.get((task.key, replace(options, relax=False, improve=False).setting))
    if options.mode and row and row["status"] == "error" and "not submodular" in (row["error"] or ""):
        table.move(row, options.setting)


def claim_row(table: BatchTable, task: BatchTask, options: Options) -> Row | None:
    """The task's finished row, if it has one. Otherwise any row that the new one is to replace is given this setting.

    A row of version 1 stands for any --threads.
    """
    _settle_mode(table, task, options.rule)
    _take_over_refusal(table, task, options)
    row = table.rows.get((task.key, options.setting))
    if row:
        return row if _is_finished(row, task, options) else None
    row = table.rows.get((task.key, replace(options, threads=None).setting))
    if row and is_of_version_1(row):
        if _is_finished(row, task, options):
            return row
        table.move(row, options.setting)
    return None


def would_lose_answer(table: BatchTable, row: Row) -> bool:
    """A finished row is solved again if its labels are missing. It stays if that solve fails or is stopped."""
    earlier = table.rows.get((row["path"], row["setting"]))
    if earlier is None or earlier["fingerprint"] != row["fingerprint"]:
        return False
    return earlier["status"] in FINISHED and row["status"] not in FINISHED
