"""What a run by blocks keeps of each tile: its labels so far, and a record of the cells that its first cut left open.

Labels and records are replaced whole or not at all, and have checksums.
"""

import contextlib
import io
import math
import zipfile
import zlib
from abc import ABC, abstractmethod
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..access.archives import reporting_damage
from ..access.atomic import atomic, writing
from ..access.disk import patiently
from ..errors import InputError, naming
from ..model.tiling import Tiling, grouped, within
from .schema import narrowed

UNDECIDED = -1


def checksum_of_labels(labels: np.ndarray) -> int:
    return zlib.crc32(np.ascontiguousarray(labels, np.int8).data)


class TileLabels(ABC):
    """The labels of a grid, as int8. A tile that was never written is undecided.

    One task may read a tile while another replaces it. On Windows either is then refused, and has to try again.
    """

    def __init__(self, tiling: Tiling, folder: Path) -> None:
        self.tiling = tiling
        self.folder = folder

    @abstractmethod
    def read(self, tile: int) -> np.ndarray: ...

    @abstractmethod
    def write(self, tile: int, labels: np.ndarray) -> None: ...

    def read_as_written(self, tile: int) -> np.ndarray:
        """Raises InputError if another program has changed them."""
        return self.read(tile)

    def at(self, cells: np.ndarray) -> np.ndarray:
        labels = np.empty(cells.size, np.int8)
        for tile, places in grouped(self.tiling.tiles_of(cells)):
            labels[places] = self.read(tile)[self.tiling.index_in(tile, cells[places])]
        return labels

    def fill_in(self, cells: np.ndarray, labels: np.ndarray) -> dict[int, int]:
        """Store the labels of cells that have none. Returns how many cells each of their tiles has left undecided."""
        left = {}
        for tile, places in grouped(self.tiling.tiles_of(cells)):
            stored = self.read(tile)
            index = self.tiling.index_in(tile, cells[places])
            stored[index] = np.where(stored[index] == UNDECIDED, labels[places], stored[index])
            self.write(tile, stored)
            left[tile] = int(np.count_nonzero(stored == UNDECIDED))
        return left


class ZarrLabels(TileLabels):
    """A Zarr array whose chunks are the tiles. Users can write to it too, so each chunk's checksum is kept apart."""

    def __init__(self, tiling: Tiling, folder: Path, checksums: Path) -> None:
        import zarr

        super().__init__(tiling, folder)
        self.checksums = checksums
        with naming(folder), reporting_damage(ValueError):
            self.array: Any = zarr.open_array(folder, mode="r+")

    def read(self, tile: int) -> np.ndarray:
        with naming(self.folder), reporting_damage(RuntimeError, ValueError):
            return patiently(self.array.__getitem__, self.tiling.box(tile))

    def write(self, tile: int, labels: np.ndarray) -> None:
        with writing(self.folder):
            patiently(self.array.__setitem__, self.tiling.box(tile), labels)
            (self.checksums / f"{tile}.crc").write_text(str(checksum_of_labels(labels)))

    def read_as_written(self, tile: int) -> np.ndarray:
        labels = self.read(tile)
        with reporting_damage():
            if (self.checksums / f"{tile}.crc").read_bytes() != b"%d" % checksum_of_labels(labels):
                raise InputError(f"the labels of tile {tile} have been changed")
        return labels


class DeflatedLabels(TileLabels):
    """A file for each tile, with the bytes that HDF5 keeps for a chunk under its gzip filter."""

    def path(self, tile: int) -> Path:
        return self.folder / f"{tile}.labels"

    def _own_part(self, tile: int, chunk: np.ndarray) -> np.ndarray:
        box = self.tiling.box(tile)
        return chunk.reshape(self.tiling.tile)[within(box, box)]

    def read(self, tile: int) -> np.ndarray:
        with naming(self.path(tile)), reporting_damage(ValueError):
            with contextlib.suppress(FileNotFoundError):
                chunk = np.frombuffer(zlib.decompress(patiently(self.path(tile).read_bytes)), np.int8)
                return self._own_part(tile, chunk).copy()
            return self._own_part(tile, np.full(math.prod(self.tiling.tile), UNDECIDED, np.int8)).copy()

    def write(self, tile: int, labels: np.ndarray) -> None:
        chunk = np.full(self.tiling.tile, UNDECIDED, np.int8)
        self._own_part(tile, chunk)[...] = labels
        with atomic(self.path(tile)) as partial:
            partial.write_bytes(zlib.compress(chunk.data, 1))


class Bill(NamedTuple):
    """What a tile's first cut has settled of the energy, and the edges that it has not."""

    paid: Fraction
    tails: np.ndarray  # each such edge's earlier cell
    steps: np.ndarray  # which of the grid's steps it takes
    weights: np.ndarray


class Record(NamedTuple):
    """It is never changed, so it may list cells that have been decided since."""

    checksum: int  # of the costs that were read for the tile
    cells: tuple[np.ndarray, ...]  # the undecided ones: their ids, costs, weights and neighbours' labels
    bill: Bill


def write_record(folder: Path, tile: int, record: Record) -> None:
    """Each column has the narrowest type that holds it, and ids count from the tile's least."""
    ids, unary, weights, around = record.cells
    paid, tails, steps, pending = record.bill
    origin = int(np.concatenate((ids[:1], tails)).min()) if ids.size or tails.size else 0
    columns = {"ids": ids - origin, "unary": unary, "weights": weights, "around": around}
    columns |= {"tails": tails - origin, "steps": steps, "pending": pending}
    stored: dict[str, Any] = {name: narrowed(column) for name, column in columns.items()}
    with atomic(folder / f"{tile}.npz") as partial, partial.open("wb") as file:
        np.savez(file, checksum=record.checksum, origin=origin, paid=str(paid).encode(), **stored)


def read_record(folder: Path, tile: int, dtype: np.dtype) -> Record:
    path = folder / f"{tile}.npz"
    with naming(path), reporting_damage(KeyError, ValueError, RuntimeError), zipfile.ZipFile(path) as file:
        stored = {Path(name).stem: np.lib.format.read_array(io.BytesIO(file.read(name))) for name in file.namelist()}
        ids, tails = (stored[name].astype(np.int64) + stored["origin"] for name in ("ids", "tails"))
        unary, weights, pending = (stored[name].astype(dtype) for name in ("unary", "weights", "pending"))
        bill = Bill(Fraction(stored["paid"].item().decode()), tails, stored["steps"], pending)
        return Record(int(stored["checksum"]), (ids, unary, weights, stored["around"]), bill)


def recorded_tiles(folder: Path) -> list[int]:
    return sorted(int(path.stem) for path in folder.glob("*.npz") if path.stem.isdecimal())
