import gzip
from pathlib import Path

import pytest
from samples import DIMACS, IBFS, MINIMUM, THESIS, archive
from systems import HAS_LINKS

import pivotcut

GRID = f"c regulargrid 2 1\n{DIMACS}"


def files_in(folder):
    return sorted(path.relative_to(folder).as_posix() for path in Path(folder).rglob("*") if path.is_file())


@pytest.mark.parametrize("form", ["bz2", "zip"])
@pytest.mark.parametrize("to", ["hdf5", "arrow", "parquet", "dimacs"])
def test_each_instance_gets_its_optimum_wherever_the_sol_lies(cli, form, to):
    members = [("a.sol", "c x\r\ns 60\r\n"), ("a.max", GRID), ("b.max", GRID), ("c.max", GRID), ("c.sol", "s 60")]
    Path("set").write_bytes(archive([*members, ("README", "words"), ("b.sol", "s 61")], form))
    assert cli("convert", "set", "out", "--to", to).code == 0
    outputs = [Path("out", name) for name in files_in("out") if not name.endswith(".sol")]
    found = [(path.stem, pivotcut.read(path).expected, pivotcut.read(path).shape) for path in outputs]
    assert found == [("a", 60, (1, 2)), ("b", 61, (1, 2)), ("c", 60, (1, 2))]
    assert [cli("solve", path).code for path in outputs] == [0, 1, 0]


def test_one_bad_member_does_not_lose_the_rest(cli):
    Path("set.tar").write_bytes(archive([("a.max", DIMACS), ("b.max", DIMACS[:-9]), ("c.max", DIMACS)]))
    assert cli("convert", "set.tar", "out").refused("set.tar::b.max", "cut off")
    assert files_in("out") == ["a.h5", "c.h5"]


@pytest.mark.parametrize("size", [1024, 1200, 1550])
def test_a_cut_off_archive_keeps_what_came_before_and_says_so(cli, size):
    Path("set.tar").write_bytes(archive([("a.max", DIMACS), ("b.max", DIMACS)])[:size])
    assert cli("convert", "set.tar", "out").refused("cut off")
    assert files_in("out") == ["a.h5"]


@pytest.mark.parametrize("form", ["tar", "zip"])
def test_no_member_leads_outside_the_target(cli, tmp_path_factory, monkeypatch, form):
    monkeypatch.chdir(tmp_path := tmp_path_factory.mktemp("t"))  # its name occurs twice in a path, so it is short
    names = ["../a.max", f"{tmp_path}/b.max", "x/../../c.max", "..\\d.max", "link/e.max"]
    Path("set").write_bytes(archive([(name, DIMACS) for name in names], form))
    Path("out").mkdir()
    if HAS_LINKS:
        Path("out/link").symlink_to(tmp_path)
        assert cli("convert", "set", "out").refused("leads out of")
        Path("out/link").unlink()
    else:
        assert cli("convert", "set", "out").code == 0
        Path("out/link/e.h5").unlink()
    assert [name for name in files_in(tmp_path) if not name.startswith("out/")] == ["set"]
    assert len(files_in("out")) == 4


def test_nothing_is_overwritten_without_force(cli):
    Path("a.max").write_text(DIMACS)
    Path("a.h5").write_text("mine")
    assert cli("convert", "a.max", "a.h5").refused("--force")
    assert Path("a.h5").read_text() == "mine"
    assert cli("convert", "a.max", "a.h5", "--force").code == 0
    assert cli("solve", "a.h5", "--json").json["energy"] == MINIMUM


def test_a_folder_keeps_its_tree_and_equal_stems_apart(cli):
    Path("in/deep").mkdir(parents=True)
    for name, text in {"a.max": DIMACS, "a.bk": IBFS, "deep/a.txt": THESIS, "deep/a.sol": "s 60", "x.md": "?"}.items():
        Path("in", name).write_text(text)
    Path("in/set.tgz").write_bytes(archive([("a.max.gz", gzip.compress(DIMACS.encode()))], "gz"))
    assert cli("convert", "in", "out").code == 0
    assert files_in("out") == ["a.h5", "a.max.h5", "deep/a.h5", "set/a.h5"]
    assert pivotcut.read("out/deep/a.h5").expected == MINIMUM


def test_an_energy_that_is_not_submodular_converts_where_it_can(cli):
    Path("a.txt").write_text(THESIS.replace("0 30 0 0", "2 0 1 2"))
    assert cli("convert", "a.txt", "a.parquet").code == 0
    assert cli("info", "a.parquet", "--json").json["submodular"] is False
    assert cli("convert", "a.txt", "a.max").refused("not submodular")
    assert files_in(".") == ["a.parquet", "a.txt"]


@pytest.mark.parametrize("flags", [(), ("--compact",), ("--to", "parquet"), ("--to", "dimacs"), ("--to", "mps")])
def test_several_sources_and_the_same_command_again(cli, flags):
    Path("a.tbz2").write_bytes(archive([("a.max", GRID), ("b.max", DIMACS), ("a.sol", "s 60")], "bz2"))
    Path("b.tbz2").write_bytes(archive([("a.max", DIMACS.replace("3 30", "3 3"))], "bz2"))
    command = ("convert", "a.tbz2", "b.tbz2", "a.tbz2", "out", *flags)
    assert cli(*command).out.endswith("converted 3, failed 0\n")
    lost = next(Path("out").glob("b.*"))
    lost.unlink()
    stamps = {path: path.stat().st_mtime_ns for path in Path("out").iterdir()}
    assert cli(*command)[:2] == (0, f"a.tbz2::b.max -> {lost}\nconverted 1, failed 0; 2 skipped as finished\n")
    assert cli("convert", "b.tbz2", "out", *flags).refused("differs from b.tbz2::a.max", "--force")
    assert {path: path.stat().st_mtime_ns for path in Path("out").iterdir() if path != lost} == stamps


def test_a_pattern_without_a_target_overwrites_nothing(cli):
    for name in "abc":
        Path(f"{name}.max").write_text(GRID)
    Path("a.sol").write_text("s 60")
    assert cli("convert", "a.max", "b.max", "c.max", "--force").refused("give a folder")
    assert Path("c.max").read_text() == GRID
    assert cli("convert", "a.max", "a.sol", "b.max", "out").code == 0 and pivotcut.read("out/a.h5").expected == 60
    assert cli("convert", "a.max", "out", "--compact").refused("differs")


@pytest.mark.parametrize("place", [1, 2])
def test_a_finished_file_gains_an_optimum_and_never_loses_one(cli, place):
    for optimum, code in ((None, 0), (60, 0), (61, 2), (None, 0)):
        members = [("a.max", DIMACS), ("b.max", DIMACS)]
        members[place:place] = [("a.sol", f"s {optimum}")] if optimum else []
        Path("set.tar").write_bytes(archive(members))
        assert cli("convert", "set.tar", "out").code == code
    assert pivotcut.read("out/a.h5").expected == 60
