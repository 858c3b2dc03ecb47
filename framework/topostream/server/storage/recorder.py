"""Records a stream as numbered Parquet files.

A Parquet file cannot be read until it is closed, so rows first go to a hidden log, which survives a crash.
"""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from topostream.server.errors import UnavailableError
from topostream.server.storage.files import make_folder, replacing
from topostream.server.storage.row_log import RowLog, read_log
from topostream.timestamps.span import Span

ROW_GROUP_BYTES = 16 << 20
MAX_PIECES = 50_000
"""A feed's batches are so short that the arrays of a wide one would take more memory than their values."""
NUMBER = "[0-9]" * 8


class Recorder:
    """One stream's recording: a file for each ``every``, of which the last ``keep`` stay.

    ``report`` is told how each conversion to Parquet went.
    """

    def __init__(
        self, folder: Path, every: Span, keep: int | None, report: Callable[[BaseException | None], None]
    ) -> None:
        self._folder, self._every, self._files_kept, self._report = folder, every, keep, report
        self._log: RowLog | None = None
        self._rows, self._opened_at = 0, 0.0
        self._converter = ThreadPoolExecutor(1, "topostream-recorder")
        earlier = chain(folder.glob(f"{NUMBER}.parquet"), folder.glob(f".{NUMBER}.log"))
        self._finished = max((int(path.stem.lstrip(".")) for path in earlier), default=0)
        self._converter.submit(self._convert_finished)

    def append(self, batch: pa.RecordBatch) -> None:
        """Log a batch. Follow it with `keep` or `take_back`."""
        if self._log is None:
            make_folder(self._folder)
            self._log = RowLog(self._folder / f".{self._finished + 1:08}.log")
            self._rows, self._opened_at = 0, time.monotonic()
        self._log.append(batch)

    def take_back(self) -> None:
        if self._log:
            self._log.take_back()

    def keep(self, rows: int, rate: float | None) -> None:
        self._rows += rows
        if self._every.timed and rate is None:
            full = time.monotonic() - self._opened_at >= self._every.amount
        else:
            full = self._rows >= self._every.rows(rate)
        if full:
            self._rotate()

    def sync(self) -> None:
        """Make the rows so far survive a loss of power. If that fails, they are written anew as Parquet."""
        if self._log:
            try:
                self._log.sync()
            except UnavailableError:
                self._rotate()
                raise

    def close(self) -> None:
        self._rotate()
        self._converter.shutdown()

    def _rotate(self) -> None:
        if self._log:
            with suppress(UnavailableError):  # The conversion writes the rows again, and reports how that went.
                self._log.sync()
            self._log.close()
            self._log, self._finished = None, self._finished + 1
            self._converter.submit(self._convert_finished)

    def _convert_finished(self) -> None:
        failure = None
        for log in sorted(self._folder.glob(f".{NUMBER}.log")):
            if (number := int(log.stem.lstrip("."))) <= self._finished:
                try:
                    _convert(log, self._folder / f"{number:08}.parquet")
                    for old in (
                        sorted(self._folder.glob(f"{NUMBER}.parquet"))[: -self._files_kept] if self._files_kept else ()
                    ):
                        old.unlink()
                except Exception as error:
                    failure = error
        self._report(failure)


def _convert(log: Path, parquet: Path) -> None:
    groups = _row_groups(read_log(log))
    if (first := next(groups, None)) is not None:
        with replacing(parquet) as file, pq.ParquetWriter(file, first.schema, compression="zstd") as writer:
            for group in chain([first], groups):
                writer.write_table(group)
    log.unlink()


def _row_groups(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The batches in tables of about `ROW_GROUP_BYTES`, all with their columns in the order of the first."""
    schema, size = None, 0
    group: list[pa.RecordBatch] = []
    pieces: list[pa.RecordBatch] = []
    for batch in batches:
        schema = schema or batch.schema
        pieces.append(
            batch if batch.schema == schema else pa.record_batch(batch.select(schema.names).columns, schema=schema)
        )
        size += batch.get_total_buffer_size()
        if len(pieces) * len(schema) >= MAX_PIECES:
            group, pieces = group + pa.Table.from_batches(pieces, schema).combine_chunks().to_batches(), []
        if size >= ROW_GROUP_BYTES:
            yield pa.Table.from_batches(group + pieces, schema)
            group, pieces, size = [], [], 0
    if group or pieces:
        yield pa.Table.from_batches(group + pieces, schema)
