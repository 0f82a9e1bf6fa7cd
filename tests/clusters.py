"""Dask processes that a test starts for itself, on loopback."""

import contextlib
import subprocess
import sys

import psutil
from commands import start


@contextlib.contextmanager
def dask(role, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    process = start(role, *arguments, *loopback, command=[sys.executable, "-m", "dask"], **quiet)
    try:
        yield process
    finally:
        for each in (*psutil.Process(process.pid).children(True), process) if process.poll() is None else ():
            each.kill()
        process.wait()
