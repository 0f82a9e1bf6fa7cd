"""Finding files as the system does, whatever their names and links."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import InputError

PARTIAL = ".partial"  # ends the name of an output that is not whole yet
PENDING = ".journal"  # ends that of the rows that a batch has yet to put into its table
LeftOut = Callable[[object, str], object]  # told a name, and why it is passed over


def as_path(given: Any, name: str = "the path") -> Path:
    if not isinstance(given, str | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"{name} must be a file's name, as a str or a Path, not {given!r}")
    return Path(os.fsdecode(given))


def real(path: str | os.PathLike[str]) -> Path:
    """`Path.resolve`, except that a loop of links is no error."""
    return Path(os.path.realpath(path))


def absolute(path: str | os.PathLike[str]) -> Path:
    """The same file from any folder. Links stay, except before a `..`, which leads up from where a link points."""
    parts = Path(path).absolute().parts
    end = max((place + 1 for place, part in enumerate(parts) if part == os.pardir), default=0)
    return real(Path(*parts[:end])).joinpath(*parts[end:]) if end else Path(*parts)


def shortened(name: str, max_bytes: int) -> str:
    """Names are limited in bytes, not in characters."""
    while len(os.fsencode(name)) > max_bytes:
        name = name[: min(len(name) - 1, max_bytes)]
    return name


def is_clutter(name: str) -> bool:
    """Hidden files, such as the ones that macOS puts into archives, and unfinished outputs."""
    path = PurePosixPath(name.replace("\\", "/"))
    return path.name.startswith(".") or "__MACOSX" in path.parts or name.endswith(PARTIAL)


def is_zarr(path: Path) -> bool:
    """Whether it is the folder of a Zarr group or array, in either version of that format."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))


def is_folder_of_files(path: Path) -> bool:
    """A Zarr folder is read as one file."""
    return os.path.isdir(path) and not is_zarr(path)


def files_under(top: Path, left_out: LeftOut) -> Iterator[Path]:
    """Each folder is entered once, by a link too. What cannot be opened is given as a file, to fail as one."""
    entered, folders = {real(top)}, [top]
    while folders:
        folder, below = folders.pop(), []
        try:
            names = sorted(os.listdir(folder))
        except OSError:
            yield folder
            continue
        for path in sorted((folder / name for name in names), key=os.path.islink):
            if path.name.startswith(".") and path.name.endswith((PARTIAL, PENDING)):
                continue
            if is_clutter(path.name):
                left_out(path, "it is hidden; name it by itself to include it")
            elif os.path.isfile(path) or not os.path.exists(path) or is_zarr(path):
                yield path
            elif not os.path.isdir(path):
                left_out(path, "it is a pipe or a device")
            elif real(path) in entered:
                left_out(path, "it leads to a folder that is read under another name")
            else:
                entered.add(real(path))
                below.append(path)
        folders += reversed(below)
