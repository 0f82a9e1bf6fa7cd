"""Files that belong to one process, and to nobody once it has died."""

import contextlib
import errno
import os
from pathlib import Path

_handles: set[int] = set()


def _forget_in_child() -> None:
    """A lock lasts while any copy of its handle does, so a forked child must not keep one."""
    for handle in _handles:
        os.dup2(blank := os.open(os.devnull, os.O_RDONLY), handle, inheritable=False)
        os.close(blank)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_in_child)


def _locked(handle: int, path: Path) -> bool:
    """Whether this handle holds the file that has this name now. Where there are no locks, every one does."""
    try:
        import fcntl

        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (ImportError, OSError) as error:
        if getattr(error, "errno", None) in (errno.EAGAIN, errno.EACCES):
            return False
    with contextlib.suppress(FileNotFoundError):
        return os.path.samestat(os.fstat(handle), os.lstat(path))
    return False


def remove_if_abandoned(path: Path) -> None:
    with contextlib.suppress(OSError):
        handle = os.open(path, os.O_RDWR | getattr(os, "O_NOFOLLOW", 0))
        try:
            if _locked(handle, path) and os.name == "posix":
                path.unlink()
        finally:
            os.close(handle)
        if os.name != "posix":  # there, a file that its writer has open cannot be removed
            path.unlink()


def create_held(path: Path, mode: int) -> int | None:
    """The handle of a new, empty file; or None if a living writer has that name."""
    remove_if_abandoned(path)
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode)
    except FileExistsError:
        return None
    if not _locked(handle, path):
        os.close(handle)
        return None
    _handles.add(handle)
    return handle


def release(handle: int, path: Path) -> None:
    """Remove the file, unless it was renamed, and then let go of it."""
    try:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(handle), os.lstat(path)):
                path.unlink()
    finally:
        _handles.discard(handle)
        os.close(handle)
