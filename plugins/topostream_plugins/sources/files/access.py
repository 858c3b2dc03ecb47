"""The bytes behind a path, a URL or standard input, decompressed."""

import bz2
import gzip
import io
import lzma
import sys
import tempfile
import zipfile
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, cast

import pyarrow as pa

from topostream import InputError
from topostream_plugins.sources.files.limits import MAX_EXPANSION, MIB, check_expansion

STDIN = "-"
_FIRST_PIECE = 1024
_ZIP = b"PK\x03\x04"
_PACKED_SUFFIXES = (".gz", ".gzip", ".bz2", ".xz", ".zst", ".lz4", ".zip")
_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: pa.CompressedInputStream(pa.PythonFile(file, "r"), "zstd"),
    b"\x04\x22\x4d\x18": lambda file: pa.CompressedInputStream(pa.PythonFile(file, "r"), "lz4"),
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


class _Unbuffered(io.RawIOBase):
    """Any readable file as a raw one, which does not wait for more bytes than have come."""

    def __init__(self, file: Any) -> None:
        self._read = file.read1 if isinstance(file, io.BufferedIOBase) else file.read

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Packed:
    """Counts the bytes that an unpacker takes. It gets its first ones in small pieces, so that its expansion shows."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self.count, self.closed = file, 0, False

    def read(self, size: int = -1, /) -> bytes:
        data = self._file.read(min(size if size >= 0 else MIB, max(_FIRST_PIECE, self.count // 8)))
        self.count += len(data)
        return data

    def close(self) -> None:
        self.closed = True


class Content(io.RawIOBase):
    """A file's bytes from start to end, decompressed. Those of a pipe are handed over as soon as they come."""

    def __init__(self, file: IO[bytes]) -> None:
        self.packed_size, self.count = _size(file), 0
        stream = io.BufferedReader(_Unbuffered(file))
        if not (start := stream.peek(8)):
            raise InputError("The file is empty. Check the export that wrote it.")
        unpack = next((unpack for magic, unpack in _UNPACKERS.items() if start.startswith(magic)), None)
        self.compressed, self._packed = unpack is not None, _Packed(stream)
        unpacked = unpack(self._packed) if unpack else stream
        self._read = unpacked.read if unpack else stream.read1
        self._ahead, self._unpacked = deque[bytes](), 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._ahead:
            self._unpack(len(buffer))
        data = self._ahead.popleft()
        if len(data) > len(buffer):
            self._ahead.appendleft(data[len(buffer) :])
        count = min(len(data), len(buffer))
        buffer[:count] = data[:count]
        self.count += count
        return count

    def _unpack(self, size: int) -> None:
        """While lines expand faster than the limit allows, unpack on: to refuse them then costs no parsing."""
        while True:
            self._ahead.append(data := self._read(size))
            self._unpacked += len(data)
            if not self.compressed:
                return
            check_expansion(self._packed.count, self._unpacked)
            if self._unpacked <= MAX_EXPANSION * self._packed.count or not (b"\n" in data or b"\r" in data):
                return
            size = MIB

    @property
    def size(self) -> int | None:
        """An estimate of the decompressed size."""
        if not self.packed_size or not self.compressed:
            return self.packed_size
        return self.packed_size * self._unpacked // self._packed.count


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
