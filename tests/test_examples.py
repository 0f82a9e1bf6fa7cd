"""The examples, and the programs and commands in the docs, run as a reader would run them."""

import re
import runpy
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from commands import ROOT
from PIL import Image

import pivotcut

PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
PROGRAM = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^    (?:pivotcut|scripts/run) (\w+ examples/.*)", re.MULTILINE)


@pytest.fixture(autouse=True)
def beside_the_examples(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")


def test_denoising_removes_most_of_the_noise():
    names = runpy.run_path("examples/denoise.py")
    assert np.mean(names["result"].labels != names["clean"]) < 0.04 < 0.19 < np.mean(names["noisy"] != names["clean"])


def test_the_volume_example_finds_the_ball():
    ball = runpy.run_path("examples/segment_volume.py")["ball"]
    assert np.sum(np.load("ball.npy") != ball) < 0.01 * ball.sum()


def test_the_edit_example_is_warm():
    names = runpy.run_path("examples/edit.py")
    first, second = names["first"], names["second"]
    assert second.labels.flat[names["patch"]].all() and not first.labels.flat[names["patch"]].any()
    assert second.pivots < pivotcut.Solver(names["solver"].energy, start_label=1).run().pivots / 10


def test_stereo_comes_near_the_true_disparities(monkeypatch):
    monkeypatch.setattr(sys, "argv", ["stereo.py", "--stride", "4"])
    assert np.mean(runpy.run_path("examples/stereo.py")["errors"] > 2) < 0.15
    assert Image.open("disparity.png").size == (800, 480)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("total_variation", "from 20.0 to 9.5"),
        ("nested_pits", "dig  917 blocks for a profit of 492"),
        ("densest_subgraph", "191 edges among 20 nodes"),
        ("cut_a_graph", "10 ties of weight 22"),
        ("ordered_labels", "exact:"),
        ("segment_scan", "of 294912 voxels"),
    ],
)
def test_the_examples_that_check_themselves(monkeypatch, capfd, name, words):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(f"examples/{name}.py")
    assert words in capfd.readouterr().out


def test_the_thesis_experiment_agrees_with_qpbo(monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["experiment", "figures", "--count", "4"])
    with pytest.raises(SystemExit) as ended:
        runpy.run_path(str(ROOT / "scripts/thesis_experiment.py"), run_name="__main__")
    assert not ended.value.code and capsys.readouterr().out.count("12 of 12 answers agree") == 2
    assert len(list(Path("figures").glob("*.png"))) == 5


def pages_with(pattern):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if pattern.search(page.read_text())], ids=lambda page: page.name
    )


@pages_with(PROGRAM)
def test_a_pages_programs_run_and_their_assertions_hold(page):
    exec(compile("\n".join(PROGRAM.findall(page.read_text())), page, "exec"), {})


@pages_with(COMMAND)
def test_a_pages_commands_succeed(cli, page):
    for command in COMMAND.findall(page.read_text()):
        assert cli(*shlex.split(command, comments=True)).code == 0, command


def test_links_lead_to_files_and_headings():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings], page
