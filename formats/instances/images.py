"""Photographs and their masks, through Pillow."""

import contextlib
import io
import warnings
from pathlib import Path

import numpy as np

from ..access.archives import open_input
from ..access.atomic import atomic
from ..errors import InputError, naming, require_extra

OUTLIERS = 0.001  # the share of pixels, at each end, that may be saturated or dead
MAX_SAMPLES = 1 << 21


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """That of the finite values, less the few that lie a whole range away from the rest."""
    sample = values.ravel("K")[:: values.size // MAX_SAMPLES | 1].astype(float)
    if not (sample := np.sort(sample[np.isfinite(sample)])).size:
        raise InputError("it has no finite value")
    rare = min(1 + int(OUTLIERS * sample.size), (sample.size - 1) // 2)
    low, high = sample[rare], sample[-1 - rare]
    usual = sample[(sample >= 2 * low - high) & (sample <= 2 * high - low)] if low < high else sample
    return float(usual[0]), float(usual[-1])


def as_levels(values: np.ndarray, limits: tuple[float, float], top: int) -> np.ndarray:
    """The range mapped to 0 … `top`, as floats. A value outside it, or NaN, gives way to its neighbours' median."""
    low, high = limits
    levels = top * (values.astype(float).clip(low, high) - low) / (high - low or 1)
    odd = np.unravel_index(np.flatnonzero(~((values >= low) & (values <= high))), values.shape)
    moves = np.eye(values.ndim, dtype=int)
    places = [np.ravel_multi_index(tuple(odd + move[:, None]), values.shape, "clip") for move in (*moves, *-moves)]
    around = np.sort(levels.take(places), axis=0)  # NaN comes last
    levels[odd] = np.take_along_axis(around, np.isfinite(around).sum(axis=0, keepdims=True) // 2, 0)[0]
    return np.nan_to_num(levels, copy=False, nan=0)


def _opened(path: Path) -> tuple[str, np.ndarray] | None:
    """The mode and the pixels of a file that holds one picture, which Pillow can read."""
    require_extra("plot", "PIL")
    from PIL import Image, ImageOps

    with (
        naming(path),
        open_input(path) as file,
        contextlib.suppress(Exception),
        warnings.catch_warnings(action="ignore"),
    ):
        if not getattr(image := Image.open(file), "is_animated", False):
            return image.mode, np.asarray(ImageOps.exif_transpose(image))
    return None


def read_label_image(path: Path) -> np.ndarray | None:
    """The values of a picture in grey. A palette's indices count too, if 0 is the commonest and no ink is blue."""
    mode, pixels = _opened(path) or ("", np.empty(0))
    if mode == "P":
        has_blue = (abs(read_image(path)[..., :3] - np.array([0, 0, 255])).max(axis=-1) <= 70).any()
        return pixels if not has_blue and np.bincount(pixels.ravel()).argmax() == 0 else None
    return pixels if pixels.ndim == 2 else None


def is_colour_picture(path: Path) -> bool:
    """Three slices of small labels may be stored as colours, and are none."""
    mode, pixels = _opened(path) or ("", np.empty(0))
    return read_label_image(path) is None if mode == "P" else pixels.ndim == 3 and pixels.max() >= 128


def read_image(path: Path) -> np.ndarray:
    """RGBA bytes, turned as the camera meant."""
    require_extra("plot", "PIL")
    from PIL import Image, ImageOps

    with naming(path), open_input(path) as file:
        try:
            image = ImageOps.exif_transpose(Image.open(file))
            if image.mode.startswith(("I", "F")):  # Pillow would clip deep grey values to 255
                grey = np.asarray(image)
                image = Image.fromarray(as_levels(grey, usual_range(grey), 255).astype(np.uint8))
            return np.asarray(image.convert("RGBA"))
        except InputError:
            raise
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
            raise InputError(
                f"cannot be read as an image ({type(error).__name__}); give a whole PNG or JPEG file"
            ) from None


def _encoded(path: Path, pixels: np.ndarray) -> io.BytesIO:
    from PIL import Image

    form, content = Image.registered_extensions().get(path.suffix.lower()), io.BytesIO()
    try:
        Image.fromarray(pixels).save(content, form, lossless=True)
    except (KeyError, OSError, ValueError):
        raise InputError("the suffix picks the format of an image; use .png") from None
    return content


def require_image_format(path: Path, exact: bool) -> None:
    """If `exact`, a trial mask must come back from that format as it was."""
    require_extra("plot", "PIL")
    from PIL import Image

    trial = (np.arange(19 * 23).reshape(19, 23) ** 2 % 7 < 2) * np.uint8(255)
    with naming(path):
        content = _encoded(path, trial)
        with contextlib.suppress(OSError, ValueError):
            if not exact or np.array_equal(np.asarray(Image.open(content).convert("L")), trial):
                return
        raise InputError(f"{path.suffix} is lossy, and would not keep a mask exactly; use .png")


def write_image(path: Path, pixels: np.ndarray) -> None:
    with atomic(path) as partial:
        partial.write_bytes(_encoded(path, pixels).getbuffer())
