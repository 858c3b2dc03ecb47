"""Brings one source's table into the form that `open_recording` promises."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.columns.names import given_columns, named
from topostream.core.errors import InputError
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import Pace, interleaved
from topostream.recordings.column_types import plainly_typed, with_real_columns
from topostream.recordings.day_rows import unstacked
from topostream.recordings.flow import closing, is_timed, mapped, peek, times_of, values_of, without
from topostream.recordings.long_form import widen, widen_untimed
from topostream.recordings.meter_columns import with_meter_quantities
from topostream.recordings.ordering import oldest_first
from topostream.recordings.rectangular import in_polar_form
from topostream.recordings.timing import timed
from topostream.timestamps.fields import as_floats, has_tag, is_numeric

_TAGS = (b"header", b"unnamed", b"index")
"""Field metadata that only serves the reading."""
_HINTS = (b"pandas", b"time_column", b"time_unit", b"sensor_column")
"""Likewise, of the schema."""


class NoSamplesError(InputError):
    """The file can be read, but holds no measurements. Among other files, it is passed over."""


def normalised(source: Recording, settings: Settings, origin: str) -> Recording:
    """The source with its time first, in wide form, oldest first, and with floats in all other columns.

    ``origin`` is what messages call the source. Each step looks at the first rows, except those of a feed.
    """
    schema, renamed = named(source.schema)
    head, recording = _ahead(mapped(source, schema, lambda batch: batch.columns))
    if not head.num_rows and not source.live:
        # A source that gives no columns may say why in a note.
        cause = " ".join(source.notes if not schema else ()) or "It is empty, or holds only a header or text."
        raise NoSamplesError(f"There are no rows of numbers in {origin}. {cause}")
    source.notes += renamed
    hint = (schema.metadata or {}).get(b"sensor_column", b"").decode()
    sensors = given_columns(settings.sensor_column or [hint] * bool(hint), schema.names)
    head, recording = _ahead(plainly_typed(recording, head, sensors))
    head, recording = _ahead(with_real_columns(recording, head))
    head, recording = _ahead(timed(recording, head, settings.replace(sensor_column=sensors), origin))
    if not source.live:
        head, recording = _ahead(unstacked(recording, head, may_guess=not settings.time_column))
        has_time = is_timed(recording.schema)
        recording = widen(recording, head, sensors) if has_time else widen_untimed(recording, head, sensors, origin)
    head, recording = _ahead(oldest_first(_only_channels(*_ahead(recording), origin)))
    head, recording = _ahead(interleaved(recording, head))
    if is_timed(head.schema) and Pace.of(times_of(head), values_of(head)).is_coarse:
        recording.notes.append(
            "Several rows share each stamp, and were taken as samples in a row. If a column tells them apart, name it "
            "with --sensor-column, or with --time-column after the stamp's."
        )
    recording = in_polar_form(with_meter_quantities(recording, head))
    return replace(recording, batches=closing(recording.batches, source.batches))


def _ahead(recording: Recording) -> tuple[pa.RecordBatch, Recording]:
    head, batches = peek(recording.batches, recording.schema, rows=0 if recording.live else 256)
    return head, replace(recording, batches=batches)


def _only_channels(head: pa.RecordBatch, recording: Recording, origin: str) -> Recording:
    first = is_timed(head.schema)
    fields = list(head.schema)[first:]
    numbers = [f for f in fields if is_numeric(f.type)]
    indices = [f.name for f in numbers if has_tag(f, "index") or _is_row_label(head, f)]
    if len(indices) == len(numbers):
        texts = ((f.name, cell) for f in fields if f.type == pa.string() for cell in head[f.name].drop_null()[:1])
        shown = next((f": {name} holds text, such as {cell.as_py()[:60]!r}" for name, cell in texts), "")
        shown = shown or (": its only numbers were taken for the time or a row counter" if first or indices else "")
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
        for field in list(recording.schema)[first:]
    ]
    tags = {key: value for key, value in (head.schema.metadata or {}).items() if key not in _HINTS}
    schema = pa.schema(list(head.schema)[:first] + channels, tags or None)
    kinds = schema.types

    def convert(batch: pa.RecordBatch) -> list[pa.Array]:
        return [c if c.type == kind else c.cast(kind, safe=False) for c, kind in zip(batch.columns, kinds, strict=True)]

    return mapped(recording, schema, convert)


def _is_row_label(head: pa.RecordBatch, field: pa.Field) -> bool:
    """A data frame's index, as it looks once exported: an unnamed first column of whole numbers in order."""
    if not has_tag(field, "unnamed") or field.name not in ("0", "column 1") or head.num_rows < 8:
        return False
    values = as_floats(head[field.name])
    return not (values % 1).any() and len(np.unique(np.sign(np.diff(values)))) == 1 and values[0] != values[1]
