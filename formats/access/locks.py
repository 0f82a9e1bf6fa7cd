"""Lock files, which belong to one process, and to nobody once it has died.

A lock file holds no data, because on Windows and SMB a lock keeps every other handle from reading and writing.

Locking libraries do not serve us. Where a file system has no locks, they let a marker file stand for one, and the
marker of a job that was killed on another machine then keeps its successor out.
"""

import contextlib
import enum
import errno
import os
import sys
import time
from pathlib import Path
from typing import Self

from .disk import patiently

STALE_SECONDS = 24 * 3600  # where there are no locks, the holder of a lock file that is older counts as dead
_FLAGS = getattr(os, "O_NOFOLLOW", 0) | getattr(os, "O_BINARY", 0)
_handles: set[int] = set()


def _forget_in_child() -> None:
    """A lock lasts while any copy of its handle does, so a forked child must not keep one."""
    for handle in _handles:
        os.dup2(blank := os.open(os.devnull, os.O_RDONLY), handle, inheritable=False)
        os.close(blank)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_child)


class Predecessor(enum.Enum):
    """What is known of whoever had a lock file before us. One who ended properly has removed the file."""

    NONE = enum.auto()
    DEAD = enum.auto()
    MAYBE_ALIVE = enum.auto()  # after `take`, this means that the file system has no locks


def _lock(handle: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


class Lock:
    """As a context manager, it removes its file at the end."""

    def __init__(self, path: Path, handle: int, predecessor: Predecessor) -> None:
        self.path = path
        self.handle = handle
        self.predecessor = predecessor
        _handles.add(handle)

    def acquire(self) -> bool:
        """False if a living holder has the lock. Where there are no locks, it is True, and `predecessor` tells more."""
        try:
            _lock(self.handle)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return False
            if time.time() - os.fstat(self.handle).st_mtime < STALE_SECONDS:
                return True
            with contextlib.suppress(OSError):
                os.utime(self.path)  # or the next process would take us for dead too
        if self.predecessor is Predecessor.MAYBE_ALIVE:
            self.predecessor = Predecessor.DEAD
        return True

    def has_its_name(self) -> bool:
        """False if the file has been removed since it was opened."""
        with contextlib.suppress(OSError):
            return os.path.samestat(os.fstat(self.handle), os.lstat(self.path))
        return False

    def close(self) -> None:
        """Without removing the file."""
        _handles.discard(self.handle)
        os.close(self.handle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """The file is removed while it is locked, or else a successor could lock it first.

        Windows and SMB may refuse to remove an open file, so there we close it first. If a successor has opened it
        meanwhile, the removal fails again, as it should.
        """
        try:
            if self.has_its_name():
                self.path.unlink()
        except OSError:
            self.close()
            with contextlib.suppress(OSError):
                self.path.unlink()
        else:
            self.close()


def _opened(path: Path) -> Lock | None:
    """Not locked yet. None if the file exists and cannot be opened."""
    with contextlib.suppress(FileExistsError):
        handle = patiently(os.open, path, _FLAGS | os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
        return Lock(path, handle, Predecessor.NONE)
    for access in (os.O_RDWR | os.O_CREAT, os.O_RDONLY):  # another user's file may only be readable
        with contextlib.suppress(OSError):
            return Lock(path, os.open(path, _FLAGS | access, 0o666), Predecessor.MAYBE_ALIVE)
    return None


def take(path: Path) -> Lock | None:
    """The lock of that name, without waiting. None if another holds it or is just removing it, or it is unreadable."""
    lock = _opened(path)
    if lock and not (lock.acquire() and lock.has_its_name()):
        lock.close()
        return None
    return lock
