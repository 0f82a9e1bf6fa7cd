"""Reading an instance from any file, and writing one in the format that a suffix names."""

import collections
import contextlib
import os
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...kernels.lattice import MAX_PLANES
from ..access.archives import Member, Progress, member_name, members, split_member
from ..access.atomic import atomic, by_suffix
from ..access.paths import as_path, is_clutter
from ..arrays import Number
from ..energy import Energy
from ..errors import InputError, NotAnInstanceError, naming, warn
from ..stored.energy_columns import as_planes, store_energy, store_planes
from ..stored.hdf5 import write_hdf5
from ..stored.schema import CHECKPOINT_MAGIC, ENERGY, RESULT_TEXT_START, Stored
from .detect import identify
from .dimacs import write_dimacs
from .published_optimum import (
    is_solution,
    read_solution,
    read_solution_file,
    solution_beside,
    stem_of,
    uncompressed_name,
)
from .thesis_text import write_thesis_text
from .uai import EVIDENCE, warn_of_evidence

# The first suffix of each format is the one that we give to files.
SUFFIXES = {
    "hdf5": (".h5", ".hdf5"),
    "arrow": (".arrow", ".feather"),
    "parquet": (".parquet",),
    "dimacs": (".max", ".dimacs", ".dmx", ".dmf"),
    "thesis": (".txt", ".qpbo"),
    "mps": (".mps",),
    "mps-reduced": (".mps",),
}
FORMAT_OF_SUFFIX = {suffix: name for name, suffixes in reversed(SUFFIXES.items()) for suffix in suffixes}
_INSTANCE_SUFFIXES = {*FORMAT_OF_SUFFIX, ".bk", ".bbk", ".bq", ".uai", ".lg", ".dat", ".inp"} - {".mps"}
_ARCHIVE_SUFFIXES = {".tar", ".tbz2", ".tbz", ".tgz", ".txz", ".zip"}
_PROSE = ("readme", "license", "licence", "copying", "notes", "changelog")
OWN_FORMATS = ("hdf5", "arrow", "parquet")
OTHER_FILES = (CHECKPOINT_MAGIC, RESULT_TEXT_START)


class Instance(NamedTuple):
    energy: Energy
    format: str


def claims_to_be_instance(name: str) -> bool:
    """Whether unknown content under this name is a fault, and not just some other file in the same folder."""
    path = PurePosixPath(uncompressed_name(name).lower())
    return path.suffix in _INSTANCE_SUFFIXES | _ARCHIVE_SUFFIXES and not path.name.startswith(_PROSE)


def solution_key(inside: tuple[str, ...]) -> tuple[str, ...]:
    """What an archive's instance and its `.sol` have in common."""
    return (*inside[:-1], stem_of(inside[-1]).removeprefix("./")) if inside else ()


def read_member(member: Member, name: str) -> Instance:
    with naming(name):
        format_name, read_rest = identify(member.open(), name)
        return Instance(read_rest(), format_name)


def read_instance(path: Path, progress: Progress | None = None) -> Instance:
    """The one instance in a file or an archive, or `archive::member`, with the optimum of its `.sol`."""
    (path, wanted), seen = split_member(path), collections.Counter[str]()
    found: dict[tuple[str, ...], Instance] = {}
    solutions: dict[tuple[str, ...], Number | None] = {}
    with naming(path), contextlib.closing(members(path, progress)) as contents:
        for member in contents:
            name = member_name(path, member.inside)
            if member.inside and is_clutter(member.inside[-1]):
                continue
            try:
                with naming(name):
                    if member.inside and is_solution(member.inside[-1]):
                        if not wanted or solution_key(member.inside)[-1] in wanted:
                            solutions[solution_key(member.inside)] = read_solution(member.open(), name)
                        continue
                    seen[own := str(PurePosixPath("::".join(member.inside)))] += 1
                    if wanted and str(PurePosixPath(wanted)) != own + f"::{seen[own]}" * (seen[own] > 1):
                        continue
                    if member.inside and member.inside[-1].lower().endswith(EVIDENCE):
                        warn_of_evidence(member.open(), name)
                        continue
                    format_name, read_rest = identify(member.open(), name)
                    if found:
                        raise InputError(
                            "the archive holds several instances; name one as ARCHIVE::MEMBER, "
                            "or use 'pivotcut convert' or 'pivotcut batch'"
                        )
                    found[solution_key(member.inside)] = Instance(read_rest(), format_name)
            except NotAnInstanceError:
                if not member.inside or claims_to_be_instance(member.inside[-1]):
                    raise
        if not found:
            raise InputError("the archive holds no instance" + f" named {wanted}" * bool(wanted))
    ((key, (energy, format_name)),) = found.items()
    beside = None if key in solutions or wanted else solution_beside(path)
    expected = read_solution_file(beside) if beside else solutions.get(key)
    return Instance(energy if expected is None else energy.annotated(expected=expected), format_name)


def read(path: str | os.PathLike[str]) -> Energy:
    """The energy in a file of any supported format, which is told from the content.

    Parameters
    ----------
    path : path
        It may be compressed, an archive with one instance, or `archive::member`.

    Returns
    -------
    Energy

    Raises
    ------
    InputError
        If the file is missing, damaged or no instance. The message names the line.

    Examples
    --------
    >>> pivotcut.write(pivotcut.Energy([[0, 5], [4, 0]], [[0, 1]], [[0, 3, 3, 0]]), "pair.txt")
    >>> pivotcut.read("pair.txt").unary.tolist()
    [[0, 5], [4, 0]]
    """
    return read_instance(as_path(path)).energy


def _stored(energy: Energy, path: Path, compact: bool) -> Stored:
    if compact and (planes := as_planes(energy)):
        return store_planes(energy, planes)
    if compact:
        warn(
            f"{path}: written with edge columns, since a compact file needs a lattice: capacities only, no repeated "
            f"pair, and at most {MAX_PLANES} values of |head − tail|, each used by many nodes"
        )
    return store_energy(energy)


def require_compact_format(format_name: str) -> None:
    if format_name not in OWN_FORMATS:
        raise InputError(f"only HDF5, Arrow and Parquet have a compact form, not {format_name}; choose one of those")


def write_as(energy: Energy, path: Path, format_name: str, compact: bool = False) -> None:
    if not isinstance(energy, Energy):
        raise InputError(f"expected an Energy first and a path second, not {type(energy).__name__}")
    if compact:
        require_compact_format(format_name)
    if format_name.startswith("mps"):
        from .mps import write_mps

        write_mps(energy, path, reduced=format_name != "mps")
        return
    with atomic(path) as partial:
        if format_name == "hdf5":
            write_hdf5(partial, ENERGY, _stored(energy, path, compact))
        elif format_name in OWN_FORMATS:
            from ..stored.arrow import write_lists

            write_lists(partial, ENERGY, _stored(energy, path, compact), format_name == "parquet")
        else:
            with partial.open("wb") as file:
                (write_dimacs if format_name == "dimacs" else write_thesis_text)(energy, file, str(path))


def write(energy: Energy, path: str | os.PathLike[str], compact: bool = False) -> None:
    """Write an energy. The name never stands for less than a whole file.

    Parameters
    ----------
    energy : Energy
    path : path
        Its suffix picks the format: .h5, .arrow, .parquet, .max (DIMACS) or .txt (thesis text).
    compact : bool, optional
        Store a lattice as planes of weights with no edge list, in the first three formats.

    Raises
    ------
    InputError
        If the format cannot hold the energy, or the file cannot be written.

    Examples
    --------
    >>> pivotcut.write(pivotcut.Energy([[0, 5], [4, 0]], [[0, 1]], [[0, 3, 3, 0]]), "pair.h5")
    >>> pivotcut.read("pair.h5").edge_count
    1
    """
    write_as(energy, as_path(path), by_suffix(as_path(path), FORMAT_OF_SUFFIX, "an instance"), compact)
