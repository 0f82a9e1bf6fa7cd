"""A grid's costs in an HDF5 file or a Zarr group that users write with their own tools."""

import contextlib
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..access.archives import reporting_damage
from ..access.paths import is_zarr
from ..errors import InputError, NotAnInstanceError, require_extra, warn
from ..host import limits
from ..model.energy import Energy
from ..model.grid import grid_edge_count, grid_shape_of, weights_by_step
from ..stored import hdf5
from ..stored.schema import HDF5_MAGIC
from ..stored.tabular import head_of

NO_GRID_STORE = "this is no grid store: an HDF5 file or a Zarr group with the array 'unary'"
_SCRATCH_BYTES = 16  # for a node or an edge, beside the instance and the network


class GridCounts(NamedTuple):
    nodes: int
    edges: int
    cost_bytes: int
    degree: int


class GridStore(NamedTuple):
    """The arguments of `Energy.grid`, with the arrays still on disk."""

    unary: Any
    weights: Any
    seeds: Any
    neighbors: int | None

    def counts(self) -> GridCounts:
        shape = self.unary.shape[:-1]
        entries = weights_by_step(self.weights, len(shape), self.neighbors)
        arrays = [self.unary, *(entry for _, entry in entries)]
        is_narrow = all(type(each) is int or np.can_cast(getattr(each, "dtype", float), np.int32) for each in arrays)
        edges = grid_edge_count(shape, tuple(step for step, _ in entries))
        return GridCounts(math.prod(shape), edges, 4 if is_narrow and self.seeds is None else 8, 2 * len(entries))

    def _require_room(self) -> None:
        nodes, edges, cost_bytes, degree = counts = self.counts()
        needed = cost_bytes * (2 * nodes + edges) + limits.solve_memory(*counts) + _SCRATCH_BYTES * max(nodes, edges)
        if nodes > limits.MAX_NODES or edges > limits.MAX_EDGES:
            cause = "are more than one cut can take"
        elif not limits.fits_in_memory(needed):
            free = limits.format_bytes(limits.available_memory())
            cause = f"need about {limits.format_bytes(needed)} of memory, and {free} is free"
        else:
            return
        raise InputError(
            f"its {nodes:,} cells with {degree} neighbours each {cause}; "
            "cut it a block at a time, with 'pivotcut solve STORE --blocks -o LABELS.h5'"
        )

    def load(self) -> Energy:
        def loaded(entry: Any) -> Any:
            with reporting_damage(RuntimeError, ValueError):
                return entry[...] if hasattr(entry, "shape") else entry

        self._require_room()
        weights = list(map(loaded, self.weights)) if isinstance(self.weights, list) else self.weights
        return Energy.grid(loaded(self.unary), weights, neighbors=self.neighbors, seeds=loaded(self.seeds))


def _attribute(group: Any, name: str) -> Any:
    """A number, a list of them, or None."""
    if name not in group.attrs:
        return None
    value = group.attrs[name]
    numbers = np.ravel(np.array(value, object)).tolist()
    is_numeric = all(isinstance(each, int | float | np.number) for each in numbers)
    if not is_numeric or np.ndim(value) > 1:
        raise InputError(f"the attribute {name} must be a number, not {value!r}")
    return np.array(numbers[0]).item() if len(numbers) == 1 else numbers


def _store_in(group: Any, array: Callable[[str], Any]) -> GridStore:
    unary = array("unary")
    dimensions = len(grid_shape_of(unary.shape))
    names = list(group.keys())
    wanted = [f"weights{axis}" for axis in range(dimensions)]
    given = sorted(name for name in names if re.fullmatch(r"weights?\d*", name))
    weight = _attribute(group, "weight")
    if given != ([] if weight is not None else sorted(wanted)):
        found = ["the attribute weight"] * (weight is not None) + [f"the array {name}" for name in given]
        raise InputError(
            f"a grid store has either the attribute weight or the arrays {', '.join(wanted)}; "
            f"this one has {' and '.join(found) or 'neither'}"
        )
    weights = list(map(array, wanted)) if weight is None else weight
    neighbors = _attribute(group, "neighbors")
    if not isinstance(neighbors, int | None):
        raise InputError(f"the attribute neighbors must be an integer, not {neighbors!r}")
    return GridStore(unary, weights, array("seeds") if "seeds" in names else None, neighbors)


def hdf5_grid_store(file: Any, source: object) -> GridStore | None:
    """None if the open file holds something else. `source` is for warnings."""

    def array(name: str) -> Any:
        dataset = hdf5.readable_dataset(file, name)
        if not (hdf5.is_all_written(dataset) or hdf5.has_own_fill_value(dataset)):
            warn(f"{source}: all or part of {name} was never written, and is read as zeros; set a fill value to say so")
        return dataset

    return _store_in(file, array) if "unary" in file and "cost0" not in file else None


def zarr_grid_store(path: Path) -> GridStore:
    def array(name: str) -> Any:
        if not isinstance(found := group[name], zarr.Array):
            raise InputError(f"{name} is a group, where an array is needed")
        return found

    if not os.path.isdir(path / "unary"):
        raise NotAnInstanceError(NO_GRID_STORE)
    require_extra("volumes", "zarr.codecs")
    import zarr

    with reporting_damage(KeyError, ValueError, TypeError):
        group = zarr.open_group(path.absolute(), mode="r", use_consolidated=False)
        return _store_in(group, array)


@contextlib.contextmanager
def open_grid_store(path: Path) -> Iterator[GridStore]:
    if is_zarr(path):
        yield zarr_grid_store(path)
        return
    if HDF5_MAGIC not in head_of(path):
        raise NotAnInstanceError(NO_GRID_STORE)
    with contextlib.ExitStack() as stack:
        with reporting_damage(*hdf5.DAMAGE):
            store = hdf5_grid_store(stack.enter_context(hdf5.open_hdf5(path.absolute())), path)
        if store is None:
            raise NotAnInstanceError(NO_GRID_STORE)
        yield store
