"""`segment` and `grabCut` on people's strokes, boxes and masks, beside OpenCV and scikit-image."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy import ndimage
from scipy.stats import gmean
from skimage import segmentation

import pivotcut

from .real import has_data
from .timing import heading, interleaved, ms, row, times

Case = tuple[np.ndarray, np.ndarray, np.ndarray]  # the image, the seeds and the truth
Method = Callable[[np.ndarray, np.ndarray], np.ndarray]
HEART_SPACING = 10, 1.5, 1.5  # nominal, since the files state none
OBJECT, UNDECIDED = 255, 128  # in a photograph's truth


def _folder(name: str) -> Path:
    return Path(os.environ["PIVOTCUT_TEST_DATA"], "seeded", name)


def _photographs(name: str, mode: str = "RGB") -> Iterator[Case]:
    for path in sorted(_folder(name).glob("*.jpg")):
        seeds, truth = (np.array(Image.open(path.with_name(f"{path.stem}-{part}.png"))) for part in ("seeds", "truth"))
        yield np.array(Image.open(path).convert(mode)), seeds, truth


def _hearts() -> Iterator[Case]:
    for path in sorted(_folder("sparse").glob("*.npz")):
        with np.load(path) as arrays:
            yield arrays["image"], arrays["seeds"], arrays["truth"]


def _opencv(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """Free pixels start with their nearest seed's label, which scores far better than starting as background."""
    nearer = ndimage.distance_transform_edt(seeds != 1) < ndimage.distance_transform_edt(seeds != 2)
    mask = np.choose(seeds, [np.where(nearer, cv2.GC_PR_FGD, cv2.GC_PR_BGD), cv2.GC_FGD, cv2.GC_BGD]).astype(np.uint8)
    cv2.setRNGSeed(0)
    return cv2.grabCut(image if image.ndim == 3 else np.dstack([image] * 3), mask, None, None, None, 5, 1)[0] % 2


def _watershed(image: np.ndarray, seeds: np.ndarray, blur: float = 2) -> np.ndarray:
    slopes = [ndimage.gaussian_gradient_magnitude(each, blur) for each in np.atleast_3d(image).astype(float).T]
    return segmentation.watershed(np.linalg.norm(slopes, axis=0).T, seeds)


def _watershed_by_slices(image: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    return np.stack([_watershed(*pair, blur=0.7) for pair in zip(image, seeds, strict=True)])


def _overlap(labels: np.ndarray, truth: np.ndarray) -> float:
    """A photograph's IoU outside its undecided rim, or the mean Dice of a heart's structures."""
    if truth.ndim == 2:
        found, true = (labels == 1) & (truth != UNDECIDED), truth == OBJECT
        return float((found & true).sum() / (found | true).sum())
    pairs = [(labels == kind, truth == kind) for kind in np.unique(truth[truth > 1])]
    return float(np.mean([2 * (found & true).sum() / (found.sum() + true.sum()) for found, true in pairs]))


def strokes(options: Namespace) -> None:
    """How well `segment` finds people's masks from people's strokes, against `cv2.grabCut` and a watershed."""
    if not has_data():
        return
    on_photographs: list[Method | None] = [pivotcut.segment, _opencv, _watershed]
    on_hearts = [partial(pivotcut.segment, spacing=HEART_SPACING, classes=True), None, _watershed_by_slices]
    heading("Cases", "`segment`", "`cv2.grabCut`", "Watershed")
    for name, cases, methods in (
        ("photographs, sparse strokes: IoU", list(_photographs("sparse")), on_photographs),
        ("of them in grey", list(_photographs("sparse", "L")), on_photographs),
        ("photographs, fuller strokes: IoU", list(_photographs("fuller")), on_photographs),
        ("of them in grey", list(_photographs("fuller", "L")), on_photographs),
        ("heart scans, three structures: Dice", list(_hearts()), on_hearts),
    ):
        scores = [each and np.mean([_overlap(each(*case[:2]), case[2]) for case in cases]) for each in methods]
        row(f"{len(cases)} {name}", *(f"{score:.3f}" if score else "" for score in scores))


def _boxed(pixels: float | None) -> Iterator[tuple[np.ndarray, tuple[int, ...], np.ndarray]]:
    """Each photograph that has a box, enlarged to so many pixels, with that box and its truth."""
    for path in sorted(_folder("sparse").glob("*-box.txt")):
        stem = str(path).removesuffix("-box.txt")
        image, truth = Image.open(f"{stem}.jpg").convert("RGB"), Image.open(f"{stem}-truth.png")
        scale = (pixels / (image.width * image.height)) ** 0.5 if pixels else 1
        size = round(scale * image.width), round(scale * image.height)
        box = tuple(round(scale * number) for number in np.loadtxt(path))
        yield (
            np.array(image.resize(size, Image.Resampling.BICUBIC)),
            box,
            np.array(truth.resize(size, Image.Resampling.NEAREST)),
        )


def grabcut(options: Namespace) -> None:
    """Five rounds of `grabCut` from a box against OpenCV's, at the photographs' size and at 4 megapixels."""
    if not has_data():
        return
    heading("Size", "Ours, ms", "OpenCV, ms", "Our speed", "Its range", "Wrong pixels: ours", "OpenCV")
    for name, pixels in (("as they are", None), ("4 megapixels", 4e6)):
        seconds, wrong = [], []
        for image, box, truth in _boxed(pixels):
            cv2.setRNGSeed(0)
            rivals = {
                each.__name__: partial(each.grabCut, image, None, box, None, None, 5, 0) for each in (pivotcut, cv2)
            }
            taken, answers = interleaved(rivals, 1 if pixels else options.repeats, () if pixels else ("pivotcut",))
            seconds.append([taken[rival] for rival in rivals])
            wrong.append(
                [np.mean((answers[rival][0] % 2 != (truth == OBJECT)) & (truth != UNDECIDED)) for rival in rivals]
            )
        ratios = [theirs / ours for ours, theirs in seconds]
        span = f"{times(min(ratios))} to {times(max(ratios))}"
        row(
            name, *map(ms, gmean(seconds)), times(gmean(ratios)), span, *(f"{share:.1%}" for share in np.mean(wrong, 0))
        )


BENCHMARKS = (strokes, grabcut)
