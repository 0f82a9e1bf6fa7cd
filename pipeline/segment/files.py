"""From the files of an image and its seeds to a segmentation, and from its labels to those of a mask and an overlay."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...formats.errors import naming
from ...formats.instances import volumes
from ...formats.instances.volumes import picture
from ...formats.instances.volumes.alignment import line_up
from ...formats.instances.volumes.geometry import CUBES, MILLIMETRES, ChannelError, Channels, Volume, reversed_axes
from ...formats.instances.volumes.seed_files import INKS, SeedFile, read_seeds
from . import overlays
from .api import Segmentation, checked_settings
from .seeds import Seeds, outside_of, seeds_of


class Request(NamedTuple):
    image: Path
    seeds: Path | None
    box: tuple[int, ...] | None
    mask: Path
    overlay: Path | None
    smoothness: float
    spacing: tuple[float, ...] | None
    channel: int | None
    several: bool
    look_alikes: bool


def _read(request: Request) -> tuple[Volume, SeedFile | None]:
    """The image has one channel, or colours."""
    image, drawn = volumes.read_volume(request.image, request.channel, scaled=False), None
    if image.palette is not None:
        image = image._replace(voxels=image.palette[image.voxels[..., 0]], channels=Channels(are_colours=True))
    if request.seeds:
        drawn, image = read_seeds(request.seeds, image, request.several, request.box is not None)
    if image.voxels.shape[-1] > 1 and not image.channels.are_colours:
        with naming(request.image):
            raise ChannelError(f"it has an axis that is not space: {image.channels.names}", image.voxels.shape[-1])
    return image, drawn


class Files:
    """Making one reads and checks everything, so that nothing is refused after the cut."""

    def __init__(self, request: Request) -> None:
        self.request = request
        image, drawn = _read(request)
        self.has_strokes = bool(drawn and drawn.has_strokes)
        marks = drawn.volume if drawn else None
        way = -1 if image.form == "nifti" else 1  # nibabel's axes, and so the user's, are the reverse of ours
        users_axes = slice(1, None) if len(image.shape) == 2 and way == 1 else slice(None, None, way)
        with naming(request.seeds or request.image):
            labels, affines, is_reversed = line_up(marks, image) if marks else (None, image.affines, False)
            seeds = seeds_of(labels, request.box, image.sides, request.several, users_axes)
        spacing = request.spacing[::way] if request.spacing else image.spacing
        settings = checked_settings(spacing, request.smoothness, request.look_alikes)
        with naming(request.image):
            self.work = Segmentation(image.voxels, seeds, settings)
        self.image = image._replace(voxels=np.empty(0), spacing=spacing, affines=affines)
        self.frame, self.is_reversed = self._frame(marks, is_reversed)
        self._plan_outputs(marks)

    def _plan_outputs(self, marks: Volume | None) -> None:
        """A TIFF mask is a picture if the image or the seeds are one, and otherwise a volume."""
        request, seeds = self.request, self.work.seeds
        suffix = volumes.suffix_of(request.mask)
        is_of_pictures = "picture" in (self.image.form, marks and marks.form) or self.has_strokes
        self.is_picture = len(seeds.marks) == 1 and (suffix is None or (suffix in (".tif", ".tiff") and is_of_pictures))
        self.values = self._mask_values(seeds)
        if self.is_picture:
            picture.require_image_format(request.mask, self.values)
            self.overlay = request.overlay or request.mask.with_stem(f"{request.mask.stem}-overlay")
        else:
            volumes.require_mask_format(request.mask, self.values, seeds.marks.shape, self.frame)
            stem = request.mask.name[: -len(suffix or "")]
            self.overlay = request.overlay or request.mask.with_name(f"{stem}-overlay.png")
        picture.require_image_format(self.overlay)

    def _frame(self, drawn: Volume | None, is_reversed: bool) -> tuple[Volume, bool]:
        """The geometry of the mask, and whether its axes are the reverse of the image's."""
        frame = self.image._replace(segments=drawn.segments if drawn else {})
        suffix = volumes.suffix_of(self.request.mask)
        form = volumes.form_of_mask(self.request.mask) if suffix else "arrays"
        if frame.form != "array" or form == "arrays":
            return frame, False
        if drawn and drawn.form not in ("array", "picture"):  # an array has the geometry of the seeds drawn on it
            return drawn._replace(voxels=np.empty(0)), is_reversed
        return (frame._replace(spacing=frame.spacing[::-1]), True) if form == "nifti" else (frame, False)

    def _mask_values(self, seeds: Seeds) -> np.ndarray:
        """A picture shows the object in white, and the classes of strokes in their colours."""
        if self.is_picture and not seeds.several:
            return np.array([0, 255], np.uint8)
        if self.is_picture and self.has_strokes:
            return np.array(list(INKS.values()), np.uint8)[seeds.values - 1]
        return seeds.values

    def _source_of(self, label: int) -> str:
        return f"{list(INKS)[label - 1]} strokes" if self.has_strokes else f"the label {label}"

    def class_name(self, kind: int) -> str:
        label = int(self.work.seeds.values[kind])
        return f"class {list(INKS)[label - 1] if self.has_strokes else label}"

    def understood(self) -> list[str]:
        """What the files were taken to mean."""
        seeds, request = self.work.seeds, self.request
        sides = seeds.marks.shape[1:] if len(seeds.marks) == 1 else seeds.marks.shape
        kind = "grey" if self.work.levels.shape[-1] == 1 else "colour"
        lines = [f"a {kind} image of {' × '.join(map(str, sides[::-1]))} {'voxels' if len(sides) == 3 else 'pixels'}"]
        if len(sides) == 3 and not request.spacing and self.image.spacing == CUBES and not self.image.unit:
            lines[0] += ", which are taken as cubes; give --spacing if they are not"
        counts = np.bincount(seeds.marks[seeds.marks > 0], minlength=3)[1:]
        if seeds.several:
            for kind_of_seed, label in enumerate(seeds.values.tolist()):
                lines.append(
                    f"{counts[kind_of_seed]} seeds of {self.class_name(kind_of_seed)}, from {self._source_of(label)}"
                )
            return lines
        sources = [self._source_of(2)] * bool(request.seeds) + ["all outside the box"] * bool(request.box)
        background, own = counts
        lines.append(f"{own} object seeds, from {self._source_of(1)}" if own else "no object seeds")
        return [*lines, f"{background} background seeds, from {' and '.join(sources)}"]

    def measure(self, count: int) -> str:
        """A single slice has an area. An affine knows of a tilt, which the spacing does not."""
        shape, unit = self.work.seeds.marks.shape, self.image.unit
        sizes = [size for size, side in zip(self.image.spacing, shape, strict=True) if side > 1]
        text = f"{count} of {math.prod(shape)} {'pixels' if self.is_picture else 'voxels'}"
        cell = math.prod(sizes)
        if len(sizes) == 3 and self.image.affines and not self.request.spacing:
            cell = abs(float(np.linalg.det(self.image.affine()))) / MILLIMETRES[unit or "mm"] ** 3
        if unit is None and math.isclose(cell, 1):
            return text
        text += f", {count * cell:.6g} {unit or 'units'}{'³' if len(sizes) == 3 else '²'}"
        if unit in ("mm", "m") and len(sizes) == 3:
            text += f" ({count * cell * MILLIMETRES[unit] ** 3 / 1000:.4g} ml)"
        return text

    def write_mask(self, labels: np.ndarray) -> None:
        if self.is_picture:
            picture.write_image(self.request.mask, self.values[labels[0]])
        else:
            mask = self.values[reversed_axes(labels) if self.is_reversed else labels]
            volumes.write_mask(self.request.mask, mask, self.frame)

    def write_overlay(self, labels: np.ndarray) -> None:
        levels, marks, several = self.work.levels, self.work.seeds.marks, self.request.several
        if self.request.box:  # what lies outside it is not worth showing as seeds
            marks = marks * ~outside_of(self.request.box, marks.shape)
        if len(marks) == 1 and (self.is_picture or levels.shape[-1] == 3):
            shown = overlays.on_photograph(self.work.colours()[0].astype(np.uint8), labels[0], marks[0], several)
        else:
            grey = levels[..., 0] if levels.shape[-1] == 1 else levels.sum(axis=-1)
            shown = overlays.three_views(grey, labels, marks, self.image, several)
        picture.write_image(self.overlay, shown)
