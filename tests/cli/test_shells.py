"""What the shells of Windows leave to a program, and programs that have no standard error."""

import os
import sys
from pathlib import Path

import pytest
from commands import run
from samples import DIMACS, MINIMUM

from pivotcut.cli import shell

WITHOUT_STDERR = """
import os, sys, pivotcut
from pivotcut.formats.errors import warn
from pivotcut.kernels.compiler import loader
{closing}
loader.tell("compiling")
warn("something is odd")
print(*pivotcut.batch(["a.max", "notes*"], "table.csv")["energy"].to_pylist())
"""


def test_patterns_are_expanded_on_windows_and_brackets_are_not(cli, monkeypatch):
    for name in ("a1.max", "a[1].max", "b.max"):
        Path(name).touch()
    monkeypatch.setattr(shell, "WINDOWS", True)
    given = ["a[1].max", "a[1].*", "?.max", "*.gone", "%PATH%", "~/c"]
    assert shell.expanded(given) == ["a[1].max", "a[1].max", "b.max", "*.gone", "%PATH%", os.path.expanduser("~/c")]
    assert shell.expanded(["batch", "*"]) == ["batch", "*"]
    monkeypatch.setattr(shell, "WINDOWS", False)
    assert shell.expanded(given) == given


def test_a_printed_path_has_the_quotes_of_windows(monkeypatch):
    monkeypatch.setattr(shell, "WINDOWS", True)
    assert [shell.as_argument(path) for path in (r"C:\José\run.h5", "my run.h5")] == [r"C:\José\run.h5", '"my run.h5"']


@pytest.mark.parametrize("closing", ["sys.stderr.close()", "os.close(2); sys.stderr = None"])
def test_a_library_call_needs_no_standard_error(cli, closing):
    Path("a.max").write_text(DIMACS)
    Path("notes.md").write_text("no instance")
    assert run("-c", WITHOUT_STDERR.format(closing=closing), command=[sys.executable])[:2] == (0, f"{MINIMUM}\n")
