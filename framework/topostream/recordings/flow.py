"""Looking ahead in a stream of batches, and putting it in order, in bounded memory."""

import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Matrix, RealArray
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.timestamps.fields import as_floats

Batches = Iterator[pa.RecordBatch]

_SORTED_CELLS = 1 << 21
"""How much is sorted in memory at a time."""
_SLICE_CELLS = 1 << 13
_GROUP_CELLS = 1 << 19
"""A batch of this size makes the work for each batch, or for each sensor in it, small beside that for each row."""
_MIN_STAMPS = 16
"""How many distinct stamps show how many rows share one."""
_SPOOLED_BYTES = 1 << 20
"""A smaller copy stays in memory."""


def combine(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> pa.RecordBatch:
    if len(batches := list(batches)) == 1 and batches[0].schema.equals(schema, check_metadata=True):
        return batches[0]
    table = pa.Table.from_batches(batches, schema)
    return pa.record_batch([column.combine_chunks() for column in table.columns], schema)


def peek(batches: Batches, schema: pa.Schema, rows: int = 256) -> tuple[pa.RecordBatch, Batches]:
    """At least ``rows`` first rows, if there are as many, and all the batches still."""
    taken, count = [], 0
    while count < rows and (batch := next(batches, None)) is not None:
        taken.append(batch)
        count += batch.num_rows
    return combine((batch.slice(0, 4 * rows) for batch in taken), schema), chain(iter(taken), batches)


def peek_stamps(batches: Batches, schema: pa.Schema, rows: int = 256) -> tuple[pa.RecordBatch, Batches]:
    """As `peek`, with more rows where so many share a stamp that the first ones do not show their rate."""
    head, batches = peek(batches, schema, rows)
    while len(head) >= rows and len(head) * len(schema) < _SORTED_CELLS and len(head[0].unique()) < _MIN_STAMPS:
        head, batches = peek(batches, schema, rows := 4 * rows)
    return head, batches


def regrouped(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Batches:
    """The same rows in large batches, none of them empty."""
    return filter(len, (combine(group, schema) for group in gathered(batches, _GROUP_CELLS)))


def mapped(recording: Recording, schema: pa.Schema, columns: Callable[[pa.RecordBatch], list[pa.Array]]) -> Recording:
    """The recording with the ``columns`` of each batch. A batch that has the ``schema`` already passes untouched."""
    batches = (
        batch if batch.schema.equals(schema, check_metadata=True) else pa.record_batch(columns(batch), schema)
        for batch in recording
    )
    return replace(recording, schema=schema, batches=batches)


def without(recording: Recording, names: Sequence[str], reason: str = "") -> Recording:
    """The recording less these columns. With a ``reason``, a note says so."""
    if not names:
        return recording
    if reason:
        recording.notes.append(f"Set aside, as {reason}: {listed(names)}.")
    kept = [k for k, name in enumerate(recording.schema.names) if name not in names]
    schema = pa.schema(map(recording.schema.field, kept), recording.schema.metadata)
    return replace(recording, schema=schema, batches=(batch.select(kept) for batch in recording))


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


def with_times(batch: pa.RecordBatch, times: Matrix) -> pa.RecordBatch:
    """``batch`` at other times, which are plain numbers as `times_of` gives them."""
    return batch.set_column(0, batch.schema.field(0), pa.array(times, batch.schema.field(0).type))


def values_of(batch: pa.RecordBatch) -> RealArray:
    """The channels as a matrix, with NaN for a missing value."""
    return np.column_stack([as_floats(column) for column in batch.columns[is_timed(batch.schema) :]])


def usual_step(times: Matrix) -> float:
    """The median step, or the mean where stamps repeat; 0 if there is none."""
    steps = np.diff(times)
    return float(np.median(steps) or steps.mean()) if len(steps) else 0.0


class Spool:
    """A list of batches in a temporary file."""

    def __init__(self, schema: pa.Schema, batches: Iterable[pa.RecordBatch] = ()) -> None:
        self.schema = schema
        self._file = tempfile.SpooledTemporaryFile(_SPOOLED_BYTES)  # noqa: SIM115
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
        return pa.ipc.read_record_batch(pa.py_buffer(data), self.schema)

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
