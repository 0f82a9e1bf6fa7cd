"""The hidden files beside an output that is being written, and the removal of those that killed writers have left.

A writer of `out` locks the first free *slot*, `.out.00000000.partial`, and fills `.out.00000000-RANDOM.partial`. The
random part keeps two writers out of one file, also where locks do not work. The lock tells the living from the dead.
"""

import contextlib
import hashlib
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path

from . import locks
from .locks import Predecessor
from .paths import PARTIAL, folded, real, shortened

MAX_SLOTS = 100  # if all are taken, a writer goes on without one


def _prefix(target: Path) -> str:
    return f".{shortened(target.name, 100)}."


def _tagged(target: Path, tag: str) -> Path:
    return target.with_name(f"{_prefix(target)}{tag}{PARTIAL}")


def partial_name(path: Path) -> Path:
    """A new name beside the file that a path leads to. It has no lock, so `remove_partials` takes it for abandoned."""
    return _tagged(real(path), secrets.token_hex(4))


def lock_name(target: Path) -> Path:
    """The name of the lock that keeps a second run away from the target.

    The hash tells apart long names with one prefix. It ignores case, so the lock does so wherever the file system does.
    """
    return _tagged(target, hashlib.sha256(os.fsencode(folded(target.name))).hexdigest()[:12])


@contextlib.contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """A name on the same disk, for a file that is removed afterwards."""
    scratch = partial_name(path)
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def _listed(target: Path) -> list[tuple[str, Path]]:
    """Each hidden file or folder of a target, with its slot."""
    pattern = re.compile(rf"{re.escape(_prefix(target))}([0-9a-f]{{8}})(-[0-9a-f]+)?{re.escape(PARTIAL)}")
    with contextlib.suppress(OSError):
        matches = filter(None, map(pattern.fullmatch, os.listdir(target.parent)))
        return [(match[1], target.with_name(match[0])) for match in matches]
    return []


def _take_slot(target: Path, slot: str) -> locks.Lock | None:
    """None if a writer may be alive there. What a dead one has left is removed."""
    lock = locks.take(_tagged(target, slot))
    if lock and lock.predecessor is Predecessor.MAYBE_ALIVE:
        lock.close()
        return None
    if lock and lock.predecessor is Predecessor.DEAD:
        _remove_files_of(target, slot)
    return lock


def _remove_files_of(target: Path, slot: str) -> None:
    """All but the slot's lock, which the caller holds."""
    for own_slot, path in _listed(target):
        if own_slot == slot and path != _tagged(target, slot):
            with contextlib.suppress(OSError):
                path.unlink()


@contextlib.contextmanager
def new_partial(target: Path, mode: int) -> Iterator[Path]:
    """An empty file in the target's folder, which is removed at the end unless it was renamed."""
    for number in range(MAX_SLOTS):
        slot = f"{number:08x}"
        if lock := _take_slot(target, slot):
            break
    partial = _tagged(target, f"{slot}-{secrets.token_hex(4)}")
    with lock or contextlib.nullcontext():
        try:
            partial.touch(mode, exist_ok=False)
            yield partial
        finally:
            with contextlib.suppress(OSError):
                partial.unlink()


def remove_partials(path: Path) -> None:
    """Remove all that killed writers of `path` left behind. It lists the folder, so a command does it once."""
    target = real(path)
    for slot, partial in _listed(target):
        shutil.rmtree(partial, ignore_errors=True)
        with contextlib.suppress(OSError):
            if lock := _take_slot(target, slot):
                with lock:
                    _remove_files_of(target, slot)
