"""The docstrings of the public names, and the site that is built from them."""

import doctest
import inspect
import sys

import numpy as np
import pytest
from commands import ROOT, run

import pivotcut

PUBLIC = {name: getattr(pivotcut, name) for name in pivotcut.__all__}
CALLS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each) or name in ("Energy", "Solver")}
CALLS |= {
    f"{kind.__name__}.{name}": method
    for kind in (pivotcut.Energy, pivotcut.Solver)
    for name, method in inspect.getmembers(kind, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    if not name.startswith("_") and not (method.__doc__ or "").startswith("Internal")
}


@pytest.mark.parametrize("name", CALLS)
def test_each_parameter_is_described_and_the_example_runs(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    text = inspect.getdoc(CALLS[name])
    described = {word for line in text.splitlines() if " : " in line for word in line.split(" : ")[0].split(", ")}
    assert set(inspect.signature(CALLS[name]).parameters) - {"self"} <= described
    example = doctest.DocTestParser().get_doctest(text, {"pivotcut": pivotcut, "np": np}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_the_site_builds_with_every_public_name(tmp_path):
    ran = run(tmp_path / "site", command=[sys.executable, ROOT / "scripts/build_site.py"])
    assert ran.code == 0, ran.err
    page = (tmp_path / "site/docs/reference/index.html").read_text()
    assert [name for name in PUBLIC if f'id="pivotcut.{name}"' not in page] == []
