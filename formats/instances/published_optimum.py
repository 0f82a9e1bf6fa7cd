"""DIMACS `.sol` files, which carry a published optimum, and how they are matched with instances."""

import codecs
import contextlib
import math
import os
import re
from pathlib import Path, PurePosixPath

from ...kernels.overflow import EXACT_IN_FLOAT
from ..access.archives import Stream, members
from ..access.text import blocks, parse_number, shown
from ..errors import InputError, naming, warn
from ..model.arrays import Number
from ..stored.schema import OWN_SOLUTION

COMPRESSIONS = (".gz", ".bz2", ".xz", ".zst")
_LINE = re.compile(rb"(?:^|(?<=[\r\n]))[ \t]*([^\s#%aAcCfF][^\r\n]*)")  # `a` and `f` lines give the flow of each arc
_DIMACS_START = re.compile(rb"\xff\xfe|\xfe\xff|(?:\s*[#%][^\r\n]*[\r\n])*\s*(?:[csaf](?![a-z])|\Z)", re.IGNORECASE)


def uncompressed_name(name: str) -> str:
    stem, dot, suffix = name.rpartition(".")
    return uncompressed_name(stem) if stem and (dot + suffix).lower() in COMPRESSIONS else name


def is_solution(name: str) -> bool:
    return uncompressed_name(name).lower().endswith(".sol")


def stem_of(name: str) -> str:
    """The name without its format's and its compression's suffix: what an instance and its `.sol` share."""
    name = uncompressed_name(name)
    return name.removesuffix(PurePosixPath(name).suffix)


def read_solution(stream: Stream, name: object) -> Number | None:
    """None for a result of our own, which proves nothing about another, and for a file that is not DIMACS at all."""
    if OWN_SOLUTION in stream.head:
        return None
    if len(stream.head.split()) > 1 and not _DIMACS_START.match(stream.head.removeprefix(codecs.BOM_UTF8)):
        warn(f"{name} is no DIMACS solution, so it is left aside")
        return None
    values: list[Number] = []
    for block in blocks(stream):
        for match in _LINE.finditer(block.text):
            line, words = block.line_at(match.start()), match[1].lower().split()
            if len(words) != 2 or words[0] != b"s" or values:
                raise InputError(f"line {line} is {shown(match[1])}; a .sol file has comments and one line 's VALUE'")
            values.append(parse_number(words[1], line, "optimum"))
    if not values:
        raise InputError("there is no line 's VALUE'; add it, or remove the file")
    return values[0]


def solution_beside(path: Path) -> Path | None:
    stem = stem_of(path.name)
    names = [f"{stem}.sol", f"{stem}.SOL", f"{uncompressed_name(path.name)}.sol"]
    names += [f"{stem}.sol{suffix}" for suffix in COMPRESSIONS if path.name.endswith(suffix)]
    return next(
        (path.with_name(name) for name in names if name != path.name and os.path.isfile(path.with_name(name))), None
    )


def read_solution_file(path: Path) -> Number | None:
    with naming(path), contextlib.closing(members(path)) as found:
        for member in found:
            return read_solution(member.open(), path)
        raise InputError("there is no line 's VALUE'; add it, or remove the file")


def optimum_beside(path: Path) -> Number | None:
    beside = solution_beside(path)
    return read_solution_file(beside) if beside else None


def agrees(energy: Number, expected: Number) -> bool:
    """Integers must be equal. A float is taken to be published to six digits at least."""
    if (
        isinstance(energy, int)
        and expected == int(expected)
        and (isinstance(expected, int) or abs(expected) < EXACT_IN_FLOAT)
    ):
        return energy == expected
    tolerance = 1e-9 if isinstance(expected, int) else 5e-6
    return math.isclose(energy, expected, rel_tol=tolerance, abs_tol=1e-12)
