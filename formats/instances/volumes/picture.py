"""Photographs and their masks, through Pillow."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from ...access.archives import open_input
from ...access.atomic import atomic
from ...errors import InputError, naming, require_extra
from .geometry import ChannelError, Volume, require_room, with_channels_last

# Pillow keeps only the high byte of a PNG's 16-bit colours. Told of the other byte order, it keeps the low one.
_LOW_BYTES = {"RGB;16B": "RGB;16L", "RGBA;16B": "RGBA;16L"}


def _upright(path: Path, channel: int | None, low_bytes: bool = False) -> tuple[Any, int | None, bool]:
    """The picture as the camera meant it, the channel that is still to be picked, and whether it has deep colours."""
    from PIL import Image, ImageOps

    with open_input(path) as file:
        image: Any = Image.open(file)
        require_room(image.size, (), np.uint32)
        frames = 1 if image.format == "MPO" else getattr(image, "n_frames", 1)  # a camera's JPEG may hold previews
        if frames > 1:
            if image.format == "TIFF":
                require_extra("volumes", "tifffile")
            if channel is None or channel >= frames:
                raise ChannelError(f"it holds {frames} frames", frames)
            image.seek(channel)
            channel = None
        is_deep = image.format == "PNG" and bool(image.tile) and image.tile[0][3] in _LOW_BYTES
        if low_bytes:
            image.tile = [(*image.tile[0][:3], _LOW_BYTES[image.tile[0][3]])]
        return ImageOps.exif_transpose(image), channel, is_deep


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    image, own_channel, is_deep = _upright(path, channel)
    if image.mode == "P" and own_channel is None:
        indices, strip = np.asarray(image), image.crop((0, 0, 256, 1))
        strip.putdata(range(256))
        return Volume(indices[..., None], "picture", indices.shape, palette=np.asarray(strip.convert("RGBA"))[0])
    is_plain = image.mode in ("L", "RGB", "RGBA", "F") or image.mode.startswith("I")
    pixels = np.asarray(image if is_plain else image.convert("L" if image.mode == "1" else "RGBA"))
    if is_deep:
        pixels = pixels.astype(np.uint16) << 8 | np.asarray(_upright(path, channel, low_bytes=True)[0])
    space, channels = with_channels_last(pixels, dict.fromkeys(range(2, pixels.ndim), "colour"), own_channel)
    return Volume(space, "picture", pixels.shape[:2], channels._replace(are_colours=space.shape[-1] > 1))


def _encoded(path: Path, pixels: np.ndarray) -> io.BytesIO:
    from PIL import Image

    form, content = Image.registered_extensions().get(path.suffix.lower()), io.BytesIO()
    try:
        Image.fromarray(pixels).save(content, form, lossless=True)
    except (KeyError, OSError, ValueError):
        raise InputError("the suffix picks the format of an image; use .png") from None
    return content


def require_image_format(path: Path, values: np.ndarray | None = None) -> None:
    """For a mask, a trial with its `values`, which are numbers or colours, must come back as it was."""
    require_extra("plot", "PIL")
    from PIL import Image

    table = np.zeros((1, 3), np.uint8) if values is None else values
    trial = table[np.arange(19 * 23).reshape(19, 23) ** 2 % 257 % len(table)]
    with naming(path):
        content = _encoded(path, trial)
        with contextlib.suppress(OSError, ValueError):
            mode = "RGB" if trial.ndim == 3 else "I"
            if values is None or np.array_equal(np.asarray(Image.open(content).convert(mode)), trial):
                return
        raise InputError(f"{path.suffix} is lossy, and would not keep a mask exactly; use .png")


def write_image(path: Path, pixels: np.ndarray) -> None:
    with atomic(path) as partial:
        partial.write_bytes(_encoded(path, pixels).getbuffer())
