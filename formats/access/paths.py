"""Finding files as the system does, whatever their names and links."""

import contextlib
import os
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ..errors import InputError

PARTIAL = ".partial"  # ends the name of an output that is not whole yet
PENDING = ".journal"  # ends that of the rows that a batch has yet to put into its table
WAITING = (".pivotcut-new", ".pivotcut-new2")  # one is added to that of an output that could not replace an open file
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


def allowed_name(name: str, windows: bool = os.name == "nt") -> str:
    """A name for one new file or folder, with an underscore for what the system refuses or takes for a device."""
    if windows:
        name = re.sub(r'[<>"|?*]|[. ]$', "_", name)
        name = re.sub(r"(?i)^(?=(CON|CONIN\$|CONOUT\$|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]) *(\.|$))", "_", name)  # devices
    return re.sub(r"[\x00-\x1f:]", "_", name)


def folded(path: object) -> str:
    """The same text for names that differ only in case, or in how their accents are encoded."""
    return unicodedata.normalize("NFD", str(path)).casefold()


def _are_one_name(first: Path, second: Path) -> bool:
    """Whether the file system takes two spellings for one name. That is tried in the nearest folder that exists."""
    import tempfile

    if first == second:
        return True
    with contextlib.suppress(OSError, StopIteration):
        folder = next(filter(os.path.isdir, first.absolute().parents))
        with tempfile.TemporaryDirectory(PARTIAL, ".", folder) as trial:
            spellings = [(one, other) for one, other in zip(first.parts, second.parts, strict=True) if one != other]
            Path(trial, *(one for one, _ in spellings)).mkdir(parents=True)
            return Path(trial, *(other for _, other in spellings)).exists()
    return False


class NameSet:
    """Paths of files that need not exist. Most file systems of macOS and Windows take `A.h5` and `a.h5` for one."""

    def __init__(self, paths: Iterable[Path] = ()) -> None:
        self._by_folded: dict[str, list[Path]] = {}
        for path in paths:
            self.add(path)

    def add(self, path: Path) -> None:
        self._by_folded.setdefault(folded(path), []).append(path)

    def __contains__(self, path: Path) -> bool:
        return any(_are_one_name(path, other) for other in self._by_folded.get(folded(path), ()))

    def __bool__(self) -> bool:
        return bool(self._by_folded)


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
            elif path.name.endswith(WAITING):
                left_out(path, "it was to replace a file that was open; rename it to include it")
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
