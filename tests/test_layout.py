"""Import paths that must last, and the one module that may touch the core's state."""

import pickle
import re
import sys

import numpy as np
import pytest
from commands import ROOT, run

import pivotcut


@pytest.mark.parametrize("name", ["maxflow", "maxflow.fastmin", "gco", "gco.pygco", "pygco"])
def test_a_drop_in_is_one_module_under_both_of_its_paths(name):
    program = f"import pivotcut.{name} as public, pivotcut.dropins.{name} as own, pivotcut; "
    program += f"print(public is own is pivotcut.{name}, own.__spec__.name)"
    assert run(program, command=[sys.executable, "-P", "-c"]).out == f"True pivotcut.dropins.{name}\n"


def test_a_missing_module_of_a_drop_in_is_an_import_error():
    with pytest.raises(ImportError, match="nothing"):
        from pivotcut.maxflow import nothing  # noqa: F401


def test_what_a_release_has_pickled_still_loads():
    stored = pickle.loads((ROOT / "tests/pickles/objects.pickle").read_bytes())
    optimal = stored["optimal"]
    assert stored["solver"].run().energy == pivotcut.solve(stored["grid"]).energy == optimal.energy
    assert np.array_equal(optimal.flow, pivotcut.solve(stored["grid"]).flow)
    assert np.array_equal(stored["stopped"].flow, stored["stopped flow"])
    assert stored["new solver"].run().energy == pivotcut.solve(stored["tables"]).energy
    assert stored["graph"].maxflow() == stored["graph value"]


def test_only_the_workspace_names_its_records():
    """import-linter sees imports, and this sees attributes."""
    files = [path for folder in ("cli", "dropins", "formats", "pipeline") for path in (ROOT / folder).rglob("*.py")]
    naming = [path for path in files if re.search(r"\._(space|options|plan|cursor|lanes)\b", path.read_text("utf-8"))]
    assert naming == [ROOT / "pipeline/core/workspace.py"]
