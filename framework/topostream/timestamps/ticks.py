"""Finds the time column, and reads it as whole ticks."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.wording import metadata, words
from topostream.timestamps.epochs import DOTNET_EPOCH, NANOSECONDS, SECOND, epoch_unit, is_epoch, stated_unit

Ticks = NDArray[np.int64]

NO_TIME = np.iinfo(np.int64).min
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SURE_NAMES = {"time", "timestamp", "datetime", "epoch", "unixtime"}
_LIKELY_NAMES = {"t", "ts", "date", "soc", "stamp", "elapsed", "unix", "utc", "seconds", "sec", "secs"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d|$)")


@dataclass(frozen=True)
class TimeColumn:
    name: str
    ticks_per_second: int = 10**9
    absolute: bool = True
    """Whether ticks count from 1970."""
    seconds_per_unit: float | None = None
    """For a column of numbers; None where nothing states it, and seconds are assumed."""
    zone: str | None = None
    zero: int = 0
    """For a column of numbers: the one that stands for the start of 1970."""

    def read(self, column: pa.Array) -> Ticks:
        """A null becomes `NO_TIME`."""
        if is_text(column.type):
            column = self._parse(column)
        kind = column.type
        if pa.types.is_date(kind):
            column = column.cast(pa.timestamp("s"), safe=False)
        elif pa.types.is_time(kind):
            column = column.cast(pa.time64("ns")).view(pa.duration("ns"))
        elif not pa.types.is_temporal(kind):
            return self._from_numbers(column)
        return np.asarray(column.to_numpy(zero_copy_only=False).view(np.int64))

    def iso(self, tick: int) -> str | None:
        if not self.absolute:
            return None
        try:
            moment = EPOCH + timedelta(microseconds=(2 * tick * 10**6 // self.ticks_per_second + 1) // 2)
        except OverflowError:
            return None
        return (moment if self.zone else moment.replace(tzinfo=None)).isoformat()

    def _parse(self, column: pa.Array) -> pa.Array:
        try:
            return column.cast(pa.string()).cast(pa.timestamp("ns", self.zone))
        except pa.ArrowInvalid as error:
            raise InputError(f"The time column {self.name!r} must hold ISO 8601 times of one form: {error}") from None

    def _from_numbers(self, column: pa.Array) -> Ticks:
        scale = round((self.seconds_per_unit or 1) * self.ticks_per_second)
        numbers = as_floats(column) - self.zero
        known = np.abs(numbers) < 2**62 / scale
        if pa.types.is_integer(column.type):
            ticks = (column.fill_null(0).to_numpy().astype(np.int64) - self.zero) * scale
        else:
            fraction, whole = np.modf(np.where(known, numbers, 0))
            ticks = whole.astype(np.int64) * scale + np.rint(fraction * scale).astype(np.int64)
        return np.where(known, ticks, NO_TIME)


def find_time(sample: pa.RecordBatch) -> TimeColumn | None:
    """By type, else by name, else a first column that rises like a clock."""
    columns = [
        (field, column.drop_null())
        for field, column in zip(sample.schema, sample.columns, strict=True)
        if column.null_count < len(column) or not len(column)
    ]
    for test in (pa.types.is_timestamp, pa.types.is_time, pa.types.is_date):
        if field := next((field for field, _ in columns if test(field.type)), None):
            if test is pa.types.is_timestamp:
                return TimeColumn(field.name, _PER_SECOND[field.type.unit], zone=field.type.tz)
            return TimeColumn(field.name, 1) if test is pa.types.is_date else TimeColumn(field.name, absolute=False)
    for field, column in columns:
        if pa.types.is_duration(field.type):
            return TimeColumn(field.name, _PER_SECOND[field.type.unit], absolute=False)
        if is_text(field.type) and len(column) and _ISO_DATE.match(first := column[0].as_py()):
            return TimeColumn(field.name, zone="UTC" if re.search(r"[Z+-]", first[10:]) else None)
    numeric = [(field, column) for field, column in columns if is_numeric(field.type)]
    named = (pair for pair in numeric if named_like_time(*pair))
    if found := next(named, None) or next((pair for pair in numeric[:1] if _runs_like_a_clock(*pair)), None):
        return _numeric_time(*found)
    return None


def named_like_time(field: pa.Field, column: pa.Array) -> bool:
    name = set(words(field.name))
    others = name - _SURE_NAMES - _LIKELY_NAMES
    if others == name or not all(stated_unit([word]) for word in others):
        return False
    # T may be a temperature and SOC a state of charge, so these must also rise.
    return bool(name & _SURE_NAMES) or (_has_unit_of_time(field) and _rises(as_floats(column)))


def counts_rows(numbers: RealArray) -> bool:
    numbers = numbers[np.isfinite(numbers)]
    return len(numbers) > 3 and numbers[0] % 1 == 0 and bool(np.mean(np.diff(numbers) == 1) >= 0.8)


def as_floats(column: pa.Array) -> RealArray:
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def is_numeric(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def is_text(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind))


def _has_unit_of_time(field: pa.Field) -> bool:
    return stated_unit([metadata(field, "unit") or "s"]) is not None


def _rises(numbers: RealArray) -> bool:
    return len(numbers) < 2 or bool(numbers[-1] > numbers[0] and np.mean(numbers[1:] < numbers[:-1]) < 0.05)


def _runs_like_a_clock(field: pa.Field, column: pa.Array) -> bool:
    numbers = as_floats(column)
    if not (len(numbers) and np.isfinite(numbers).all() and _has_unit_of_time(field) and _rises(numbers)):
        return False
    if epoch_unit(numbers[0]):
        return True
    # Rounded stamps have two step sizes, where a channel that merely climbs has many.
    steps = np.diff(numbers)
    if len(steps) < 8 or counts_rows(numbers):
        return False
    _, counts = np.unique(np.round(steps / steps.mean(), 7), return_counts=True)
    return bool(np.sort(counts)[-2:].sum() >= 0.9 * len(steps))


def _numeric_time(field: pa.Field, column: pa.Array) -> TimeColumn:
    first = float(as_floats(column)[0]) if len(column) else 0.0
    if not (unit := stated_unit([metadata(field, "unit") or "", *words(field.name)]) or epoch_unit(first)):
        return TimeColumn(field.name, absolute=False)
    seconds = NANOSECONDS[unit] / SECOND
    if not is_epoch(first, unit):
        return TimeColumn(field.name, absolute=False, seconds_per_unit=seconds)
    return TimeColumn(field.name, seconds_per_unit=seconds, zone="UTC", zero=DOTNET_EPOCH if unit == "ticks" else 0)
