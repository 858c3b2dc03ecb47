"""An append-only file of record batches, each with a checksum.

The header says how much of the file was acknowledged. A fault before that point is damage; one after it is only a
write that a crash cut short.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from topostream.server.storage.files import FORMAT, check_format, damaged, replacing, writing

MAGIC = b"TOPOROWS"
HEADER = struct.Struct("<8sIQI")
"""The magic, the format, the acknowledged length, and a CRC-32 of that length."""
RECORD = struct.Struct("<QIB")
"""The payload's length; its CRC-32, started from the flag; and the flag: 1 for a whole Arrow IPC stream, 0 for a batch
message with the last schema."""


class RowLog:
    """A new log of batches at ``path``, for one caller at a time."""

    def __init__(self, path: Path) -> None:
        with replacing(path) as file:
            file.write(_header(HEADER.size))
        with writing(path):
            self._descriptor = os.open(path, os.O_WRONLY)
        self.path = path
        self.size = self._acknowledged = self._before_last = HEADER.size
        self._schema: pa.Schema | None = None
        self._sync_failure: OSError | None = None

    def append(self, batch: pa.RecordBatch) -> None:
        """Add all of the batch, or on an error none of it."""
        whole = self._schema is None or not batch.schema.equals(self._schema, check_metadata=True)
        payload = _as_stream(batch) if whole else batch.serialize()
        record = memoryview(RECORD.pack(len(payload), zlib.crc32(payload, whole), whole) + payload)
        self._before_last = self.size
        with writing(self.path):
            try:
                while record:
                    written = os.pwrite(self._descriptor, record, self.size)
                    record, self.size = record[written:], self.size + written
            except OSError:
                self.take_back()
                raise
        if whole:  # A batch alone does not carry its dictionaries.
            self._schema = None if any("dictionary<" in str(kind) for kind in batch.schema.types) else batch.schema

    def take_back(self) -> None:
        """Remove the batch that was last appended."""
        self.size, self._schema = self._before_last, None
        with suppress(OSError):  # The next batch overwrites it anyway.
            os.ftruncate(self._descriptor, self.size)

    def sync(self) -> None:
        """Make every batch so far survive a loss of power.

        Once this has failed, it always does: the system may drop what it could not write, and then report success.
        """
        with writing(self.path):
            if self._sync_failure:
                raise self._sync_failure
            if self._acknowledged < self.size:
                try:
                    os.fsync(self._descriptor)
                except OSError as error:
                    self._sync_failure = error
                    raise
                os.pwrite(self._descriptor, _header(self.size), 0)
                self._acknowledged = self.size

    def close(self) -> None:
        os.close(self._descriptor)


def read_log(path: Path) -> Iterator[pa.RecordBatch]:
    size, schema = path.stat().st_size, None
    with path.open("rb") as file:
        acknowledged = _acknowledged_length(path, file.read(HEADER.size))
        while (offset := file.tell()) + RECORD.size <= size:
            length, checksum, whole = RECORD.unpack(file.read(RECORD.size))
            if not 0 < length <= size - file.tell() or zlib.crc32(payload := file.read(length), whole) != checksum:
                break
            batch = next(pa.ipc.open_stream(payload)) if whole else pa.ipc.read_record_batch(payload, schema)
            schema = batch.schema
            yield batch
    if offset < acknowledged:
        raise damaged(path, f"only {offset:,} of its {acknowledged:,} bytes can be read")


def _header(acknowledged: int) -> bytes:
    return HEADER.pack(MAGIC, FORMAT, acknowledged, zlib.crc32(acknowledged.to_bytes(8, "little")))


def _acknowledged_length(path: Path, header: bytes) -> int:
    if len(header) < HEADER.size or not header.startswith(MAGIC):
        raise damaged(path, "it does not begin as a log of rows does")
    _, version, acknowledged, _ = HEADER.unpack(header)
    check_format(path, version)
    if header != _header(acknowledged):
        raise damaged(path, "its header fails its checksum")
    return int(acknowledged)


def _as_stream(batch: pa.RecordBatch) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue()
