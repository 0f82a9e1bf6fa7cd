"""Outputs that other programs have open, and file systems whose locks, names or syncs are unlike those of Linux."""

import contextlib
import contextvars
import errno
import os
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from batches import energies_in, write_grids
from oracles import random_grid
from samples import DIMACS, MINIMUM, archive
from systems import IGNORES_CASE, LINUX, WINDOWS

import pivotcut
from pivotcut.formats.access import disk, locks, paths
from pivotcut.formats.access.atomic import atomic, sole_writer
from pivotcut.formats.stored.batch_table import BatchTable, read_batch
from pivotcut.pipeline.batch import schedule
from pivotcut.pipeline.batch.worker import run_task

ENERGY = random_grid((20, 20))
COMMANDS = (
    "convert a.h5 a.h5 --force",
    "solve a.h5 --checkpoint b.h5 --log l.csv",
    "resume b.h5",
    "batch a.h5 -o t.csv",
)


@pytest.fixture(autouse=True)
def instance(cli, monkeypatch):
    monkeypatch.setattr(disk, "PAUSES", (0, 0))
    pivotcut.write(ENERGY, "a.h5")


def is_open(path):
    """Whether this process has the file open."""
    with contextlib.suppress(OSError):
        wanted = os.stat(path)
        for handle in os.listdir("/proc/self/fd" if LINUX else "/dev/fd"):
            with contextlib.suppress(OSError):
                if os.path.samestat(os.fstat(int(handle)), wanted):
                    return True
    return False


@pytest.fixture
def as_on_windows(monkeypatch):
    """An open file cannot be renamed, replaced or removed."""

    def guard(action):
        def guarded(*names, **options):
            if any(map(is_open, names)):
                raise PermissionError(errno.EACCES, "the file is in use")
            return action(*names, **options)

        return guarded

    for name in () if WINDOWS else ("replace", "unlink"):
        monkeypatch.setattr(os, name, guard(getattr(os, name)))


@pytest.fixture
def no_locks(monkeypatch):
    def refuse(handle):
        raise OSError(errno.ENOSYS, "no such call")

    monkeypatch.setattr(locks, "_lock", refuse)


def test_nothing_needs_an_open_file_renamed_or_removed(cli, as_on_windows):
    assert [cli(*command.split()).code for command in COMMANDS] == [0] * len(COMMANDS)
    assert sorted(os.listdir()) == ["a.h5", "b.h5", "l.csv", "t.csv"]


def test_a_result_waits_beside_an_open_one(cli, as_on_windows):
    Path("r.h5").write_text("old")
    with open("r.h5"):
        assert cli("solve", "a.h5", "-o", "r.h5").refused("has it open", "r.h5.pivotcut-new")
        with open("r.h5.pivotcut-new"):
            assert cli("solve", "a.h5", "-o", "r.h5").refused("r.h5.pivotcut-new2")
    assert Path("r.h5").read_text() == "old" and cli("verify", "a.h5", "r.h5.pivotcut-new").code == 0
    assert cli("solve", "a.h5", "-o", "r.h5").code == 0 and sorted(os.listdir()) == ["a.h5", "r.h5"]


def test_a_file_that_is_open_for_a_moment_is_replaced(monkeypatch, as_on_windows):
    with open("a.h5") as scanned:
        monkeypatch.setattr(disk, "time", SimpleNamespace(sleep=lambda seconds: scanned.close()))
        pivotcut.write(random_grid((2, 2)), "a.h5")
    assert pivotcut.read("a.h5").node_count == 4 and os.listdir() == ["a.h5"]


def test_an_open_checkpoint_costs_no_save(cli, as_on_windows):
    more = ("--max-pivots", 10, "--json")
    assert cli("solve", "a.h5", "--checkpoint", "run.h5", "--rule", "thesis", *more).json["pivots"] == 10
    with open("run.h5"):
        ran = cli("resume", "run.h5", *more)
    assert (ran.code, ran.json["pivots"]) == (3, 20) and "has it open" in ran.err
    ran = cli("resume", "run.h5", *more)
    assert ran.json["pivots"] == 30 and "run.h5.pivotcut-new is read" in ran.err
    assert sorted(os.listdir()) == ["a.h5", "run.h5"]


@pytest.mark.parametrize("closes_in_time", [True, False])
def test_a_batch_goes_on_while_a_viewer_has_its_table(cli, monkeypatch, as_on_windows, closes_in_time):
    def in_this_process(tasks, options, *rest):
        yield from (run_task(task, options, lambda: False) for task in tasks)
        if closes_in_time:
            viewer.close()

    monkeypatch.setattr(schedule, "run_locally", in_this_process)
    wanted = write_grids("in", [5, 6, 7])
    Path("t.parquet").touch()
    with open("t.parquet") as viewer:
        ran = cli("batch", "in", "-o", "t.parquet")
    assert ran.err.count("the batch goes on") == 1 and len(read_batch(Path("t.parquet"))) == 3
    if not closes_in_time:
        assert ran.refused("run the batch again")
        monkeypatch.setattr(schedule, "run_locally", lambda tasks, *rest: iter(tasks))
        ran = cli("batch", "in", "-o", "t.parquet")
    assert ran.code == 0 and energies_in("t.parquet") == wanted and sorted(os.listdir()) == ["a.h5", "in", "t.parquet"]


def test_no_locked_file_holds_data(cli, monkeypatch):
    """On SMB, a locked file cannot be read or written through another handle."""
    locked, lock, leave = [], locks._lock, locks.Lock.__exit__
    monkeypatch.setattr(locks, "_lock", lambda handle: lock(handle) or locked.append(handle))

    def leaving(held, *error):
        assert held.has_its_name() and not os.fstat(held.handle).st_size
        locked.remove(held.handle)
        leave(held, *error)

    monkeypatch.setattr(locks.Lock, "__exit__", leaving)
    assert [cli(*command.split()).code for command in COMMANDS] == [0] * len(COMMANDS) and not locked
    with BatchTable(Path("t.csv")) as table:
        table.due = float("inf")
        table.add(next(iter(table.rows.values())) | {"path": "another"})
        assert locked and len(read_batch(Path("t.csv"))) == 2


def test_without_locks_two_writers_each_finish_a_whole_file(no_locks):
    with atomic(Path("out")) as first, first.open("w") as file:
        print("first half", file=file, flush=True)
        with atomic(Path("out")) as second:
            second.write_text("other")
        assert Path("out").read_text() == "other"
        print("second half", file=file)
    assert Path("out").read_text() == "first half\nsecond half\n" and sorted(os.listdir()) == ["a.h5", "out"]


def test_locks_that_other_machines_do_not_see_never_publish_half_a_file(monkeypatch):
    monkeypatch.setattr(locks, "_lock", lambda handle: None)
    first, second = atomic(Path("out")), atomic(Path("out"))
    first_machine = contextvars.copy_context()
    first_machine.run(first.__enter__).write_text("whole")
    unfinished = second.__enter__()
    unfinished.write_text("ha")
    with pytest.raises(pivotcut.InputError, match="cannot write"):
        first_machine.run(first.__exit__, None, None, None)
    assert not Path("out").exists()
    unfinished.write_text("half and half")
    second.__exit__(None, None, None)
    assert Path("out").read_text() == "half and half"


def test_without_locks_a_killed_writers_files_go_after_a_day(cli, no_locks):
    left = [Path(".r.h5.00000000.partial"), Path(".r.h5.00000000-01234567.partial")]
    for path in left:
        path.touch()
    assert cli("solve", "a.h5", "-o", "r.h5").code == 0 and all(path.exists() for path in left)
    os.utime(left[0], (time.time() - 2 * locks.STALE_SECONDS,) * 2)
    assert cli("solve", "a.h5", "-o", "r.h5").code == 0 and sorted(os.listdir()) == ["a.h5", "r.h5"]


def test_without_locks_an_old_slot_is_taken_over_only_once(no_locks):
    (slot := Path(".out.00000000.partial")).touch()
    os.utime(slot, (0, 0))
    with atomic(Path("out")) as first, atomic(Path("out")):
        assert "00000000-" in first.name and first.exists()


def test_a_writer_that_gets_no_slot_still_writes(monkeypatch):
    monkeypatch.setattr(locks, "take", lambda path: None)
    pivotcut.write(ENERGY, "b.h5")
    assert pivotcut.read("b.h5").node_count == 400


def test_without_locks_a_second_run_is_warned_and_not_kept_out(cli, no_locks):
    assert cli("batch", "a.h5", "-o", "t.csv").err == ""
    with sole_writer(Path("t.csv")):
        ran = cli("batch", "a.h5", "-o", "t.csv")
    assert ran.code == 0 and "no locks" in ran.err


def test_a_final_byte_of_26_is_kept():
    with atomic(Path("out")) as partial:
        partial.write_bytes(b"\r\n\x1a")
    assert Path("out").read_bytes() == b"\r\n\x1a"


@pytest.mark.parametrize("has_full_sync", [True, False])
def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch, has_full_sync):
    calls = []

    def fcntl(handle, command):
        calls.append(command)
        if not has_full_sync:
            raise OSError(errno.ENOTSUP, "not here")

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC="full"))
    monkeypatch.setattr(os, "fsync", lambda handle: calls.append("plain"))
    disk.sync_handle(0)
    assert calls == (["full"] if has_full_sync else ["full", "plain"])


def test_a_member_in_a_folder_is_found_with_its_optimum(cli):
    Path("set.tar").write_bytes(archive([("data/a.max", DIMACS), ("data/a.sol", f"s {MINIMUM}\n"), ("b.max", DIMACS)]))
    assert cli("solve", "set.tar::data/a.max", "--json").json["expected"] == MINIMUM
    assert pivotcut.read(Path("set.tar::data/a.max")).expected == MINIMUM


def test_names_that_differ_in_case_never_overwrite_each_other(cli):
    Path("set.tar").write_bytes(archive([("A.max", DIMACS), ("a.max", DIMACS.replace("3 30", "3 3"))]))
    assert cli("convert", "set.tar", "out", "--force").code == 0
    assert sorted(pivotcut.solve(pivotcut.read(path)).energy for path in Path("out").iterdir()) == [33, MINIMUM]
    ran = cli("solve", "a.h5", "-o", "r.h5", "--checkpoint", "R.h5")
    assert ran.refused("two purposes") if IGNORES_CASE else ran.code == 0
    with BatchTable(Path("T.csv")):
        ran = cli("batch", "a.h5", "-o", "t.csv")
    assert ran.refused("another batch") if IGNORES_CASE else ran.code == 0


@pytest.mark.parametrize(
    ("name", "allowed"),
    [("a?<b>.max", "a__b_.max"), ("nul.max", "_nul.max"), ("COM1", "_COM1"), ("folder.", "folder_"), ("null", "null")],
)
def test_a_members_name_is_made_one_that_windows_allows(name, allowed):
    assert (paths.allowed_name(name, windows=True), paths.allowed_name(name, windows=False)) == (allowed, name)
