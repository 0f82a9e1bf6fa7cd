"""Stops, kills and damage, and outputs that belong to something else."""

import contextlib
import itertools
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr
from commands import ROOT, finish, start, wait_for
from grid_stores import contents, holds, memory_for, optimum, random_costs, stored, two_seeds, write_store
from systems import KILLED, STOP_SIGNALS, Terminal

import pivotcut
from pivotcut.formats.access.atomic import sole_writer
from pivotcut.pipeline.blocks import opening, rounds, tasks

UNARY, WEIGHTS = random_costs((16, 16))
WANTED = optimum(UNARY, WEIGHTS)
MEMORY = memory_for(256)  # four tiles of 4 x 16


@pytest.fixture(params=["out.h5", "out.zarr"])
def out(request, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return request.param


@pytest.fixture
def cut_tiles(monkeypatch):
    """Lists each tile as it gets its first cut."""
    tiles, plain = [], tasks.Tasks.cut_tile
    monkeypatch.setattr(tasks.Tasks, "cut_tile", lambda own, tile, costs: tiles.append(tile) or plain(own, tile, costs))
    return tiles


def go_on(out, unary=UNARY, weights=WEIGHTS, **options):
    return pivotcut.solve_blocks(unary, weights, out, **{"memory": MEMORY, "threads": 1} | options)


def one_step(out, **options):
    return go_on(out, time_limit=1e-9, **options)


@pytest.mark.parametrize("log", ["log.csv", "log.jsonl", "log.arrows"])
def test_calls_with_no_time_come_to_an_end_and_share_one_log(out, log, cut_tiles):
    assert go_on(out, time_limit=0, log=log).undecided == 256
    while (found := one_step(out, log=log)).status == "stopped":
        status, labels = stored(out)
        assert status == "stopped" and np.sum(labels == -1) == found.undecided and "time limit" in found.message
        with open(log, "ab") as file:
            file.write(b"12.")  # as a kill leaves it
    assert holds(out, WANTED) and found.energy == WANTED.energy and cut_tiles == [0, 1, 2, 3]
    rows = pivotcut.read_log(log).to_pydict()
    assert rows["status"].count("stopped") >= 5 and rows["status"][-1] == "optimal"
    assert rows["decided_share"] == sorted(rows["decided_share"]) == [1 - count / 256 for count in rows["undecided"]]
    assert rows["seconds"] == sorted(rows["seconds"])


def test_a_log_that_cannot_be_continued_is_refused_and_kept(out):
    one_step(out, log="log.csv")
    for text, words in ((Path("log.csv").read_text() + ",,,,,\n", "no seconds"), ("my,own\n", "not a log")):
        Path("log.csv").write_text(text)
        with pytest.raises(pivotcut.InputError, match=words):
            go_on(out, log="log.csv")
        assert Path("log.csv").read_text() == text


def test_an_end_between_any_two_writes_loses_no_stored_tile(out, monkeypatch, cut_tiles):
    """Every file takes its name by a rename, so the states before each rename are all that a kill can leave."""
    copies = itertools.count()

    def copying_first(rename):
        def act(*arguments):
            shutil.copytree("run", f"killed{next(copies)}", ignore=shutil.ignore_patterns("*.partial"))
            return rename(*arguments)

        return act

    os.mkdir("run")
    with monkeypatch.context() as patch, zarr.config.set({"async.concurrency": 1}):
        for name in ("replace", "rename"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        go_on(f"run/{out}")
    count = next(copies)
    assert count > 12
    for folder in (Path(f"killed{number}") for number in range(count)):
        if (folder / out).exists():
            assert stored(folder / out)[0] == "running" or holds(folder / out, WANTED)
        kept = len(list(folder.rglob("*.npz")))
        cut_tiles.clear()
        assert go_on(folder / out).energy == WANTED.energy and holds(folder / out, WANTED)
        in_hand = kept == 4  # a later round may have been writing to one
        assert len(cut_tiles) <= 4 - kept + in_hand and os.listdir(folder) == [out]


@pytest.mark.parametrize(("number", "code"), [(None, KILLED), (STOP_SIGNALS[1], 128 + STOP_SIGNALS[1])])
def test_the_same_command_goes_on_after_a_signal(out, cli, number, code):
    unary, weights = random_costs((96, 96))
    write_store("store.h5", unary, weights)
    command = ("solve", "store.h5", "--blocks", "--memory", memory_for(1024), "-o", out)
    terminal = Terminal(*command)
    wait_for(lambda: list(Path().glob("out.*/**/3.npz")), terminal.process)
    assert terminal.ended_by(number).code == code
    assert cli("info", out, "--json").json["status"] == "running"
    assert cli(*command).code == 0 and holds(out, optimum(unary, weights))
    assert sorted(os.listdir()) == [out, "store.h5"] and not list(Path().rglob("*.partial"))


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:-5])])
@pytest.mark.parametrize("kind", ["record", "labels"])
def test_a_tile_that_a_power_cut_has_damaged_is_cut_again(out, kind, damage, cut_tiles):
    for _ in range(4):
        one_step(out)
    patterns = {"record": "**/1.npz", "labels": "**/1.labels" if out == "out.h5" else "**/c/1/0"}
    (path,) = Path().glob(patterns[kind])
    damage(path)
    go_on(out)
    assert holds(out, WANTED) and cut_tiles == [0, 1, 2, 3, 1]


def changed(values, place):
    values = values.copy()
    values[place] += 1
    return values


OTHERS = {
    "unary": {"unary": changed(UNARY, (5, 12, 1))},
    "weight": {"weights": [WEIGHTS[0], changed(WEIGHTS[1], (5, 12))]},
    "seeds": {"seeds": changed(np.full((16, 16), -1), (5, 12))},
    "shape": {"unary": UNARY[:8], "weights": 1},
    "ties": {"ties": 1},
}


@pytest.mark.parametrize("calls", [2, 99])
def test_an_output_of_other_costs_is_refused_and_left_whole(out, calls, monkeypatch):
    monkeypatch.setattr(opening, "SAMPLE_TILES", 1)  # so the sample misses the change
    monkeypatch.setattr(opening, "SAMPLE_CELLS", 1)
    any(one_step(out, log="log.csv").status == "optimal" for _ in range(calls))
    before = contents(".")
    for change in OTHERS.values():
        with pytest.raises(pivotcut.InputError, match=f"^{out}.*: it holds a run (on other costs|with ties=0)"):
            go_on(out, log="log.csv", **change)
        assert contents(".") == before


def test_other_costs_are_noticed_in_tiles_that_are_not_cut_yet(out):
    one_step(out)
    with pytest.raises(pivotcut.InputError, match="other costs"):
        go_on(out, changed(UNARY, (15, 15, 0)))


def test_a_fault_that_is_mended_costs_no_tile(out, monkeypatch, cut_tiles):
    monkeypatch.setattr(opening, "SAMPLE_TILES", 1)
    monkeypatch.setattr(opening, "SAMPLE_CELLS", 1)
    with pytest.raises(pivotcut.InputError, match="nan"):
        go_on(out, np.where(changed(0 * UNARY, (15, 15, 0)), np.nan, UNARY))
    go_on(out, UNARY * 1.0)
    assert holds(out, WANTED) and cut_tiles == [0, 1, 2, 3, 3]


def test_a_finished_output_is_confirmed_and_not_written(out):
    go_on(out)
    before = contents(".")
    assert go_on(out).energy == WANTED.energy and contents(".") == before
    if out == "out.zarr":
        zarr.open_group(out)["labels"][3, 3] ^= 1
    else:
        with h5py.File(out, "r+") as file:
            file["labels"][3, 3] ^= 1
    with pytest.raises(pivotcut.InputError, match="labels that were changed"):
        go_on(out)


@pytest.mark.parametrize("make", [lambda path: write_store(path, UNARY, 1), lambda path: Path(path).write_text("mine")])
def test_a_file_of_the_user_is_never_replaced(out, make):
    make(out)
    before = contents(".")
    with pytest.raises(pivotcut.InputError, match="no run by blocks wrote it"):
        go_on(out)
    assert contents(".") == before


def test_going_on_with_too_little_memory_for_a_tile_says_how_much_is_needed(out):
    one_step(out)
    with pytest.raises(pivotcut.InputError, match="larger blocks than fit now; go on with --memory 0.00004"):
        go_on(out, memory=memory_for(63))


def test_a_second_run_on_one_output_is_refused(out):
    write_store("store.h5", UNARY, WEIGHTS)
    with sole_writer(Path(out)):
        assert finish(start("solve", "store.h5", "--blocks", "-o", out)).refused("in use")


def test_a_late_copy_of_a_first_cut_undoes_nothing(out, monkeypatch):
    calls, cut, price = [], tasks.Tasks.cut_tile, tasks.Tasks.price
    monkeypatch.setattr(tasks.Tasks, "cut_tile", lambda *call: calls.append(call) or cut(*call))
    monkeypatch.setattr(tasks.Tasks, "price", lambda own, tile: cut(*calls[tile]) and price(own, tile))
    go_on(out)
    assert holds(out, WANTED)


def test_a_task_of_an_earlier_call_writes_nothing(out, monkeypatch):
    calls, cut = [], tasks.Tasks.cut_tile
    monkeypatch.setattr(tasks.Tasks, "cut_tile", lambda *call: calls.append(call) or cut(*call))
    one_step(out)
    for path in Path().iterdir():
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    one_step(out, weights=1)
    before = contents(".")
    with pytest.raises(pivotcut.InputError, match="taken it over"):
        cut(*calls[0])
    assert contents(".") == before


def test_labels_that_a_user_has_filled_in_for_a_look_are_not_believed(out):
    for _ in range(4):
        one_step(out)
    with contextlib.nullcontext(zarr.open_group(out)) if out == "out.zarr" else h5py.File(out, "r+") as group:
        group["labels"][...] = group["labels"][...].clip(0)
    go_on(out)
    assert holds(out, WANTED)


def test_labels_that_vanish_during_a_run_end_it_and_come_back(out, monkeypatch):
    unary, weights, seeds = two_seeds()
    cut_pieces = rounds.Rounds._cut_pieces

    def after_a_cleaner(own):
        for path in (*Path().glob("**/c/1/0"), *Path().glob("**/1.labels")):
            path.unlink()
        return cut_pieces(own)

    with monkeypatch.context() as patch, pytest.raises(pivotcut.InputError, match="have gone"):
        patch.setattr(rounds.Rounds, "_cut_pieces", after_a_cleaner)
        go_on(out, unary, weights, seeds=seeds)
    go_on(out, unary, weights, seeds=seeds)
    assert holds(out, optimum(unary, weights, seeds))


def test_a_stopped_output_without_its_work_is_left_whole(out):
    one_step(out)
    shutil.rmtree(next(Path().rglob("*unfinished")))
    before = contents(".")
    with pytest.raises(pivotcut.InputError, match="unfinished is missing"):
        go_on(out)
    assert contents(".") == before


def test_what_a_user_has_put_into_or_beside_an_hdf5_output_is_kept(tmp_path, cli):
    out = tmp_path / "out.h5"
    one_step(out)
    with pytest.raises(pivotcut.InputError, match=r"with its folder out.h5.unfinished"):
        go_on(out, weights=1)
    with h5py.File(out, "r+") as file:
        file["labels"].attrs["spacing"] = 2
    with pytest.raises(pivotcut.InputError, match="spacing has been added"):
        go_on(out)
    with h5py.File(out, "r+") as file:
        file["notes"] = [1]
    with pytest.raises(pivotcut.InputError, match="notes has been added"):
        go_on(out)
    assert cli("info", out, "--json").json["status"] == "stopped"
    go_on(tmp_path / "done.h5")
    (tmp_path / "done.h5.unfinished/mine").mkdir(parents=True)
    go_on(tmp_path / "done.h5")
    assert (tmp_path / "done.h5.unfinished/mine").exists()


@pytest.mark.parametrize("name", ["finished.h5", "finished.zarr", "stopped.h5", "stopped.zarr"])
def test_outputs_of_version_1_open_and_go_on(name, cli, cut_tiles):
    shutil.copytree(ROOT / "tests/version1-blocks", ".", dirs_exist_ok=True)
    assert cli("info", name, "--json").json["status"] == ("stopped" if "stopped" in name else "optimal")
    for log in ("log.csv", "log.jsonl", "log.arrows"):
        assert pivotcut.read_log(log)["status"][-1].as_py() in ("stopped", "optimal")
    wanted = pivotcut.solve(pivotcut.read("store.h5"))
    assert (
        cli("solve", "store.h5", "--blocks", "-o", name, "--json", "--log", "log.csv").json["energy"] == wanted.energy
    )
    assert holds(name, wanted) and not cut_tiles
