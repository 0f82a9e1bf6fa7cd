"""Links, odd names and modes."""

import csv
import io
import os
import re
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from batches import energies_in
from oracles import random_grid
from samples import DIMACS, MINIMUM, archive
from systems import WINDOWS, can_be_named, native, needs_links, not_on_windows

import pivotcut
from pivotcut.formats.stored.batch_table import BatchTable

OTHER = DIMACS.replace("3 30", "3 3")
NOT_UTF8 = "\udcff\udcfe"
ODD = ["\x1b[31mred", "two\nlines", "x;=1+1;", NOT_UTF8, "-dash", "~", "[a]*", "[a]", "'$x'", "%PATH%", "José 猫"]
NAMES = list(filter(can_be_named, [*ODD, "é" * (50 if WINDOWS else 125)]))  # Windows allows a path 260 characters


def is_text(ran):
    return not re.search("[\0-\t\v-\x1f\x7f-\x9f]|two\n", ran.out + ran.err)


@pytest.mark.parametrize("stem", NAMES, ids=range(len(NAMES)))
def test_any_name_goes_through_every_command(cli, stem):
    Path(f"{stem}.max").write_text(DIMACS)
    source, result, log = (f"./{stem}.{suffix}" for suffix in ("max", "h5", "csv"))
    for command in (
        ("solve", source, "-o", result, "--log", log, "--checkpoint", f"./{stem}.run"),
        ("resume", f"./{stem}.run"),
        ("verify", source, result),
        ("info", source),
        ("convert", source, f"./{stem}.txt"),
    ):
        assert (ran := cli(*command)).code == 0 and is_text(ran), ran
    assert pivotcut.read_log(log)["objective"][-1].as_py() == MINIMUM
    for command in (("solve", f"./{stem}.gone"), ("info", source, source), ("solve", source, f"--rule={stem}")):
        assert (ran := cli(*command)).refused() and is_text(ran), ran


def test_a_batch_takes_any_name_and_no_cell_is_a_formula(cli):
    Path("in").mkdir()
    for stem in NAMES:
        Path("in", f"{stem}.max").write_text(DIMACS)
    hostile = [*ODD[:3], "a,@b", "a\t-1", "a; =1", "a;'=1", "a\n+1", " =1", "a" * 200_000]
    Path("in/set.tar").write_bytes(archive([(f"{name}.max", DIMACS[:-9]) for name in hostile]))
    table = "t" * (100 if WINDOWS else 251) + ".csv"
    ran = cli("batch", "in", "n" * 300, "-o", table, "--labels", "labels")
    assert is_text(ran) and f" {len(hostile) + 1} error" in ran.out and f" {len(NAMES)} optimal" in ran.out
    with BatchTable(Path(table)) as stored:
        assert {native(f"in/set.tar::{name}.max") for name in hostile} < {row["file"] for row in stored.rows.values()}
    text = Path(table).read_text("utf-8")
    for separator in ",;\t|":
        cells = [cell for row in csv.reader(io.StringIO(text, ""), delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


@pytest.mark.parametrize("stem", list(filter(can_be_named, [ODD[0] + NOT_UTF8, "-a b'c", "a&b(c)^"])), ids=ascii)
def test_a_printed_command_runs_as_printed(cli, stem):
    pivotcut.write(random_grid((4, 4)), "grid.h5")
    out = cli("solve", "grid.h5", "--max-pivots", 1, "--checkpoint", f"./{stem}.run", "-o", f"./{stem}.npy").out
    command = out.partition("resume with:")[2].strip().replace("pivotcut", f'"{sys.executable}" -m pivotcut')
    shell = {"shell": True, "executable": None if WINDOWS else shutil.which("bash")}
    assert "optimal" in subprocess.run(command, capture_output=True, text=True, **shell).stdout
    assert Path(f"{stem}.npy").exists()


@not_on_windows("named pipes among its files, and takes `link/..` for the folder that holds the link")
def test_links_lead_where_the_system_says(cli):
    for folder in ("in", "far/near", "far/more"):
        Path(folder).mkdir(parents=True)
    for name, text in {"a.max": DIMACS, "far/a.max": OTHER, "far/more/b.max": OTHER, "in/.hidden.max": DIMACS}.items():
        Path(name).write_text(text)
    links = {"link": "far/near", "in/more": "../far/more", "in/up": ".", "in/loop.max": "loop.max"}
    for name, target in (links | {"in/twice.max": "../far/a.max"}).items():
        Path(name).symlink_to(target)
    os.mkfifo("in/pipe.max")
    ran = cli("batch", "link/../a.max", "in", "-o", "table.parquet")
    assert energies_in("table.parquet") == {"link/../a.max": 33, "in/more/b.max": 33, "in/loop.max": None}
    assert all(f"left out in/{name}:" in ran.err for name in (".hidden.max", "up", "pipe.max", "twice.max"))
    assert "in/more/b.max -> out/more/b.h5" in cli("convert", "in", "out").out


@pytest.mark.parametrize("link", [os.link, pytest.param(os.symlink, marks=needs_links)])
def test_an_output_that_is_a_link_to_the_input_is_refused(cli, link):
    Path("a.max").write_text(DIMACS)
    link("a.max", "link.csv")
    assert cli("solve", "a.max", "--log", "link.csv").refused("two purposes")


@not_on_windows("modes")
@pytest.mark.parametrize("mode", [0o600, 0o444, 0o666])
def test_a_replaced_file_keeps_its_mode(cli, mode):
    Path("a.max").write_text(DIMACS)
    Path("result.h5").touch()
    os.chmod("result.h5", mode)
    assert cli("solve", "a.max", "-o", "result.h5").code == cli("verify", "a.max", "result.h5").code == 0
    assert stat.S_IMODE(os.stat("result.h5").st_mode) == mode
