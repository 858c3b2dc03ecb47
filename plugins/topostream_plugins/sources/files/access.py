"""The bytes behind a path, a URL or standard input, decompressed."""

import bz2
import gzip
import io
import lzma
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import pyarrow as pa

from topostream import InputError
from topostream_plugins.sources.files.limits import EXPANSION_ALLOWANCE, MAX_EXPANSION, MIB, check_expansion

STDIN = "-"
_ZIP = b"PK\x03\x04"
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".lz4", ".zip")
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(file, "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(file, "lz4"),
}


def suffix(location: str) -> str:
    """The extension that tells the format: ``.csv`` for ``A.CSV.gz``."""
    path = PurePosixPath((location.partition("?")[0] if "://" in location else location).lower())
    return PurePosixPath(path.stem).suffix if path.suffix in _PACKED_SUFFIXES else path.suffix


def with_suffix(location: str, extension: str) -> str:
    """The location of the file with another extension. A URL keeps its query, which may say where the store is."""
    path, mark, query = location.partition("?") if "://" in location else (location, "", "")
    return path[: path.lower().rindex(suffix(location))] + extension + mark + query


def signature(location: str) -> bytes:
    """The first bytes, where they can be had at no cost and without using them up."""
    try:
        if location == STDIN:
            return _stdin().peek(32)[:32]
        if Path(location).is_file():
            with Path(location).open("rb") as file:
                return file.read(32)
    except (OSError, ValueError):
        pass
    return b""


class _Counted(io.RawIOBase):
    """Counts the bytes that are read through it, and hands over those of a pipe as soon as they come."""

    def __init__(self, file: Any, start: bytes = b"") -> None:
        """``start`` has been read from ``file`` already, and comes first."""
        self._read = file.read1 if isinstance(file, io.BufferedIOBase) else file.read
        self._start, self.count = io.BytesIO(start), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._read(len(buffer))
        buffer[: len(data)] = data
        self.count += len(data)
        return len(data)


class Content(_Counted):
    """A file's bytes from start to end, decompressed."""

    def __init__(self, file: IO[bytes]) -> None:
        self.packed_size = _size(file)
        given = io.BufferedReader(_Counted(file))
        if not (magic := given.peek(8)):
            raise InputError("The file is empty. Check the export that wrote it.")
        unpack = next((unpack for mark, unpack in _UNPACKERS.items() if magic.startswith(mark)), None)
        self.compressed, start = unpack is not None, b""
        if unpack:
            _refuse_early(start := given.read(EXPANSION_ALLOWANCE // MAX_EXPANSION), unpack)
        self._packed = _Counted(given, start)
        super().__init__(unpack(io.BufferedReader(self._packed)) if unpack else self._packed)

    def readinto(self, buffer: Any) -> int:
        count = super().readinto(buffer)
        check_expansion(self._packed.count, self.count)
        return count

    @property
    def size(self) -> int | None:
        """An estimate of the decompressed size."""
        if not self.packed_size or not self.compressed:
            return self.packed_size
        return self.packed_size * self.count // self._packed.count


def _refuse_early(start: bytes, unpack: Any) -> None:
    """Unpack a file's ``start`` and keep nothing, so that lines which expand past the limit cost no parsing."""
    size = 0
    # The start is cut short, and real damage is reported when the file is read.
    with suppress(EOFError, OSError, zlib.error, lzma.LZMAError):
        stream = unpack(io.BytesIO(start))
        while b"\n" in (data := stream.read(MIB // 4)) or b"\r" in data:
            check_expansion(len(start), size := size + len(data))


@contextmanager
def streamed(location: str) -> Iterator[Content]:
    """For formats that are read once through. A zip archive stands for the one file in it."""
    with ExitStack() as stack:
        file = stack.enter_context(_opened(location))
        if _size(file) and _starts_with(file, _ZIP):
            file = stack.enter_context(_only_member(open_archive(file)))
        yield Content(file)


@contextmanager
def seekable(location: str) -> Iterator[IO[bytes]]:
    """For formats that need random access. A pipe or a compressed file goes through a temporary file."""
    with _opened(location) as file:
        content = Content(file)
        if _size(file) and not content.compressed:
            file.seek(0)
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            while chunk := content.read(MIB):
                copy.write(chunk)
            copy.seek(0)
            yield copy


def read_exactly(file: IO[bytes], size: int) -> bytes:
    if len(data := file.read(size)) < size:
        raise EOFError("it ends too early")
    return data


def open_archive(file: IO[bytes]) -> zipfile.ZipFile:
    """A zip archive within the limit on expansion. Its members give no more bytes than they state."""
    archive = zipfile.ZipFile(file)
    check_expansion(_size(file) or 0, sum(member.file_size for member in archive.infolist()))
    return archive


@contextmanager
def _opened(location: str) -> Iterator[IO[bytes]]:
    if location == STDIN:
        yield _stdin()
    elif "://" in location:
        from pyarrow.fs import FileSystem

        filesystem, path = FileSystem.from_uri(location)
        with filesystem.open_input_file(path) as remote:
            yield remote
    else:
        with Path(location).open("rb") as local:
            yield local


def _stdin() -> io.BufferedReader:
    if sys.stdin is None or sys.stdin.isatty():
        raise InputError("Nothing is piped in. Name a file, or pipe one to the command.")
    return cast(io.BufferedReader, sys.stdin.buffer)


def _size(file: IO[bytes]) -> int | None:
    """None for a stream."""
    if isinstance(file, zipfile.ZipExtFile) or not file.seekable():
        return None
    position = file.tell()
    file.seek(0, io.SEEK_END)
    size = file.tell()
    file.seek(position)
    return size


def _starts_with(file: IO[bytes], magic: bytes) -> bool:
    start = file.read(len(magic))
    file.seek(0)
    return start == magic


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    members = [member for member in archive.infolist() if not member.is_dir() and "__MACOSX" not in member.filename]
    if len(members) != 1:
        raise InputError(f"It is a zip archive of {len(members)} files. Unpack it and name the folder.")
    return archive.open(members[0])
