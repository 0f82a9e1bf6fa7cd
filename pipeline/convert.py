"""Converting a file, a folder or an archive of instances, one instance in memory at a time."""

import filecmp
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ..formats.access.archives import Progress
from ..formats.access.atomic import atomic, by_suffix, writing
from ..formats.access.partials import scratch_beside
from ..formats.access.paths import LeftOut, NameSet, allowed_name, files_under, is_folder_of_files, real, shortened
from ..formats.errors import InputError, naming, warnings_to
from ..formats.instances import catalog, published_optimum
from ..formats.instances.published_optimum import is_solution, optimum_beside, stem_of, uncompressed_name
from ..formats.model.arrays import Number
from ..formats.model.energy import Energy
from ..formats.stored.energy_columns import as_planes
from .jobs.job import is_same_instance

LONGEST_NAME = 240  # bytes, which leaves room for a number and a suffix


class Outcome(NamedTuple):
    source: str
    target: Path | None = None  # None with no error: it was no instance
    error: str | None = None
    was_finished: bool = False  # whether the target held this instance already


class _Converted(NamedTuple):
    source: str
    key: tuple[str, ...]
    target: Path
    energy: Energy


def choose_format(target: Path, name: str | None) -> tuple[str, bool]:
    """The format to write, and whether `target` is one file and not a folder."""
    if name is not None:
        aliases = {suffix[1:]: form for suffix, form in catalog.FORMAT_OF_SUFFIX.items()} | {
            key: key for key in catalog.SUFFIXES
        }
        if (chosen := (aliases | {"text": "thesis"}).get(name.lower().lstrip("."))) is None:
            raise InputError(f"--to {name} is no format that can be written; use one of {', '.join(catalog.SUFFIXES)}")
        return chosen, bool(target.suffix) and not os.path.isdir(target)
    if os.path.isdir(target) or not target.suffix:
        return "hdf5", False
    return by_suffix(target, catalog.FORMAT_OF_SUFFIX, "an instance"), True


def require_new(path: Path, force: bool) -> None:
    if os.path.exists(path) and not force:
        with naming(path):
            raise InputError("it exists already; add --force to overwrite it")


def _safe_parts(name: str) -> list[str]:
    """A member's name as folders and a file that stay inside the target, whatever the name holds."""
    parts = (part for part in re.split(r"[/\\]", name) if part.strip(". "))
    return [allowed_name(shortened(part, LONGEST_NAME)) for part in parts]


@dataclass
class Converter:
    target: Path
    format_name: str
    single: bool
    force: bool
    progress: Progress | None = None
    compact: bool = False

    def __post_init__(self) -> None:
        self.taken = NameSet()
        self.numbers: dict[tuple[Path, str], Iterator[int]] = {}
        if self.compact:
            catalog.require_compact_format(self.format_name)

    def _target_of(self, relative: PurePosixPath, inside: tuple[str, ...]) -> Path:
        if self.single:
            if self.taken:
                raise InputError(f"there are several instances, and {self.target} is one file; give a folder")
            return self.target
        # An archive in a folder, or in another archive, gets a folder of its own.
        names = [str(relative), *inside] if relative.name or not inside else list(inside)
        folders = [part for name in names[:-1] for part in _safe_parts(stem_of(name))]
        *more, leaf = _safe_parts(names[-1]) or ["instance"]
        folder, suffix = self.target.joinpath(*folders, *more), catalog.SUFFIXES[self.format_name][0]
        numbers = self.numbers.setdefault((folder, stem_of(leaf)), itertools.count(2))
        choices = itertools.chain((stem_of(leaf), uncompressed_name(leaf)), (f"{stem_of(leaf)}-{n}" for n in numbers))
        target = next(path for stem in choices if (path := folder / f"{stem}{suffix}") not in self.taken)
        if not real(target).is_relative_to(real(self.target)):
            raise InputError(f"{target} is a link that leads out of {self.target}; remove it")
        return target

    def _write_optimum(self, target: Path, optimum: Number) -> None:
        path = target.with_name(f"{stem_of(target.name)}.sol")
        if not (os.path.isfile(path) and not self.force and published_optimum.read_solution_file(path) == optimum):
            require_new(path, self.force)
            with atomic(path) as partial:
                partial.write_bytes(f"s {optimum!r}\n".encode())

    def _holds(self, target: Path, energy: Energy) -> bool:
        """Whether a file is what we would write. Ours are read back, since their bytes vary with the libraries."""
        if self.format_name not in catalog.OWN_FORMATS:
            with scratch_beside(target) as scratch:
                catalog.write_as(energy, scratch, self.format_name)
                return filecmp.cmp(scratch, target, shallow=False)
        try:
            stored, format_name = catalog.read_instance(target)
        except InputError:
            return False
        is_compact = self.compact and as_planes(energy) is not None
        return (
            (format_name, bool(stored.planes)) == (self.format_name, is_compact)
            and (stored.shape, stored.terminals) == (energy.shape, energy.terminals)
            and is_same_instance(stored, energy)
        )

    def _require_same(self, energy: Energy, converted: _Converted) -> None:
        with naming(converted.target), warnings_to(lambda text: None):
            if not (os.path.isfile(converted.target) and self._holds(converted.target, energy)):
                raise InputError(f"it exists already, and differs from {converted.source}; add --force to overwrite it")

    def _write(self, converted: _Converted, optimum: Number | None) -> Outcome:
        energy = converted.energy if optimum is None else converted.energy.annotated(expected=optimum)
        try:
            with writing(converted.target):
                converted.target.parent.mkdir(parents=True, exist_ok=True)
            was_finished = not self.force and os.path.exists(converted.target)
            if was_finished:
                self._require_same(energy, converted)
            else:
                with naming(converted.source):
                    catalog.write_as(energy, converted.target, self.format_name, self.compact)
            if energy.expected is not None and (was_finished or self.format_name not in catalog.OWN_FORMATS):
                self._add_optimum(converted.target, energy.expected)
        except InputError as error:
            return Outcome(converted.source, error=str(error))
        return Outcome(converted.source, converted.target, was_finished=was_finished)

    def _add_optimum(self, target: Path, optimum: Number) -> None:
        """To a target that is written already. Another optimum there is replaced only by force."""
        if self.format_name not in catalog.OWN_FORMATS:
            self._write_optimum(target, optimum)
        elif (stored := catalog.read(target)).expected != optimum:
            if stored.expected is not None:
                require_new(target, self.force)
            catalog.write_as(stored.annotated(expected=optimum), target, self.format_name, self.compact)

    def _read(self, entry: catalog.Entry, relative: PurePosixPath) -> _Converted:
        with naming(entry.name):
            _, read_rest = catalog.identify(entry.open(), entry.name)
            target = self._target_of(relative, entry.inside)
            self.taken.add(target)
            return _Converted(entry.name, entry.key, target, read_rest())

    def file(self, path: Path, relative: PurePosixPath | None) -> Iterator[Outcome]:
        """`relative` is the file's place in the folder that was given, or None if the file itself was."""
        optima: dict[tuple[str, ...], Number | None] = {}
        written: dict[tuple[str, ...], Path] = {}
        held: _Converted | None = None  # its `.sol` may be the next member

        def release() -> Iterator[Outcome]:
            nonlocal held
            if held:
                outcome = self._write(held, optima.get(held.key))
                if outcome.target:
                    written[held.key] = outcome.target
                held = None
                yield outcome

        with catalog.walk(path, self.progress) as entries:
            for entry in entries:
                try:
                    if entry.is_clutter:
                        yield Outcome(entry.name)
                    elif entry.is_solution:
                        optima[entry.key] = optimum = entry.read_optimum()
                        if entry.key in written and optimum is not None:
                            self._add_optimum(written[entry.key], optimum)
                    else:
                        yield from release()
                        held = self._read(entry, relative or PurePosixPath("" if entry.inside else path.name))
                        if not entry.inside:
                            optima[entry.key] = optimum_beside(path)
                except InputError as error:
                    left_out = entry.may_be_left_out(error, asked_for=relative is None)
                    yield Outcome(entry.name, error=None if left_out else str(error))
        yield from release()


def _files_of(source: Path, target: Path, left_out: LeftOut) -> list[tuple[Path, PurePosixPath | None]]:
    """Earlier outputs inside a folder are left out."""
    if not is_folder_of_files(source):
        return [(source, None)]
    apart = not real(source).is_relative_to(outputs := real(target))
    paths = (path for path in files_under(source, left_out) if not is_solution(path.name))
    paths = (path for path in paths if not (apart and real(path).is_relative_to(outputs)))
    return [(path, PurePosixPath(path.relative_to(source).as_posix())) for path in paths]


def sources_of(sources: list[Path], target: Path, left_out: LeftOut) -> list[tuple[Path, PurePosixPath | None]]:
    """The files to convert, each once, with its place in the folder that was given."""
    places: dict[Path, PurePosixPath | None] = {}
    for source in sources:
        for path, relative in _files_of(source, target, left_out):
            places.setdefault(path, relative)
    if len(sources) > 1:  # a pattern such as * names the solutions too, which are read with their instances
        places = {path: relative for path, relative in places.items() if not is_solution(path.name)}
    return list(places.items())


def convert(sources: list[tuple[Path, PurePosixPath | None]], converter: Converter) -> Iterator[Outcome]:
    for path, relative in sources:
        try:
            yield from converter.file(path, relative)
        except InputError as error:
            yield Outcome(str(path), error=str(error))
