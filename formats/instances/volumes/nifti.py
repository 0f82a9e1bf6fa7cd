"""NIfTI-1 and NIfTI-2, through nibabel, whose arrays are (x, y, z, time, …)."""

import contextlib
import gzip
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ...access.archives import open_input
from ...access.atomic import atomic
from .geometry import MILLIMETRES, Volume, require_room, three_sizes, unit_named, usable, with_channels_last

_UNIT_NAMES = {"m": "meter", "mm": "mm", "µm": "micron"}


def _affines(header: Any, unit: str | None) -> tuple[np.ndarray, ...]:
    forms = []
    for read_form in (header.get_sform, header.get_qform):
        with contextlib.suppress(ValueError, nibabel.spatialimages.HeaderDataError):  # it is no rotation
            affine, code = read_form(coded=True)
            forms += [np.diag([*[MILLIMETRES[unit or "mm"]] * 3, 1]) @ affine] if code else []
    return usable(forms)


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    with open_input(path) as file:
        source: Any = file
        source = gzip.GzipFile(fileobj=file) if source.peek(2).startswith(b"\x1f\x8b") else file
        second = source.read(4) in ((540).to_bytes(4, order) for order in ("little", "big"))  # the header's size
        source.seek(0)
        kind = nibabel.Nifti2Image if second else nibabel.Nifti1Image
        image: Any = kind.from_file_map(kind.make_file_map({"image": source}), mmap=False)
        others = {axis: "time" if axis == 3 else "channel" for axis in range(3, len(image.shape))}
        require_room(image.shape, others, image.get_data_dtype())
        voxels = np.asarray(image.dataobj) if scaled else image.dataobj.get_unscaled()
        while source.read(1 << 20):  # gzip's checksum comes last
            pass
    header = image.header
    space, channels = with_channels_last(voxels, others, channel)
    unit = unit_named(header.get_xyzt_units()[0])
    sizes = three_sizes(header.get_zooms()[: space.ndim - 1][::-1])
    shape = voxels.shape if space[..., 0].size == voxels.size else space.shape[:-1]
    return Volume(np.moveaxis(space.T, 0, -1), "nifti", shape, channels, sizes, unit, _affines(header, unit), header)


def _image(mask: np.ndarray, like: Volume) -> Any:
    if like.form != "nifti":
        unit = like.unit if like.unit in _UNIT_NAMES else "µm" if like.unit in ("nm", "Å") else "mm"
        affine = np.diag([*[1 / MILLIMETRES[unit]] * 3, 1]) @ like.affine()
        image = nibabel.Nifti1Image(mask.T, affine, dtype=mask.dtype)
        image.set_qform(affine, 1)
        image.header.set_xyzt_units(_UNIT_NAMES[unit] if like.unit else "unknown")
        return image
    header = like.header.copy()
    header.set_data_dtype(mask.dtype)
    header.set_slope_inter(1, 0)
    header["cal_min"], header["cal_max"] = 0, mask.max()
    if not np.isfinite(header.get_sform()).all():
        header.set_sform(np.eye(4), 0)
    kind = nibabel.Nifti2Image if isinstance(header, nibabel.Nifti2Header) else nibabel.Nifti1Image
    return kind(mask.T.reshape(like.shape), None, header)  # without an affine, both forms stay


def write(path: Path, mask: np.ndarray, like: Volume) -> None:
    with atomic(path) as partial, partial.open("wb") as file:
        packed = path.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 3, file, 0) if packed else contextlib.nullcontext(file) as target:
            _image(mask, like).to_stream(target)
