"""Writing files so that a name never stands for less than a whole one."""

import contextlib
import errno
import hashlib
import itertools
import os
import secrets
import shutil
import stat
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from ..errors import InputError, OutputError, naming
from ..host.progress import after_each_step
from . import locks
from .paths import PARTIAL, as_path, real, shortened

T = TypeVar("T")
SECONDS_UNSYNCED = 0.25
_claims: set[tuple[int, int, Path]] = set()  # by process and thread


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


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, locks.Held]]:
    """The file that a path leads to, and a new empty one in its folder, which no more people can read.

    Writers take the first name that no living one has, so each clears what a killed one left.
    """
    target, mode = real(path), 0o666
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            raise OutputError("cannot write: it is a folder or a device; give the name of a file")
    for number in itertools.count():
        partial = target.with_name(f"{_partial_prefix(target)}{number:08x}{PARTIAL}")
        if held := locks.create_held(partial, mode & 0o777 | 0o600):
            try:
                yield target, held
            finally:
                held.remove()
            return


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A name on the same disk, for a file that is removed afterwards."""
    scratch = partial_name(path)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def require_writable(path: str | os.PathLike[str]) -> None:
    with writing(as_path(path)), _beside(Path(path)):
        pass


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuses if another process or thread is the file's writer."""
    target, held = real(path), None
    tag = hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]  # long names differ past the prefix
    lock, claim = (
        target.with_name(f"{_partial_prefix(target)}{tag}{PARTIAL}"),
        (os.getpid(), threading.get_ident(), target),
    )
    if claim in _claims:
        yield
        return
    with writing(path):
        try:
            if not (held := locks.create_held(lock, 0o666)):
                raise InputError("it is in use: another run is saving there; wait for that, or choose another file")
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):  # a full disk must not keep a run from its answer
                raise
    try:
        _claims.add(claim)
        yield
    finally:
        _claims.discard(claim)
        if held:
            held.remove()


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


def sync_handle(handle: int) -> None:
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise


def sync(path: Path) -> None:
    if os.name == "posix" or path.is_file():  # elsewhere a folder cannot be opened
        handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            sync_handle(handle)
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
    with writing(path), _beside(path) as (target, held):
        with _synced_as_it_grows(partial := held.path):
            yield partial
        sync(partial)
        _keep_access(target, partial)
        held.give_up_name(lambda whole: whole.replace(target))
        with contextlib.suppress(PermissionError):  # a folder that may be written and not listed
            sync(target.parent)


def remove_partials(path: Path) -> None:
    """Remove all that killed writers of `path` left behind. It lists the folder, so a command does it once."""
    target = real(path)
    prefix = _partial_prefix(target)
    with contextlib.suppress(OSError):
        for name in os.listdir(target.parent):
            if name.startswith(prefix) and name.endswith(PARTIAL) and len(name) == len(prefix) + 8 + len(PARTIAL):
                shutil.rmtree(target.parent / name, ignore_errors=True)
                locks.remove_if_abandoned(target.parent / name)


def by_suffix(path: Path, choices: Mapping[str, T], what: str) -> T:
    if path.suffix.lower() not in choices:
        with naming(path):
            raise InputError(f"the suffix picks the format of {what}; use one of {', '.join(choices)}")
    return choices[path.suffix.lower()]
