"""The `plot` command."""

import math
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Option

from ..formats.errors import InputError, naming, require_extra
from ..formats.host.progress import say
from . import options
from .console import read_with_bar

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.figure import Figure

FILES_HELP = "Logs, or tables of batches, to compare; or one result, small instance or its checkpoint."


def _reshaped(labels: "np.ndarray", shape: str) -> "np.ndarray":
    sizes = [int(size) for size in re.findall(r"\d+", shape)]
    if math.prod(sizes) != labels.size:
        raise InputError(f"--shape {shape} does not fit its {labels.size} labels; give the slowest axis first")
    return labels.reshape(sizes)


def _basis_figure(file: Path, rule: str, pivots: int | None) -> "Figure":
    from ..formats.stored.checkpoint import is_checkpoint
    from ..pipeline import pictures
    from ..pipeline.solver.api import Solver

    stored = file.is_file() and is_checkpoint(file)
    solver = Solver.load(file) if stored else Solver(read_with_bar(file).energy, rule, start_label=1)
    pictures.require_small(solver.energy)
    result = solver.run(max_pivots=0 if stored and pivots is None else pivots)
    name = "optimal basis" if result.status == "optimal" else "basis"
    title = f"{name} after {result.pivots} pivots: energy {result.energy:.8g}"
    return pictures.basis_figure(solver.energy, solver.basis(), title)


def _kind_of(file: Path) -> str:
    from ..formats.access.archives import open_input
    from ..formats.stored.tabular import is_batch_table, is_log

    with naming(file):
        if "::" not in str(file) and not os.path.exists(file):
            open_input(file)  # for its error
        return "log" if is_log(file) else "table" if is_batch_table(file) else ""


def _chart(files: list[Path]) -> "Figure | None":
    """None for one file that is neither a log nor a table."""
    from ..formats.stored.batch_table import read_batch
    from ..formats.stored.log_files import read_log
    from ..pipeline import charts
    from ..pipeline.batch.comparison import by_setting

    kinds = [_kind_of(file) for file in files]
    if kinds == [""]:
        return None
    for file, kind in zip(files, kinds, strict=True):
        if not kind or kind != kinds[0]:
            found = f"a {kind}, and {files[0]} is not" if kind else "neither a log nor a table"
            raise InputError(f"{file}: it is {found}; several files must be all logs, or all tables of batches")
    if kinds[0] == "table":
        return charts.tables_figure(by_setting({str(file): read_batch(file) for file in files}))
    if len(files) > 1:
        return charts.logs_figure({str(file): read_log(file) for file in files})
    with naming(files[0]):
        return charts.log_figure(read_log(files[0]))


def plot(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=FILES_HELP)],
    output: Annotated[Path, Option("-o", "--output", help="The picture: .png, .svg, .pdf or .jpg.")],
    shape: Annotated[
        str | None, Option(metavar="HxW", help="The labels' grid, if the result does not hold it.")
    ] = None,
    max_pivots: Annotated[int | None, Option(min=0, help="Draw the basis after this many pivots.")] = None,
    rule: options.PivotRule = options.Rule.level,
) -> None:
    """Compare logs or the settings of batches; or draw a result's labels, or a small instance's basis."""
    require_extra("plot", "matplotlib")
    from ..formats.stored.result_files import read_labels
    from ..pipeline import pictures

    figure = _chart(list(dict.fromkeys(files)))
    if figure is None:
        with naming(files[0]):
            if (labels := read_labels(files[0])) is not None:
                figure = pictures.labels_figure(_reshaped(labels, shape) if shape else labels)
            else:
                figure = _basis_figure(files[0], rule.value, max_pivots)
    pictures.save_figure(figure, output)
    say(output)
