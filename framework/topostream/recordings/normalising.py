"""Brings one source's table into the form that `open_recording` promises."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.columns.names import distinct, has_tag, named
from topostream.core.errors import InputError
from topostream.core.wording import counted
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import (
    Batches,
    closing,
    is_timed,
    peek,
    reverse,
    sort_by_time,
    times_of,
    without,
)
from topostream.recordings.long_form import widen, widen_untimed
from topostream.timestamps.ticks import as_floats, is_numeric, is_text
from topostream.timestamps.time_column import TimeFinder
from topostream.timestamps.time_reader import TimeReader

_NUMBER = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*$"
_TAGS = (b"header", b"unnamed", b"index")


class NoSamplesError(InputError):
    """The file can be read, but holds no measurements. Among other files, it is passed over."""


def mend(source: Recording, settings: Settings, origin: str) -> Recording:
    """``origin`` is what messages call the source. Each step looks at the first rows, except those of a feed."""
    schema, renamed = named(source.schema)
    source.notes += renamed
    head, recording = _ahead(_mapped(source, schema, lambda batch: batch.columns))
    if not head.num_rows and not source.live:
        raise NoSamplesError(f"There are no rows of numbers in {origin}: it is empty, or holds only a header or text.")
    head, recording = _ahead(_plainly_typed(recording, head))
    finder = TimeFinder(head, recording.batches, settings.dates, origin)
    reader, other_times = finder.find()
    recording = without(
        replace(recording, batches=finder.batches), other_times, "another time" if reader else "a time that is not used"
    )
    if reader:
        head, recording = _ahead(_with_time(recording, reader, origin))
        recording = recording if source.live else widen(recording, head, settings.sensor_column)
    else:
        unreadable = ["time"] if "time" in recording.schema.names else []
        head, recording = _ahead(without(recording, unreadable, "not a time that can be read"))
        recording = recording if source.live else widen_untimed(recording, head, settings.sensor_column, origin)
    recording = _oldest_first(_only_channels(*_ahead(recording), origin))
    return replace(recording, batches=closing(recording.batches, source.batches))


def _ahead(recording: Recording) -> tuple[pa.RecordBatch, Recording]:
    head, batches = peek(recording.batches, recording.schema, rows=0 if recording.live else 256)
    return head, replace(recording, batches=batches)


def _mapped(recording: Recording, schema: pa.Schema, columns: Callable[[pa.RecordBatch], list[pa.Array]]) -> Recording:
    return replace(recording, schema=schema, batches=(pa.record_batch(columns(batch), schema) for batch in recording))


def _plainly_typed(recording: Recording, head: pa.RecordBatch) -> Recording:
    """Text becomes Arrow's plain string, and numbers stored as text or decimals become floats."""
    kinds = [_plain_type(column) for column in head.columns]
    if kinds == recording.schema.types:
        return recording
    fields = [field.with_type(kind) for field, kind in zip(recording.schema, kinds, strict=True)]
    unreadable: set[str] = set()

    def convert(column: pa.Array, field: pa.Field) -> pa.Array:
        column = _decoded(column)
        if not is_text(column.type) or field.type == pa.string():
            return column if column.type == field.type else column.cast(field.type)
        text = pc.utf8_trim_whitespace(column.cast(pa.string()))
        is_number = pc.match_substring_regex(text, r"^\d{18,19}$" if field.type == pa.int64() else _NUMBER)
        if field.name not in unreadable and (
            word := next(iter(text.filter(pc.invert(is_number)).unique().to_pylist()), "")
        ):
            unreadable.add(field.name)
            recording.notes.append(f"Column {field.name} has text where a number belongs, left empty ({word[:60]!r}).")
        return pc.if_else(is_number, text, None).cast(field.type)

    return _mapped(
        recording, pa.schema(fields, recording.schema.metadata), lambda b: list(map(convert, b.columns, fields))
    )


def _decoded(column: pa.Array) -> pa.Array:
    if not pa.types.is_dictionary(column.type):
        return column
    # Arrow cannot take from string views, in which Polars keeps its categories.
    values = column.dictionary
    return (values.cast(pa.string()) if is_text(values.type) else values).take(column.indices)


def _plain_type(column: pa.Array) -> pa.DataType:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_decimal(kind) or kind in (pa.null(), pa.float16()):
        return pa.float64()
    if not is_text(kind):
        return kind
    text = _decoded(column).cast(pa.string())
    # Identifiers such as 1, 2 and A3 are text, although most of them look like numbers.
    least = 0.9 if pc.all(pc.utf8_is_alnum(text)).as_py() else 0.5
    for pattern, numeric in ((r"^\d{18,19}$", pa.int64()), (_NUMBER, pa.float64())):
        if (pc.mean(pc.match_substring_regex(text, pattern)).as_py() or 0) > least:
            return numeric
    return pa.string()


def _with_time(recording: Recording, reader: TimeReader, origin: str) -> Recording:
    """``time`` first, in place of the columns that it is read from. A row without one is dropped."""
    unit = {"unit": "s"} if reader.kind == pa.float64() and reader.has_unit else None
    others = [field for field in recording.schema if field.name not in reader.columns]
    names = distinct([field.name for field in others], taken=["time"])
    fields = [
        pa.field("time", reader.kind, metadata=unit),
        *(field.with_name(name) for field, name in zip(others, names, strict=True)),
    ]
    schema, kept = pa.schema(fields, recording.schema.metadata), [field.name for field in others]
    recording.notes += [reader.note] if reader.note else []

    def batches() -> Batches:
        dropped, total, example = 0, 0, None
        for batch in recording:
            times = reader.read(batch).cast(reader.kind)
            timed = pa.record_batch([times, *batch.select(kept).columns], schema)
            total += batch.num_rows
            if times.null_count:
                lost = batch.filter(times.is_null())
                dropped += int(np.any([np.asarray(column.is_valid()) for column in lost.columns], axis=0).sum())
                example = example or next(
                    iter(lost[reader.columns[0]].drop_null().cast(pa.string())[:1].to_pylist()), None
                )
                timed = timed.filter(times.is_valid())
            yield timed
        shown = f", such as {example[:60]!r}" if example else ""
        if dropped > total / 2:
            raise InputError(
                f"Most rows of {origin} have no time that can be read{shown}. Write the times as ISO 8601, "
                "or set the source's time_column to none and give --rate."
            )
        if dropped:
            recording.notes.append(f"Skipped {counted(dropped, 'row')} without a readable time{shown}.")

    return replace(
        recording, schema=schema, batches=_unwrapped(batches(), reader.period) if reader.period else batches()
    )


def _unwrapped(batches: Batches, period: float) -> Batches:
    """Times of day that run on past midnight."""
    last = np.empty(0)
    for batch in batches:
        times = np.unwrap(np.concatenate([last, times_of(batch)]), period=period)
        yield batch.set_column(0, batch.schema.field(0), pa.array(times[len(last) :]))
        last = times[-1:]


def _only_channels(head: pa.RecordBatch, recording: Recording, origin: str) -> Recording:
    timed = is_timed(head.schema)
    fields = list(head.schema)[timed:]
    numbers = [f for f in fields if is_numeric(f.type)]
    indices = [f.name for f in numbers if has_tag(f, "index") or _is_row_label(head, f)]
    if len(indices) == len(numbers):
        texts = ((f.name, cell) for f in fields if f.type == pa.string() for cell in head[f.name].drop_null()[:1])
        shown = next((f": {name} holds text, such as {cell.as_py()[:60]!r}" for name, cell in texts), "")
        raise NoSamplesError(
            f"There is no column of measurements in {origin}{shown}. A recording has one column of numbers a channel."
        )
    numeric = {field.name for field in numbers}
    recording = without(recording, [f.name for f in fields if f.name not in numeric], "not numbers")
    recording = without(recording, indices, "a row counter")
    channels = [
        pa.field(
            field.name,
            field.type if pa.types.is_floating(field.type) else pa.float64(),
            metadata={key: value for key, value in (field.metadata or {}).items() if key not in _TAGS} or None,
        )
        for field in list(recording.schema)[timed:]
    ]
    tags = {key: value for key, value in (head.schema.metadata or {}).items() if key != b"pandas"}
    schema = pa.schema(list(head.schema)[:timed] + channels, tags or None)
    kinds = schema.types

    def convert(batch: pa.RecordBatch) -> list[pa.Array]:
        return [c if c.type == kind else c.cast(kind, safe=False) for c, kind in zip(batch.columns, kinds, strict=True)]

    return _mapped(recording, schema, convert)


def _is_row_label(head: pa.RecordBatch, field: pa.Field) -> bool:
    """A data frame's index, as it looks once exported: an unnamed first column of whole numbers in order."""
    if not has_tag(field, "unnamed") or field.name not in ("0", "column 1") or head.num_rows < 8:
        return False
    values = as_floats(head[field.name])
    return not (values % 1).any() and len(np.unique(np.sign(np.diff(values)))) == 1 and values[0] != values[1]


def _oldest_first(recording: Recording) -> Recording:
    if not is_timed(recording.schema):
        return recording
    head, recording = _ahead(recording)
    steps = np.diff(times_of(head))
    backward, forward = (steps < 0).sum(), (steps > 0).sum()
    if backward > 9 * forward:
        recording.notes.append("The rows are newest first, and were reversed.")
        return replace(recording, batches=reverse(recording.batches, recording.schema))
    if backward > max(2, forward / 9):
        recording.notes.append("The rows are out of order, and were sorted by time.")
        return replace(recording, batches=sort_by_time(recording.batches, recording.schema))
    return recording
