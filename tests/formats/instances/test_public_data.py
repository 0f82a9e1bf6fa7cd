"""Other people's files with known answers. They lie in the folder that PIVOTCUT_TEST_DATA names."""

import csv
import os
import re
from pathlib import Path

import pytest

import pivotcut


def expected_rows():
    if not (folder := os.environ.get("PIVOTCUT_TEST_DATA")):
        return [("none", "")]
    return list(csv.reader(Path(folder, "expected.tsv").read_text().splitlines(), delimiter="\t"))[1:]


@pytest.mark.parametrize(("name", "answer"), expected_rows())
def test_known_answers(public_data, cli, name, answer):
    ran = cli("solve", public_data / name, "--json", "-o", "result.h5")
    if answer.startswith("refuse: "):
        assert ran.refused(str(Path(name)), answer.removeprefix("refuse: "))
        return
    assert ran.code == 0
    assert ran.json["energy"] == (pytest.approx(float(answer), abs=1e-9) if "." in answer else int(answer))
    assert cli("verify", public_data / name, "result.h5").code == 0
    if ran.json["nodes"] < 3000:
        thesis = cli("solve", public_data / name, "--json", "--rule", "thesis").json
        assert thesis["energy"] == pytest.approx(ran.json["energy"], rel=1e-13)


def test_tsukuba_is_checked_against_its_sol(public_data, cli):
    out = cli("solve", public_data / "vision/BVZ-tsukuba0.max.bz2").out
    assert re.search(r"minimum energy: +34669\npublished: +34669 \(agrees\)", out)


def test_the_bound_of_a_frustrated_grid(public_data):
    relaxed = pivotcut.relax(pivotcut.read(public_data / "uai/Grids_11.uai"))
    assert relaxed.lower_bound == pytest.approx(-480.898503069296, abs=1e-11)
