"""Options that several commands take."""

import enum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option


class Rule(enum.StrEnum):
    level = "level"
    thesis = "thesis"


InstanceFile = Annotated[Path, Argument(metavar="FILE", help="An instance in any supported format.")]
Output = Annotated[
    Path | None,
    Option(
        "-o", "--output", help="Write the result: .h5 (with its certificate), .npy, .arrow, .parquet, .txt or .sol."
    ),
]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
PivotRule = Annotated[Rule, Option(help="The pivot rule.")]
Threads = Annotated[int | None, Option(min=1, help="The most cores that one solve uses.")]
Relax = Annotated[bool, Option("--relax", help="Allow any pairs: give a lower bound and the labels that are certain.")]
MaxPivots = Annotated[int | None, Option(min=0, help="Stop after this many pivots.")]
TimeLimit = Annotated[float | None, Option(min=0, metavar="SECONDS", help="Stop a solve after this long.")]
Log = Annotated[Path | None, Option(help="Log the iterations: .arrows, .csv or .jsonl.")]
LogEvery = Annotated[
    int | None, Option(min=1, metavar="PIVOTS", help="A row every so many pivots, in place of a few a second.")
]
CheckpointEvery = Annotated[float | None, Option(min=0, metavar="SECONDS", help="Between checkpoints; 60 by default.")]
To = Annotated[str | None, Option(metavar="FORMAT", help="hdf5, arrow, parquet, dimacs, thesis, mps or mps-reduced.")]
Force = Annotated[bool, Option("--force", help="Overwrite files that exist.")]
Improve = Annotated[
    bool, Option("--improve", help="Allow any pairs: label every node by a descent, and give a lower bound.")
]
