"""The commands that check, convert, describe and make files."""

import collections
from pathlib import Path
from typing import Annotated

import typer

from ..formats.errors import InputError, naming
from ..formats.host.progress import note, say
from . import options
from .console import Exit, byte_bar, read_with_bar


def _verify_table(table: Path) -> None:
    from ..pipeline.batch.audit import audit

    if table.suffix.lower() not in (".csv", ".parquet"):
        raise InputError(f"{table}: give an instance and its result, or the table of a batch")
    findings = []
    for finding in audit(table):
        findings.append(finding)
        if finding.fault:
            note(f"error: {finding.file}: {finding.fault}")
    checked, failed = sum(each.checked for each in findings), sum(bool(each.fault) for each in findings)
    if not checked:
        raise InputError(f"{table}: the batch kept no finished result; run it with --labels DIR")
    unchecked = f"; {len(findings) - checked} rows have no finished result" * (checked < len(findings))
    say(f"verified {checked - failed} of {checked} results{unchecked}")
    raise typer.Exit(Exit.CHECK_FAILED if failed else Exit.DONE)


def verify(
    file: Annotated[Path, typer.Argument(help="An instance, as for 'solve'; or the table of a batch with --labels.")],
    result: Annotated[Path | None, typer.Argument(help="An HDF5 result that 'solve -o' wrote.")] = None,
) -> None:
    """Check a result's certificate, or every one that a batch kept, without solving."""
    if result is None:
        return _verify_table(file)
    from ..formats.stored.result_files import read_certificate
    from ..pipeline.jobs.report import exact_text
    from ..pipeline.jobs.verify import FalseCertificateError, check_certificate

    certificate = read_certificate(result)
    energy = read_with_bar(file).energy
    try:
        with naming(file):
            minimum = check_certificate(energy, certificate)
    except FalseCertificateError as fault:
        note(f"error: {result} does not prove the minimum of {file}: {fault}; solve it again")
        raise typer.Exit(Exit.CHECK_FAILED) from None
    if "relaxed_labels" in certificate.columns:
        value = certificate.metadata["energy"]
        print(f"verified: the labels cost {value}, and the lower bound is {exact_text(minimum)}")
    elif undecided := int((certificate.columns["labels"] == -1).sum()):
        decided = energy.node_count - undecided
        print(
            f"verified: the lower bound is {exact_text(minimum)}, and the {decided} decided labels extend to a minimum"
        )
    else:
        print(f"verified: the minimum energy is {minimum}")


def convert(
    sources: Annotated[
        list[Path], typer.Argument(metavar="SOURCE...", help="Files, folders, and tar or zip archives.")
    ],
    target: Annotated[Path, typer.Argument(help="A folder, or a file whose suffix picks the format.")],
    to: options.To = None,
    force: options.Force = False,
    compact: Annotated[bool, typer.Option("--compact", help="Store a lattice as planes, with no edge list.")] = False,
) -> None:
    """Convert instances, by default into one HDF5 file each. Those that are converted already are skipped."""
    from ..pipeline import convert as conversion

    format_name, single = conversion.choose_format(target, to)
    if single and len(sources) > 1:
        raise InputError(f"there are several sources, and {target} is one file; give a folder as the last argument")
    files = conversion.sources_of(sources, target, lambda *why: note("skipped {}: {}".format(*why)))
    counts = collections.Counter[str]()
    with byte_bar([path for path, _ in files], "converting") as progress:
        converter = conversion.Converter(target, format_name, single, force, progress, compact)
        for outcome in conversion.convert(files, converter):
            if outcome.error:
                note(f"error: {outcome.error}")
                counts["failed"] += 1
            elif outcome.was_finished:
                counts["skipped"] += 1
            elif outcome.target:
                say(f"{outcome.source} -> {outcome.target}")
                counts["converted"] += 1
            else:
                note(f"skipped {outcome.source}: it is no instance")
    if not counts:
        raise InputError(f"{', '.join(map(str, sources))}: it holds no instance; check the path")
    if counts.total() > 1 or counts["skipped"]:
        skipped = f"; {counts['skipped']} skipped as finished" if counts["skipped"] else ""
        print(f"converted {counts['converted']}, failed {counts['failed']}{skipped}")
    raise typer.Exit(Exit.BAD_INPUT if counts["failed"] else Exit.DONE)


def generate(
    target: Annotated[Path, typer.Argument(help="A file whose suffix picks the format, or a folder.")],
    size: Annotated[int, typer.Option(min=1, metavar="M", help="The grid is M by M.")],
    a: Annotated[float, typer.Option("-a", help="The standard deviation of node costs.")],
    b: Annotated[float, typer.Option("-b", help="The standard deviation of pair costs.")],
    seed: Annotated[int, typer.Option(min=0, help="The first grid's seed; each further grid takes the next.")] = 0,
    count: Annotated[int, typer.Option(min=1, help="How many grids. Their seeds go into their names.")] = 1,
    to: options.To = None,
    force: options.Force = False,
) -> None:
    """Make the thesis's random grids."""
    from ..formats.access.atomic import writing
    from ..formats.instances.catalog import SUFFIXES, write_as
    from ..pipeline.convert import choose_format, require_new
    from ..pipeline.generate import random_grid

    format_name, single = choose_format(target, to)
    pattern = target if single else target / f"grid{size}{SUFFIXES[format_name][0]}"
    seeds = range(seed, seed + count)
    paths = [target] if single and count == 1 else [pattern.with_stem(f"{pattern.stem}-{each:03}") for each in seeds]
    for path in paths:
        require_new(path, force)
    for path, each in zip(paths, seeds, strict=True):
        energy = random_grid(size, a, b, each)
        with writing(path):
            path.parent.mkdir(parents=True, exist_ok=True)
        write_as(energy, path, format_name)
        say(path)
