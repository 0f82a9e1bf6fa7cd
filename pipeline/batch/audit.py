"""Checking every result that a batch kept against its instance."""

import shutil
import tempfile
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ...formats.access.archives import split_member
from ...formats.errors import InputError, naming
from ...formats.stored.batch_rows import FINISHED, Row
from ...formats.stored.batch_table import read_batch
from ...formats.stored.result_files import read_certificate
from ..jobs.verify import FalseCertificateError, check_certificate
from .listing import BatchTask, find_tasks
from .worker import read_task


class Finding(NamedTuple):
    file: str
    checked: bool
    fault: str | None = None


def _fault(row: Row, task: BatchTask | None) -> str | None:
    try:
        if task is None or task.error:
            return task.error if task else f"its instance is no longer at {row['path']}"
        certificate = read_certificate(Path(row["labels"]))
        with naming(task.name):
            check_certificate(read_task(task), certificate)
    except (InputError, FalseCertificateError) as error:
        return str(error)
    for name in ("energy", "lower_bound"):
        listed, stored = row[name], certificate.metadata.get(name)
        if (listed and Fraction(listed)) != (stored and Fraction(stored)):
            return f"the table has the {name.replace('_', ' ')} {listed}, and its result has {stored}"
    return None


def audit(table: Path) -> Iterator[Finding]:
    """Each file is listed once, so an archive is not read again for each of its members."""
    by_file: dict[Path, list[Row]] = {}
    for row in read_batch(table):
        if row["labels"] and row["status"] in FINISHED:
            by_file.setdefault(split_member(Path(row["path"]))[0], []).append(row)
        else:
            yield Finding(row["file"], False)
    with tempfile.TemporaryDirectory() as scratch:
        for path, rows in by_file.items():
            try:
                tasks = {task.key: task for task in find_tasks([path], [], Path(scratch, "members"))}
            except InputError:
                tasks = {}
            yield from (Finding(row["file"], True, _fault(row, tasks.get(row["path"]))) for row in rows)
            shutil.rmtree(Path(scratch, "members"), ignore_errors=True)
