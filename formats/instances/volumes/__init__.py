"""Scans, seeds and masks, in any of the formats of this package."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...access.archives import open_input
from ...errors import InputError, naming, require_extra
from .geometry import Volume

_FORMS = {".nii": "nifti", ".nii.gz": "nifti", ".tif": "tiff", ".tiff": "tiff", ".npy": "npy"}
_FORMS |= dict.fromkeys((".seg.nrrd", ".nrrd", ".mha", ".mhd"), "itk")
_LIBRARIES = {"nifti": "nibabel", "tiff": "tifffile", "itk": "SimpleITK", "npy": "numpy"}
_NAMES = {"nifti": "NIfTI", "tiff": "TIFF", "itk": "NRRD or MetaImage", "npy": "a NumPy array"}


def suffix_of(path: Path) -> str | None:
    return next((suffix for suffix in _FORMS if path.name.lower().endswith(suffix)), None)


def form_of(path: Path) -> str:
    if (suffix := suffix_of(path)) is None:
        with naming(path):
            raise InputError(f"the suffix picks the format of a volume; use one of {', '.join(_FORMS)}")
    return _FORMS[suffix]


def _module(path: Path) -> Any:
    require_extra("volumes", _LIBRARIES[form_of(path)])
    return importlib.import_module(f".{form_of(path)}", __name__)


def read_volume(path: Path, channel: int | None = None, scaled: bool = True) -> Volume:
    """If not `scaled`, a NIfTI file's slope and intercept are left out, which saves memory."""
    module = _module(path)
    with naming(path), open_input(path):
        try:
            volume: Volume = module.read(path, channel, scaled)
        except (InputError, MemoryError):
            raise
        except Exception as error:  # the libraries have many classes of error, and share none
            name = _NAMES[form_of(path)]
            raise InputError(f"it cannot be read as {name} ({error}); check the suffix, or get a whole copy") from None
        if (voxels := volume.voxels).dtype.kind not in "biuf":
            raise InputError(f"its voxels are {voxels.dtype}; give one real number a voxel")
        if voxels.ndim < 2 or not voxels.size:
            raise InputError(f"it has the shape {volume.shape}; give a slice or a volume")
    return volume._replace(voxels=voxels[None] if voxels.ndim == 2 else voxels)


def write_mask(path: Path, mask: np.ndarray, like: Volume) -> None:
    """`mask` has the axes (z, y, x), and gets the geometry of `like`."""
    with naming(path):
        _module(path).write(path, mask, like)


def require_mask_format(path: Path, like: Volume) -> None:
    """A trial mask shows whether that format can hold the geometry."""
    module = _module(path)
    with naming(path), tempfile.TemporaryDirectory() as folder:
        try:
            module.write(Path(folder, path.name), np.ones((2, 2, 2), np.uint8), like._replace(shape=(2, 2, 2)))
        except (InputError, MemoryError):
            raise
        except Exception as error:
            raise InputError(f"this format cannot hold the scan's geometry ({error}); choose another") from None
