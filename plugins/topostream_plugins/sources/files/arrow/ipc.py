"""Hands Arrow's reader the messages of an IPC file or stream, in bounded memory.

By itself it would unpack a stored batch whole, whatever its size. Here the size is checked first, and a large batch is
unpacked into a temporary file and mapped.
"""

import io
import mmap
import struct
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import pyarrow as pa

from topostream_plugins.sources.files.access import read_exactly
from topostream_plugins.sources.files.arrow.flatbuffer import FlatTable
from topostream_plugins.sources.files.limits import MIB, check_expansion

FILE_MARK, MESSAGE_MARK = b"ARROW1", b"\xff\xff\xff\xff"
HELD_BYTES = 8 * MIB
"""A larger batch is mapped."""

# The fields of the format's tables, as Message.fbs and File.fbs number them.
_VERSION, _HEADER_TYPE, _HEADER, _BODY_LENGTH = range(4)
_ROWS, _BUFFERS, _COMPRESSION = 0, 2, 3
_SCHEMA, _DICTIONARIES, _BATCHES = range(1, 4)
_DICTIONARY_DATA = 1
_SCHEMA_MESSAGE, _DICTIONARY_MESSAGE, _BATCH_MESSAGE = range(1, 4)
_CODECS = ("lz4", "zstd")
_NOT_COMPRESSED = -1
"""What a buffer states as its size where it is stored as it is."""
_MAX_METADATA_BYTES = 64 * MIB
_COLUMNS_AT_ONCE = 16


class Messages(io.RawIOBase):
    """A stream for `pyarrow.ipc.open_stream`. ``size`` is that of ``file``, unless it is a pipe."""

    def __init__(self, file: IO[bytes], size: int | None, *, indexed: bool = False) -> None:
        self._file, self._size = file, size
        self._packed = self._unpacked = 0
        self._mapped: mmap.mmap | None = None
        self.rows: int | None = None
        """An estimate, for a file with an index."""
        self._pieces = self._by_index(_footer(file)) if indexed else self._in_order()
        self._piece = memoryview(b"")

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1, /) -> Any:
        """Arrow asks for one piece of a message at a time, and takes a view of it without a copy."""
        if size and not self._piece:
            self._piece = memoryview(next(filter(len, self._pieces), b""))
        taken, self._piece = self._piece[:size], self._piece[size:]
        return taken

    def checked(self, piece: pa.RecordBatch) -> pa.RecordBatch:
        """Arrow trusts the offsets in a file, and a damaged one would have it read past its buffers."""
        if self._mapped is None:
            piece.validate(full=True)
            return piece
        # To touch a column maps far more than its piece, so few are touched before their pages are released.
        columns = piece.columns
        for k, column in enumerate(columns):
            column.validate(full=True)
            columns[k] = pa.concat_arrays([column]) if pa.types.is_primitive(column.type) else column
            if k % _COLUMNS_AT_ONCE == 0:
                self._release_pages()
        return pa.record_batch(columns, piece.schema)

    def _release_pages(self) -> None:
        """Those of a mapped batch would otherwise add up in the process."""
        if self._mapped is not None:
            with suppress(AttributeError):  # Windows has no such call.
                self._mapped.madvise(mmap.MADV_DONTNEED)

    def _in_order(self) -> Iterator[Any]:
        while message := _next_metadata(self._file):
            yield from self._with_body(message)

    def _by_index(self, footer: FlatTable) -> Iterator[Any]:
        dictionaries, batches = (footer.structs(field, 3)[:, 0].tolist() for field in (_DICTIONARIES, _BATCHES))
        ends = [_batch_of(self._metadata_at(place)) for place in batches[:1] + batches[-1:]]
        if counts := [batch.number(_ROWS, "q") for batch in ends if batch]:
            self.rows = (len(batches) - 1) * counts[0] + counts[-1]
        yield from _framed(_schema_message(footer))
        for place in dictionaries + batches:
            yield from self._with_body(self._metadata_at(place))

    def _metadata_at(self, place: int) -> FlatTable:
        self._file.seek(place)
        if not (message := _next_metadata(self._file)):
            raise ValueError("its index points to no batch")
        return message

    def _with_body(self, message: FlatTable) -> Iterator[Any]:
        size, batch = message.number(_BODY_LENGTH, "q"), _batch_of(message)
        if size < 0:
            raise ValueError("a batch has a negative size")
        self._mapped = None
        body = self._body(size)
        self._packed += len(message.data) + size
        if batch:
            unpacked = self._unpacked_size(batch, body)
            self._unpacked += max(unpacked, 8 * batch.number(_ROWS, "q"))
            check_expansion(self._size or self._packed, self._unpacked)
            if unpacked > HELD_BYTES and (compression := batch.table(_COMPRESSION)):
                body = self._inflated(body, batch, compression.number(0, "B"))
                message.set_number(_BODY_LENGTH, "q", len(body))
        yield from _framed(message.data)
        yield body

    def _unpacked_size(self, batch: FlatTable, body: Any) -> int:
        buffers = [(start, length) for start, length in batch.structs(_BUFFERS, 2).tolist() if length]
        if not all(0 <= start < start + length <= len(body) for start, length in buffers):
            raise ValueError("a column lies outside its batch")
        if batch.table(_COMPRESSION):
            return sum(max(length, self._stated_size(body, start)) for start, length in buffers)
        return sum(length for _, length in buffers)

    def _stated_size(self, body: Any, start: int) -> int:
        """A compressed buffer starts with its size once unpacked."""
        if (size := int.from_bytes(body[start : start + 8], "little", signed=True)) < _NOT_COMPRESSED:
            raise ValueError("a column has a negative size")
        self._release_pages()
        return size

    def _body(self, size: int) -> Any:
        if size <= HELD_BYTES:
            return read_exactly(self._file, size)
        with tempfile.TemporaryFile() as scratch:
            self._copy(self._file, scratch, size)
            return self._map(scratch)

    def _inflated(self, body: Any, batch: FlatTable, codec: int) -> mmap.mmap:
        """``body`` with each buffer stored as it is. The places of the buffers in ``batch`` are changed to match."""
        if codec >= len(_CODECS):
            raise ValueError("its compression is of an unknown kind")
        with tempfile.TemporaryFile() as scratch:
            for buffer in batch.structs(_BUFFERS, 2):
                start, length = buffer.tolist()
                if not length:
                    continue
                stated, source = (
                    self._stated_size(body, start),
                    pa.BufferReader(memoryview(body)[start + 8 : start + length]),
                )
                size = length - 8 if stated == _NOT_COMPRESSED else stated
                buffer[:] = scratch.tell(), 8 + size
                scratch.write(struct.pack("<q", _NOT_COMPRESSED))
                source = source if stated == _NOT_COMPRESSED else pa.CompressedInputStream(source, _CODECS[codec])
                self._copy(source, scratch, size)
                scratch.write(bytes(-size % 8))
            return self._map(scratch)

    def _copy(self, source: IO[bytes], target: IO[bytes], size: int) -> None:
        for done in range(0, size, MIB):
            target.write(read_exactly(source, min(MIB, size - done)))
            self._release_pages()

    def _map(self, scratch: IO[bytes]) -> mmap.mmap:
        scratch.flush()
        self._mapped = mmap.mmap(scratch.fileno(), 0, access=mmap.ACCESS_READ)
        return self._mapped


def _next_metadata(file: IO[bytes]) -> FlatTable | None:
    """None at the end of a stream. Before Arrow 0.15, a message had no mark."""
    if not (start := file.read(4)):
        return None
    size = int.from_bytes(read_exactly(file, 4) if start == MESSAGE_MARK else start, "little")
    return _read_table(file, size) if size else None


def _footer(file: IO[bytes]) -> FlatTable:
    end = file.seek(-4 - len(FILE_MARK), io.SEEK_END)
    size = int.from_bytes(file.read(4), "little")
    if file.read(len(FILE_MARK)) != FILE_MARK or size > end:
        raise EOFError("it ends without its index")
    file.seek(end - size)
    return _read_table(file, size)


def _read_table(file: IO[bytes], size: int) -> FlatTable:
    if size > _MAX_METADATA_BYTES:
        raise ValueError("its metadata cannot be read")
    return FlatTable.root(bytearray(read_exactly(file, size)))


def _schema_message(footer: FlatTable) -> bytes:
    """A file need have its schema only in the footer, so a message is put before it that points there."""
    if not (schema := footer.table(_SCHEMA)):
        raise ValueError("it has no schema")
    root, field_index = struct.pack("<I", 16), struct.pack("<5Hxx", 10, 12, 8, 10, 4)
    message = struct.pack("<iIhBx4x", 12, 12 + schema.place, footer.number(_VERSION, "h"), _SCHEMA_MESSAGE)
    return root + field_index + message + footer.data


def _framed(metadata: bytes | bytearray) -> Iterator[bytes]:
    padding = bytes(-len(metadata) % 8)
    yield MESSAGE_MARK + struct.pack("<i", len(metadata) + len(padding))
    yield bytes(metadata) + padding


def _batch_of(message: FlatTable) -> FlatTable | None:
    kind, header = message.number(_HEADER_TYPE, "B"), message.table(_HEADER)
    if header and kind == _DICTIONARY_MESSAGE:
        return header.table(_DICTIONARY_DATA)
    return header if kind == _BATCH_MESSAGE else None
