"""Parquet and Arrow IPC."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import pyarrow as pa

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import seekable, signature, streamed, suffix
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.ipc import FILE_MARK, MESSAGE_MARK, Messages
from topostream_plugins.sources.files.limits import batch_rows, check_expansion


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


def _recording(messages: Messages) -> Recording:
    reader = pa.ipc.open_stream(messages, options=pa.ipc.IpcReadOptions(use_threads=False))
    return Recording(reader.schema, _in_pieces(reader, messages), messages.rows)


def _in_pieces(reader: pa.RecordBatchReader, messages: Messages) -> Iterator[pa.RecordBatch]:
    step = batch_rows(len(reader.schema))
    for batch in reader:
        batch.validate()
        yield from (messages.checked(batch.slice(start, step)) for start in range(0, batch.num_rows, step))
