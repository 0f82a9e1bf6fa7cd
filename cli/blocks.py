"""`solve --blocks`."""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from ..formats.errors import naming
from ..formats.host.progress import note
from .console import Exit, Interrupted, print_summary

if TYPE_CHECKING:
    from ..pipeline.blocks.api import BlockSettings


def solve_store(file: Path, output: Path, settings: "BlockSettings", as_json: bool) -> None:
    from ..formats.access.atomic import require_distinct
    from ..formats.instances.grid_store import open_grid_store
    from ..pipeline.blocks.api import run_blocks
    from ..pipeline.blocks.grid_costs import GridCosts
    from ..pipeline.jobs.report import to_json

    require_distinct([file, output], [settings.log])
    try:
        with naming(file), open_grid_store(file) as store:
            costs = GridCosts(store.unary, store.weights, store.neighbors, store.seeds)
            found = run_blocks(costs, output, settings)
    except Interrupted:
        note("what is decided is kept; the same command goes on")
        raise
    if as_json:
        print(to_json({"file": str(file), "nodes": costs.cell_count, "shape": costs.shape} | vars(found)), flush=True)
    else:
        answer = {"undecided": f"{found.undecided} nodes"} if found.message else {"minimum energy": found.energy}
        print_summary({"status": found.status} | answer | {"time": f"{found.seconds:.3f} s"})
    if found.message:
        note(found.message)
    raise typer.Exit(Exit.STOPPED if found.message else Exit.DONE)
