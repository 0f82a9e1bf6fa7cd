"""Each kind of array that users hold costs in, and how much of it is read at once."""

import contextlib
import math
import pickle
import threading

import dask.array
import h5py
import numpy as np
import pytest
import zarr
from grid_stores import holds, memory_for, optimum, random_costs, stored

import pivotcut
from pivotcut.pipeline.blocks import plan
from pivotcut.pipeline.blocks.sources import Source


class Slices:
    """Has nothing but a shape, a type and slicing, and notes each read."""

    def __init__(self, values):
        self._values, self.shape, self.dtype, self.reads = values, values.shape, values.dtype, []

    def __getitem__(self, index):
        self.reads.append((self._values[index].size, threading.get_ident()))
        return np.array(self._values[index])


def as_hdf5(values, path, stack):
    with h5py.File(path, "w") as file:
        file.create_dataset("values", data=values.astype(">i4"), chunks=True, compression="gzip")
    return stack.enter_context(h5py.File(path, "r"))["values"]


def as_memmap(values, path, stack):
    """A view that neither starts at the file's start nor runs forwards."""
    np.save(path.with_suffix(".npy"), np.asfortranarray(np.concatenate((values, values[::-1]))))
    return np.load(path.with_suffix(".npy"), mmap_mode="r")[: len(values) - 1 : -1]


def as_changed_memmap(values, path, stack):
    np.save(path.with_suffix(".npy"), 0 * values)
    mapped = np.load(path.with_suffix(".npy"), mmap_mode="c")
    mapped[...] = values
    return mapped


def as_zarr(values, path, stack):
    return zarr.create_array(path.name, data=values, chunks=(7,) * values.ndim)  # by a relative path


KINDS = {
    "hdf5": as_hdf5,
    "memmap": as_memmap,
    "zarr": as_zarr,
    "dask": lambda values, path, stack: dask.array.from_array(values - 1, chunks=5) + 1,
    "changed memmap": as_changed_memmap,
    "zarr in memory": lambda values, path, stack: zarr.create_array({}, data=values),
    "dask on hdf5": lambda *arguments: dask.array.from_array(as_hdf5(*arguments), chunks=5),
    "slices": lambda values, path, stack: Slices(values),
}


@pytest.fixture(params=KINDS)
def held(request, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        yield lambda values, name: KINDS[request.param](values, tmp_path / name, stack)


def test_each_kind_gives_the_same_labels(held):
    unary, weights = random_costs((14, 15))
    stacked = np.stack([np.resize(weight, (14, 15)) for weight in weights])
    seeds = np.resize([-1] * 12 + [0, -1, -1, -1, 1], (14, 15))
    pivotcut.solve_blocks(held(unary, "u"), held(stacked, "w"), "out.h5", held(seeds, "s"), memory_for(210))
    assert holds("out.h5", optimum(unary, stacked, seeds))


def test_each_kind_can_be_read_by_a_worker_in_another_folder(held, monkeypatch):
    unary = random_costs()[0]
    box = slice(3, 11), slice(8, 24), slice(0, 2)
    sent = pickle.dumps(Source(held(unary, "u"), "unary").reader(box, remote=True))
    monkeypatch.chdir("..")
    assert np.array_equal(pickle.loads(sent)(), unary[box])


@pytest.mark.parametrize("kind", [as_hdf5, as_memmap, as_zarr])
def test_values_in_a_file_do_not_travel_with_a_task(kind, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        array = kind(random_costs((30, 30))[0], tmp_path / "u", stack)
        assert len(pickle.dumps(Source(array, "unary").reader((slice(0, 30),) * 2 + (slice(0, 2),), True))) < 1000


def test_an_array_of_unknown_kind_is_read_in_tiles_and_by_the_calling_thread(tmp_path):
    unary, weights = random_costs((40, 40))
    arrays = [Slices(each) for each in (unary, *weights)]
    pivotcut.solve_blocks(arrays[0], arrays[1:], tmp_path / "out.h5", memory=memory_for(400))
    sizes, threads = zip(*(read for array in arrays for read in array.reads), strict=True)
    assert max(sizes) <= 2 * 100 and set(threads) == {threading.get_ident()}


def test_a_grid_of_any_size_can_be_begun(monkeypatch, tmp_path):
    monkeypatch.setattr("pivotcut.pipeline.blocks.opening.SAMPLE_TILES", 1)
    unary = np.broadcast_to(np.array([3, 1], np.int8), (8000, 8000, 8000, 2))
    found = pivotcut.solve_blocks(unary, 0, tmp_path / "out.zarr", threads=1, time_limit=1e-9)
    assert (found.status, found.undecided) == ("stopped", 8000**3 - 128**3)
    assert zarr.open_group(tmp_path / "out.zarr")["labels"][0, 0, 127:129].tolist() == [1, -1]


def test_a_damaged_chunk_of_the_costs_is_named(tmp_path):
    unary = zarr.create_array(tmp_path / "u", data=random_costs()[0], chunks=(8, 8, 2))
    (tmp_path / "u/c/2/2/0").write_bytes(b"torn")
    with pytest.raises(pivotcut.InputError, match=r"unary from \(16, 16, 0\) on: the file is cut off or damaged"):
        pivotcut.solve_blocks(unary, 1, tmp_path / "out.h5", memory=memory_for(256))


def test_lists_will_do(tmp_path):
    pivotcut.solve_blocks([[0, 9], [9, 0]], [[1]], tmp_path / "out.h5")
    assert stored(tmp_path / "out.h5")[1].tolist() == [0, 1]


@pytest.mark.parametrize(
    ("chunk", "capacity", "wanted"),
    [
        ((1, 1, 1), 10**9, (128, 128, 128)),
        ((100, 100, 100), 10**9, (100, 100, 200)),
        ((100, 100, 100), 130_000, (25, 50, 100)),
        ((1, 500, 500), 10**9, (32, 250, 500)),
    ],
)
def test_tiles_follow_the_chunks_and_the_memory(chunk, capacity, wanted):
    tile = plan.tile_shape((2000,) * 3, [chunk], capacity)
    assert tile == wanted and math.prod(tile) <= capacity
