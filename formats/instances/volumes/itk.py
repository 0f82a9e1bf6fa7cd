"""NRRD, with 3D Slicer's segmentations, and MetaImage, through SimpleITK, whose arrays are (z, y, x)."""

import contextlib
import itertools
import locale
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import SimpleITK

from ...access.atomic import atomic, writing
from ...errors import InputError
from .geometry import LPS, MILLIMETRES, Volume, in_space, require_room, three_sizes, unit_named, usable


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


def _segments(header: dict[str, str]) -> list[str]:
    """The prefixes of 3D Slicer's keys."""
    return list(itertools.takewhile(lambda key: f"{key}ID" in header, (f"Segment{n}_" for n in itertools.count())))


def _flattened(layers: np.ndarray, header: dict[str, str]) -> np.ndarray:
    """Slicer puts segments that may overlap on layers, whose values repeat. They are numbered from 1 instead."""
    flat = np.zeros(layers.shape[:-1], np.uint16)
    for number, key in enumerate(_segments(header), 1):
        inside = layers[..., int(header.get(f"{key}Layer", number - 1))] == int(header.get(f"{key}LabelValue", 1))
        if flat[inside].any():
            raise InputError(f"the segment {header.get(f'{key}Name')} overlaps another; give each voxel one seed")
        flat[inside], header[f"{key}LabelValue"] = number, str(number)
    return flat


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    reader: Any = SimpleITK.ImageFileReader()
    reader.SetFileName(_name(path))
    reader.SetImageIO("NrrdImageIO" if path.suffix.lower() == ".nrrd" else "MetaImageIO")
    with _errors_as(ValueError), _names_in_utf8():
        reader.ReadImageInformation()
        require_room((*reader.GetSize(), reader.GetNumberOfComponents()), np.float32)
        image = reader.Execute()
    voxels, axes = SimpleITK.GetArrayFromImage(image), image.GetDimension()
    header = {key: image.GetMetaData(key) for key in image.GetMetaDataKeys()}
    if voxels.ndim > axes and _segments(header):
        voxels = _flattened(voxels, header)
    others = dict.fromkeys(range(axes - 3), "time") | dict.fromkeys(range(axes, voxels.ndim), "channel")
    space = in_space(voxels, others, channel)
    kept = min(axes, 3)
    affine = np.eye(4)
    unit = unit_named((header.get("NRRD_space units", "").replace('"', " ").split() or ["mm"])[0]) or "mm"
    affine[:kept, :kept] = (np.reshape(image.GetDirection(), (axes, axes)) * image.GetSpacing())[:kept, :kept]
    affine[:kept, 3] = image.GetOrigin()[:kept]
    affine[:3] *= MILLIMETRES[unit]
    sizes = three_sizes(image.GetSpacing()[:kept][::-1])
    return Volume(space, "itk", space.shape, sizes, unit, usable([LPS @ affine]), header)


def _describe_segments(image: Any, mask: np.ndarray, known: dict[str, str]) -> None:
    """With the names and colours that the seeds had."""
    by_value = {known.get(f"{key}LabelValue"): key for key in _segments(known)}
    extent = " ".join(f"0 {side - 1}" for side in mask.shape[::-1])
    for number, value in enumerate(map(str, np.unique(mask[mask > 0]))):
        fields = {"ID": f"Segment_{value}", "Name": f"Segment_{value}", "Color": "1 0.86 0"}
        fields = {name: known.get(f"{by_value.get(value)}{name}", text) for name, text in fields.items()}
        for name, text in (fields | {"LabelValue": value, "Layer": "0", "Extent": extent}).items():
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
        _describe_segments(image, mask, like.header if like.form == "itk" else {})
    with writing(path), tempfile.TemporaryDirectory() as folder:  # ITK goes by the suffix, and a .mhd is two files
        made = Path(folder, path.name).with_suffix(path.suffix.lower())
        with _errors_as(OSError), _names_in_utf8():
            SimpleITK.WriteImage(image, _name(made), useCompression=True)
        for part in sorted(Path(folder).iterdir(), key=lambda part: part == made):
            with atomic(path if part == made else path.with_name(part.name)) as partial:
                shutil.copyfile(part, partial)
