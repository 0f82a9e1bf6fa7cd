"""`segment` on scans."""

import errno
from unittest import mock

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image

import pivotcut
from pivotcut.kernels.lattice import TUNING
from pivotcut.pipeline.solver.engine import Engine

SHAPE = (20, 24, 28)
BALL = np.linalg.norm(np.indices(SHAPE).T - (9, 12, 15), axis=-1).T < 7
SCAN = 1.0 * BALL + np.random.default_rng(0).normal(0, 0.08, SHAPE)
SEEDS = np.zeros(SHAPE, np.uint8)
SEEDS[9, 10:14, 12:18], SEEDS[1] = 1, 2
AFFINE = np.array([[0, -0.5, 0, 10], [0.6, 0, 0, -20], [0, 0, 1.5, 30], [0, 0, 0, 1]])


def nifti(name, voxels, affine=AFFINE, dtype=None):
    image = nibabel.Nifti1Image(voxels, affine, dtype=dtype)
    image.set_qform(affine + np.outer([1, 0, 0, 0], [0, 0, 0, 7]), 1)
    image.to_filename(name)
    return name


@pytest.mark.parametrize("dtype", [np.uint8, np.int16, np.float32])
def test_the_mask_has_the_scans_geometry(cli, dtype):
    scan = nifti("scan.nii.gz", 2000 * SCAN - 1000, dtype=dtype)  # nibabel scales it to fit the integers
    assert cli("segment", scan, "--seeds", nifti("seeds.nii", SEEDS), "-o", "mask.nii.gz").code == 0
    mask, header = nibabel.load("mask.nii.gz"), nibabel.load(scan).header
    assert np.array_equal(mask.dataobj, BALL) and mask.get_data_dtype() == np.uint8
    for field in ("pixdim", "qform_code", "sform_code", "srow_x", "srow_z", "quatern_d", "qoffset_x", "xyzt_units"):
        assert np.array_equal(mask.header[field], header[field])
    assert (255, 220, 0) in {color for _, color in Image.open("mask-overlay.png").getcolors(1 << 24)}


@pytest.mark.parametrize(("suffix", "dtype", "odd"), [("tif", np.uint16, 65535), ("npy", np.float64, np.nan)])
def test_stacks_and_arrays_with_an_odd_voxel(cli, suffix, dtype, odd):
    write, read = (np.save, np.load) if suffix == "npy" else (tifffile.imwrite, tifffile.imread)
    scan = (900 + 500 * SCAN).astype(dtype)
    scan[18, 2, 2] = odd
    write(f"scan.{suffix}", scan)
    write(f"seeds.{suffix}", SEEDS)
    assert cli("segment", f"scan.{suffix}", "--seeds", f"seeds.{suffix}", "-o", f"mask.{suffix}").code == 0
    assert np.array_equal(read(f"mask.{suffix}"), BALL)


@pytest.mark.parametrize("source", ["nifti", "imagej", "ome", "option"])
def test_a_face_weighs_by_its_area(cli, source):
    flat, spacing = np.zeros(SHAPE, np.uint8), (4, 2, 1)
    scan, more = {"nifti": "scan.nii", "option": "scan.npy"}.get(source, "scan.tif"), []
    if source == "nifti":
        nifti(scan, flat, np.diag([*spacing, 1]))
    elif source == "option":
        np.save(scan, flat)
        more = ["--spacing", *spacing]
    else:
        sizes = {"spacing": 4} if source == "imagej" else {"PhysicalSizeZ": 4, "PhysicalSizeY": 2, "PhysicalSizeX": 1}
        tifffile.imwrite(scan, flat, resolution=(1, 0.5), metadata={"axes": "ZYX", **sizes}, **{source: True})
    np.save("seeds.npy", SEEDS)
    assert (
        cli(
            "segment", scan, "--seeds", "seeds.npy", "-o", "mask.npy", "--checkpoint", "run.h5", "--look-alikes", *more
        ).code
        == 0
    )
    weights = pivotcut.Solver.load("run.h5").energy.planes.forward.max(axis=1)
    assert weights[:: -1 if source == "nifti" else 1] * spacing == pytest.approx([641] * 3, abs=4)


def test_bad_seeds_are_named(cli):
    scan, flipped = nifti("scan.nii", SCAN), AFFINE * [-1, 1, 1, 1]
    for voxels, affine, words in (
        (SEEDS[1:], AFFINE, "shape (19, 24, 28)"),
        (SEEDS.T, AFFINE, "another order"),
        (SEEDS, flipped, "orientation PLS and the scan has ALS"),
        (SEEDS, AFFINE * [2, 1, 1, 1], "another position, spacing"),
        (SEEDS % 2, AFFINE, "no background seed"),
        (SEEDS * 2, AFFINE, "the seed at (1, 0, 0) is 4"),
        (SEEDS * 2, AFFINE, "--classes"),
    ):
        assert cli("segment", scan, "--seeds", nifti("seeds.nii", voxels, affine), "-o", "a.nii").refused(
            "seeds.nii", words
        )
    assert cli("segment", scan, "--seeds", nifti("seeds.nii", SEEDS), "-o", "mask.png").refused(".nii.gz")
    with open("cut.nii", "wb") as file, open(scan, "rb") as whole:
        file.write(whole.read(999))
    assert cli("segment", "cut.nii", "--seeds", "seeds.nii", "-o", "a.nii").refused("cannot be read as NIfTI")


def test_the_same_command_goes_on_from_its_checkpoint(cli, monkeypatch):
    np.save("scan.npy", SCAN)
    np.save("seeds.npy", SEEDS)
    command = (
        "segment",
        "scan.npy",
        "--seeds",
        "seeds.npy",
        "-o",
        "mask.npy",
        "--checkpoint",
        "run.h5",
        "--log",
        "log.csv",
    )
    with monkeypatch.context() as patch:
        patch.setattr(TUNING, "min_guess_edges", 10**9)
        run = Engine.run
        patch.setattr(Engine, "run", lambda engine, settings: run(engine, settings._replace(max_pivots=500)))
        assert "run the same command" in cli(*command).err
    assert pivotcut.read_log("log.csv")["status"].to_pylist()[-1] == "stopped"
    assert cli(*command)[::2] == (0, "") and np.array_equal(np.load("mask.npy"), BALL)
    assert pivotcut.read_log("log.csv")["status"].to_pylist()[-1] == "optimal"
    assert 500 in pivotcut.read_log("log.csv")["pivots"].to_pylist()
    assert "will be replaced" in cli(*command, "--smoothness", 9).err


def segmented(cli, scan, seeds):
    np.save("scan.npy", scan), np.save("seeds.npy", seeds.astype(np.uint8))
    assert cli("segment", "scan.npy", "--seeds", "seeds.npy", "-o", "mask.npy").code == 0
    return np.load("mask.npy") > 0


def test_a_thread_that_is_too_rare_to_set_the_range_is_found_whole(cli):
    thread, seeds = np.zeros((40, 50, 50), bool), np.zeros((40, 50, 50))
    thread[:, 20, 20], seeds[15:25, 20, 20], seeds[20, 40] = True, 1, 2
    scan = 100 + 200 * thread + np.random.default_rng(0).normal(0, 4, thread.shape)
    assert np.array_equal(segmented(cli, scan, seeds), thread)


def test_a_soft_edge_is_cut_halfway_in_noise_and_across_slabs(cli):
    height = np.indices((70, 30, 30))[0]
    seeds = np.select([height == 60, height == 3], [1, 2])
    for edge in (31, 32, 33):
        clean = 100 * np.clip((height - edge + 2) / 3, 0, 1)
        scan = clean + np.random.default_rng(edge).normal(0, 20, clean.shape)
        assert (segmented(cli, scan, seeds) != (height >= edge)).sum() < 0.05 * 900


def test_an_overlay_that_cannot_be_written_costs_no_mask(cli, monkeypatch):
    height = np.indices((12, 10, 10))[0]
    np.save("scan.npy", 100 * (height > 5)), np.save("seeds.npy", np.select([height == 9, height == 1], [1, 2]))
    monkeypatch.setattr("pathlib.Path.write_bytes", mock.Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
    ran = cli("segment", "scan.npy", "--seeds", "seeds.npy", "-o", "mask.npy", "--overlay", "full.png")
    assert ran.code == 0 and "full.png" in ran.err and "full.png" not in ran.out
    assert np.array_equal(np.load("mask.npy"), height > 5)
