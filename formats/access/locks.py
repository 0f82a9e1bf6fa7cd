"""Files that belong to one process, and to nobody once it has died."""

import contextlib
import errno
import os
from collections.abc import Callable
from pathlib import Path

_handles: set[int] = set()


def _forget_in_child() -> None:
    """A lock lasts while any copy of its handle does, so a forked child must not keep one."""
    for handle in _handles:
        os.dup2(blank := os.open(os.devnull, os.O_RDONLY), handle, inheritable=False)
        os.close(blank)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_child)


def _locks(handle: int) -> bool:
    """Where there are no locks, every handle may go ahead."""
    try:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        return getattr(error, "errno", None) not in (errno.EAGAIN, errno.EACCES)
    return True


def _has_name(handle: int, path: Path) -> bool:
    with contextlib.suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(handle), os.lstat(path))
    return False


class Held:
    """An open, locked file."""

    def __init__(self, path: Path, handle: int) -> None:
        self.path, self.handle = path, handle
        _handles.add(handle)

    def close(self) -> None:
        if self.handle >= 0:
            _handles.discard(self.handle)
            handle, self.handle = self.handle, -1
            os.close(handle)

    def give_up_name(self, act: Callable[[Path], object]) -> None:
        """Rename or remove it while it is locked, unless the system cannot do that to an open file."""
        try:
            act(self.path)
        except PermissionError:
            self.close()
            act(self.path)
        self.close()

    def remove(self) -> None:
        """Unless it was renamed."""
        with contextlib.closing(self), contextlib.suppress(OSError):
            if self.handle >= 0 and _has_name(self.handle, self.path):
                self.give_up_name(Path.unlink)


def _held(path: Path, flags: int, mode: int) -> Held | None:
    held = Held(path, os.open(path, os.O_RDWR | getattr(os, "O_NOFOLLOW", 0) | flags, mode))
    if _locks(held.handle) and _has_name(held.handle, path):
        return held
    held.close()
    return None


def open_held(path: Path) -> Held | None:
    """A file to read and append to, which is created if it is missing; or None if a living writer has it."""
    return _held(path, os.O_CREAT | os.O_APPEND, 0o666)


def remove_if_abandoned(path: Path) -> None:
    with contextlib.suppress(OSError):
        if held := _held(path, 0, 0):
            held.remove()


def create_held(path: Path, mode: int) -> Held | None:
    """A new, empty file; or None if a living writer has that name."""
    remove_if_abandoned(path)
    try:
        return _held(path, os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        return None
