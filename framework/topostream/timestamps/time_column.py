"""Finds the column or columns that hold the time, and how to read them."""

import re
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.columns.names import has_tag, labels_of, unit_of
from topostream.core.arrays import Matrix, RealArray
from topostream.core.errors import InputError, unknown_name
from topostream.core.wording import words
from topostream.recordings.flow import Batches, Spool
from topostream.timestamps import numeric_time
from topostream.timestamps.epochs import DAY, SECOND, epoch_unit, stated_unit
from topostream.timestamps.text import Order, Spelling
from topostream.timestamps.ticks import as_floats, is_numeric
from topostream.timestamps.time_reader import TimeReader, from_calendar, refined

_TIME_WORDS = r"time|timestamp|date|datetime|datum|datenum|zeit|zeitstempel|tiempo|fecha|epoch|unixtime|elapsed"
_SURE_NAME = re.compile(rf"(unix |utc )?({_TIME_WORDS}|time stamp|date time)( utc| [mnu]?s| sec(onds)?)?")
_LIKELY_NAME = re.compile(rf".*\b({_TIME_WORDS}|utc|unix)\b.*|(t|ts|soc|tout)( \w+)?|[mnu]?s|secs?|(milli)?seconds")


class TimeFinder:
    """Decides from ``head``, the first rows. It may read on through ``batches``, which it then replaces."""

    def __init__(self, head: pa.RecordBatch, batches: Batches, order: Order | None, origin: str) -> None:
        self.batches = batches
        self._head, self._order, self._origin = head, order, origin
        self._hints = {key.decode(errors="replace"): value for key, value in (head.schema.metadata or {}).items()}

    def find(self) -> tuple[TimeReader | None, list[str]]:
        """The time, and the other columns that hold times."""
        fields = [field for field in self._head.schema if self._holds_time(field)]
        fields.sort(key=lambda field: (self._is_constant(field), is_numeric(field.type), not _named(field, _SURE_NAME)))
        chosen = self._hints.get("time_column", b"").decode()
        if chosen and chosen != "none" and chosen not in self._head.schema.names:
            raise unknown_name("column", chosen, self._head.schema.names)
        if chosen:
            reader = None if chosen == "none" else self._reader(self._head.schema.field(chosen))
        else:
            reader = (
                self._date_and_clock(fields)
                or from_calendar(self._head)
                or (self._reader(fields[0]) if fields else None)
            )
        reader = reader and refined(reader, self._head)
        return reader, [field.name for field in fields if not reader or field.name not in reader.columns]

    def _holds_time(self, field: pa.Field) -> bool:
        if pa.types.is_temporal(field.type):
            return True
        if pa.types.is_string(field.type):
            return Spelling.of(self._head[field.name]) is not None
        if not is_numeric(field.type):
            return False
        if _named(field, _SURE_NAME):
            return not self._head.num_rows or len(self._numbers(field)) > 0
        is_leading = has_tag(field, "index") or (has_tag(field, "unnamed") and field == self._head.schema[0])
        if not (is_leading or _named(field, _LIKELY_NAME)) or not _runs_steadily(values := self._numbers(field)):
            return False
        return not is_leading or _named(field, _LIKELY_NAME) or _is_no_counter(values)

    def _is_constant(self, field: pa.Field) -> bool:
        return bool(pc.count_distinct(self._head[field.name]).as_py() < 2)

    def _numbers(self, field: pa.Field) -> RealArray:
        values = as_floats(self._head[field.name])
        return values[np.isfinite(values)]

    def _reader(self, field: pa.Field) -> TimeReader:
        name, kind = field.name, field.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
            target = pa.timestamp("ns", getattr(kind, "tz", None))
            return TimeReader((name,), target, lambda batch: _nanoseconds(batch[name], target))
        if pa.types.is_temporal(kind):
            unit, period = kind.unit, DAY / SECOND if pa.types.is_time(kind) else None
            integer = pa.int32() if kind.bit_width == 32 else pa.int64()
            return TimeReader(
                (name,), pa.float64(), lambda b: numeric_time.to_seconds(b[name].view(integer), unit), period
            )
        if is_numeric(field.type):
            return self._numeric_reader(field)
        if not pa.types.is_string(kind) or not (spelling := Spelling.of(self._head[name])):
            raise InputError(
                f"The column {name} of {self._origin} holds no times that can be read. Write them as ISO 8601."
            )
        return self._text_reader(name, spelling)

    def _text_reader(self, name: str, spelling: Spelling) -> TimeReader:
        order = self._order or self._settle_order(name, spelling) if spelling.needs_order else None

        def read(batch: pa.RecordBatch) -> pa.Array:
            text = batch[name] if pa.types.is_string(batch[name].type) else _digits(batch[name])
            ticks = spelling.read(text, order)
            if order and ticks.null_count and (date := spelling.first_against(text, order)):
                raise InputError(f"The date {date!r} in {self._origin} is not {order}. Check the file, and --dates.")
            return ticks if spelling.has_date else numeric_time.to_seconds(ticks, "ns")

        if spelling.has_date:
            return TimeReader((name,), pa.timestamp("ns", "UTC" if spelling.zoned else None), read)
        return TimeReader((name,), pa.float64(), read, spelling.period / SECOND)

    def _settle_order(self, name: str, spelling: Spelling) -> Order:
        """Read on until a date shows whether days or months come first."""
        seen, doubtful, order = Spool(self._head.schema), None, None
        for batch in self.batches:
            seen.append(batch)
            if order := spelling.evident_order(batch[name]):
                break
            doubtful = doubtful or spelling.first_where_order_matters(batch[name])
        if doubtful and not order:
            raise InputError(
                f"The dates in {self._origin}, such as {doubtful!r}, are ambiguous. "
                "Give --dates day-first or --dates month-first."
            )
        self.batches = chain(seen, self.batches)
        return order or "day-first"

    def _numeric_reader(self, field: pa.Field) -> TimeReader:
        name, values, note = field.name, self._numbers(field), None
        values = values if len(values) else np.zeros(1)
        unit = self._hints.get("time_unit", b"").decode() or stated_unit([unit_of(field), *words(name)])
        is_compact = not unit and (values % 1 == 0).all() and len(f"{values[0]:.0f}") in (8, 12, 14)
        if is_compact and (spelling := Spelling.of(_digits(pa.array(values)))) and _all_dates(spelling, values):
            return self._text_reader(name, spelling)
        if not unit and (unit := epoch_unit(float(np.median(values)))) == "ticks":
            note = f"The column {name} was read as .NET ticks. If it is from 1990, set the source's time_unit to ns."
        if not unit and (numbering := numeric_time.day_numbering(values)):
            is_days = name.lower().startswith("dat") or not numeric_time.steps_like_seconds(values)
            unit, other = (numbering, "s") if is_days else ("s", numbering)
            note = (
                f"The column {name} may hold seconds or day numbers, and was read as "
                f"{'day numbers' if is_days else 'seconds'}. If that is wrong, set the source's time_unit to {other}."
            )
        known = unit or "s"
        if not numeric_time.is_absolute(values, known):
            return TimeReader(
                (name,), pa.float64(), lambda b: numeric_time.to_seconds(b[name], known), note=note, has_unit=bool(unit)
            )
        kind = pa.timestamp("ns", None if known in ("serial", "datenum") else "UTC")
        return TimeReader((name,), kind, lambda b: numeric_time.to_nanoseconds(b[name], known), note=note)

    def _date_and_clock(self, fields: list[pa.Field]) -> TimeReader | None:
        """A column of dates and one of times of day, added up."""
        clocks = [field for field in fields if self._is_clock(field)]
        dates = [
            field
            for field in fields
            if field not in clocks and (not is_numeric(field.type) or "dat" in field.name.lower())
        ]
        if not (clocks and dates):
            return None
        date, clock = self._reader(dates[0]), self._reader(clocks[0])
        if date.kind == pa.float64() or (date.sample(self._head) % DAY).any():
            return None if date.kind == pa.float64() else date

        return date.plus(clock.columns[0], lambda batch: as_floats(clock.read(batch)) * SECOND)

    def _is_clock(self, field: pa.Field) -> bool:
        spelling = Spelling.of(self._head[field.name]) if pa.types.is_string(field.type) else None
        return (
            not spelling.has_date
            if spelling
            else bool(pa.types.is_time(field.type) or pa.types.is_duration(field.type))
        )


def _named(field: pa.Field, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(" ".join(words(label))) for label in (field.name, *labels_of(field)))


def _runs_steadily(values: RealArray) -> bool:
    """Whether ``values`` advance as a clock does, either way; a temperature called T does not."""
    changes = np.flatnonzero(np.diff(values))
    if len(changes) < 2:
        return False
    steps = np.diff(values)[changes]
    if epoch_unit(float(np.median(values))):
        return _mostly_equal(np.sign(steps)) and bool(np.median(np.abs(steps)) < 1e-2 * np.median(values))
    return _mostly_equal(steps) and _mostly_equal(np.diff(changes))


def _mostly_equal(values: Matrix) -> bool:
    return bool(np.isclose(values, np.median(values), rtol=0.2, atol=0).mean() > 0.8)


def _is_no_counter(values: RealArray) -> bool:
    """Without a name, only an epoch, or a fraction that advances as evenly as stamps do, is surely a time."""
    if epoch_unit(float(np.median(values))):
        return True
    steps = np.diff(values)
    return bool((values % 1).any() and len(np.unique(np.round(steps / (np.abs(steps).mean() or 1), 4))) <= 5)


def _digits(column: pa.Array) -> pa.Array:
    return pa.array(as_floats(column), from_pandas=True).cast(pa.int64(), safe=False).cast(pa.string())


def _all_dates(spelling: Spelling, values: RealArray) -> bool:
    return not spelling.read(_digits(pa.array(values)), None).null_count


def _nanoseconds(column: pa.Array, kind: pa.DataType) -> pa.Array:
    try:
        return column.cast(kind).cast(pa.int64())
    except pa.ArrowInvalid:
        # Placeholders such as 0001-01-01 and 9999-12-31 lie outside the years that nanoseconds reach.
        coarse = column.cast(pa.timestamp("us", kind.tz)).cast(pa.int64())
        return numeric_time.to_nanoseconds(coarse, "us")
