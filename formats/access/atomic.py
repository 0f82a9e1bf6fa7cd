"""Writing files so that a name never stands for less than a whole one."""

import contextlib
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from ..errors import InputError, OutputError, naming
from ..progress import after_each_step
from .paths import PARTIAL, real, shortened

T = TypeVar("T")
SECONDS_UNSYNCED = 0.25


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's errors as a failure to write `path`."""
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            cause = os.strerror(error.errno).lower() if error.errno else error
            raise OutputError(f"cannot write: {cause}; choose another path or make room") from None


def _partial_prefix(target: Path) -> str:
    return f".{shortened(target.name, 100)}."


def partial_name(path: Path) -> Path:
    """A new name beside the file that a path leads to."""
    return real(path).with_name(f"{_partial_prefix(real(path))}{secrets.token_hex(4)}{PARTIAL}")


def _beside(path: Path) -> tuple[Path, Path]:
    """The file that a path leads to, and a new empty one in its folder, which no more people can read."""
    target, mode = real(path), 0o666
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            raise OutputError("cannot write: it is a folder or a device; give the name of a file")
    (partial := partial_name(target)).touch(mode & 0o777 | 0o600, exist_ok=False)
    return target, partial


def require_writable(path: str | os.PathLike[str]) -> None:
    with writing(Path(path)):
        _beside(Path(path))[1].unlink()


def require_distinct(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    """That each output can be written, and is no other of these files by any kind of link."""

    def identity(path: Path) -> object:
        return os.stat(path)[stat.ST_INO : stat.ST_DEV + 1] if os.path.exists(path) else real(path)

    taken = set(map(identity, inputs))
    for path in filter(None, outputs):
        if identity(path) in taken:
            with naming(path):
                raise InputError(
                    "this file is given for two purposes, and one would overwrite the other; choose another"
                )
        taken.add(identity(path))
        require_writable(path)


def _keep_access(target: Path, partial: Path) -> None:
    """Give a new file the owner, as far as we may, and the mode of the one that it replaces."""
    with contextlib.suppress(OSError):  # there is none, or the file system has no modes
        old = target.stat()
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError, AttributeError):
                os.chown(partial, *owner)
        partial.chmod(stat.S_IMODE(old.st_mode))


def sync(path: Path) -> None:
    if os.name == "posix" or path.is_file():  # elsewhere a folder cannot be opened
        handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _synced_as_it_grows(path: Path) -> contextlib.AbstractContextManager[None]:
    """Nothing can interrupt a sync, so no one of them may have gigabytes to write."""
    due = time.monotonic() + SECONDS_UNSYNCED

    def catch_up() -> None:
        nonlocal due
        if time.monotonic() >= due:
            sync(path)
            due = time.monotonic() + SECONDS_UNSYNCED

    return after_each_step(catch_up)


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A file to fill, which is synced and takes the name `path` if all goes well, and is removed if not."""
    with writing(path):
        target, partial = _beside(path)
        try:
            with _synced_as_it_grows(partial):
                yield partial
            sync(partial)
            _keep_access(target, partial)
            partial.replace(target)
            sync(target.parent)
        finally:
            partial.unlink(missing_ok=True)


def remove_partials(path: Path) -> None:
    """Remove what killed writers of `path` left behind."""
    target = real(path)
    prefix = _partial_prefix(target)
    for name in os.listdir(target.parent):
        if name.startswith(prefix) and name.endswith(PARTIAL) and len(name) == len(prefix) + 8 + len(PARTIAL):
            with contextlib.suppress(OSError):  # another writer has it open, or has just renamed it
                (shutil.rmtree if os.path.isdir(target.parent / name) else os.unlink)(target.parent / name)


def by_suffix(path: Path, choices: Mapping[str, T], what: str) -> T:
    if path.suffix.lower() not in choices:
        with naming(path):
            raise InputError(f"the suffix picks the format of {what}; use one of {', '.join(choices)}")
    return choices[path.suffix.lower()]
