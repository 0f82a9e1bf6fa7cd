"""Compiled code on disk. A file holds its own key and a checksum, so a damaged or misplaced one is only a miss."""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import Any

KERNELS = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
PREBUILT = os.path.join(KERNELS, "native", "prebuilt")  # filled while a wheel is built
_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_DIGEST_BYTES = 32


def _read(path: str) -> bytes | None:
    """Through this module's loader, which reads inside a zip file too."""
    try:
        return __spec__.loader.get_data(path)  # type: ignore[union-attr]
    except OSError:
        return None


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """The digest of a module of `kernels/`, and the modules that its imports may name."""
    if (source := _read(os.path.join(KERNELS, *module.split(".")) + ".py")) is None:
        return b"", []
    imported = []
    for dots, home, names in _IMPORT.findall(source):
        home = ".".join(filter(None, (*module.split(".")[: -len(dots)], home.decode())))
        is_package = not home or _read(os.path.join(KERNELS, *home.split("."), "__init__.py")) is not None
        imported += (
            [f"{home}.{name}".lstrip(".") for name in re.findall(r"\w+", names.decode())] if is_package else [home]
        )
    return hashlib.sha256(source).digest(), imported


@functools.cache
def source_digest(module: str) -> str:
    """Covers a module, the compiler, and all that those import, since helpers are inlined."""
    reached = [module, "native.compiler"]
    for name in reached:
        reached += [other for other in dict.fromkeys(_source(name)[1]) if other not in reached]
    return hashlib.sha256(b"".join(_source(name)[0] for name in reached)).hexdigest()


def key_of(function: Callable[..., Any], *details: object) -> str:
    """All that a function's code depends on: its source, the platform, and `details`."""
    source = source_digest(function.__module__.rpartition(".kernels.")[2])
    machine = os.uname().machine if hasattr(os, "uname") else os.environ.get("PROCESSOR_ARCHITECTURE")
    return " ".join(map(str, (function.__name__, source, sys.platform, machine, *details)))


def _folders() -> list[str]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [os.path.join(chosen, "pivotcut")]
    own = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # stays relative if there is no home
    return [os.path.join(KERNELS, "__pycache__"), *([os.path.join(own, "pivotcut")] if os.path.isabs(own) else [])]


def _file_name(key: str) -> str:
    return f"{key.split()[0]}-{hashlib.sha256(key.encode()).hexdigest()[:20]}.kernel"


def _seal(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + b"\0" + content).digest()


def stored(key: str) -> Iterator[bytes]:
    """The content of each whole file that was made for this key."""
    for folder in (PREBUILT, *_folders()):
        data = _read(os.path.join(folder, _file_name(key))) or b""
        if data[:_DIGEST_BYTES] == _seal(key, content := data[_DIGEST_BYTES:]):
            yield content


def store(key: str, content: bytes, folders: list[str] | None = None) -> None:
    """Into the first folder that takes it. If none does, the next process compiles again."""
    for folder in folders or _folders():
        partial = os.path.join(folder, f".{os.urandom(8).hex()}.partial")
        try:
            os.makedirs(folder, exist_ok=True)
            with open(partial, "xb") as file:
                file.write(_seal(key, content) + content)
            os.replace(partial, os.path.join(folder, _file_name(key)))
        except OSError:
            with contextlib.suppress(OSError):
                os.unlink(partial)
        else:
            return
