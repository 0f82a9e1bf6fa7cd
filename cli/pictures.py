"""The `plot` command."""

import math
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


def _reshaped(labels: "np.ndarray", shape: str) -> "np.ndarray":
    sizes = [int(size) for size in re.findall(r"\d+", shape)]
    if math.prod(sizes) != labels.size:
        raise InputError(f"--shape {shape} does not fit its {labels.size} labels; give the slowest axis first")
    return labels.reshape(sizes)


def _basis_figure(file: Path, rule: str, pivots: int | None) -> "Figure":
    from ..formats.stored.checkpoint import is_checkpoint
    from ..pipeline import pictures
    from ..pipeline.solver.api import Solver

    stored = is_checkpoint(file)
    solver = Solver.load(file) if stored else Solver(read_with_bar(file).energy, rule, start_label=1)
    pictures.require_small(solver.energy)
    result = solver.run(max_pivots=0 if stored and pivots is None else pivots)
    name = "optimal basis" if result.status == "optimal" else "basis"
    title = f"{name} after {result.pivots} pivots: energy {result.energy:.8g}"
    return pictures.basis_figure(solver.energy, solver.basis(), title)


def plot(
    file: Annotated[Path, typer.Argument(help="A log, a result, or a small instance or its checkpoint.")],
    output: Annotated[Path, Option("-o", "--output", help="The picture: .png, .svg, .pdf or .jpg.")],
    shape: Annotated[
        str | None, Option(metavar="HxW", help="The labels' grid, if the result does not hold it.")
    ] = None,
    max_pivots: Annotated[int | None, Option(min=0, help="Draw the basis after this many pivots.")] = None,
    rule: options.PivotRule = options.Rule.level,
) -> None:
    """Draw a log, a result's labels, or a small instance's basis."""
    require_extra("plot", "matplotlib")
    from ..formats.stored.log_files import is_log, read_log
    from ..formats.stored.result_files import read_labels
    from ..pipeline import pictures

    with naming(file):
        if is_log(file):
            figure = pictures.log_figure(read_log(file))
        elif (labels := read_labels(file)) is not None:
            figure = pictures.labels_figure(_reshaped(labels, shape) if shape else labels)
        else:
            figure = _basis_figure(file, rule.value, max_pivots)
    pictures.save_figure(figure, output)
    say(output)
