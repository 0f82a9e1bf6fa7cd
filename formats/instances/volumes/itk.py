"""NRRD, with 3D Slicer's segmentations, and MetaImage, through SimpleITK, whose arrays are (z, y, x)."""

import contextlib
import itertools
import locale
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from ...access.archives import BLOCK_BYTES, open_input
from ...access.atomic import atomic, writing
from ...errors import InputError
from .geometry import LPS, MILLIMETRES, Volume, require_room, three_sizes, unit_named, usable, with_channels_last


@contextlib.contextmanager
def _names_in_utf8() -> Iterator[None]:
    """SimpleITK hands the C library UTF-8 names, which that of Windows reads in the ANSI code page by default."""
    if sys.platform != "win32":
        yield
        return
    earlier = locale.setlocale(locale.LC_CTYPE)
    try:
        locale.setlocale(locale.LC_CTYPE, ".UTF8")
        yield
    finally:
        locale.setlocale(locale.LC_CTYPE, earlier)


@contextlib.contextmanager
def _errors_as(kind: type[Exception]) -> Iterator[None]:
    """ITK's messages begin with a place in its own source."""
    try:
        yield
    except RuntimeError as error:
        raise kind(str(error).strip().splitlines()[-1].strip()) from None


def _name(path: Path) -> str:
    if any("\ud800" <= each <= "\udfff" for each in str(path)):
        raise InputError("ITK takes only file names in UTF-8; rename the file")
    return str(path)


def _segments(header: dict[str, str]) -> list[dict[str, str]]:
    """The fields of each of 3D Slicer's segments."""
    prefixes = itertools.takewhile(lambda key: f"{key}ID" in header, (f"Segment{n}_" for n in itertools.count()))
    return [{key.removeprefix(each): header[key] for key in header if key.startswith(each)} for each in prefixes]


def _flattened(layers: np.ndarray, segments: list[dict[str, str]]) -> np.ndarray:
    """Slicer puts segments that may overlap on layers, whose values repeat. They are numbered from 1 instead."""
    flat = np.zeros(layers.shape[:-1], np.uint16)
    for number, fields in enumerate(segments, 1):
        inside = layers[..., int(fields.get("Layer", number - 1))] == int(fields.get("LabelValue", 1))
        if flat[inside].any():
            raise InputError(f"the segment {fields.get('Name')} overlaps another; give each voxel one seed")
        flat[inside] = number
        fields["LabelValue"] = str(number)
    return flat


def _nrrd_fields(path: Path) -> dict[str, str]:
    """ITK does not tell of a header's units, or whether it has a place."""
    with open_input(path) as file:
        header = itertools.takewhile(bytes.strip, file.read(BLOCK_BYTES).splitlines())
    lines = [line.decode(errors="replace") for line in header]
    return {name.lower(): text.strip() for name, _, text in (line.partition(": ") for line in lines)}


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    is_nrrd = path.suffix.lower() in (".nrrd", ".nhdr")
    reader: Any = SimpleITK.ImageFileReader()
    reader.SetFileName(_name(path))
    reader.SetImageIO("NrrdImageIO" if is_nrrd else "MetaImageIO")
    with _errors_as(ValueError), _names_in_utf8():
        reader.ReadImageInformation()
        axes = reader.GetDimension()
        require_room((*reader.GetSize(), reader.GetNumberOfComponents()), range(min(axes, 3), axes + 1), np.float32)
        image = reader.Execute()
    voxels = SimpleITK.GetArrayFromImage(image)
    segments = _segments({key: image.GetMetaData(key) for key in image.GetMetaDataKeys()})
    if voxels.ndim > axes and segments:
        voxels = _flattened(voxels, segments)
    others = dict.fromkeys(range(axes - 3), "time") | dict.fromkeys(range(axes, voxels.ndim), "channel")
    space, channels = with_channels_last(voxels, others, channel)
    is_rgb = axes <= 3 and voxels.dtype == np.uint8 and space.shape[-1] in (3, 4)

    fields = _nrrd_fields(path) if is_nrrd else {}
    units = fields.get("space units") or fields.get("units", "")
    unit = next(filter(None, map(unit_named, units.replace('"', " ").split())), "mm")
    kept = min(axes, 3)
    affine = np.eye(4)
    affine[:kept, :kept] = (np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing())[:kept, :kept]
    affine[:kept, 3] = image.GetOrigin()[:kept]
    affine[:3] *= MILLIMETRES[unit]
    has_place = not is_nrrd or bool(fields.keys() & {"space directions", "space origin"})
    return Volume(
        space,
        "itk",
        space.shape[:-1],
        channels._replace(are_colours=is_rgb),
        three_sizes(image.GetSpacing()[:kept][::-1]),
        unit if has_place or "spacings" in fields else None,
        usable([LPS @ affine]) if has_place else (),
        segments={int(each.get("LabelValue", 1)): each for each in segments},
    )


def _describe_segments(image: Any, mask: np.ndarray, known: Mapping[int, Mapping[str, str]]) -> None:
    """With the names and colours that the seeds had."""
    extent = " ".join(f"0 {side - 1}" for side in mask.shape[::-1])
    for number, value in enumerate(np.unique(mask[mask > 0]).tolist()):
        fields = {"ID": f"Segment_{value}", "Name": f"Segment_{value}", "Color": "1 0.86 0", **known.get(value, {})}
        for name, text in (fields | {"LabelValue": str(value), "Layer": "0", "Extent": extent}).items():
            image.SetMetaData(f"Segment{number}_{name}", text)
    image.SetMetaData("Segmentation_MasterRepresentation", "Binary labelmap")


def write(path: Path, mask: np.ndarray, like: Volume) -> None:
    """In millimetres, as ITK takes every such file to be, unless the scan was one with another unit."""
    image: Any = SimpleITK.GetImageFromArray(mask)
    affine = (LPS @ like.affine())[:3] / MILLIMETRES[like.unit if like.form == "itk" and like.unit else "mm"]
    sizes = np.linalg.norm(affine[:, :3], axis=0)
    with _errors_as(InputError):
        image.SetSpacing(sizes.tolist())
        image.SetDirection((affine[:, :3] / sizes).ravel().tolist())
        image.SetOrigin(affine[:, 3].tolist())
    if path.name.lower().endswith(".seg.nrrd"):
        _describe_segments(image, mask, like.segments)
    with writing(path), tempfile.TemporaryDirectory() as folder:  # ITK goes by the suffix, and a .mhd is two files
        made = Path(folder, path.name).with_suffix(path.suffix.lower())
        with _errors_as(OSError), _names_in_utf8():
            SimpleITK.WriteImage(image, _name(made), useCompression=True)
        for part in sorted(Path(folder).iterdir(), key=lambda part: part == made):
            with atomic(path if part == made else path.with_name(part.name)) as partial:
                shutil.copyfile(part, partial)
