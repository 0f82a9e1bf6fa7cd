"""Running the command in processes of its own."""

import _thread
import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parent.parent
PIVOTCUT = [sys.executable, "-m", "pivotcut"]


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    def refused(self, *words):
        assert self.code == 2, self
        assert "Traceback" not in self.err
        for word in words:
            assert word in self.err, self.err
        return True


def start(*arguments, command=PIVOTCUT, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*map(str, command), *map(str, arguments)], **(pipes | options))


def finish(process):
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return Ran(process.returncode, out, err)


def run(*arguments, **options):
    return finish(start(*arguments, **options))


def wait_for(condition, process=None):
    """The deadline only ends a test that hangs."""
    deadline = time.monotonic() + 240
    while not (found := condition()):
        assert process is None or process.poll() is None, finish(process)
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return found


def threads_fall_to(count):
    """A thread that has done all its work still takes a moment to leave the interpreter."""
    for _ in range(1000):
        if _thread._count() <= count:
            return True
        time.sleep(0.002)
    return False
