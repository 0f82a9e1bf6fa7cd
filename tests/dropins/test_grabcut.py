"""`pivotcut.grabCut` against OpenCV's."""

import sys

import cv2
import numpy as np
import pytest
from commands import ROOT, run
from PIL import Image

import pivotcut

DISC = np.hypot(*(np.indices((40, 50)) - 20)) < 10
NOISE = np.random.default_rng(0).normal(0, 8, (40, 50, 3))
IMAGE = (np.where(DISC[..., None], (190, 160, 60), (60, 120, 90)) + NOISE).astype(np.uint8)
RECT = (5, 5, 30, 30)
START = np.zeros(DISC.shape, np.uint8)
START[5:35, 5:35] = cv2.GC_PR_FGD
LIKELY_BACKGROUND = np.where(START, cv2.GC_PR_BGD, 0).astype(np.uint8)
STROKES = LIKELY_BACKGROUND.copy()
STROKES[18:23, 14:27], STROKES[6, 6:9] = cv2.GC_FGD, cv2.GC_FGD


def arguments(**change):
    models = {"bgdModel": np.zeros((1, 65)), "fgdModel": np.zeros((1, 65))}
    given = {"img": IMAGE, "mask": START, "rect": RECT, **models, "iterCount": 3, "mode": 0} | change
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in given.items()}


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"iterCount": 0},
        {"iterCount": -1},
        {"mask": None, "bgdModel": None, "fgdModel": np.array([])},
        {"mask": np.zeros((3, 3), np.uint8)},
        {"mask": np.zeros((40, 50), np.int32)},
        {"mask": np.full((40, 50, 1), 255, np.uint8)},
        {"bgdModel": np.zeros(65)},
        {"rect": (-5, -5, 33, 33)},
        {"rect": [8, 8, 100, 100]},
        {"rect": np.array([20, 20, 1, 1]), "iterCount": 0},
        {"mode": 1, "rect": None},
        {"mode": 1, "mask": STROKES},
        {"mode": 1, "mask": DISC.astype(np.uint8)},
        {"mode": 1, "mask": DISC.astype(np.uint8) + 2},
        {"mode": 2},
        {"mode": 2, "bgdModel": None, "fgdModel": None},
        {"mode": 2, "mask": LIKELY_BACKGROUND},
        {"img": 0 * IMAGE},
    ],
    ids=lambda change: " ".join(change),
)
def test_a_call_has_opencvs_mask_and_changes_the_same_arrays(change):
    outcomes = []
    for module in (cv2, pivotcut):
        given = arguments(**change)
        found = module.grabCut(**given)
        in_place = [each is given[name] for each, name in zip(found, ("mask", "bgdModel", "fgdModel"), strict=True)]
        outcomes.append((found[0].tolist(), in_place, [(each.shape, each.dtype) for each in found]))
    assert outcomes[0] == outcomes[1]


@pytest.mark.parametrize(("first", "second"), [(pivotcut, pivotcut), (cv2, pivotcut), (pivotcut, cv2)])
def test_a_model_can_be_passed_back_in_even_to_the_other_library(first, second):
    _, background, foreground = first.grabCut(**arguments())
    given = arguments(mask=LIKELY_BACKGROUND, bgdModel=background, fgdModel=foreground, mode=cv2.GC_EVAL_FREEZE_MODEL)
    mask, *models = second.grabCut(**given)
    assert np.array_equal(mask == cv2.GC_PR_FGD, DISC) and np.array_equal(models, (background, foreground))


def test_on_a_photograph_it_agrees_with_opencv_and_always_with_itself():
    photo, rect = np.asarray(Image.open(ROOT / "examples/coffee.jpg"))[::2, ::2, ::-1], (35, 5, 210, 192)
    whole = pivotcut.grabCut(photo, None, rect, None, None, 5, 0)
    in_steps = pivotcut.grabCut(photo, None, rect, None, None, 2, 0)
    pivotcut.grabCut(photo, in_steps[0], None, *in_steps[1:], 3)
    assert all(map(np.array_equal, whole, in_steps))
    cv2.setRNGSeed(0)
    assert np.mean(whole[0] != cv2.grabCut(photo, None, rect, None, None, 5, 0)[0]) < 0.05


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"img": IMAGE[..., 0]}, r"img must be uint8 .* not uint8 of the shape \(40, 50\)"),
        ({"img": IMAGE / 255}, "not float64"),
        ({"img": None}, "not NoneType"),
        ({"rect": (0, 0, 50, 40)}, "whole image"),
        ({"rect": (60, 60, 5, 5)}, "holds no pixel"),
        ({"rect": (5, 5, -3, 10)}, "holds no pixel"),
        ({"rect": (5.0, 5, 30, 30)}, "must be an integer"),
        ({"rect": None}, "rect must be"),
        ({"mode": 1, "mask": None}, "mask must be uint8"),
        ({"mode": 1, "mask": START.astype(np.int32)}, "not int32"),
        ({"mode": 1, "mask": 85 * START}, r"255 at \(5, 5\)"),
        ({"mode": 1, "mask": LIKELY_BACKGROUND}, "no pixel of the foreground"),
        ({"bgdModel": np.zeros((1, 65), np.float32)}, "bgdModel must be"),
        ({"mode": 4}, "mode must be"),
        ({"iterCount": 1.0}, "iterCount must be"),
    ],
)
def test_what_opencv_refuses_is_named_and_changes_nothing(change, words):
    with pytest.raises(cv2.error):
        cv2.grabCut(**arguments(**change))
    given = arguments(**change)
    with pytest.raises(pivotcut.InputError, match=words):
        pivotcut.grabCut(**given)
    assert np.array_equal(given["mask"], arguments(**change)["mask"]) and not given["fgdModel"].any()


def test_unsound_models_and_read_only_arrays_are_refused():
    for change, words in (
        ({"mode": 3}, "both models are empty"),
        ({"mode": 2, "fgdModel": np.ones((1, 65))}, "fgdModel holds no model"),
        ({"mode": 2, "bgdModel": np.full((1, 65), np.nan)}, "bgdModel holds no model"),
    ):
        with pytest.raises(pivotcut.InputError, match=words):
            pivotcut.grabCut(**arguments(**change))
    with pytest.raises(pivotcut.InputError, match="mask is read-only"):
        pivotcut.grabCut(**arguments() | {"mask": read_only(START.copy())})


def test_it_needs_neither_opencv_nor_an_extra():
    program = "import sys, numpy as np, pivotcut; image = np.arange(48, dtype='u1').reshape(4, 4, 3); "
    program += (
        "pivotcut.grabCut(image, None, (1, 1, 2, 2), None, None, 1, 0); pivotcut.segment(image, box=(1, 1, 2, 2)); "
    )
    program += "print({'cv2', 'PIL', 'h5py', 'tifffile', 'matplotlib'} & set(sys.modules))"
    assert run("-P", "-c", program, command=[sys.executable]).out == "set()\n"
