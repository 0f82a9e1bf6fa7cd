"""`segment` on the files that viewers save, and on objects with look-alikes."""

import os
import shutil
import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
from commands import ROOT
from PIL import Image

import pivotcut
from pivotcut.formats.instances.volumes import read_volume


def ball_in(shape, centre=(5, 12, 21), radius=4.5):
    """(z, y, x)"""
    ball = np.linalg.norm(np.moveaxis(np.indices(shape), 0, -1) - centre, axis=-1) < radius
    seeds = np.zeros(shape, np.uint8)
    seeds[centre[0], centre[1] - 2 : centre[1] + 3, centre[2] - 2 : centre[2] + 3], seeds[:, -2, 2:9] = 1, 2
    return (500 + 900 * ball + np.random.default_rng(0).normal(0, 60, shape)).astype(np.uint16), seeds, ball


SCAN, SEEDS, BALL = ball_in((12, 30, 34))
TURN = (0, -1, 0, 1, 0, 0, 0, 0, 1)


def itk(name, voxels, placed=True, **keys):
    image = sitk.GetImageFromArray(voxels, isVector=voxels.ndim == 4)
    if placed:
        image.SetSpacing((0.5, 0.6, 0.8)), image.SetOrigin((3, -4, 5)), image.SetDirection(TURN)
    for key, text in keys.items():
        image.SetMetaData(key, text)
    sitk.WriteImage(image, name)
    return name


def read(name):
    return sitk.GetArrayFromImage(sitk.ReadImage(name))


def tiff(name, voxels, **options):
    tifffile.imwrite(name, voxels, **options)
    return name


def segment(cli, scan, seeds, mask, *options):
    ran = cli("segment", scan, "--seeds", seeds, "-o", mask, *options)
    assert ran.code == 0, ran.err
    return ran


@pytest.mark.parametrize(
    "suffixes",
    ["nrrd seg.nrrd seg.nrrd", "mha nii.gz mhd", "mhd nrrd nii", "nii mha nrrd", "nii.gz tif mha"],
)
def test_a_mask_lies_on_its_scan_in_any_format(cli, suffixes):
    scan, seeds, mask = (f"{name}.{suffix}" for name, suffix in zip("abc", suffixes.split(), strict=True))
    ran = segment(cli, itk(scan, SCAN), tiff(seeds, SEEDS) if "tif" in seeds else itk(seeds, SEEDS), mask)
    assert np.array_equal(read(mask), BALL) and f"{BALL.sum() * 0.24:.6g} mm³" in ran.out and "in 1 piece" in ran.out
    for fact in ("GetSpacing", "GetOrigin", "GetDirection"):
        assert getattr(sitk.ReadImage(mask), fact)() == pytest.approx(getattr(sitk.ReadImage(scan), fact)(), abs=1e-5)


@pytest.mark.parametrize("suffix", ["nrrd", "mha", "mhd"])
def test_itk_takes_names_in_any_script(cli, monkeypatch, suffix):
    """ITK is given the mask's name in the temporary folder. This test's own calls of it use plain names."""
    Path("plain").mkdir(), Path("é").mkdir()
    itk(f"plain/a.{suffix}", SCAN), itk(f"plain/b.{suffix}", SEEDS)
    Path("plain").rename("José 猫")
    monkeypatch.setattr(tempfile, "tempdir", str(Path("é").absolute()))
    segment(cli, f"José 猫/a.{suffix}", f"José 猫/b.{suffix}", f"José 猫/masqué.{suffix}")
    assert np.array_equal(read_volume(Path(f"José 猫/masqué.{suffix}")).voxels[..., 0], BALL)


@pytest.mark.parametrize("shape", [(30, 30, 30), (12, 30, 34)])
def test_tiff_and_nifti_line_up_by_their_axes(cli, shape):
    scan, seeds, ball = ball_in(shape)
    segment(cli, tiff("a.tif", scan), itk("b.nii", seeds, False), "c.nii.gz")
    assert np.array_equal(read("c.nii.gz"), ball) and sitk.ReadImage("c.nii.gz").GetDirection()[::4] == (1, 1, 1)
    segment(cli, itk("a.nii", scan), tiff("b.tif", seeds), "c.tif")
    assert np.array_equal(tifffile.imread("c.tif"), ball)
    np.save("b.npy", seeds.T)
    assert ("ambiguous" in segment(cli, "a.nii", "b.npy", "c.npy").err) == (shape[0] == 30)
    assert np.array_equal(np.load("c.npy"), ball.T)


def test_seeds_may_be_reoriented_cropped_and_layered(cli):
    whole = sitk.ReadImage(itk("seeds.nrrd", SEEDS))
    sitk.WriteImage(sitk.DICOMOrient(whole, "SAL"), "turned.nii")
    sitk.WriteImage(whole[1:30, 5:, :], "cropped.seg.nrrd")
    keys = {
        f"Segment{n}_{key}": text
        for n in "01"
        for key, text in dict(ID=n, Name=f"part {n}", Layer=n, LabelValue="1").items()
    }
    itk("layers.seg.nrrd", np.stack((SEEDS == 1, SEEDS == 2), -1).astype(np.uint8), **keys)
    for seeds in ("turned.nii", "cropped.seg.nrrd", "layers.seg.nrrd"):
        segment(cli, itk("scan.nrrd", SCAN), seeds, "mask.seg.nrrd")
        assert np.array_equal(read("mask.seg.nrrd"), BALL)
    assert sitk.ReadImage("mask.seg.nrrd").GetMetaData("Segment0_Name") == "part 0"


@pytest.mark.parametrize(
    ("pixel", "stated", "spacing"),
    [(0.1, {"unit": "micron"}, (1, 0.1, 0.1)), (200, {"unit": "nm", "zunit": "um", "spacing": 0.4}, (0.4, 0.2, 0.2))],
)
def test_imagejs_spacing_and_units(cli, pixel, stated, spacing):
    tiff("a.tif", SCAN, imagej=True, resolution=(1 / pixel,) * 2, metadata={"axes": "ZYX", **stated})
    assert "µm³" in segment(cli, "a.tif", tiff("b.tif", SEEDS), "c.tif").out
    with tifffile.TiffFile("c.tif") as mask:
        assert mask.imagej_metadata["unit"] == "micron"
        sizes = mask.imagej_metadata["spacing"], *(1 / each for each in mask.pages[0].get_resolution())
    assert sizes == pytest.approx(spacing)


def test_an_axis_that_is_not_space_needs_a_channel(cli):
    both, seeds = np.stack((SCAN[0], SCAN[5])), tiff("b.tif", SEEDS[5])
    nibabel.Nifti1Image(both.T[:, :, None], np.eye(4)).to_filename("a.nii")
    stacks = [(tiff(f"by-{axis}.tif", both, imagej=True, metadata={"axes": f"{axis}YX"}), axis) for axis in "CT"]
    for scan, axis in (*stacks, ("a.nii", "time")):
        assert cli("segment", scan, "--seeds", seeds, "-o", "c.tif").refused(axis, "--channel")
        assert cli("segment", scan, "--seeds", seeds, "-o", "c.tif", "--channel", 2).refused("no channel 2")
        segment(cli, scan, seeds, "c.tif", "--channel", 1)
        assert np.array_equal(tifffile.imread("c.tif"), BALL[5])


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize(
    ("part", "options"),
    [
        (slice(None), {"compression": "lzw"}),
        (slice(None), {"imagej": True, "truncate": True, "metadata": {"axes": "ZYX"}}),
        (slice(4, 7), {"photometric": "rgb", "planarconfig": "separate"}),
        (5, {}),
    ],
)
def test_tiff_layouts(cli, part, options):
    segment(cli, tiff("a.tif", SCAN[part], **options), tiff("b.tif", SEEDS[part], **options), "c.tif")
    assert np.array_equal(tifffile.imread("c.tif"), BALL[part])


def test_an_ome_stack_in_two_files(cli):
    os.mkdir("far")
    parts = "".join(
        f'<TiffData FirstZ="{6 * n}" IFD="0" PlaneCount="6"><UUID FileName="{n}.ome.tif">urn:uuid:{n}</UUID></TiffData>'
        for n in (0, 1)
    )
    for n in (0, 1):
        text = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{n}"><Image ID="Image:0"><Pixels ID="Pixels:0" Type="uint16" '
            f'DimensionOrder="XYZCT" SizeX="34" SizeY="30" SizeZ="12" SizeC="1" SizeT="1">'
            f"{parts}</Pixels></Image></OME>"
        )
        tiff(f"far/{n}.ome.tif", SCAN[6 * n : 6 * n + 6], description=text, metadata=None)
    segment(cli, "far/0.ome.tif", tiff("b.tif", SEEDS), "c.tif")
    assert np.array_equal(tifffile.imread("c.tif"), BALL)
    os.remove("far/1.ome.tif")
    assert cli("segment", "far/0.ome.tif", "--seeds", "b.tif", "-o", "d.tif").refused("other files")


def test_odd_nifti_headers(cli):
    scan = nibabel.load(itk("plain.nii", SCAN.astype(np.int16)))
    nibabel.Nifti1Image(SEEDS.T.astype(np.float32), scan.affine, scan.header).to_filename("scaled.nii")
    for sform in (np.diag([2.0, 2, 2, 1]), np.full((4, 4), np.nan)):
        header = scan.header.copy()
        header["srow_x"], header["srow_y"], header["srow_z"] = sform[:3]
        nibabel.Nifti1Image(np.asarray(scan.dataobj), None, header).to_filename("scan.nii")
        segment(cli, "scan.nii", "scaled.nii", "mask.nii")
        assert np.array_equal(nibabel.load("mask.nii").dataobj, BALL.T)
    tiny = ("--spacing", 1e-10, 1e-10, 1e-10)
    assert cli("segment", "scan.nii", "--seeds", "scaled.nii", "-o", "no.tif", *tiny).refused("spacing")
    assert not any(name.startswith(("no", ".no")) for name in os.listdir())


def test_only_the_seeded_object_unless_look_alikes_are_asked_for(cli):
    twin = ball_in(SCAN.shape, (6, 12, 7))[2]
    np.save("scan.npy", SCAN + 900 * twin)
    np.save("seeds.npy", SEEDS)
    segment(cli, "scan.npy", "seeds.npy", "mask.npy")
    assert np.array_equal(np.load("mask.npy"), BALL)
    assert "in 2 pieces" in segment(cli, "scan.npy", "seeds.npy", "mask.npy", "--look-alikes").out
    assert np.array_equal(np.load("mask.npy"), BALL | twin)

    seeds = np.array([0, 300, 7])[SEEDS]
    seeds[6, 11:14, 6:9] = 12
    np.save("seeds.npy", seeds)
    assert "class 12 covers" in segment(cli, "scan.npy", "seeds.npy", "mask.npy", "--classes").out
    assert np.array_equal(np.load("mask.npy"), np.where(BALL, 300, np.where(twin, 12, 7)))
    for option in ("--log", "--checkpoint"):
        assert cli("segment", "scan.npy", "--seeds", "seeds.npy", "-o", "m.npy", "--classes", option, "x.csv").refused(
            option
        )


def test_a_photographs_twin_and_its_classes(cli):
    stone, wall = (np.hypot(*(np.indices((60, 90)).T - centre).T) < 16 for centre in ((30, 22), (30, 66)))
    photo = np.where((stone | wall)[..., None], (190, 160, 60), (60, 120, 90)).astype(np.uint8)
    Image.fromarray(photo).save("photo.png")
    strokes = np.zeros((60, 90, 4), np.uint8)
    strokes[30, 15:28], strokes[2, 2:80] = (255, 0, 0, 255), (0, 0, 255, 255)
    Image.fromarray(strokes).save("strokes.png")
    for options, truth in (((), stone), (("--look-alikes",), stone | wall)):
        segment(cli, "photo.png", "strokes.png", "mask.png", *options)
        assert np.array_equal(np.asarray(Image.open("mask.png")), 255 * truth)
    strokes[30, 60:70] = 0, 255, 0, 255
    Image.fromarray(strokes).save("strokes.png")
    segment(cli, "photo.png", "strokes.png", "mask.png", "--classes")
    assert np.array_equal(np.asarray(Image.open("mask.png")), 255 * np.dstack((stone, wall, ~stone & ~wall)))


def test_the_overlay_has_the_head_at_the_top(cli):
    scan, seeds, _ = ball_in((40, 30, 34), (33, 12, 21))
    for name, voxels in (("a.nii", scan), ("b.nii", seeds)):
        nibabel.Nifti1Image(voxels.T, np.eye(4)).to_filename(name)
    segment(cli, "a.nii", "b.nii", "c.nii")
    picture = np.asarray(Image.open("c-overlay.png"))
    for color in ((255, 220, 0), (255, 0, 0)):
        rows = np.nonzero((picture[:, picture.shape[1] // 3 + 20 :] == color).all(axis=-1))[0]
        assert rows.size and rows.max() < len(picture) / 3


def test_a_released_checkpoint_goes_on(cli):
    shutil.copytree(ROOT / "tests/version2-segment", ".", dirs_exist_ok=True)
    assert pivotcut.Solver.load("run.h5").run(max_pivots=0).status == "stopped"
    ran = segment(cli, "scan.nii.gz", "seeds.nii.gz", "mask.nii.gz", "--checkpoint", "run.h5")
    assert "goes on as a run with --look-alikes" in ran.err and np.array_equal(
        read("mask.nii.gz"), read("expected.nii.gz")
    )
