"""Each write, sync and rename of a command fails in turn: no file is torn, and running it again mends all."""

import errno
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from batches import energies_in
from systems import writes_through

import pivotcut
from pivotcut.formats.stored.result_files import read_certificate
from pivotcut.pipeline.batch import schedule
from pivotcut.pipeline.batch.worker import run_task

ENERGY = pivotcut.Energy.grid(np.random.default_rng(0).integers(0, 99, (12, 12, 2)), 20)
OUTPUTS = "-o out/result.h5 --log out/log.csv"
COMMANDS = {
    "solve": f"solve in/a.h5 {OUTPUTS} --checkpoint out/run.h5 --resume",
    "resume": f"resume out/run.h5 {OUTPUTS}",
    "convert": "convert in out --force",
    "batch": "batch in -o out/table.parquet --labels out --checkpoints out/saved",
}


class Faults:
    """Counts the calls, and fails the one that is due. A failing write leaves half of its bytes."""

    def __init__(self, monkeypatch):
        self.due = self.calls = 0
        faults = self

        class Disk(io.FileIO):
            def write(self, data):
                if faults.strikes():
                    super().write(memoryview(data).cast("B")[: len(data) // 2])
                    raise OSError(errno.ENOSPC, "full")
                return super().write(data)

        writes_through(Disk, monkeypatch)
        for name in ("fsync", "replace"):
            monkeypatch.setattr(os, name, self.failing(getattr(os, name)))

    def strikes(self):
        self.calls += 1
        return self.calls == self.due

    def failing(self, call):
        def guarded(*arguments):
            if self.strikes():
                raise OSError(errno.EIO, "broken")
            return call(*arguments)

        return guarded


def contents():
    """What each output says. Reading one that is torn raises."""
    found = {}
    for path in sorted(Path("out").rglob("[!.]*.*")):
        if path.name == "log.csv":
            found[path] = pivotcut.read_log(path)["objective"].to_pylist()[-1:]
        elif path.name == "run.h5" or path.parent.name == "saved":
            found[path] = pivotcut.Solver.load(path).run().energy
        elif path.name == "table.parquet":
            found[path] = energies_in(path)
        elif path.stem in "ab":
            found[path] = pivotcut.read(path).unary.tolist()
        else:
            found[path] = read_certificate(path).columns["labels"].tolist()
    return found


@pytest.mark.parametrize("name", COMMANDS)
def test_every_fault_is_survived(cli, monkeypatch, plain_sync, name):
    os.mkdir("in")
    pivotcut.write(ENERGY, "in/a.h5")
    pivotcut.write(ENERGY, "in/b.txt")
    in_this_process = lambda tasks, options, *rest: (run_task(task, options, lambda: False) for task in tasks)  # noqa: E731
    monkeypatch.setattr(schedule, "run_locally", in_this_process)
    faults = Faults(monkeypatch)

    def attempt(due):
        shutil.rmtree("out", ignore_errors=True)
        os.mkdir("out")
        faults.due = 0
        if name == "resume":
            pivotcut.Solver(ENERGY, start_label=1).run(9, checkpoint="out/run.h5", log="out/log.csv")
        faults.due, faults.calls = due, 0
        return cli(*COMMANDS[name].split())

    assert attempt(0).code == 0
    count, undisturbed = faults.calls, contents()
    for due in range(1, count + 1):
        ran, faults.due = attempt(due), 0
        assert ran.code == 0 or ran.err, due
        assert (ran.code == 0) <= (Path("out/result.h5") in contents()) or name in ("convert", "batch")
        if name in ("solve", "resume") and ran.code:
            assert "result.h5" in ran.err and "optimal" in ran.out, due
        contents()
        assert cli(*COMMANDS[name].split()).code == 0 and contents() == undisturbed, due
        assert not list(Path("out").rglob(".*")), due
    print(f"{name}: {count} faults survived")
    assert count >= 20
