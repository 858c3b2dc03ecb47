"""How to get each row's time from its columns, also where each part of the date has a column of its own."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.core.arrays import Matrix, RealArray
from topostream.timestamps.epochs import DAY, HOUR, SECOND
from topostream.timestamps.text import calendar_days
from topostream.timestamps.ticks import as_floats, is_numeric

_CALENDAR = ("year|yyyy|yr", "month|mm|mo", "day|dd")
_CLOCK = (
    ("hour|hh|hr", HOUR, DAY),
    ("minute|min", 60 * SECOND, HOUR),
    ("second|sec|ss", SECOND, 60 * SECOND),
    ("ms|msec|millis(econds?)?", 10**6, SECOND),
    ("us|usec|micros(econds?)?", 1000, SECOND),
)
"""The names of each part, its length, and the length of what it divides."""


@dataclass(frozen=True)
class TimeReader:
    columns: tuple[str, ...]
    kind: pa.DataType
    """A timestamp, or float64 for seconds from an arbitrary start."""
    read: Callable[[pa.RecordBatch], pa.Array]
    """Gives nanoseconds since 1970 or those seconds, and null for a row without a time."""
    period: float | None = None
    """For a bare time of day: after how many seconds it starts again."""
    note: str | None = None
    has_unit: bool = True
    """False where seconds are only assumed, so that a stated rate may overrule them."""

    def plus(self, column: str, nanoseconds: Callable[[pa.RecordBatch], RealArray]) -> "TimeReader":
        def read(batch: pa.RecordBatch) -> pa.Array:
            added = np.round(nanoseconds(batch))
            return pc.add(self.read(batch), pa.array(added, mask=~(np.abs(added) < 1e15)).cast(pa.int64()))

        return replace(self, columns=(*self.columns, column), read=read)

    def sample(self, head: pa.RecordBatch) -> Matrix:
        return np.asarray(self.read(head).drop_null())


def from_calendar(head: pa.RecordBatch) -> TimeReader | None:
    """Columns of years, months and days."""
    names = tuple(filter(None, (_number_called(pattern, head) for pattern in _CALENDAR)))

    def read(batch: pa.RecordBatch) -> pa.Array:
        parts = np.array([as_floats(batch[name]) for name in names])
        days, exists = calendar_days(*np.where(np.abs(parts) < 10_000, parts, 0).astype(np.int64))
        return pa.array(days * DAY, mask=~exists)

    return TimeReader(names, pa.timestamp("ns"), read) if len(names) == len(_CALENDAR) else None


def refined(reader: TimeReader, head: pa.RecordBatch) -> TimeReader:
    """Where the times repeat, columns of hours, minutes and so on may tell them apart."""
    if reader.kind == pa.float64() or len(np.unique(reader.sample(head))) > 0.9 * head.num_rows:
        return reader
    for pattern, length, whole in _CLOCK:
        name = _number_called(pattern, head)
        if name and name not in reader.columns and not (reader.sample(head) % whole).any():
            read = partial(_scaled, name, length)
            reader = reader if (read(head) > whole).any() else reader.plus(name, read)
    return reader


def _scaled(name: str, length: int, batch: pa.RecordBatch) -> RealArray:
    return as_floats(batch[name]) * length


def _number_called(pattern: str, head: pa.RecordBatch) -> str | None:
    return next(
        (field.name for field in head.schema if re.fullmatch(pattern, field.name, re.I) and is_numeric(field.type)),
        None,
    )
