"""Looking ahead in a stream of batches, and putting it in order, in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Matrix
from topostream.core.errors import InputError

Batches = Iterator[pa.RecordBatch]

_SORTED_CELLS = 1 << 18
_SLICE_CELLS = 1 << 12


def combine(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> pa.RecordBatch:
    table = pa.Table.from_batches(list(batches), schema)
    return pa.record_batch([column.combine_chunks() for column in table.columns], schema)


def peek(batches: Batches, schema: pa.Schema, rows: int = 256) -> tuple[pa.RecordBatch, Batches]:
    """At least ``rows`` first rows, if there are as many, and all the batches still."""
    taken, count = [], 0
    while count < rows and (batch := next(batches, None)) is not None:
        taken.append(batch)
        count += batch.num_rows
    return combine((batch.slice(0, 4 * rows) for batch in taken), schema), chain(iter(taken), batches)


def closing(batches: Iterable[pa.RecordBatch], origin: Batches) -> Batches:
    """``batches``, which come of ``origin``; to close them is to close it."""
    try:
        yield from batches
    finally:
        getattr(origin, "close", lambda: None)()


def is_timed(schema: pa.Schema) -> bool:
    return len(schema) > 0 and str(schema.field(0).name) == "time"


def times_of(batch: pa.RecordBatch) -> Matrix:
    """The first column as plain numbers: whole nanoseconds, or float seconds."""
    times: Matrix = batch.column(0).to_numpy()
    return times.view(np.int64) if times.dtype.kind == "M" else times


def usual_step(times: Matrix) -> float:
    """The median step, or the mean where stamps repeat; 0 if there is none."""
    steps = np.diff(times)
    return float(np.median(steps) or steps.mean()) if len(steps) else 0.0


class Spool:
    """A list of batches in a temporary file."""

    def __init__(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch] = ()) -> None:
        self._schema = schema
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._offsets = [0]
        weakref.finalize(self, self._file.close)
        for batch in batches:
            self.append(batch)

    def append(self, batch: pa.RecordBatch) -> None:
        try:
            self._file.seek(self._offsets[-1])
            self._offsets.append(self._offsets[-1] + self._file.write(batch.serialize()))
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"This recording must be read twice, and {tempfile.gettempdir()} cannot hold its copy: "
                f"{error.strerror}. Set TMPDIR to a folder with more room."
            ) from None

    def __len__(self) -> int:
        return len(self._offsets) - 1

    def __getitem__(self, index: int) -> pa.RecordBatch:
        self._file.seek(self._offsets[index])
        data = self._file.read(self._offsets[index + 1] - self._offsets[index])
        return pa.ipc.read_record_batch(pa.py_buffer(data), self._schema)

    def __iter__(self) -> Batches:
        return (self[index] for index in range(len(self)))


def reverse(batches: Batches, schema: pa.Schema) -> Batches:
    spool = Spool(schema, (batch.take(np.arange(batch.num_rows)[::-1]) for batch in batches))
    for index in reversed(range(len(spool))):
        yield spool[index]


def sort_by_time(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Batches:
    """An external merge sort. Rows with the same time come in one batch."""
    spool, starts, step = Spool(schema), [], max(16, _SLICE_CELLS // len(schema))
    for run in gathered(batches, _SORTED_CELLS):
        ordered = _sorted(run, schema)
        for first in range(0, ordered.num_rows, step):
            spool.append(ordered.slice(first, step))
        starts += times_of(ordered)[::step].tolist()
    order = sorted(range(len(starts)), key=starts.__getitem__)
    group, waiting = _SORTED_CELLS // _SLICE_CELLS, list[pa.RecordBatch]()
    for first in range(0, len(order), group):
        ordered = _sorted(waiting + [spool[index] for index in order[first : first + group]], schema)
        later = order[first + group : first + group + 1]
        ready = int(np.searchsorted(times_of(ordered), starts[later[0]])) if later else ordered.num_rows
        waiting = [ordered.slice(ready)]
        if ready:
            yield ordered.slice(0, ready)


def gathered(batches: Iterable[pa.RecordBatch], least: int) -> Iterator[list[pa.RecordBatch]]:
    """Runs of at least ``least`` cells, or of a thousand batches, since each has its overhead. The last is shorter."""
    run, cells = [], 0
    for batch in batches:
        run.append(batch)
        cells += batch.num_rows * batch.num_columns
        if cells >= least or len(run) >= 1000:
            yield run
            run, cells = [], 0
    yield run


def _sorted(batches: list[pa.RecordBatch], schema: pa.Schema) -> pa.RecordBatch:
    whole = combine(batches, schema)
    return whole.take(np.argsort(times_of(whole), kind="stable"))
