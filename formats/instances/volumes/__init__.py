"""Photographs, scans, seeds and masks, in any of the formats of this package."""

import importlib
import importlib.util
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...access.archives import open_input, split_member
from ...access.paths import is_zarr
from ...errors import InputError, naming, require_extra, warnings_to
from .geometry import Volume

_FORMS = {".nii": "nifti", ".nii.gz": "nifti", ".tif": "tiff", ".tiff": "tiff"}
_FORMS |= dict.fromkeys((".seg.nrrd", ".nrrd", ".nhdr", ".mha", ".mhd"), "itk")
_FORMS |= dict.fromkeys((".npy", ".h5", ".hdf5", ".hdf"), "arrays")
_LIBRARIES = {"nifti": "nibabel", "tiff": "tifffile", "itk": "SimpleITK", "arrays": "numpy", "picture": "PIL"}
_NAMES = {"nifti": "NIfTI", "tiff": "TIFF", "itk": "NRRD or MetaImage", "arrays": "an array", "picture": "an image"}


def suffix_of(path: Path) -> str | None:
    """None for a picture's, or an unknown one."""
    return next((suffix for suffix in _FORMS if path.name.lower().endswith(suffix)), None)


def form_of_mask(path: Path) -> str:
    if (suffix := suffix_of(path)) is None:
        with naming(path):
            raise InputError(f"the suffix picks the format of a volume; use one of {', '.join(_FORMS)}")
    return _FORMS[suffix]


def _module(form: str) -> Any:
    require_extra("plot" if form == "picture" else "volumes", _LIBRARIES[form])
    return importlib.import_module(f".{form}", __name__)


def read_volume(path: Path, channel: int | None = None, scaled: bool = True) -> Volume:
    """If not `scaled`, a NIfTI file's slope and intercept are left out, which saves memory."""
    file = split_member(path)[0]
    form = "arrays" if is_zarr(path) else _FORMS.get(suffix_of(file) or "", "picture")
    if form == "tiff" and not importlib.util.find_spec("tifffile"):  # a photograph needs only Pillow
        form = "picture"
    module = _module(form)
    with naming(path):
        if not is_zarr(path):
            open_input(file).close()
        try:
            volume: Volume = module.read(path, channel, scaled)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries have many classes of error, and share none
            cause = type(error).__name__ if form == "picture" else error
            remedy = (
                f"give a PNG or JPEG file, Zarr, or {', '.join(_FORMS)}" if form == "picture" else "check the suffix"
            )
            raise InputError(f"it cannot be read as {_NAMES[form]} ({cause}); {remedy}, or get a whole copy") from None
        if (voxels := volume.voxels).dtype.kind not in "biuf":
            raise InputError(f"its voxels are {voxels.dtype}; give one real number a voxel")
        if voxels.ndim < 3 or not voxels.size:
            raise InputError(f"it has the shape {volume.shape}; give a slice or a volume")
    return volume._replace(voxels=voxels[None] if voxels.ndim == 3 else voxels)


def write_mask(path: Path, mask: np.ndarray, like: Volume) -> None:
    """`mask` has the axes (z, y, x), and gets the geometry of `like`."""
    with naming(path):
        _module(form_of_mask(path)).write(path, mask, like)


def require_mask_format(path: Path, values: np.ndarray, sides: tuple[int, ...], like: Volume) -> None:
    """A trial mask, which is as long as the real one, has to come back from a file of that name."""
    module = _module(form_of_mask(path))
    trial = np.resize(values, [side if axis == np.argmax(sides) else 2 for axis, side in enumerate(sides)])
    shape = trial.shape[::-1] if like.form == "nifti" else trial.shape
    with naming(path), tempfile.TemporaryDirectory() as folder, warnings_to(lambda text: None):
        try:
            module.write(Path(folder, path.name), trial, like._replace(shape=shape))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"this format cannot hold the scan's geometry ({error}); choose another") from None
        try:
            found = read_volume(Path(folder, path.name)).voxels
        except InputError:
            found = np.empty(0)
        if not np.array_equal(np.sort(found, None), np.sort(trial, None)):
            raise InputError("its own library could not read this mask back; choose another name or format")
