"""Getting at the files inside compressions and archives, by content and without unpacking to disk."""

import bz2
import contextlib
import errno
import gzip
import io
import lzma
import os
import re
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

from ..errors import InputError, MissingFileError, naming
from ..host.limits import MAX_NESTING, require_memory
from .paths import is_zarr

HEAD_BYTES = 1024
BLOCK_BYTES = 1 << 20
Progress = Callable[[int], object]  # told each count of bytes that is read from disk


def _zstd(stream: Any) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(pa.PythonFile(stream, "r"), "zstd")


_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda stream: gzip.GzipFile(fileobj=stream),
    rb"BZh[1-9]": bz2.BZ2File,
    rb"\xfd7zXZ\0|\x5d\0\0": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd,  # it may start with a skippable frame, as pzstd writes
}
_UNREAD = {b"\x1f\x9d": "Unix compress", b"\x04\x22\x4d\x18": "LZ4", b"7z\xbc\xaf": "7-Zip", b"Rar!\x1a": "RAR"}
_UNREAD |= {b"LZIP\x01": "lzip", b"PK\x07\x08": "zip in several parts"}
_ZIP_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


@contextlib.contextmanager
def reporting_damage(*also: type[Exception]) -> Iterator[None]:
    """Report a library's complaint about a file's bytes as bad input."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        if not isinstance(error, (*_DAMAGE, *also)) and not type(error).__module__.startswith("pyarrow"):
            raise
        if "too much memory for decoding" in str(error):
            raise InputError("it was packed by zstd --long, with a window past 128 MB; unpack it first") from None
        if isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EAGAIN, errno.EIO, errno.ESTALE):
            raise InputError(f"cannot read: {os.strerror(error.errno).lower()}; try again") from None
        raise InputError(f"the file is cut off or damaged ({error}); get a whole copy") from None


class Stream(io.RawIOBase):
    """Bytes read once from the start. `head` holds the first few, and `path` is set if they are a file on disk."""

    def __init__(self, source: Any, path: Path | None = None, progress: Progress | None = None) -> None:
        self._source = source
        self.path = path
        self.progress = progress
        self._unread = b""
        self._seen: list[bytes] | None = None
        self.head = self._unread = self.read(HEAD_BYTES)

    @contextlib.contextmanager
    def looking_ahead(self) -> Iterator[None]:
        """What is read meanwhile can be read again."""
        self._seen = seen = list[bytes]()
        yield
        self._seen, self._unread = None, b"".join((*seen, self._unread))

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        """Fewer bytes than asked for only at the end. Memory is taken as bytes arrive, whatever `size` claims."""
        size = size if size >= 0 else 1 << 62
        parts, self._unread = [self._unread[:size]], self._unread[size:]
        held = len(parts[0])
        with reporting_damage():
            while held < size and (part := self._source.read(min(size - held, 16 * BLOCK_BYTES))):
                parts.append(part)
                held += len(part)
                require_memory(2 * held, "holding the file")
                if self.progress:
                    self.progress(len(part))
        if self._seen is not None:
            self._seen += parts
        return parts[1] if len(parts) == 2 and not parts[0] else b"".join(parts)

    def random_access(self) -> Path | io.BytesIO:
        """For formats that must seek."""
        if self.path and self.progress:
            self.progress(max(0, self.path.stat().st_size - len(self.head)))
        return self.path or io.BytesIO(self.read())


class Member(NamedTuple):
    """A file, alone or in an archive. `open` is good until the next member is asked for, and may raise InputError."""

    inside: tuple[str, ...]  # its name in each archive, outermost first
    size: int
    open: Callable[[], Stream]


class _StrictHeader(tarfile.TarInfo):
    @classmethod
    def fromtarfile(cls, archive: tarfile.TarFile) -> Self:
        # Left alone, tarfile takes a missing or damaged header for the end of the archive.
        try:
            return super().fromtarfile(archive)
        except tarfile.HeaderError as error:
            if type(error).__name__ == "EOFHeaderError":
                raise
            raise InputError(f"the archive is cut off or damaged ({error}); get a whole copy") from None


def _tar_entries(stream: Stream) -> Iterator[tuple[str, int, Callable[[], Any]]]:
    with tarfile.open(fileobj=stream, mode="r|", tarinfo=_StrictHeader, bufsize=1 << 16) as archive:
        for entry in archive:
            if entry.isfile():
                yield entry.name, entry.size, partial(archive.extractfile, entry)
            elif entry.issym() or entry.islnk():
                yield entry.name, 0, _refuse_link
    while stream.read(BLOCK_BYTES):  # a compression's checksum comes last
        pass


def _refuse_link() -> None:
    raise InputError("links in an archive are not followed; store the file itself")


def _open_zipped(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    if entry.flag_bits & 1:
        raise InputError("it is protected by a password; unpack the archive first")
    if entry.compress_type not in _ZIP_METHODS:
        method = "Deflate64" if entry.compress_type == 9 else f"the zip method {entry.compress_type}"
        raise InputError(f"it is packed by {method}, which is not supported; unpack the archive first")
    if stat.S_ISLNK(entry.external_attr >> 16):
        _refuse_link()
    return archive.open(entry)


def _is_tar(head: bytes) -> bool:
    """The oldest form has no magic word, only a checksum."""
    with contextlib.suppress(tarfile.HeaderError):
        return bool(tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace"))
    return head[257:263] in (b"ustar\0", b"ustar ")


def _zip_entries(stream: Stream) -> Iterator[tuple[str, int, Callable[[], Any]]]:
    with zipfile.ZipFile(stream.path or stream.random_access()) as archive:
        for entry in archive.infolist():
            if not entry.filename.endswith("/"):  # `is_dir` fails on an empty name
                yield entry.filename, entry.file_size, partial(_open_zipped, archive, entry)
                if stream.path and stream.progress:
                    stream.progress(entry.compress_size)


def _unwrap(source: Any, depth: int) -> tuple[Stream, int]:
    """Take off compressions."""
    stream = source if isinstance(source, Stream) else Stream(source)
    while depth <= MAX_NESTING:
        decompressor = next((make for magic, make in _DECOMPRESSORS.items() if re.match(magic, stream.head)), None)
        if unread := [name for magic, name in _UNREAD.items() if stream.head.startswith(magic)]:
            raise InputError(f"it is packed by {unread[0]}, which is not supported; unpack it first")
        if decompressor is None:
            return stream, depth
        stream, depth = Stream(decompressor(stream)), depth + 1
    raise InputError(f"archives and compressions are nested past the limit of {MAX_NESTING}; unpack the outer ones")


def _raiser(error: InputError) -> Callable[[], Stream]:
    def fail() -> Stream:
        raise error

    return fail


def _members(opener: Callable[[], Any], inside: tuple[str, ...], size: int, depth: int) -> Iterator[Member]:
    """A fault becomes a member that cannot be opened, so that those before and beside it are not lost."""
    try:
        with reporting_damage(RuntimeError, ValueError):
            stream, depth = _unwrap(opener(), depth)
            is_zip = stream.head.startswith((b"PK\3\4", b"PK\5\6"))
            if not is_zip and not _is_tar(stream.head):
                yield Member(inside, size, lambda: stream)
                return
            for name, entry_size, open_entry in (_zip_entries if is_zip else _tar_entries)(stream):
                yield from _members(open_entry, (*inside, name), entry_size, depth + 1)
    except InputError as error:
        yield Member(inside, size, _raiser(error))


def open_input(path: Path) -> IO[bytes]:
    with naming(path):
        try:
            return path.open("rb")
        except FileNotFoundError:
            raise MissingFileError("there is no such file; check the path") from None
        except OSError as error:
            if os.path.isdir(path):  # Windows only says that access is denied
                raise InputError("this is a folder; give one file, or use 'pivotcut batch' for all of them") from None
            raise InputError(f"cannot read: {(error.strerror or '').lower()}; give a readable file") from None


def members(path: Path, progress: Progress | None = None) -> Generator[Member, None, None]:
    """The file itself, decompressed, or else every file in the archive that it is. A Zarr folder is one empty file."""
    if is_zarr(path):
        yield Member((), 0, partial(Stream, io.BytesIO(), path))
        return
    with open_input(path) as file:
        on_disk = path if path.is_file() else None
        yield from _members(lambda: Stream(file, on_disk, progress), (), path.stat().st_size, 0)


def member_name(path: object, inside: tuple[str, ...]) -> str:
    return "::".join((str(path), *inside))


def split_member(path: Path) -> tuple[Path, str | None]:
    """The archive and what follows its `::`, for a name that `member_name` gave. A file of that very name wins.

    The member's folders are separated by slashes, which a `Path` has turned round on Windows.
    """
    parts = str(path).split("::")
    for count in range(len(parts) - 1, 0, -1) if not os.path.lexists(path) else ():
        if os.path.isfile(archive := "::".join(parts[:count])):
            return Path(archive), "::".join(parts[count:]).replace(os.sep, "/")
    return path, None
