"""Writing files so that a name never stands for less than a whole one."""

import contextlib
import errno
import os
import stat
import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from ..errors import InputError, NotReplacedError, OutputError, naming, warn
from ..host.progress import after_each_step
from . import locks
from .disk import is_in_use, patiently, sync
from .partials import lock_name, new_partial
from .paths import WAITING, NameSet, as_path, real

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


@contextlib.contextmanager
def _beside(path: Path) -> Iterator[tuple[Path, Path]]:
    """The file that a path leads to, and a new empty one beside it, which only the old one's readers may read."""
    target, mode = real(path), 0o666
    with contextlib.suppress(FileNotFoundError):
        if not stat.S_ISREG(mode := os.stat(path).st_mode):
            raise OutputError("cannot write: it is a folder or a device; give the name of a file")
    with new_partial(target, mode & 0o777 | 0o600) as partial:
        yield target, partial


def require_writable(path: str | os.PathLike[str]) -> None:
    with writing(as_path(path)), _beside(Path(path)):
        pass


def run_lock(path: Path, refusal: str) -> contextlib.AbstractContextManager[object]:
    """A lock that keeps other runs from the file. If another has it, an InputError gives the `refusal`."""
    with writing(path):
        try:
            lock = locks.take(lock_name(real(path)))
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise
            return contextlib.nullcontext()  # a full disk must not keep a run from its answer
        if not lock:
            raise InputError(refusal)
    if lock.predecessor is locks.Predecessor.MAYBE_ALIVE:
        warn(f"{path}: another run is writing there, or was killed; this file system has no locks to tell which")
    return lock


@contextlib.contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Refuses if another process or thread is the file's writer. One thread may enter it again."""
    claim = os.getpid(), threading.get_ident(), real(path)
    if claim in _claims:
        yield
        return
    with run_lock(path, "it is in use: another run is saving there; wait for that, or choose another file"):
        try:
            _claims.add(claim)
            yield
        finally:
            _claims.discard(claim)


def require_distinct(inputs: Iterable[Path], outputs: Iterable[Path | None]) -> None:
    """Each output must be writable, and must not be an input or another output under any link or spelling."""
    taken = list(inputs)
    for path in filter(None, outputs):
        if os.path.exists(path):
            is_taken = any(os.path.exists(other) and os.path.samefile(path, other) for other in taken)
        else:
            is_taken = real(path) in NameSet(map(real, taken))
        if is_taken:
            with naming(path):
                raise InputError(
                    "this file is given for two purposes, and one would overwrite the other; choose another"
                )
        taken.append(path)
        require_writable(path)


def _keep_access(target: Path, partial: Path) -> None:
    """Give a new file the owner, as far as we may, and the mode of the one that it replaces."""
    if not hasattr(os, "chown"):  # on Windows a file has its folder's access rules
        return
    with contextlib.suppress(OSError):  # there is none, or the file system has no modes
        old = target.stat()
        for owner in ((-1, old.st_gid), (old.st_uid, -1)):
            with contextlib.suppress(OSError):
                os.chown(partial, *owner)
        partial.chmod(stat.S_IMODE(old.st_mode))


def _synced_as_it_grows(path: Path) -> contextlib.AbstractContextManager[None]:
    """Nothing can interrupt a sync, so none may have gigabytes to write."""
    due = time.monotonic() + SECONDS_UNSYNCED

    def catch_up() -> None:
        nonlocal due
        if time.monotonic() >= due:
            sync(path)
            due = time.monotonic() + SECONDS_UNSYNCED

    return after_each_step(catch_up)


def _waiting_names(target: Path) -> list[Path]:
    """There are two, since the user may have opened the first as well."""
    return [target.with_name(target.name + suffix) for suffix in WAITING]


def _replace(target: Path, whole: Path) -> None:
    """If the target cannot be replaced, the new file waits beside it until the next write that succeeds."""
    try:
        patiently(os.replace, whole, target)
    except OSError as error:
        for waiting in _waiting_names(target) if is_in_use(error) and os.path.exists(target) else ():
            with contextlib.suppress(OSError):
                patiently(os.replace, whole, waiting)
                break
        else:
            raise
        raise NotReplacedError(
            f"cannot replace it: another program has it open, or it is protected; the new file is {waiting.name}"
        ) from None
    for waiting in _waiting_names(target):
        with contextlib.suppress(OSError):
            waiting.unlink()


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A file to fill, which is synced and takes the name `path` if all goes well, and is removed if not."""
    with writing(path), _beside(path) as (target, partial):
        with _synced_as_it_grows(partial):
            yield partial
        sync(partial)
        _keep_access(target, partial)
        _replace(target, partial)
        with contextlib.suppress(PermissionError):  # a folder that may be written and not listed
            sync(target.parent)


def newest(path: Path) -> Path:
    """The file itself, or a newer one that was to replace it while it was open."""
    with contextlib.suppress(OSError):
        present = [*filter(os.path.exists, _waiting_names(real(path))), path]
        return max(present, key=lambda each: each.stat().st_mtime_ns)
    return path


def remove_output(path: Path) -> None:
    """Remove a file, and any that waits to replace it. One that another program has open may stay."""
    for each in (path, *_waiting_names(real(path))):
        with contextlib.suppress(OSError):
            patiently(each.unlink)


def by_suffix(path: Path, choices: Mapping[str, T], what: str) -> T:
    if path.suffix.lower() not in choices:
        with naming(path):
            raise InputError(f"the suffix picks the format of {what}; use one of {', '.join(choices)}")
    return choices[path.suffix.lower()]
