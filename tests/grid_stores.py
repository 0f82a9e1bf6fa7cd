"""Small grids for runs by blocks, and their stores."""

from pathlib import Path

import h5py
import numpy as np
import zarr

import pivotcut
from pivotcut.pipeline.blocks import plan


def memory_for(cells, steps=2, dtype=np.int64):
    """The GB in which a block has so many cells, and a tile a quarter of that."""
    return plan.budget_for(cells * plan.cell_bytes(steps, np.dtype(dtype))) / 1e9


def random_costs(shape=(24, 24), seed=0):
    rng = np.random.default_rng(seed)
    weights = [rng.integers(0, 6, np.diff(np.zeros(shape), axis=axis).shape) for axis in range(len(shape))]
    return rng.integers(0, 12, (*shape, 2)), weights


def two_seeds(side=16):
    """Costs that no block decides much of."""
    seeds = np.full((side, side), -1)
    seeds[:, 0], seeds[:, -1] = 0, 1
    return np.zeros((side, side, 2), int), [weight + 1 for weight in random_costs((side, side))[1]], seeds


def optimum(unary, weights, seeds=None, ties=0):
    return pivotcut.solve(pivotcut.Energy.grid(unary, weights, seeds=seeds), ties=ties)


def write_store(path, unary, weights, seeds=None, **attributes):
    arrays = {"unary": unary} | ({} if seeds is None else {"seeds": seeds})
    if isinstance(weights, list):
        arrays |= {f"weights{axis}": weight for axis, weight in enumerate(weights)}
    elif weights is not None:
        attributes["weight"] = weights
    if str(path).endswith(".zarr"):
        group = zarr.create_group(path, attributes=attributes, overwrite=True)
        for name, values in arrays.items():
            group.create_array(name, data=np.asarray(values))
    else:
        with h5py.File(path, "w") as file:
            file.attrs.update(attributes)
            file.update(arrays)


def stored(path):
    """An output's status and labels, read as a user would."""
    if str(path).endswith(".zarr"):
        group = zarr.open_group(path, mode="r")
        return group.attrs["status"], group["labels"][...]
    with h5py.File(path, "r") as file:
        return file.attrs["status"].decode(), file["labels"][...]


def holds(path, result):
    status, labels = stored(path)
    return status == "optimal" and np.array_equal(labels, result.labels)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
