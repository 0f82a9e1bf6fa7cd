"""Plain arrays in NumPy's format, HDF5 or Zarr. Their axes are taken as (z, y, x) until another file says otherwise."""

from pathlib import Path
from typing import Any

import numpy as np

from ...access.archives import split_member
from ...access.atomic import atomic
from ...access.paths import is_zarr
from ...errors import InputError, require_extra
from ...stored import hdf5
from .geometry import MILLIMETRES, Volume, require_room, reversed_axes, three_sizes, unit_named, with_channels_last


def _volume(array: Any, channel: int | None, others: dict[int, str] | None = None) -> Volume:
    """Unless `others` names the axes that are not space, those are the shortest ones beyond three.

    A last axis of 3 or 4 may hold colours.
    """
    shape = array.shape
    may_be_colours = others is None and len(shape) in (3, 4) and shape[-1] in (3, 4)
    if may_be_colours and (channel is None or len(shape) == 3):
        others = {len(shape) - 1: f"axis {len(shape) - 1}"}
    elif others is None:
        shortest = sorted(range(len(shape))[::-1], key=lambda axis: shape[axis])[: max(0, len(shape) - 3)]
        others = {axis: f"axis {axis}" for axis in shortest}
    require_room(shape, others, array.dtype)
    space, channels = with_channels_last(
        np.array(array) if isinstance(array, np.memmap) else array[...], others, channel
    )
    if may_be_colours and channel is None:
        channels = channels._replace(are_colours=True, as_axis=2 if len(shape) == 3 else None)
    return Volume(space, "array", space.shape[:-1], channels)


def _only(names: list[str], how_to_name: str) -> str:
    if len(names) != 1:
        listed = f": {', '.join(sorted(names)[:8])}; name one as {how_to_name}" if names else ""
        raise InputError(f"it holds {len(names)} arrays with two or more axes{listed}")
    return names[0]


def _read_hdf5(path: Path, name: str | None, channel: int | None) -> Volume:
    """Fiji and ilastik state the spacing as `element_size_um`."""
    with hdf5.reading_hdf5(path) as file:
        names: list[str] = []
        file.visititems(lambda own, item: names.append(own) if getattr(item, "ndim", 0) >= 2 else None)
        if name is not None and name.strip("/") not in names:
            raise InputError(f"it has no image named {name}; it has {', '.join(names[:8]) or 'none'}")
        dataset = hdf5.readable_dataset(file, name or _only(names, f"{path.name}::NAME"))
        volume = _volume(dataset, channel)
        sizes = np.ravel(dataset.attrs.get("element_size_um", ()))
    return volume._replace(spacing=three_sizes(sizes.tolist()), unit="µm") if sizes.size in (2, 3) else volume


def _read_ome_zarr(group: Any, image: dict[str, Any], channel: int | None) -> Volume:
    """The finest level, with the axes and the spacing that it states."""
    level, axes = image["datasets"][0], image["axes"]
    space = [place for place, axis in enumerate(axes) if axis.get("type") == "space"]
    others = {place: axis.get("type", axis["name"]) for place, axis in enumerate(axes) if place not in space}
    steps = (*level.get("coordinateTransformations", ()), *image.get("coordinateTransformations", ()))
    scale = np.prod([np.ones(len(axes)), *(step["scale"] for step in steps if "scale" in step)], axis=0)
    units = [unit_named(axes[place].get("unit")) for place in space]
    unit = units[-1] if all(units) else None
    sizes = scale[space] * [MILLIMETRES[str(own)] / MILLIMETRES[unit] if unit else 1 for own in units]
    return _volume(group[level["path"]], channel, others)._replace(spacing=three_sizes(sizes.tolist()), unit=unit)


def _read_zarr(path: Path, channel: int | None) -> Volume:
    require_extra("volumes", "zarr.codecs")
    import zarr

    item: Any = zarr.open(path.absolute(), mode="r")
    if isinstance(item, zarr.Array):
        return _volume(item, channel)
    images = item.attrs.get("ome", item.attrs).get("multiscales")
    if images and all(isinstance(axis, dict) for axis in images[0].get("axes", [None])):
        return _read_ome_zarr(item, images[0], channel)
    names = [name for name, each in item.members(None) if getattr(each, "ndim", 0) >= 2]
    return _volume(item[_only(names, str(Path(path.name, "NAME")))], channel)


def read(path: Path, channel: int | None, scaled: bool) -> Volume:
    file, name = split_member(path)
    if is_zarr(path):
        return _read_zarr(path, channel)
    if file.suffix.lower() != ".npy":
        return _read_hdf5(file, name, channel)
    return _volume(np.lib.format.open_memmap(path, "r"), channel)  # which reads only the header yet


def write(path: Path, mask: np.ndarray, like: Volume) -> None:
    labels = (reversed_axes(mask) if like.form == "nifti" else mask).reshape(like.shape[:3])
    with atomic(path) as partial:
        if path.suffix.lower() == ".npy":
            with partial.open("wb") as file:
                np.save(file, labels)
        else:
            with hdf5.creating_hdf5(partial, {}) as (group, _):
                group.create_dataset("labels", data=labels, compression="gzip")
