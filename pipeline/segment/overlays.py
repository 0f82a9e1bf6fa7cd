"""Pictures by which a person can judge a mask."""

import numpy as np

from ...formats.instances.volumes.geometry import Volume, nearest_axes

VIEW_PIXELS, MARGIN = 420, 14
OUTLINE = (255, 220, 0)
COLORS = np.array(
    [(255, 0, 0), (0, 90, 255), (0, 200, 80), (255, 0, 255), (0, 220, 220), (255, 140, 0), (160, 100, 255)], np.uint8
)


def _edge(labels: np.ndarray) -> np.ndarray:
    padded = np.pad(labels, 1, "edge")
    return np.any(
        [side != labels for side in (padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:])], 0
    )


def drawn(picture: np.ndarray, labels: np.ndarray, seeds: np.ndarray, several: bool) -> np.ndarray:
    """The object's outline is yellow, its seeds red and the background's blue. Each of several has one colour."""
    picture = picture[..., :3].copy()
    edge = _edge(labels)
    marked = seeds > 0
    colors = COLORS[np.arange(256) % len(COLORS)] if several else COLORS[1::-1]
    picture[edge & (several | (labels > 0))] = colors[labels[edge]] if several else OUTLINE
    picture[marked] = colors[seeds[marked] - 1]
    return picture


def on_photograph(photo: np.ndarray, labels: np.ndarray, seeds: np.ndarray, several: bool) -> np.ndarray:
    """The background of a single object is dimmed."""
    return drawn(np.where((several | (labels > 0))[..., None], photo, photo // 3), labels, seeds, several)


def _window(views: list[tuple[np.ndarray, ...]], background: int) -> tuple[float, float]:
    """What is usual in the structures and close around them, so that air and bone do not flatten soft tissue."""
    inside, around = list[int](), list[int]()
    for grey, labels, _ in views:
        near = own = labels != background
        for axis in (0, 1) * 8:
            near = near | np.roll(near, 1, axis) | np.roll(near, -1, axis)
        inside, around = [*inside, *grey[own].tolist()], [*around, *grey[near & ~own].tolist()]
    levels = [*np.percentile(inside or [0], (2, 98)), *np.percentile(around or inside or [0], (25, 75))]
    slack = max(1, (max(levels) - min(levels)) / 3)
    return min(levels) - slack, max(levels) + slack


def three_views(levels: np.ndarray, labels: np.ndarray, seeds: np.ndarray, scan: Volume, several: bool) -> np.ndarray:
    """A slice across each axis, through the most seeds of the structures, side by side and to scale.

    A scan with an orientation is shown as radiologists read it, with letters. Any other is shown as it is stored.
    """
    from PIL import Image, ImageDraw

    background = int(np.bincount(labels.ravel()[::7]).argmax()) if several else 0
    volumes, spacing = [levels, labels, seeds], np.array(scan.spacing)
    if scan.affines:  # to axes that run towards the inferior, posterior and left
        axes, signs = nearest_axes(scan.affine())
        order = np.argsort(axes)
        volumes = [np.flip(each.T, tuple(np.flatnonzero(signs > 0))).transpose(order).T for each in volumes]
        spacing = spacing[::-1][order][::-1]
    shape = volumes[0].shape
    is_seed = (volumes[2] > 0) & (volumes[2] != background + 1)
    places = np.nonzero(is_seed if is_seed.any() else volumes[1])  # a box may stand in place of seeds
    kinds, extents = volumes[2][places], spacing * shape
    scale = max(VIEW_PIXELS, *shape) / extents.max()
    picks = [
        ((np.arange(size := max(1, round(scale * extent))) + 0.5) * side // size).astype(int)
        for extent, side in zip(extents, shape, strict=True)
    ]
    shown = [axis for axis in range(3) if min(np.delete(shape, axis)) > 1] or [int(np.argmin(shape))]
    views = []
    for axis in shown:
        counts = np.bincount(places[axis] * 256 + kinds, minlength=256 * shape[axis]).reshape(-1, 256)
        cells = np.ix_(*(picks[other] for other in range(3) if other != axis))
        place = int((counts**0.25).sum(axis=1).argmax())  # a slice through several classes comes first
        views.append(tuple(np.moveaxis(each, axis, 0)[place][cells] for each in volumes))
    (low, high), height = _window(views, background), max(len(view[0]) for view in views) + 2 * MARGIN
    sheet, left = Image.new("RGB", (sum(view[0].shape[1] + 2 * MARGIN for view in views), height), (40,) * 3), MARGIN
    for axis, (grey, own, marks) in zip(shown, views, strict=True):
        shade = (255 * (grey.clip(low, high) - low) / (high - low)).astype(np.uint8)
        top = (height - len(grey)) // 2
        sheet.paste(Image.fromarray(drawn(np.dstack([shade] * 3), own, marks, several)), (left, top))
        if scan.affines:
            above, beside = ("SAR"[other] for other in range(3) if other != axis)
            ImageDraw.Draw(sheet).text((left + grey.shape[1] // 2, top - 13), above)
            ImageDraw.Draw(sheet).text((left - 10, height // 2), beside)
        left += grey.shape[1] + 2 * MARGIN
    return np.asarray(sheet)
