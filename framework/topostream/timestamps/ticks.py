"""Reads a table's time, once it is known how it is written, as whole ticks."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from topostream.core.errors import InputError
from topostream.timestamps.fields import as_floats, as_text, is_text
from topostream.timestamps.text import SPELLINGS, Order, Spelling, calendar_days, full_year
from topostream.timestamps.units import DAY, NANOSECONDS, SECOND

Ticks = NDArray[np.int64]

NO_TIME = np.iinfo(np.int64).min
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
OVERRUN = 1.05
"""A part of the time may pass the length of what it divides by this factor, as the 25 hours of a clock change do."""

_LEAP_YEAR = 2000
"""Stands in where a month and day have no year, so that 29 February exists."""
_DIGIT_SECONDS = {"hhmm": (3600, 60), "hhmmss": (3600, 60, 1)}


@dataclass(frozen=True)
class TimeColumn:
    """Where a table has its time, and how that is written. The fields are stored in a stream's state."""

    name: str
    ticks_per_second: int = SECOND
    absolute: bool = True
    """Whether ticks count from 1970."""
    seconds_per_unit: float | None = None
    """For a column of numbers; None where nothing states it, and seconds are assumed."""
    zone: str | None = None
    zero: int = 0
    """For a column of numbers: the one that stands for the start of 1970, or of what the column divides."""
    form: str | None = None
    """A key of `SPELLINGS`; "hhmm" or "hhmmss" for a time of day as one number; or "fracsec" for C37.118's word."""
    order: Order | None = None
    """For dates such as 01/02/2024."""
    calendar: tuple[str, ...] = ()
    """The columns of the year, the month and the day, with "" for each that the table lacks."""
    parts: tuple["TimeColumn", ...] = ()
    """Columns whose times are added, such as the hour or the fraction of a second."""
    period: float | None = None
    """After how many seconds it starts again, as a time of day does."""

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "TimeColumn":
        parts = tuple(map(cls.restored, state.get("parts", ())))
        return replace(cls(**state), calendar=tuple(state.get("calendar", ())), parts=parts)

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the time is read from."""
        own = [name for name in self.calendar if name] or [self.name]
        return (*own, *(part.name for part in self.parts))

    @property
    def spelling(self) -> Spelling | None:
        return Spelling(self.form, zoned=bool(self.zone)) if self.form in SPELLINGS else None

    def ticks(self, batch: pa.RecordBatch, previous: int | None = None, *, strict: bool = True) -> Ticks:
        """Each row's time, and `NO_TIME` where it has none.

        A time of day runs on past midnight from ``previous``, the tick of the row before. Text that is no time raises
        `InputError` if ``strict``.
        """
        ticks = self._from_calendar(batch) if self.calendar else self.read(batch[self.name], strict=strict)
        for part in self.parts:
            added = part.read(batch[part.name], strict=strict)
            fits = added != NO_TIME if part.period is None else (added >= 0) & (added <= OVERRUN * part.period * SECOND)
            ticks = np.where(fits & (ticks != NO_TIME), ticks + added, NO_TIME)
        if self.period and len(known := ticks[ticks != NO_TIME]):
            period = round(self.period * self.ticks_per_second)
            steps = np.diff(known, prepend=known[0] if previous is None else previous)
            ticks = ticks.copy()
            ticks[ticks != NO_TIME] = known - period * np.cumsum(np.rint(steps / period).astype(np.int64))
        return ticks

    def read(self, column: pa.Array, *, strict: bool = True) -> Ticks:
        """The times in the column `name` alone. A null becomes `NO_TIME`."""
        kind = column.type
        if is_text(kind) or self.spelling:
            return self._from_text(as_text(column), strict=strict)
        if pa.types.is_date(kind):
            column = column.cast(pa.timestamp("s"), safe=False)
        elif pa.types.is_time(kind):
            column = column.cast(pa.time64("ns")).view(pa.duration("ns"))
        elif not pa.types.is_temporal(kind):
            return self._from_numbers(column)
        ticks = np.asarray(column.to_numpy(zero_copy_only=False).view(np.int64))
        if (scale := self.ticks_per_second * NANOSECONDS[column.type.unit] // SECOND) <= 1:
            return ticks
        # Placeholders such as 0001-01-01 and 9999-12-31 lie outside the years that nanoseconds reach.
        return np.where(np.abs(ticks.astype(float)) * scale < 9.2e18, ticks * scale, NO_TIME)

    def iso(self, tick: int) -> str | None:
        """The tick in ISO 8601; None if it is no date."""
        if not self.absolute:
            return None
        try:
            moment = EPOCH + timedelta(microseconds=(2 * tick * 10**6 // self.ticks_per_second + 1) // 2)
        except OverflowError:
            return None
        return (moment if self.zone else moment.replace(tzinfo=None)).isoformat()

    def _from_text(self, text: pa.Array, *, strict: bool) -> Ticks:
        spelling = self.spelling or Spelling("year first", zoned=bool(self.zone))
        if spelling.needs_order and not self.order and (date := spelling.first_where_order_matters(text)):
            raise InputError(
                f"The dates in the column {self.name}, such as {date!r}, are ambiguous. "
                "Give --dates day-first or --dates month-first."
            )
        ticks = spelling.read(text, self.order)
        if ticks.null_count > text.null_count:
            if self.order and (date := spelling.first_against(text, self.order)):
                raise InputError(f"The date {date!r} in {self.name} is not {self.order}. Check the data, and --dates.")
            if strict and len(unread := text.filter(pc.and_(ticks.is_null(), pc.not_equal(text, "")))):
                raise InputError(
                    f"The time column {self.name!r} holds {unread[0].as_py()[:60]!r}, which is not written as its "
                    "first times are. Write them all alike, best as ISO 8601."
                )
        return np.asarray(ticks.fill_null(NO_TIME))

    def _from_numbers(self, column: pa.Array) -> Ticks:
        numbers = as_floats(column)
        if self.form == "fracsec":
            numbers = numbers % 2**24  # The top byte holds the time's quality.
        elif self.form:
            numbers = clock_seconds(numbers, self.form)
        numbers, scale = numbers - self.zero, (self.seconds_per_unit or 1) * self.ticks_per_second
        known = np.abs(numbers) < 9e18 / scale
        if abs(scale - round(scale)) > 1e-6:
            ticks = np.rint(np.where(known, numbers, 0) * scale).astype(np.int64)
        elif pa.types.is_integer(column.type) and not self.form:
            ticks = (column.fill_null(0).to_numpy().astype(np.int64) - self.zero) * round(scale)
        else:
            fraction, whole = np.modf(np.where(known, numbers, 0))
            # A float holds an epoch to a microsecond, and a day number to some ten; finer digits are noise.
            grain = 100_000 if scale == DAY else 1000 if self.absolute else 1
            ticks = whole.astype(np.int64) * round(scale) + np.rint(fraction * scale / grain).astype(np.int64) * grain
        return np.where(known, ticks, NO_TIME)

    def _from_calendar(self, batch: pa.RecordBatch) -> Ticks:
        defaults = (np.full(batch.num_rows, value) for value in (_LEAP_YEAR, 1, 1))
        numbers = np.array([as_floats(batch[n]) if n else d for n, d in zip(self.calendar, defaults, strict=True)])
        year, month, day = np.where(known := np.abs(numbers) < 10_000, numbers, 0).astype(np.int64)
        days, exists = calendar_days(full_year(year), month, day)
        if not self.absolute:
            days -= np.datetime64(str(_LEAP_YEAR), "D").astype(np.int64)
        return np.where(exists & known.all(axis=0), days * DAY, NO_TIME)


def clock_seconds(numbers: NDArray[np.float64], form: str) -> NDArray[np.float64]:
    """Seconds since midnight, of times of day such as 930 ("hhmm") or 93015.5 ("hhmmss"); NaN for one such as 975."""
    seconds = np.zeros(len(numbers))
    for length in _DIGIT_SECONDS[form][:0:-1]:
        numbers, digits = np.divmod(numbers, 100)
        seconds += np.where(digits < 60, digits * length, np.nan)
    return seconds + np.where((numbers >= 0) & (numbers <= 24), numbers * 3600, np.nan)
