"""The output of a run by blocks, in HDF5 or Zarr, and the folder of work that it needs until it is finished."""

import contextlib
import json
import os
import secrets
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..access.archives import reporting_damage
from ..access.atomic import atomic, by_suffix, writing
from ..access.disk import patiently, sync
from ..access.partials import partial_name
from ..access.paths import PARTIAL, is_zarr, real
from ..errors import InputError, NotAnInstanceError, require_extra
from ..host.limits import require_memory
from ..model.arrays import Number
from ..model.tiling import Tiling
from .block_tiles import UNDECIDED, DeflatedLabels, TileLabels, ZarrLabels
from .hdf5 import creating_hdf5, reading_hdf5
from .schema import BLOCKS, HDF5_MAGIC, check_header, header
from .tabular import head_of

UNFINISHED = "unfinished"


class RunState(NamedTuple):
    """The header's metadata."""

    shape: list[int]
    tile: list[int]
    steps: list[list[int]]
    ties: int
    cost_type: str
    sample_digest: str  # of the costs of a few tiles
    cost_digest: str | None = None  # of all costs, once each tile has been read
    label_digest: str | None = None  # once it is optimal
    rounds: int = 0
    status: str = "running"
    energy: Number | None = None
    undecided: int | None = None  # unless it is running

    @property
    def tiling(self) -> Tiling:
        return Tiling(tuple(self.shape), tuple(self.tile))

    @classmethod
    def of(cls, attributes: Any) -> Self:
        metadata = check_header(attributes, BLOCKS)
        if set(metadata) != set(cls._fields):
            raise InputError("its header is damaged; get a whole copy")
        return cls(**metadata)

    def attributes(self) -> dict[str, Any]:
        """The status stands by itself too, for readers who do not parse the metadata."""
        fields = header(BLOCKS, self._asdict())
        return fields | {"version": int(fields["version"]), "status": self.status}


@contextlib.contextmanager
def _new_folder(path: Path) -> Iterator[Path]:
    """A folder to fill, which takes the name `path` if all goes well."""
    partial = partial_name(path)
    try:
        with writing(path):
            partial.mkdir()
            yield partial
            _sync_folder(partial)
            with contextlib.suppress(FileNotFoundError):
                real(path).rmdir()
            patiently(partial.rename, real(path))
    finally:
        shutil.rmtree(partial, ignore_errors=True)


def _sync_folder(top: Path) -> None:
    """Zarr does not sync what it writes. Half-written files of killed writers are removed on the way."""
    for folder, _, names in os.walk(top):
        for path in (Path(folder, name) for name in names):
            path.unlink(missing_ok=True) if path.name.endswith(PARTIAL) else sync(path)
        sync(Path(folder))


def _is_taken(path: Path) -> bool:
    return bool(os.listdir(path)) if os.path.isdir(path) else os.path.exists(path)


class BlockOutput(ABC):
    path: Path
    work: Path  # the folder of the tiles' records

    @abstractmethod
    def state(self) -> RunState | None:
        """None if there is no output yet. Raises NotAnInstanceError if something else has its name."""

    @abstractmethod
    def keep(self, state: RunState) -> None:
        """Store the state of a run that goes on. The first call makes the folders."""

    @abstractmethod
    def publish(self, state: RunState) -> None:
        """Give users the labels so far, with the state of a run that has ended."""

    @abstractmethod
    def labels(self, tiling: Tiling) -> TileLabels:
        """Those that the run works on."""

    @abstractmethod
    def published_labels(self) -> contextlib.AbstractContextManager[Any]:
        """The array that users read."""

    def require_replaceable(self, state: RunState) -> None:  # noqa: B027
        """That `publish` would drop nothing that a user has added."""

    def new_ticket(self) -> Path:
        """A name for the file that entitles one call's tasks to write."""
        return self.work / f"{secrets.token_hex(8)}.ticket"

    def issue(self, ticket: Path) -> None:
        with writing(self.work):
            for earlier in self.work.glob("*.ticket"):
                earlier.unlink()
            ticket.touch()

    def remove_work(self) -> None:
        """It is renamed first, so that a kill leaves all of it, or what the next call knows to be rubbish."""
        if any(self.work.glob("*.ticket")):
            with writing(self.work):
                shutil.rmtree(patiently(self.work.rename, partial_name(self.work)), ignore_errors=True)


class _ZarrOutput(BlockOutput):
    """The run works in the array that users read."""

    def __init__(self, path: Path) -> None:
        require_extra("volumes", "zarr.storage", "zarr.codecs")
        self.path = path
        self.work = path / UNFINISHED

    def _group(self, mode: Any) -> Any:
        import zarr

        with reporting_damage(ValueError, TypeError):
            return zarr.open_group(self.path, mode=mode, use_consolidated=False)

    def state(self) -> RunState | None:
        if not _is_taken(self.path):
            return None
        if not is_zarr(self.path):
            raise NotAnInstanceError("this is no Zarr group")
        return RunState.of(self._group("r").attrs)

    def _create(self, state: RunState) -> None:
        import zarr
        from zarr.codecs import ZstdCodec

        with _new_folder(self.path) as partial:
            group = zarr.create_group(partial, zarr_format=3, attributes=state.attributes())
            options: dict[str, Any] = {"fill_value": UNDECIDED, "compressors": ZstdCodec(level=1, checksum=True)}
            group.create_array("labels", shape=state.tiling.shape, chunks=state.tiling.tile, dtype="int8", **options)

    def _write_state(self, state: RunState) -> None:
        self._group("r+").update_attributes(state.attributes())
        sync(self.path / "zarr.json")

    def keep(self, state: RunState) -> None:
        if not _is_taken(self.path):
            self._create(state)
        with writing(self.path):
            self._write_state(state)
            self._group("r+").require_group(UNFINISHED)

    def publish(self, state: RunState) -> None:
        with writing(self.path):
            _sync_folder(self.path / "labels")
            self._write_state(state)

    def labels(self, tiling: Tiling) -> TileLabels:
        return ZarrLabels(tiling, self.path / "labels", self.work)

    @contextlib.contextmanager
    def published_labels(self) -> Iterator[Any]:
        with reporting_damage(KeyError, ValueError, RuntimeError):
            yield self._group("r")["labels"]


class _Hdf5Output(BlockOutput):
    """A kill can ruin an HDF5 file that is being changed. So the run works in a folder, and writes the file whole."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.work = Path(f"{path}.{UNFINISHED}")
        self._header = self.work / "header.json"

    def _published_state(self) -> RunState | None:
        if not os.path.exists(self.path):
            return None
        if not os.path.isfile(self.path) or not head_of(self.path).startswith(HDF5_MAGIC):
            raise NotAnInstanceError("this is no HDF5 file")
        with reading_hdf5(self.path) as file:
            return RunState.of(file.attrs)

    def require_replaceable(self, state: RunState) -> None:
        if os.path.exists(self.path):
            with reading_hdf5(self.path) as file:
                added = {*file, *file.attrs, *file["labels"].attrs} - {"labels", *state.attributes()}
            if added:
                raise InputError(f"{min(added)} has been added to it, and would be lost if the run went on; move that")

    def state(self) -> RunState | None:
        published = self._published_state()
        if (published and published.status == "optimal") or not _is_taken(self.work):
            return published
        if not os.path.isfile(self._header):
            raise NotAnInstanceError(f"{self.work.name} is not the work of a run by blocks")
        with reporting_damage(ValueError, TypeError):
            return RunState.of(json.loads(self._header.read_bytes()))

    def keep(self, state: RunState) -> None:
        text = json.dumps(state.attributes())
        if _is_taken(self.work):
            with atomic(self._header) as partial:
                partial.write_text(text)
        else:
            with _new_folder(self.work) as folder:
                (folder / self._header.name).write_text(text)

    def publish(self, state: RunState) -> None:
        tiling = state.tiling
        labels = self.labels(tiling)
        with atomic(self.path) as partial, creating_hdf5(partial, state.attributes()) as (file, _):
            options = {"chunks": tiling.tile, "compression": "gzip", "compression_opts": 1} if tiling.tile_count else {}
            dataset = file.create_dataset("labels", tiling.shape, np.int8, fillvalue=UNDECIDED, **options)
            for tile in range(tiling.tile_count):
                with contextlib.suppress(FileNotFoundError):
                    chunk = labels.path(tile).read_bytes()
                    dataset.id.write_direct_chunk([part.start for part in tiling.box(tile)], chunk)
        if state.status != "optimal":  # only the file itself may say that
            self.keep(state)

    def labels(self, tiling: Tiling) -> DeflatedLabels:
        return DeflatedLabels(tiling, self.work)

    @contextlib.contextmanager
    def published_labels(self) -> Iterator[Any]:
        with reading_hdf5(self.path) as file:
            yield file["labels"]


def block_output(path: Path) -> BlockOutput:
    """Its paths are absolute, since workers have other current folders."""
    kinds = {".h5": _Hdf5Output, ".hdf5": _Hdf5Output, ".zarr": _ZarrOutput}
    return by_suffix(path, kinds, "the labels")(path.absolute())


def _by_content(path: Path) -> BlockOutput:
    return _ZarrOutput(path) if is_zarr(path) else _Hdf5Output(path)


def state_at(path: Path) -> RunState | None:
    """None unless the path holds the output of a run by blocks."""
    with contextlib.suppress(NotAnInstanceError):
        return _by_content(path).state()
    return None


def read_block_labels(path: Path) -> np.ndarray:
    with _by_content(path).published_labels() as labels:
        require_memory(labels.size, "reading {:,} labels", labels.size)
        return labels[...]
