"""Compiled code on disk. A file holds its own key and a checksum, so a damaged or misplaced one is only a miss."""

import contextlib
import functools
import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import SourceFileLoader
from typing import Any

from .stamps import KERNELS, has_changed

PREBUILT = os.path.join(KERNELS, "compiler", "prebuilt")  # filled while a wheel is built
_IMPORT = re.compile(rb"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_DIGEST_BYTES = 32


def _read(path: str) -> bytes | None:
    """Through this module's loader, which reads inside a zip file too."""
    try:
        return __spec__.loader.get_data(path)  # type: ignore[union-attr]
    except OSError:
        return None


@functools.cache
def _exists(path: str) -> bool:
    return _read(path) is not None


def _path_of(module: str) -> str:
    return os.path.join(KERNELS, *module.split(".")) + ".py"


def _imports(module: str, source: bytes) -> list[str]:
    """The modules that a module's imports may name."""
    imported = []
    for dots, relative, names in _IMPORT.findall(source):
        package = module.split(".")[: -len(dots)]
        home = ".".join(filter(None, (*package, relative.decode())))
        is_package = not home or _exists(_path_of(f"{home}.__init__"))
        if is_package:
            imported += [f"{home}.{name}".lstrip(".") for name in re.findall(r"\w+", names.decode())]
        else:
            imported.append(home)
    return imported


@functools.cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """The digest of a module of `kernels/`, and the modules that its imports may name."""
    path = _path_of(module)
    source = _read(path)
    if has_changed(path):
        # Nothing tells which version was imported, so the digest is one that no stored code has.
        return os.urandom(_DIGEST_BYTES), []
    if source is None:
        return b"", []
    return hashlib.sha256(source).digest(), _imports(module, source)


def _reached(module: str) -> list[str]:
    """A module, the compiler, and all that those import, since helpers are inlined."""
    reached = [module, "compiler.translate"]
    for name in reached:
        reached += [other for other in dict.fromkeys(_source(name)[1]) if other not in reached]
    return reached


@functools.cache
def source_digest(module: str) -> str:
    return hashlib.sha256(b"".join(_source(name)[0] for name in _reached(module))).hexdigest()


def _module_of(function: Callable[..., Any]) -> str:
    return function.__module__.rpartition(".kernels.")[2]


def key_of(function: Callable[..., Any], *details: object) -> str:
    """All that a function's code depends on: its source, the platform, and `details`."""
    source = source_digest(_module_of(function))
    machine = os.uname().machine if hasattr(os, "uname") else os.environ.get("PROCESSOR_ARCHITECTURE")
    return " ".join(map(str, (function.__name__, source, sys.platform, machine, *details)))


@functools.cache
def _has_stale_bytecode(module: str) -> bool:
    """Python keeps a module's bytecode after an edit within the same second that leaves its size as it was."""
    loader = SourceFileLoader(module, _path_of(module))
    try:
        return loader.get_code(module) != loader.source_to_code(loader.get_data(loader.path), loader.path)
    except OSError:  # the name is no module, or the package is in a zip file
        return False
    except SyntaxError:  # the source is being edited
        return True


def matches_key(function: Callable[..., Any]) -> bool:
    """Whether this process has imported just the sources that are in the function's key.

    Ask after compiling, since the compiler's own modules are imported only then.
    """
    return not any(has_changed(_path_of(name)) or _has_stale_bytecode(name) for name in _reached(_module_of(function)))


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
