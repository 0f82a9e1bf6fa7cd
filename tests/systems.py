"""What differs between Linux, macOS and Windows. A test that needs one of them says so with a mark from here."""

import io
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from commands import finish, start

from pivotcut.formats.stored import hdf5

WINDOWS, LINUX = sys.platform == "win32", sys.platform == "linux"
KILLED = 1 if WINDOWS else -signal.SIGKILL  # the exit code after `Popen.kill`
STOP_SIGNALS = [signal.SIGINT, *([signal.SIGBREAK] if WINDOWS else [signal.SIGTERM, signal.SIGHUP])]

# Joins the console of a process, and presses Ctrl-C or Ctrl-Break there once it is told which.
KEYBOARD = """
import ctypes, signal, sys
system = ctypes.windll.kernel32
key = int(sys.stdin.readline())
system.FreeConsole()
assert system.AttachConsole(int(sys.argv[1]))
for number in (signal.SIGINT, signal.SIGBREAK):
    signal.signal(number, lambda *details: None)
if not system.GenerateConsoleCtrlEvent(key, 0):
    # Wine cannot send Ctrl-Break. This does what Windows would: it starts a handler's thread in each process.
    handler, processes = ctypes.WinDLL("kernelbase").CtrlRoutine, (ctypes.c_ulong * 64)()
    for pid in processes[: system.GetConsoleProcessList(processes, 64)]:
        system.CreateRemoteThread(system.OpenProcess(0x1FFFFF, False, pid), None, 0, handler, key, 0, None)
"""


def _folder_allows(trial):
    with tempfile.TemporaryDirectory() as folder:
        try:
            return trial(Path(folder))
        except (OSError, UnicodeError):
            return False


def _has_links(folder):
    (folder / "link").symlink_to(folder)
    return (folder / "link").is_symlink()


def can_be_named(name):
    """Windows allows no control characters and no `*`, and macOS no bytes that are not UTF-8."""
    return _folder_allows(lambda folder: (folder / name).touch() or os.listdir(folder) == [name])


HAS_LINKS = _folder_allows(_has_links)
IGNORES_CASE = _folder_allows(lambda folder: (folder / "a").touch() or (folder / "A").exists())
needs_links = pytest.mark.skipif(not HAS_LINKS, reason="this user cannot make symbolic links")


def only_on_linux(subject):
    return pytest.mark.skipif(not LINUX, reason=f"only Linux has {subject}")


def not_on_windows(subject):
    return pytest.mark.skipif(WINDOWS, reason=f"Windows has no {subject}")


def native(name):
    """A relative path, and any member after its `::`, as the system writes it."""
    path, separator, member = name.partition("::")
    return path.replace("/", os.sep) + separator + member


def writes_through(disk, monkeypatch):
    """Has a subclass of FileIO write all our binary files."""
    plain_open = Path.open

    def opened(path, mode="r", buffering=-1, **options):
        if "b" not in mode or mode == "rb":
            return plain_open(path, mode, buffering, **options)
        file = disk(path, mode.replace("b", ""))
        return file if buffering == 0 else (io.BufferedRandom if "+" in mode else io.BufferedWriter)(file)

    monkeypatch.setattr(Path, "open", opened)
    monkeypatch.setattr(hdf5, "_PatientFile", type("Patient", (hdf5._PatientFile, disk), {}))


class Terminal:
    """A command in a terminal of its own, where a signal reaches its whole process group, as Ctrl-C does."""

    def __init__(self, *arguments, **options):
        own = {"creationflags": subprocess.CREATE_NO_WINDOW} if WINDOWS else {"start_new_session": True}
        self.process = start(*arguments, **own, **options)
        if WINDOWS:  # it starts now, so as to be quick later
            self.keyboard = start("-c", KEYBOARD, self.process.pid, command=[sys.executable], stdin=subprocess.PIPE)

    def ended_by(self, number):
        """The outcome after that signal, or after a kill for None."""
        if number is None:
            self.process.kill()
        elif WINDOWS:
            print(int(number == signal.SIGBREAK), file=self.keyboard.stdin, flush=True)
        else:
            os.killpg(self.process.pid, number)
        return self.ended()

    def ended(self):
        try:
            return finish(self.process)
        finally:
            if WINDOWS:
                self.keyboard.kill()
                self.keyboard.communicate()
