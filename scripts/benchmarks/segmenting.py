"""How well `segment` finds a known object, beside scikit-image's watershed and random walker from the same seeds."""

import subprocess
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data, segmentation

from .timing import heading, row

Case = tuple[str, np.ndarray, np.ndarray, np.ndarray]  # a name, the image, the seeds and the truth
PLACES = np.indices((64, 72, 80))


def _from(*centre: float, squeeze: tuple[float, ...] = (1, 1, 1)) -> np.ndarray:
    return np.linalg.norm((np.moveaxis(PLACES, 0, -1) - centre) * squeeze, axis=-1)


def _scan(
    name: str, clean: np.ndarray, noise: float, truth: np.ndarray, inside: np.ndarray, outside: np.ndarray
) -> Case:
    noisy = ndimage.gaussian_filter(clean.astype(float), 0.7) + np.random.default_rng(0).normal(0, noise, clean.shape)
    return name, noisy.astype(np.float32), (inside & truth) + 2 * (outside & ~truth).astype(np.uint8), truth


def _scans() -> Iterator[Case]:
    (z, y, x), head = PLACES, _from(32, 36, 40, squeeze=(1.1, 1, 0.9))
    stroke = (z == 32) & (abs(y - 50) < 2) | (x == 40) & (abs(y - 12) < 1)
    lesion, core = _from(32, 30, 30) < 9, (_from(32, 30, 30) < 5) & (z == 32)
    yield _scan("a faint ball", 100 + 30.0 * lesion, 20, lesion, core, stroke)
    tissue = 80.0 * (head < 27) + 160.0 * ((head > 28) & (head < 33))
    yield _scan("a lesion, and a scalp as bright", np.where(lesion, 160, tissue), 12, lesion, core, stroke)
    twin = _from(32, 40, 44) < 9
    twin_seeds = stroke | (_from(32, 41, 46) < 4) & (z == 32)
    yield _scan("two organs that touch", 100 + 60.0 * (lesion | twin), 12, lesion, core, twin_seeds)
    body = np.where(head < 33, 40.0, -1000) + 900 * (_from(32, 54, 52) < 7)
    yield _scan("soft tissue in CT", body + 45 * lesion, 15, lesion, core, stroke)
    vessel = np.hypot(y - 32 - 12 * np.sin(z / 7), x - 40 - 14 * np.cos(z / 7)) < 5
    yield _scan("a winding vessel", 100 + 80.0 * vessel, 20, vessel, ndimage.binary_erosion(vessel) & (z == 32), stroke)


def _other_shapes() -> Iterator[Case]:
    (z, y, x), radius, rng = PLACES, _from(30, 32, 42), np.random.default_rng(7)
    stroke, core = (z == 30) & (abs(y - 62) < 2) | (x == 8) & (y == 12), (radius < 6) & (z == 30)
    lump = radius + 100 * ndimage.gaussian_filter(rng.normal(size=z.shape), 3) < 15
    yield _scan("a lump on a slope", 100 + 60.0 * lump + 0.6 * x, 10, lump, core, stroke)
    bone = (_from(30, 32, 62) < 8) & ~lump
    yield _scan("a lump that touches bone", 40 + 50.0 * lump + 900 * bone, 10, lump, core, stroke)
    plate = (abs(y - 30 - 5 * np.sin(x / 12)) < 2.5) & (radius < 25)
    yield _scan("a plate", 100 + 90.0 * plate, 15, plate, ndimage.binary_erosion(plate) & (z == 30), stroke)
    shell, layers = abs(radius - 16) < 2, np.select([radius <= 14, radius < 18], [900, 60], -200)
    yield _scan("a layer between air and bone", layers, 10, shell, (abs(radius - 16) < 0.7) & (z == 30), stroke | core)
    thread = np.hypot(y - 32 - 8 * np.sin(z / 30), x - 40) < 1.2
    yield _scan("a thread", 100 + 200.0 * thread, 4, thread, abs(z - 30) < 6, stroke)


def _pasted(name: str, scene: np.ndarray, texture: np.ndarray, truth: np.ndarray, twin: np.ndarray) -> Case:
    """Two photographs, joined along a known outline. Strokes run through the object and around it."""
    alpha = ndimage.gaussian_filter((truth | twin).astype(float), 0.8)[..., None]
    lines = Image.new("1", truth.shape[::-1])
    middle = [round(place) for place in ndimage.center_of_mass(truth)]
    for line in ([0, middle[0], 600, middle[0]], [middle[1], 0, middle[1], 400], [0, 390, 600, 390]):
        ImageDraw.Draw(lines).line(line, 1, 4)
    inside, outside = (ndimage.binary_erosion(side, iterations=12, border_value=1) for side in (truth, ~truth & ~twin))
    seeds = np.asarray(lines) * (inside + 2 * outside.astype(np.uint8))
    return name, (alpha * texture + (1 - alpha) * scene).astype(np.uint8), seeds, truth


def _photographs() -> Iterator[Case]:
    def fitted(picture: np.ndarray) -> np.ndarray:
        return np.asarray(Image.fromarray(picture).convert("RGB").resize((600, 400)))

    y, x = np.indices((400, 600))
    stone = np.hypot(y - 240, (x - 230) / 1.3) < 85 + 9 * np.sin(5 * np.arctan2(y - 240, x - 230))
    wall = (y < 70) & (x > 380)
    yield _pasted("photograph: a stone, and a wall like it", fitted(data.coffee()), fitted(data.gravel()), stone, wall)
    horse = ~np.asarray(Image.fromarray(data.horse()).resize((600, 400)))
    yield _pasted(
        "photograph: fur on a launch pad", fitted(data.rocket()), fitted(data.chelsea()), horse, horse & False
    )


def _ours(image: np.ndarray, seeds: np.ndarray, *options: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        names = [Path(folder, name + (".npy" if seeds.ndim == 3 else ".png")) for name in ("image", "seeds", "mask")]
        for name, array in zip(names, (image, seeds.astype(np.uint8)), strict=False):
            np.save(name, array) if seeds.ndim == 3 else Image.fromarray(array).save(name)
        command = [sys.executable, "-P", "-m", "pivotcut", "segment", names[0], "--seeds", names[1], "-o", names[2]]
        subprocess.run([*command, *options], check=True, stdout=subprocess.DEVNULL)
        return (np.load(names[2]) if seeds.ndim == 3 else np.asarray(Image.open(names[2]))) > 0


def _theirs(image: np.ndarray, seeds: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Each at several settings, of which the best counts."""
    channels = (image if image.ndim > seeds.ndim else image[..., None]).astype(float)
    watersheds, walks = [], []
    for blur in (1, 2):
        slopes = [ndimage.gaussian_gradient_magnitude(each, blur) for each in np.moveaxis(channels, -1, 0)]
        watersheds.append(segmentation.watershed(np.linalg.norm(slopes, axis=0), seeds) == 1)
    smooth = ndimage.gaussian_filter(channels, (1,) * seeds.ndim + (0,))
    for beta in (130, 2000):
        scaled = (smooth - smooth.min()) / np.ptp(smooth)
        walks.append(
            segmentation.random_walker(scaled, seeds, beta, "cg_j" if seeds.ndim == 3 else "bf", channel_axis=-1) == 1
        )
    return watersheds, walks


def dice(options: Namespace) -> None:
    """Dice of `segment` on made-up scans and joined photographs, against a watershed and a random walker."""
    heading("Case", "`segment`", "`--look-alikes`", "Watershed", "Random walker")
    for name, image, seeds, truth in (*_scans(), *_other_shapes(), *_photographs()):
        rivals = [_ours(image, seeds)], [_ours(image, seeds, "--look-alikes")], *_theirs(image, seeds)
        scores = (max(2 * (mask & truth).sum() / (mask.sum() + truth.sum()) for mask in masks) for masks in rivals)
        row(name, *(f"{score:.3f}" for score in scores))


BENCHMARKS = (dice,)
