"""Parquet and Arrow IPC."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from topostream import Recording
from topostream_plugins.sources.files.access import seekable, signature, streamed, suffix
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.limits import batch_rows, check_expansion

_ARROW_FILE, _ARROW_STREAM = b"ARROW1", b"\xff\xff\xff\xff"


class Parquet(FileSource):
    """Parquet files."""

    name = "parquet"
    title = "Parquet"
    suffixes = (".parquet", ".parq", ".pq")
    signatures = (b"PAR1\x15",)

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        from pyarrow.parquet import ParquetFile

        with seekable(location) as file:
            # With a buffer size, pages are read as they are needed, not a whole row group at once.
            reader = ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            groups = map(reader.metadata.row_group, range(reader.num_row_groups))
            unpacked = sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups)
            check_expansion(file.seek(0, io.SEEK_END), unpacked)
            batches = reader.iter_batches(batch_rows(len(reader.schema_arrow)), use_threads=False)
            yield Recording(reader.schema_arrow, batches, reader.metadata.num_rows)


class Arrow(FileSource):
    """Arrow IPC files and streams, and Feather."""

    name = "arrow"
    title = "Arrow IPC"
    suffixes = (".arrow", ".arrows", ".feather", ".ipc")
    signatures = (_ARROW_FILE, _ARROW_STREAM)

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        if signature(location).startswith(_ARROW_STREAM) or (suffix(location) == ".arrows" and not signature(location)):
            with streamed(location) as content:
                yield _stream(io.BufferedReader(content))
            return
        with seekable(location) as file:
            is_stream = file.read(len(_ARROW_FILE)) != _ARROW_FILE
            file.seek(0)
            yield _stream(file) if is_stream else _indexed(file)


def _stream(file: object) -> Recording:
    reader = pa.ipc.open_stream(file)
    return Recording(reader.schema, _checked(iter(reader)))


def _indexed(file: object) -> Recording:
    reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
    count = reader.num_record_batches
    rows = count and (count - 1) * reader.get_batch(0).num_rows + reader.get_batch(count - 1).num_rows
    return Recording(reader.schema, _checked(map(reader.get_batch, range(count))), rows)


def _checked(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Arrow trusts the lengths and offsets in a file, and a damaged one would have it read past its buffers."""
    for batch in batches:
        batch.validate(full=True)
        step = batch_rows(batch.num_columns)
        yield from (batch.slice(start, step) for start in range(0, batch.num_rows, step))
