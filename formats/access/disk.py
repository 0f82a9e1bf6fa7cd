"""Calls on files that differ between Linux, macOS, Windows and network file systems."""

import contextlib
import errno
import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
PAUSES = [0.001 * 1.5**attempt for attempt in range(16)]  # in seconds, between attempts on a file that is in use


def is_in_use(error: OSError) -> bool:
    """Windows and SMB refuse to rename, replace or remove an open file, and report that as a lack of permission."""
    return error.errno in (errno.EACCES, errno.EBUSY)


def patiently(call: Callable[..., T], *arguments: Any) -> T:
    """Virus scanners and indexers hold each new file open for a moment, so the call is tried for about a second."""
    for pause in PAUSES:
        try:
            return call(*arguments)
        except OSError as error:
            if not is_in_use(error):
                raise
        time.sleep(pause)
    return call(*arguments)


def sync_handle(handle: int) -> None:
    """Return once the file's data is on the disk."""
    if sys.platform == "darwin":  # whose fsync leaves the data in the drive's cache
        import fcntl

        with contextlib.suppress(OSError):  # not every file system has the stronger call
            fcntl.fcntl(handle, fcntl.F_FULLFSYNC)
            return
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise


def sync(path: Path) -> None:
    """Return once a file's data, or a folder's list of names, is on the disk."""
    if sys.platform == "win32":
        if path.is_dir():  # it cannot be opened
            return
        # A sync needs write access. In text mode, opening a file for that removes a final 0x1A from it.
        handle = patiently(os.open, path, os.O_RDWR | os.O_BINARY)
    else:
        handle = os.open(path, os.O_RDONLY)
    try:
        sync_handle(handle)
    finally:
        os.close(handle)
