"""Images and seeds as people save them."""

import re
import shutil
from pathlib import Path

import h5py
import imagecodecs
import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from commands import ROOT
from PIL import Image

import pivotcut

DISC = np.hypot(*(np.indices((60, 80)).T - (30, 30)).T) < 14
LABELS = np.zeros(DISC.shape, np.uint8)
LABELS[28:32, 22:38], LABELS[3:7, 8:70], LABELS[52:56, 8:40] = 1, 2, 2
PHOTO = (
    np.where(DISC[..., None], (190, 160, 60), (60, 120, 90)) + np.random.default_rng(0).normal(0, 6, (60, 80, 3))
).astype(np.uint8)
RED, BLUE = (255, 0, 0), (0, 0, 255)
BALL = np.linalg.norm(np.indices((12, 30, 34)).T - (5, 12, 21), axis=-1).T < 4.5
SCAN = (500 + 900 * BALL + np.random.default_rng(0).normal(0, 40, BALL.shape)).astype(np.uint16)
SEEDS = np.zeros(BALL.shape, np.uint8)
SEEDS[5, 10:15, 19:24], SEEDS[2:9, -4, 2:9] = 1, 2


def saved(name, pixels, **options):
    if name.endswith(".npy"):
        np.save(name, pixels)
    elif name.endswith(".tif"):
        tifffile.imwrite(name, pixels, **options)
    elif pixels.dtype == np.uint16:
        Path(name).write_bytes(imagecodecs.png_encode(pixels))
    else:
        Image.fromarray(pixels).save(name, **options)
    return name


def with_palette(name, indices, *colours):
    image = Image.fromarray(indices).convert("P")
    image.putpalette(np.ravel(colours).tolist())
    image.save(name, optimize=False)
    return name


def painted(canvas, *inks, labels=LABELS):
    copy = canvas.copy()
    for label, ink in enumerate(inks, 1):
        copy[labels == label] = ink
    return copy


def itk(name, voxels, spacing=(1, 1, 1), **keys):
    image = sitk.GetImageFromArray(voxels)
    image.SetSpacing(spacing)
    for key, text in keys.items():
        image.SetMetaData(key, text)
    sitk.WriteImage(image, name)
    return name


def bare_nrrd(name, voxels, *lines):
    """As pynrrd writes one."""
    sizes = " ".join(map(str, voxels.shape[::-1]))
    fields = f"type: {voxels.dtype}", "dimension: 3", f"sizes: {sizes}", "endian: little", "encoding: raw", *lines
    Path(name).write_bytes("\n".join(("NRRD0005", *fields, "", "")).encode() + voxels.tobytes())
    return name


@pytest.fixture
def segment(cli):
    """Gives the mask, and all that was printed."""

    def run(image, seeds, *options):
        ran = cli("segment", image, *(("--seeds", seeds) if seeds else ()), "-o", "mask.npy", *options)
        assert ran.code == 0, ran.err
        return np.load("mask.npy"), ran.out + ran.err

    return run


def refused(cli, image, seeds, *words, output="mask.npy"):
    return cli("segment", image, "--seeds", seeds, "-o", output).refused(*words) and not Path(output).exists()


def test_the_files_type_does_not_pick_the_model(segment):
    faint = np.where(DISC, 1070, 1100) + np.random.default_rng(0).normal(0, 10, DISC.shape)
    faint[:, 72:] = 0
    deep = (4.0 * PHOTO).astype(np.uint16)
    for pixels in (faint.astype(np.uint16), deep, PHOTO, np.dstack([PHOTO[..., 0]] * 3)):
        wanted = pivotcut.segment(pixels, LABELS)
        assert np.mean(wanted != DISC) < 0.01
        for name in ("a.png", "a.tif", "a.npy"):
            assert np.array_equal(segment(saved(name, pixels), saved("b.png", LABELS))[0], wanted), name
    assert np.array_equal(wanted, pivotcut.segment(PHOTO[..., 0], LABELS))


def test_float_and_planar_colours(segment):
    planar = {"photometric": "rgb", "planarconfig": "separate"}
    for pixels, options in ((np.float32(PHOTO / 255), {"photometric": "rgb"}), (np.moveaxis(PHOTO, -1, 0), planar)):
        mask, told = segment(saved("a.tif", pixels, **options), saved("b.png", LABELS))
        assert np.array_equal(mask, DISC) and "a colour image of 80 × 60 pixels" in told


@pytest.mark.parametrize("fill", [np.nan, -9999, -3.4e38, 9999])
@pytest.mark.parametrize("border", [2, 5])
def test_a_fill_value_does_not_flatten_the_image(fill, border):
    image = np.float32(0.3 + 0.4 * DISC + np.random.default_rng(0).normal(0, 0.04, DISC.shape))
    image[:border] = image[:, -9:] = fill  # the wider border lies under seeds
    assert np.array_equal(pivotcut.segment(image, LABELS), DISC)


def test_a_flat_object_far_from_a_noisy_background_is_no_fill_value():
    logo = np.where(DISC, 0, np.random.default_rng(0).integers(250, 256, DISC.shape))
    assert np.array_equal(pivotcut.segment(logo, box=(10, 10, 40, 40)), DISC)


@pytest.mark.parametrize("quality", [60, 90])
def test_strokes_on_a_lossy_copy(segment, quality):
    photo = PHOTO.copy()
    photo[20:44, 55:72] = 235, 15, 20
    strokes = painted(photo, RED, BLUE)
    mask, told = segment(saved("a.png", photo), saved("b.png", strokes))
    assert np.array_equal(mask, DISC) and "64 object seeds, from red strokes" in told
    mask, told = segment("a.png", saved("b.jpg", strokes, quality=quality))
    assert np.array_equal(mask, DISC) and "warning" not in told


@pytest.mark.parametrize("ground", [15, 240])
def test_red_strokes_on_a_red_object(segment, ground):
    photo = np.where(DISC[..., None], (230, 20, 20), ground).astype(np.uint8)
    clear, white = np.zeros((60, 80, 4), np.uint8), np.full_like(photo, 255)
    for strokes in (painted(clear, (*RED, 255), (*BLUE, 255)), painted(white, RED, BLUE), painted(photo, RED, BLUE)):
        mask, told = segment(saved("a.png", photo), saved("b.png", strokes))
        assert np.array_equal(mask, DISC) and "64 object seeds" in told and "warning" not in told


def test_strokes_on_a_shallow_copy_of_a_deep_image(segment):
    photo = PHOTO.copy()
    photo[20:44, 55:72] = 235, 15, 20
    strokes = saved("b.png", painted(photo, RED, BLUE))
    assert np.array_equal(segment(saved("a.tif", 4 * photo.astype(np.uint16)), strokes)[0], DISC)
    assert "warning" in segment(saved("a.png", photo), strokes, "--channel", 0)[1]


def test_a_box_finds_a_faint_disc_beside_air_or_says_that_it_found_nothing(segment):
    faint = np.where(DISC, 1070, 1100) + np.random.default_rng(0).normal(0, 10, DISC.shape)
    faint[:, 72:] = 0
    assert np.mean(segment(saved("a.npy", faint), None, "--box", 10, 10, 40, 40)[0] != DISC) < 0.01
    assert "the mask is empty" in segment("a.npy", None, "--box", 50, 10, 15, 30)[1]


def test_a_palette_is_read_only_where_it_has_one_meaning(cli, segment):
    black, white, light_blue, photo = (0, 0, 0), (255, 255, 255), (100, 150, 255), saved("a.png", PHOTO)
    swapped, mostly_background = (
        np.choose(LABELS, [0, 2, 1]),
        np.where(np.hypot(*(np.indices((60, 80)) - 30)) > 20, 2, LABELS),
    )
    for name, indices, colours in (
        ("b.png", LABELS, (black, (128, 0, 0), (0, 128, 0))),
        ("b.png", mostly_background, (black, (128, 0, 0), (0, 128, 0))),
        ("b.gif", LABELS, (white, RED, light_blue)),
        ("b.gif", np.choose(LABELS, [2, 0, 1]), (RED, BLUE, white)),
        ("b.gif", np.choose(LABELS, [1, 2, 0]), (BLUE, white, RED)),
        ("b.tif", LABELS, (black, RED, BLUE)),
        ("b.png", LABELS, (black, (0, 255, 0), RED)),
    ):
        assert np.array_equal(segment(photo, with_palette(name, indices.astype(np.uint8), *colours))[0], DISC), colours
    Path("mask.npy").unlink()
    for name, indices, colours in (("b.png", LABELS, (black, BLUE, RED)), ("b.gif", swapped, (white, light_blue, RED))):
        assert refused(cli, photo, with_palette(name, indices.astype(np.uint8), *colours), name, "two ways")


@pytest.mark.parametrize("ink", [(255, 150, 0), (255, 174, 201), (0, 0, 0)])
def test_strokes_of_an_unknown_colour_get_a_warning(segment, ink):
    labels = LABELS.copy()
    labels[20:40, 60:64] = 3
    strokes = saved("b.png", painted(np.full_like(PHOTO, 255), RED, BLUE, ink, labels=labels))
    for options in ((), ("--classes",)):
        assert f"{ink} were left out" in segment(saved("a.png", PHOTO), strokes, *options)[1]


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("b.png", np.dstack([LABELS] * 3)),
        ("b.png", np.dstack([LABELS, 0 * LABELS, 0 * LABELS])),
        ("b.png", np.dstack([LABELS, np.full_like(LABELS, 255)])),
        ("b.png", np.dstack([np.where(LABELS, LABELS, 255), 255 * (LABELS > 0)]).astype(np.uint8)),
        ("b.png", LABELS.astype(np.uint16)),
        ("b.tif", LABELS.astype(np.int64)),
        ("b.tif", np.dstack([LABELS] * 3)),
        ("b.npy", LABELS.astype(float)),
        ("b.npy", np.dstack([LABELS] * 3)),
    ],
)
def test_labels_however_they_are_saved(segment, name, pixels):
    mask, told = segment(saved("a.jpg", PHOTO, quality=100, subsampling=0), saved(name, pixels))
    assert np.array_equal(mask, DISC) and "64 object seeds, from the label 1" in told and "warning" not in told


def test_labels_in_a_tiff_that_shows_0_as_white(segment):
    assert np.array_equal(segment(saved("a.png", PHOTO), saved("b.tif", LABELS, photometric="miniswhite"))[0], DISC)


def test_seeds_nearly_everywhere_get_a_warning(segment):
    told = segment(saved("a.png", PHOTO), saved("b.png", np.where(LABELS, LABELS, 4)), "--classes")[1]
    assert "the value 4 marks 91%" in told


def test_a_box_in_place_of_seeds_or_beside_them(cli, segment):
    photo, box = saved("a.png", PHOTO), ("--box", 10, 10, 40, 40)
    mask, told = segment(photo, None, *box)
    assert np.array_equal(mask, DISC) and "3200 background seeds, from all outside the box" in told
    assert np.array_equal(segment(photo, saved("b.png", painted(0 * PHOTO, RED)), *box)[0], DISC)
    assert np.array_equal(segment(saved("a.npy", SCAN), None, "--box", 14, 5, 15, 15)[0], BALL)
    assert (np.asarray(Image.open("mask-overlay.png")) == (255, 220, 0)).all(axis=-1).any()
    for options, words in (
        ((), "--box or both"),
        (("--box", 0, 0, 80, 60), "no background"),
        (("--box", 90, 0, 5, 5), "80 × 60"),
        (("--box", 40, 0, 20, 20, "--seeds", "b.png"), "object seeds outside"),
    ):
        assert cli("segment", photo, "-o", "c.png", *options).refused(words)


def test_pages_and_series(cli, segment):
    grey, labels, seeds = PHOTO[..., 0], saved("b.png", LABELS), saved("b.npy", SEEDS)
    saved("a.tif", np.stack((0 * grey, grey)), imagej=True)
    assert refused(cli, "a.tif", labels, "a.tif", "--channel, from 0 to 1")
    with tifffile.TiffWriter("two.ome.tif") as file:
        for stack in (SCAN[:7, :9], SCAN):
            file.write(stack, metadata={"axes": "ZYX"})
    assert refused(cli, "two.ome.tif", seeds, "2 images", "--channel, from 0 to 1")
    assert np.array_equal(segment("a.tif", labels, "--channel", 1)[0], DISC)
    assert np.array_equal(segment("two.ome.tif", seeds, "--channel", 1)[0], BALL)
    for pages in ((SCAN[:5], SCAN[5:]), (SCAN[:6], SCAN[6:]), (*SCAN, SCAN[0, ::3, ::3]), (SCAN[0, ::3, ::3], SCAN)):
        with tifffile.TiffWriter("a.tif") as file:
            for page in pages:
                file.write(page)
        assert np.array_equal(segment("a.tif", seeds)[0], BALL)


def test_slices_that_tifffile_has_called_channels(cli, segment):
    seeds = saved("b.tif", SEEDS, imagej=True)
    both = saved("both.tif", np.stack((0 * SCAN, SCAN), 1), imagej=True, metadata={"axes": "ZCYX"})
    assert refused(cli, saved("a.tif", SCAN), both, "both.tif", "save them alone")
    for image, options in (("a.tif", ()), (saved("c.tif", SCAN, imagej=True), ()), (both, ("--channel", 1))):
        assert np.array_equal(segment(image, seeds, *options)[0], BALL)


def test_a_last_axis_of_three_is_what_the_seeds_make_it(segment):
    thin = [np.moveaxis(each[4:7], 0, -1) for each in (SCAN, SEEDS, BALL)]
    mask, told = segment(saved("a.npy", thin[0]), saved("b.npy", thin[1]))
    assert np.array_equal(mask, thin[2]) and "3 × 34 × 30 voxels, which are taken as cubes" in told
    assert segment("a.npy", saved("c.npy", 100 * thin[1]), "--classes")[0].shape == thin[2].shape
    assert "cubes" not in segment("a.npy", "b.npy", "--spacing", 1, 1, 1)[1]


def test_scans_in_hdf5_zarr_and_nhdr(cli, segment):
    seeds = saved("b.npy", SEEDS)
    with h5py.File("one.h5", "w") as one, h5py.File("two.h5", "w") as two:
        one.create_dataset("volume/raw", data=SCAN).attrs["element_size_um"] = 2, 1, 1
        two["raw"], two["seeds"] = SCAN, SEEDS
    assert refused(cli, "two.h5", seeds, "raw, seeds", "two.h5::NAME")
    assert cli("segment", "two.h5::raw", "--seeds", seeds, "-o", "two.h5").refused("two purposes")
    Path("a.dcm").write_bytes(b"DICM")
    assert refused(cli, "a.dcm", seeds, "a.dcm", ".nhdr", output="mask.nii.gz")
    zarr.save_array("plain.zarr", SCAN)
    axes = [
        {"name": "c", "type": "channel"},
        *({"name": name, "type": "space", "unit": "micrometer"} for name in "zyx"),
    ]
    level = {"path": "0", "coordinateTransformations": [{"type": "scale", "scale": [1, 2, 1, 1]}]}
    group = zarr.create_group("ome.zarr", attributes={"ome": {"multiscales": [{"axes": axes, "datasets": [level]}]}})
    group["0"], group["1"] = SCAN[None], SCAN[None, ::2, ::2, ::2]
    for image in ("one.h5", "ome.zarr"):
        mask, told = segment(image, seeds)
        assert np.array_equal(mask, BALL) and f"{2 * BALL.sum()} µm³" in told
    for image, marks in (("two.h5::raw", "two.h5::/seeds"), ("plain.zarr", seeds), (itk("a.nhdr", SCAN), seeds)):
        assert np.array_equal(segment(image, marks)[0], BALL)
    assert cli("segment", "one.h5", "--seeds", seeds, "-o", "mask.h5").code == 0
    with h5py.File("mask.h5") as file:
        assert np.array_equal(file["labels"], BALL)


def test_the_mask_lies_on_the_form_that_the_seeds_matched(cli):
    scan = nibabel.Nifti1Image(SCAN.T, np.eye(4) + np.outer([1, 0, 0, 0], [0, 0, 0, 37]))
    scan.set_qform(np.diag([-1.0, -1, 1, 1]), 1)
    scan.to_filename("a.nii")
    assert cli("segment", "a.nii", "--seeds", itk("b.nrrd", SEEDS), "-o", "c.nrrd").code == 0
    mask = sitk.ReadImage("c.nrrd")
    assert (mask.GetOrigin(), mask.GetDirection()[::4]) == ((0, 0, 0), (1, 1, 1))


def test_files_that_state_no_place(cli):
    def mask(image, seeds):
        assert cli("segment", image, "--seeds", seeds, "-o", "c.mha").code == 0
        return sitk.GetArrayFromImage(sitk.ReadImage("c.mha"))

    for seeds in (SEEDS, SEEDS.T):
        assert np.array_equal(mask(itk("a.nrrd", SCAN, (2, 2, 3)), bare_nrrd("b.nrrd", seeds)), BALL)
    scan = nibabel.Nifti1Image(SCAN.T, None)
    scan.header.set_zooms((2, 2, 3))
    scan.to_filename("a.nii")
    drawn = sitk.GetImageFromArray(SEEDS)
    drawn.CopyInformation(sitk.ReadImage("a.nii"))
    sitk.WriteImage(drawn[1:30, 5:, 1:], "b.seg.nrrd")
    assert np.array_equal(mask("a.nii", "b.seg.nrrd"), BALL)


def test_units_and_tilts_give_the_true_volume(segment):
    place = "space: left-posterior-superior", "space directions: (2,0,0) (0,2,0) (0,0,3)", "space origin: (0,0,0)"
    scan = bare_nrrd("a.nrrd", SCAN, *place, 'space units: "microns" "microns" "microns"')
    assert f"{12 * BALL.sum()} µm³" in segment(scan, itk("b.nrrd", SEEDS, (2, 2, 3)))[1]
    Path(scan).write_bytes(Path(scan).read_bytes().replace(b"\n", b"\r", 11))
    assert "µm³" in segment(scan, "b.nrrd")[1]
    tilt, affine = np.radians(25), np.eye(4)
    affine[1:3, 2] = np.sin(tilt), np.cos(tilt)
    for name, voxels in (("a.nii", SCAN), ("b.nii", SEEDS)):
        image = nibabel.Nifti1Image(voxels.T, affine)
        image.header.set_xyzt_units("mm")
        image.to_filename(name)
    volume = float(re.search(r"(\S+) mm³", segment("a.nii", "b.nii")[1])[1])
    assert volume == pytest.approx(BALL.sum() * np.cos(tilt), rel=1e-4)


@pytest.mark.parametrize("name", ["a.nii", "a.npy", "a.h5", "a.nrrd"])
def test_a_scan_that_is_too_large_is_refused_from_its_header(cli, name):
    """No file has its voxels, or those are a hole."""
    shape = (700, 700, 700)
    header = nibabel.Nifti1Header()
    header.set_data_shape(shape)
    Path("a.nii").write_bytes(header.binaryblock + bytes(4))
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "|u1", "fortran_order": False, "shape": shape})
        file.truncate(file.tell() + 700**3)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("raw", shape, np.uint8, chunks=True)
    Path("a.nrrd").write_text("NRRD0005\ntype: uint8\ndimension: 3\nsizes: 700 700 700\nencoding: raw\n\n")
    assert refused(cli, name, "unread.nii", name, "edges are too many")


def test_a_mask_keeps_the_names_and_colours_of_its_seeds(cli):
    fields = {"ID": ("a", "b"), "Name": ("Tumör", "Rest"), "Color": ("0.1 0.2 0.3", "1 1 1"), "LabelValue": "12"}
    keys = {f"Segment{number}_{key}": texts[number] for key, texts in fields.items() for number in (0, 1)}
    for image in (itk("a.nii", SCAN), saved("a.tif", SCAN), saved("a.npy", SCAN)):
        assert cli("segment", image, "--seeds", itk("b.seg.nrrd", SEEDS, **keys), "-o", "c.seg.nrrd").code == 0
        mask = sitk.ReadImage("c.seg.nrrd")
        assert [mask.GetMetaData(f"Segment0_{key}") for key in ("Name", "Color")] == ["Tumör", "0.1 0.2 0.3"]


@pytest.mark.parametrize("output", ["LIST.mhd", "a%d b.mhd", "50%.nhdr", " a.nhdr"])
def test_a_mask_can_be_read_back_or_is_refused(cli, output):
    ran = cli("segment", saved("a.npy", SCAN), "--seeds", saved("b.npy", SEEDS), "-o", output)
    if ran.code:
        assert ran.refused(output) and not Path(output).exists()
    else:
        assert np.array_equal(sitk.GetArrayFromImage(sitk.ReadImage(output)), BALL)


@pytest.mark.parametrize(
    ("name", "image", "seeds"),
    [
        ("photo", "photo.png", "seeds.png"),
        ("alike", "photo.png", "seeds.png"),
        ("grey", "grey.png", "seeds.png"),
        ("scan", "scan.npy", "seeds.npy"),
    ],
)
def test_a_released_checkpoint_goes_on_only_with_its_own_image_seeds_and_smoothness(cli, name, image, seeds):
    def read(path):
        return np.load(path) if name == "scan" else np.asarray(Image.open(path))

    def told(image, seeds, *options):
        shutil.copy(f"{name}.h5", "run.h5")
        return cli(
            "segment", image, "--seeds", seeds, "-o", f"mask{image[-4:]}", "--checkpoint", "run.h5", *options
        ).err

    shutil.copytree(ROOT / "tests/version2-segment-seeded", ".", dirs_exist_ok=True)
    assert cli("info", f"{name}.h5", "--json").json["status"] == "stopped"
    fewer = read(seeds).copy()
    fewer[..., 1, :9] = 0
    assert "will be replaced" in told(image, saved(f"fewer{seeds[-4:]}", fewer))
    assert "will be replaced" in told(saved(f"other{image[-4:]}", np.roll(read(image), 1, 1)), seeds)
    assert "will be replaced" in told(image, seeds, "--smoothness", 45)
    assert ("will be replaced" in told(image, seeds, "--look-alikes")) == (name != "alike")
    assert "goes on" in (warning := told(image, seeds)) and ("--look-alikes" in warning) == (name == "alike")
    assert np.array_equal(read(f"mask{image[-4:]}"), read(f"{name}-mask{image[-4:]}"))
