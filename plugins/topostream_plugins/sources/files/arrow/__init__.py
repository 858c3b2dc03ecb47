"""Parquet and Arrow IPC."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate, groupby
from typing import IO, Any

import pyarrow as pa

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import seekable, signature, streamed, suffix
from topostream_plugins.sources.files.arrow.ipc import FILE_MARK, MESSAGE_MARK, Messages
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.limits import MIB, batch_rows, check_expansion

FETCHED_BYTES = 64 * MIB
"""About how much of a remote Parquet file is held at a time."""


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
            groups = list(map(reader.metadata.row_group, range(reader.num_row_groups)))
            unpacked = sum(max(group.total_byte_size, 8 * group.num_rows) for group in groups)
            check_expansion(file.seek(0, io.SEEK_END), unpacked)
            rows, is_remote = batch_rows(len(reader.schema_arrow)), "://" in location and location[:5] != "file:"
            batches = (
                _fetched(file, reader.metadata, rows) if is_remote else reader.iter_batches(rows, use_threads=False)
            )
            yield Recording(reader.schema_arrow, batches, reader.metadata.num_rows)


class Arrow(FileSource):
    """Arrow IPC files and streams, and Feather."""

    name = "arrow"
    title = "Arrow IPC"
    suffixes = (".arrow", ".arrows", ".feather", ".ipc")
    signatures = (FILE_MARK, MESSAGE_MARK)

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        if signature(location).startswith(MESSAGE_MARK) or (suffix(location) == ".arrows" and not signature(location)):
            with streamed(location) as content:
                yield _recording(Messages(io.BufferedReader(content), content.packed_size))
            return
        with seekable(location) as file:
            start, size = file.read(len(FILE_MARK)), file.seek(0, io.SEEK_END)
            if start.startswith(b"FEA1"):
                raise InputError("It is in the first version of Feather. Save it as version 2, or as Parquet.")
            file.seek(0)
            yield _recording(Messages(file, size, indexed=start == FILE_MARK))


def _fetched(file: IO[bytes], metadata: Any, rows: int) -> Iterator[pa.RecordBatch]:
    """The rows of a Parquet file in a store, where each request is slow: its row groups are fetched many at a time."""
    from pyarrow.parquet import ParquetFile

    sizes = [metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups)]
    for _, together in groupby(enumerate(accumulate(sizes)), key=lambda pair: pair[1] // FETCHED_BYTES):
        groups = [k for k, _ in together]
        # A row group too large to hold is read column by column, with a share of as much for each.
        share = FETCHED_BYTES // max(1, metadata.num_columns) if sizes[groups[0]] > 4 * FETCHED_BYTES else 0
        reader = ParquetFile(file, metadata=metadata, pre_buffer=not share, buffer_size=share)
        yield from reader.iter_batches(rows, groups, use_threads=False)


def _recording(messages: Messages) -> Recording:
    reader = pa.ipc.open_stream(messages, options=pa.ipc.IpcReadOptions(use_threads=False))
    return Recording(reader.schema, _in_pieces(reader, messages), messages.rows)


def _in_pieces(reader: pa.RecordBatchReader, messages: Messages) -> Iterator[pa.RecordBatch]:
    step = batch_rows(len(reader.schema))
    for batch in reader:
        batch.validate()
        yield from (messages.checked(batch.slice(start, step)) for start in range(0, batch.num_rows, step))
