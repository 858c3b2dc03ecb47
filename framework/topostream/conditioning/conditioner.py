"""One stream's conditioning, from record batch to blocks."""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa

from topostream.columns.roles import SAMPLE_ROWS, ColumnRoles
from topostream.columns.schema import conform, promoted
from topostream.conditioning.block import Block
from topostream.conditioning.channels import choose_channels
from topostream.conditioning.raw import RawRows
from topostream.conditioning.stream import FRAME_ROWS, ConditionedStream
from topostream.core.arrays import Matrix, State
from topostream.plugin_api.settings import Settings

MAX_COLUMNS_REJUDGED = 500
"""A wider stream of timestamped rows is judged only at its first batch and at `SAMPLE_ROWS`, to keep up with a feed."""


class Conditioner:
    """Checks each batch's columns, and settles what they are once there are enough rows to tell.

    Until then the first rows are kept as they came, and read afresh with each batch.
    """

    def __init__(self, schema: pa.Schema, settings: Settings, settled: ConditionedStream | None = None) -> None:
        self.schema, self._settings = promoted(schema), settings
        self._judged: tuple[pa.RecordBatch, ColumnRoles] | None = None
        self._first_rows = None if settled else pa.RecordBatch.from_pylist([], schema=self.schema)
        self._stream = settled

    @property
    def stream(self) -> ConditionedStream:
        """The stream with its columns as the rows so far tell them."""
        if self._stream is None:
            no_rows = pa.RecordBatch.from_pylist([], schema=self.schema)
            self._stream = ConditionedStream(self.schema, choose_channels(no_rows, self._settings), self._settings)
        return self._stream

    @property
    def channels(self) -> tuple[str, ...]:
        return self.stream.layout.channels

    @property
    def rate(self) -> float | None:
        return self.stream.rate

    @property
    def time(self) -> str | None:
        """The last row's time, in ISO 8601."""
        column, span = self.stream.layout.time, self.stream.span
        return column.iso(span[1]) if column and span else None

    def preview(self, batch: pa.RecordBatch) -> ConditionedStream:
        """The stream with its columns once ``batch`` is in. Raises what `push` would, and changes nothing."""
        batch = conform(batch, self.schema)
        stream = self.stream if self._first_rows is None else self._drafted(_joined(self._first_rows, batch))
        stream.read_ticks(batch)
        return stream

    @property
    def settled(self) -> bool:
        return self._first_rows is None

    def channels_to_clean(self, batch: pa.RecordBatch) -> int:
        """At most how many channels `push` would clean: 0 if ``batch`` completes no frame."""
        if self.settled:
            return len(self.channels) if self.stream.completes_frame(batch.num_rows) else 0
        return int(batch.num_columns) if batch.num_rows > FRAME_ROWS else 0

    def push(self, batch: pa.RecordBatch, watch: Callable[[RawRows], object] | None = None) -> list[Block]:
        """The blocks that ``batch`` completes. A batch that is refused changes nothing.

        ``watch`` is given each admitted row once, as soon as the columns are settled.
        """
        batch = conform(batch, self.schema)
        if self._first_rows is None:
            return self.stream.push(batch, watch)
        rows = _joined(self._first_rows, batch)
        stream = self._drafted(rows)
        if watch and rows.num_rows >= SAMPLE_ROWS and stream.admitted:
            watch(stream.held())
        blocks = stream.push(rows.slice(SAMPLE_ROWS), watch)
        self._stream, self._first_rows = stream, rows if rows.num_rows < SAMPLE_ROWS else None
        self._judged = None
        return blocks

    def pending(self) -> tuple["Conditioner", list[Block]]:
        """The conditioner as it would be if the stream ended now, and the rows held back. Changes nothing."""
        twin = copy(self)
        twin._stream, blocks = self.stream.ended()
        return twin, blocks

    def warnings(self) -> list[str]:
        return self.stream.warnings()

    def quality(self) -> dict[str, Any]:
        return self.stream.quality()

    def state(self) -> State:
        if self._first_rows is None:
            return {"schema": _packed(self.schema), "layout": self.stream.layout.state(), "stream": self.stream.state()}
        return {"schema": _packed(self.schema, self._first_rows)}

    @classmethod
    def restored(cls, state: State, settings: Settings) -> "Conditioner":
        reader = pa.ipc.open_stream(state["schema"].tobytes())
        if "stream" in state:
            stream = ConditionedStream(reader.schema, ColumnRoles.restored(state["layout"]), settings)
            stream.restore(state["stream"])
            return cls.around(stream)
        conditioner = cls(reader.schema, settings)
        for batch in reader:
            conditioner.push(batch)
        return conditioner

    @classmethod
    def around(cls, stream: ConditionedStream) -> "Conditioner":
        """A conditioner of a stream whose columns are settled."""
        return cls(stream.schema, stream.settings, stream)

    def _drafted(self, rows: pa.RecordBatch) -> ConditionedStream:
        """The stream after its first ``rows``."""
        judged, draft = _rows_judged(rows.num_rows), self._stream
        layout = draft.layout if draft and _still_holds(draft, judged) else self._roles(rows.slice(0, judged))
        stream = ConditionedStream(self.schema, layout, self._settings)
        stream.push(rows.slice(0, SAMPLE_ROWS))
        return stream

    def _roles(self, sample: pa.RecordBatch) -> ColumnRoles:
        """The columns' roles. The last are remembered, since `preview` and `push` judge the same rows."""
        if self._judged is None or not self._judged[0].equals(sample):
            self._judged = sample, choose_channels(sample, self._settings)
        return self._judged[1]


def _still_holds(draft: ConditionedStream, judged: int) -> bool:
    """Whether the draft's roles stand for this many rows. Judging is slow, so it waits for the rows to double."""
    time = draft.layout.time
    plainly_timed = time and len(time.columns) == 1 and pa.types.is_timestamp(draft.schema.field(time.columns[0]).type)
    if plainly_timed and draft.received and len(draft.layout.numeric) > MAX_COLUMNS_REJUDGED:
        return judged < SAMPLE_ROWS
    return judged == _rows_judged(draft.received)


def _rows_judged(rows: int) -> int:
    return min(2 ** rows.bit_length() // 2, SAMPLE_ROWS)


def _joined(first: pa.RecordBatch, second: pa.RecordBatch) -> pa.RecordBatch:
    """Rows that will be kept are copied, since the sender may reuse its buffers."""
    if not first.num_rows and second.num_rows >= SAMPLE_ROWS:
        return second
    joined = pa.concat_arrays([first.to_struct_array(), second.to_struct_array()])
    return pa.RecordBatch.from_struct_array(joined).replace_schema_metadata(first.schema.metadata)


def _packed(schema: pa.Schema, *batches: pa.RecordBatch) -> Matrix:
    """An Arrow IPC stream, as an array of bytes."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, schema) as writer:
        for batch in batches:
            writer.write_batch(batch)
    return np.frombuffer(sink.getvalue(), np.uint8)
