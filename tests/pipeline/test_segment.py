"""`pivotcut.segment` on arrays."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import pivotcut
from pivotcut.pipeline.segment.mixtures import Mixture


def scene(dimensions, is_colour):
    """An image, its seeds and its ball."""
    ball = np.linalg.norm(np.indices((24,) * dimensions) - 11, axis=0) < 7
    seeds = np.zeros(ball.shape, int)
    seeds[(slice(9, 14),) * dimensions], seeds[1] = 1, 2
    clean = np.where(ball[..., None], (150, 60, 100), (60, 150, 100)) if is_colour else 50 + 90 * ball
    return clean + np.random.default_rng(0).normal(0, 5, clean.shape), seeds, ball


@pytest.mark.parametrize("is_colour", [False, True])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_any_image_with_seeds_a_box_or_both(dimensions, is_colour):
    image, seeds, ball = scene(dimensions, is_colour)
    box = (2,) * dimensions + (19,) * dimensions
    image.flags.writeable = seeds.flags.writeable = False
    for given in ({"seeds": seeds}, {"box": box}, {"seeds": seeds % 2, "box": box}, {"seeds": seeds & 2, "box": box}):
        mask = pivotcut.segment(image, **given)
        assert mask.dtype == np.uint8 and np.array_equal(mask, ball), list(given)
    assert np.array_equal(pivotcut.segment(image, seeds * 300, classes=True), np.where(ball, 300, 600))
    assert np.array_equal(pivotcut.segment(image, seeds, spacing=(1.5, 1, 1)[:dimensions]), ball)


@pytest.mark.bounds
@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (9, 2), (1, 9, 1), (9, 1, 3), (2, 1, 9)])
@pytest.mark.parametrize("channels", [(), (3,), (4,)])
def test_thin_images(shape, channels):
    along = np.indices(shape)[np.argmax(shape)]
    image = np.multiply.outer(along > 3, [200, 0, 90, 7][: channels[0]] if channels else 200) + 5
    assert np.array_equal(pivotcut.segment(image, np.select([along == 8, along == 0], [1, 2])), along > 3)


@pytest.mark.parametrize("level", [160, 400, 1000, 3000])
@pytest.mark.parametrize("noise", [5, 15])
def test_a_bright_structure_joins_the_object_only_from_within(level, noise):
    z, y, x = np.indices((30, 40, 48))
    radius = np.sqrt((z - 15) ** 2 + (y - 22) ** 2 + (x - 18) ** 2)
    ball, bone = radius < 12, (x >= 32) & (x < 40) & (y > 8)
    clean = np.select([bone | (radius < 4), ball], [level, 160], 100.0)
    scan = ndimage.gaussian_filter(clean, 0.7) + np.random.default_rng(0).normal(0, noise, ball.shape)
    seeds = np.zeros(ball.shape, int)
    seeds[15, 13:15, 14:22], seeds[15, 3, 4:44], seeds[2, 10:36, 3] = 1, 2, 2
    mask = pivotcut.segment(scan, seeds) > 0
    assert not mask[bone].any() and mask[radius < 9].all()


def test_a_mixtures_costs_are_those_of_its_likeliest_gaussian():
    rng = np.random.default_rng(0)
    centres = rng.uniform(20, 230, (5, 3))
    sample = np.float32((centres[:, None] + rng.normal(0, 3, (5, 200, 3)) @ rng.random((3, 3))).reshape(-1, 3).T)
    mixture = Mixture.fitted(np.ascontiguousarray(sample))
    assert np.allclose(mixture.shares, 0.2) and np.allclose(np.sort(mixture.means, 0), np.sort(centres, 0), atol=1)
    costs = [
        np.linalg.slogdet(spread)[1] / 2
        - np.log(share)
        + ((sample.T - mean) @ np.linalg.inv(spread) * (sample.T - mean)).sum(1) / 2
        for share, mean, spread in zip(*mixture, strict=True)
    ]
    assert np.allclose(mixture.costs(np.ascontiguousarray(sample)), np.min(costs, axis=0), rtol=1e-4)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seeds": None}, "seeds, a box or both"),
        ({"seeds": np.ones((24, 23))}, r"shape \(24, 23\)"),
        ({"seeds": np.eye(24)}, "no background seed"),
        ({"seeds": 2 * np.eye(24)}, "no object seed"),
        ({"seeds": -np.eye(24)}, r"seed at \(0, 0\) is -1"),
        ({"image": np.zeros((24, 24, 2))}, "3 colours"),
        ({"image": np.full((24, 24), np.nan)}, "no finite value"),
        ({"image": np.full((24, 24), "a")}, "real numbers"),
        ({"image": np.ma.masked_less(np.eye(24), 1)}, "masked"),
        ({"box": (1, 2, 3)}, "x, y, width, height"),
        ({"box": [(1, 2), (3,)]}, "whole numbers"),
        ({"seeds": None, "box": (2, 2, 20, 20), "spacing": 2}, "the spacing is 2"),
        ({"box": (1.5, 2, 20, 20)}, "whole numbers"),
        ({"box": (2, 2, 20, 20), "classes": True}, "does not go with classes"),
        ({"spacing": (1, 1, 1)}, "2 axes"),
        ({"spacing": (1, 0)}, "above 0"),
        ({"smoothness": -1}, "at least 0"),
        ({"smoothness": 1e9}, "too large"),
    ],
)
def test_bad_input_is_named(change, words):
    image, seeds, _ = scene(2, False)
    with pytest.raises(pivotcut.InputError, match=words):
        pivotcut.segment(**{"image": image, "seeds": seeds} | change)


def test_peoples_sparse_strokes(public_data):
    scores = []
    for path in sorted(public_data.glob("seeded/sparse/*.jpg")):
        seeds, truth = (
            np.asarray(Image.open(path.with_name(f"{path.stem}-{part}.png"))) for part in ("seeds", "truth")
        )
        mask = pivotcut.segment(Image.open(path).convert("RGB"), seeds) > 0
        scores.append(np.sum(mask & (truth == 255)) / np.sum(mask & (truth == 0) | (truth == 255)))
    assert len(scores) == 30 and np.mean(scores) > 0.74
