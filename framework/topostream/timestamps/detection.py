"""Finds the columns that hold a table's time, and how they are written, from a sample of its rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.core.errors import InputError, unknown_name
from topostream.core.wording import listed, words
from topostream.timestamps import parts, sequences, units
from topostream.timestamps.fields import (
    UNNAMED,
    as_text,
    finite_values,
    has_tag,
    is_numeric,
    is_text,
    labels_of,
    spoken,
    unit_of,
)
from topostream.timestamps.text import Order, Spelling
from topostream.timestamps.ticks import NO_TIME, TimeColumn
from topostream.timestamps.units import DAY, MINUTE, NANOSECONDS, SECOND, epoch_unit, stated_unit

SETTLED = b"time_settled"
"""The key of schema metadata that says that the time has been found: it is the column ``time``, or there is none."""

_WORD = (
    r"time|timestamp|date|datetime|datum|datenum|zeit|zeitstempel|zeitpunkt|tijd|tiempo|fecha|epoch|unixtime|elapsed"
    "|yyyymmdd(?:hh)?(?:mm)?"
)
_FILLER = r"unix|utc|stamp|ts|[mnuµ]?s|secs?|(milli|micro|nano)?seconds?|min(utes)?|h|hours|days"
_SURE_NAME = re.compile(rf"(({_FILLER}) )*({_WORD})( ({_WORD}|{_FILLER}))*")
_DATE_NAME = re.compile("dat|yyyymmdd", re.IGNORECASE)
_SHORT_NAME = re.compile(rf"(t|tout|{_FILLER})( ({_FILLER}))*")
_LIKELY_NAME = re.compile(
    rf".*\b({_WORD}|utc|unix)\b.*|(t|ts|soc|tout)( \w+)?|(gps ?)?[ts]ow|(t|ts|{_WORD})\d+|tv sec|{_SHORT_NAME.pattern}"
)


@dataclass(frozen=True)
class FoundTime:
    """What `find_time` makes of a sample."""

    column: TimeColumn | None
    stamps: list[str] = field(default_factory=list)
    """Every column that holds times of its own, in the table's order."""
    others: list[str] = field(default_factory=list)
    """The columns that hold times, or parts of one, and are not used."""
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    """Columns of which the sample shows too little. Rows further on, where they change, may give another answer."""


def find_time(
    sample: pa.RecordBatch,
    chosen: Sequence[str] = (),
    *,
    order: Order | None = None,
    unit: str | None = None,
    labels: Collection[str] = (),
    is_whole: bool = True,
) -> FoundTime:
    """The time of a table that starts with ``sample``, by its columns' types, names and values.

    ``chosen`` names the columns instead, coarsest first, or is ["none"]; unless ``is_whole``, finer parts are still
    sought. ``order`` is that of day and month, ``unit`` is what numbers count, and ``labels`` are columns that name
    sensors and so are no time.
    """
    sample = sample.select([k for k, name in enumerate(sample.schema.names) if name in chosen or name not in labels])
    finder = _Finder(sample := parts.spelled_out(sample), order, unit)
    stamps = [column for column in sample.schema if finder.holds_time(column)]
    time = finder.chosen(chosen) if chosen else finder.guessed(stamps)
    if time and chosen and not is_whole:
        time = parts.with_parts(time, sample, finder.notes, is_chosen=False)
    used = time.columns if time else ()
    spare = [f.name for f in sample.schema if f in stamps or (time and parts.repeats_calendar(f, sample[f.name]))]
    others = [name for name in spare if name not in used]
    if not time:
        others = [name for name in others if not is_numeric(sample.schema.field(name).type) or name == "time"]
    doubts = finder.doubts(time, stamps) if time else []
    return FoundTime(time, [column.name for column in stamps], others, finder.notes, doubts)


class _Finder:
    def __init__(self, sample: pa.RecordBatch, order: Order | None, unit: str | None) -> None:
        self._sample, self._order, self._unit = sample, order, unit
        self.notes: list[str] = []

    def holds_time(self, column: pa.Field) -> bool:
        values = self._sample[column.name]
        if values.null_count == len(values) > 0 and not pa.types.is_temporal(column.type):
            return False
        if is_text(column.type):
            return Spelling.of(as_text(values)) is not None
        if not is_numeric(column.type):
            return bool(pa.types.is_temporal(column.type) and not pa.types.is_interval(column.type))
        if _is_named(column, _SURE_NAME):
            return True
        if self._is_index(column) and not _is_named(column, _LIKELY_NAME):
            numbers = finite_values(values if self._sample.num_columns > 1 else values[:0])
            return sequences.is_epoch(numbers, in_order=True) or bool(
                (numbers % 1).any() and sequences.is_even(numbers, least=2)
            )
        if not (_is_named(column, _LIKELY_NAME) and stated_unit([unit_of(column) or "s"])):
            return False
        # T may be a temperature and SOC a state of charge, so these must also run as a clock does.
        numbers = finite_values(values)
        if sequences.is_epoch(numbers, in_order=False) or (
            sequences.runs_steadily(numbers) and "soc" not in words(column.name)
        ):
            return True
        is_short = _is_named(column, _SHORT_NAME)
        return (
            is_short
            and (len(numbers) < 3 or column.name != "T")
            and bool(np.sum(np.diff(numbers) <= 0) <= len(numbers) / 20)
        )

    def chosen(self, names: Sequence[str]) -> TimeColumn | None:
        if list(names) == ["none"]:
            return None
        for name in names:
            if name not in self._sample.schema.names:
                raise unknown_name("time column", name, self._sample.schema.names)
        sample = self._sample.select(list(dict.fromkeys(names)))
        fields = list(sample.schema)
        calendar = parts.from_calendar(sample) or parts.from_chosen_calendar(sample)
        first = self._dated(fields, calendar) or (len(fields) > 1 and parts.from_clock(sample)) or self._read(fields[0])
        time = parts.with_parts(first, sample, self.notes, is_chosen=True)
        if (unused := [name for name in names if name not in time.columns]) and len(sample) >= sequences.MIN_STEPS:
            raise InputError(
                f"The values of {listed(unused)} do not fit within the time that {listed(time.columns)} gives. "
                "Give --time-column once for each part of the time, from the coarsest to the finest."
            )
        return time

    def guessed(self, stamps: list[pa.Field]) -> TimeColumn | None:
        stamps = sorted(stamps, key=lambda f: (self._is_constant(f), is_numeric(f.type), not _is_named(f, _SURE_NAME)))
        time = self._dated(stamps, parts.from_calendar(self._sample)) or self._refined_by_first(stamps)
        if not time and not any(not is_numeric(f.type) or _is_named(f, _SURE_NAME) for f in stamps):
            time = parts.from_clock(self._sample)
        if not time and (column := stamps[0] if stamps else self._first_if_clock() or self._unnamed_epoch()):
            time = self._read(column)
            if is_numeric(column.type) and not (time.absolute and column in stamps):
                self._check(column)
        return time and parts.with_parts(time, self._sample, self.notes, is_chosen=False)

    def doubts(self, time: TimeColumn, stamps: list[pa.Field]) -> list[str]:
        """A sample in which the coarsest column hardly moves shows neither which column is the clock nor its parts."""
        coarse = next((name for name in reversed(time.calendar) if name), time.name)
        coarse = time.parts[0].name if time.calendar[1:] == ("", "") else coarse
        watched = [coarse, *(f.name for f in stamps if not is_numeric(f.type) and f.name not in time.columns)]
        slow = [name for name in watched if pc.count_distinct(self._sample[name]).as_py() < 3]
        if not slow:
            return []
        names = list(
            dict.fromkeys([*time.columns, *(f.name for f in stamps), *parts.possible_parts(self._sample.schema)])
        )
        names += [f.name for f in self._sample.schema if f.name not in names and self._counts_slowly(f)]
        return [slow[0], *(name for name in names if name != slow[0])] if len(names) > 1 else []

    def _counts_slowly(self, column: pa.Field) -> bool:
        """Whether a column may count the parts of a time that many rows share."""
        numbers = finite_values(self._sample[column.name]) if is_numeric(column.type) else np.empty(0)
        return bool(len(numbers) and not (numbers % 1).any() and 2 * np.count_nonzero(np.diff(numbers)) <= len(numbers))

    def _dated(self, stamps: list[pa.Field], calendar: TimeColumn | None) -> TimeColumn | None:
        """The time, if the table has a date that moves or that a time of day goes with."""
        clocks = [column for column in stamps if self._is_clock(column)]
        dates = [f for f in stamps if f not in clocks and (not is_numeric(f.type) or _DATE_NAME.search(f.name))]
        if calendar and (not dates or self._is_constant(dates[0])):
            date = calendar
        elif dates and (clocks or not self._is_constant(dates[0])):
            date = self._read(dates[0])
        else:
            return None
        ticks = replace(date, order=date.order or "day-first").ticks(self._sample, strict=False)
        if not (date.absolute or date.calendar):
            return None
        if not clocks or (ticks[ticks != NO_TIME] % (DAY // SECOND * date.ticks_per_second)).any():
            return date
        clock = replace(self._read(clocks[0]), ticks_per_second=SECOND, period=None)
        return replace(date, ticks_per_second=SECOND, zone=date.zone or clock.zone, parts=(*date.parts, clock))

    def _refined_by_first(self, stamps: list[pa.Field]) -> TimeColumn | None:
        """A column such as "ms" moves as a clock does, while the second that it divides stands still."""
        finer = parts.possible_parts(self._sample.schema)
        coarser = next((column for column in stamps if column.name not in finer), None)
        if not coarser or stamps[0].name not in finer:
            return None
        time = self._read(coarser)
        return time if stamps[0].name in parts.with_parts(time, self._sample, [], is_chosen=False).columns else None

    def _first_if_clock(self) -> pa.Field | None:
        """The first column, whatever it is called, if it rises with each row and as evenly as only a clock does."""
        if self._sample.num_columns < 2 or not is_numeric((column := self._sample.schema[0]).type):
            return None
        numbers = finite_values(self._sample[0])
        if self._is_index(column) or not stated_unit([unit_of(column) or "s"]) or sequences.counts_rows(numbers):
            return None
        steps = np.diff(numbers)
        is_even = sequences.is_even(numbers, least=sequences.MIN_STEPS) or (
            sequences.is_epoch(numbers, in_order=True) and sequences.mostly_equal(steps)
        )
        return column if len(steps) >= sequences.MIN_STEPS and np.mean(steps > 0) > 0.95 and is_even else None

    def _unnamed_epoch(self) -> pa.Field | None:
        """Any column of seconds since 1970 that lie on a grid of whole minutes, or that several rows share."""
        for column in (column for column in self._sample.schema if is_numeric(column.type) and not unit_of(column)):
            numbers = finite_values(self._sample[column.name])
            if (
                (numbers[:1] > units.EPOCH_SECONDS[0]).any()
                and sequences.is_epoch(numbers, in_order=False)
                and len(steps := np.diff(np.unique(numbers))) >= sequences.MIN_STEPS
            ):
                step = float(np.median(steps)) * NANOSECONDS[epoch_unit(float(np.median(numbers))) or "s"]
                is_round = not step % MINUTE or (2 * len(steps) < len(numbers) and not DAY % step)
                if is_round and not (steps % steps.min()).any():
                    return column
        return None

    def _check(self, column: pa.Field) -> None:
        """Say so if only its values make a column the time, and refuse if only its name does."""
        numbers = finite_values(self._sample[column.name])
        if not (_is_named(column, _SURE_NAME) or _is_named(column, _LIKELY_NAME)):
            self.notes.append(
                f"The column {column.name!r} advances evenly, and was taken for the time. "
                "If it is a measurement, give --time-column none."
            )
        elif len(numbers) > 4 * sequences.MIN_STEPS and sequences.is_noise(numbers):
            raise InputError(
                f"The column {column.name} is called as a time is, but its values go up and down like a measurement. "
                f"Give --time-column none, or --time-column with the name of the column that holds the time."
            )

    def _read(self, column: pa.Field) -> TimeColumn:
        """How one column is written."""
        name, kind = column.name, column.type
        if pa.types.is_timestamp(kind):
            return TimeColumn(name, SECOND // NANOSECONDS[kind.unit], zone=kind.tz)
        if pa.types.is_duration(kind):
            return TimeColumn(name, SECOND // NANOSECONDS[kind.unit], absolute=False)
        if pa.types.is_date(kind):
            return TimeColumn(name, 1)
        if pa.types.is_time(kind):
            return TimeColumn(name, absolute=False, period=DAY / SECOND)
        if is_numeric(kind):
            return self._read_numbers(column)
        values = self._sample[name]
        if is_text(kind) and (spelling := Spelling.of(as_text(values))):
            return self._read_text(name, spelling)
        if values.null_count == len(values):
            return TimeColumn(name)
        raise InputError(
            f"The column {name} holds no times that can be read, but such as {str(values.drop_null()[0])[:60]!r}. "
            "Write them as ISO 8601, or name another column with --time-column."
        )

    def _read_text(self, name: str, spelling: Spelling) -> TimeColumn:
        order = self._order or spelling.evident_order(as_text(self._sample[name])) if spelling.needs_order else None
        period = None if spelling.has_date else spelling.period / SECOND
        zone = "UTC" if spelling.zoned else None
        return TimeColumn(name, absolute=spelling.has_date, zone=zone, form=spelling.name, order=order, period=period)

    def _read_numbers(self, column: pa.Field) -> TimeColumn:
        name, values = column.name, finite_values(self._sample[column.name])
        usual = float(np.median(values)) if len(values) else 0.0
        unit = self._unit or stated_unit([unit_of(column), *words(name)])
        if not unit and sequences.are_compact_dates(values):
            return TimeColumn(name, form="digits")
        if not unit and (form := sequences.clock_form(values)):
            return TimeColumn(name, absolute=False, seconds_per_unit=1, form=form, period=DAY / SECOND)
        if not unit and (unit := epoch_unit(usual)) == "ticks":
            self._note(
                f"The column {name} was read as .NET ticks. If it is from 1990, set the source's time_unit to ns."
            )
        if not unit and (numbering := units.day_numbering(usual)):
            is_days = name.lower().startswith("dat") or not sequences.steps_like_seconds(values)
            unit, other = (numbering, "s") if is_days else ("s", numbering)
            self._note(
                f"The column {name} may hold seconds or day numbers, and was read as "
                f"{'day numbers' if is_days else 'seconds'}. If that is wrong, set the source's time_unit to {other}."
            )
        if not unit:
            return TimeColumn(name, absolute=False)
        seconds = NANOSECONDS[unit] / SECOND
        if not units.is_date(usual, unit):
            return TimeColumn(name, absolute=False, seconds_per_unit=seconds)
        zone = None if unit in units.DAY_NUMBERS else "UTC"
        return TimeColumn(name, seconds_per_unit=seconds, zone=zone, zero=units.ZEROS.get(unit, 0))

    def _note(self, note: str) -> None:
        self.notes += [note] if note not in self.notes else []

    def _is_clock(self, column: pa.Field) -> bool:
        """Whether a column holds times of day."""
        values = self._sample[column.name]
        if is_numeric(column.type):
            return not (self._unit or unit_of(column)) and sequences.clock_form(finite_values(values)) is not None
        spelling = Spelling.of(as_text(values)) if is_text(column.type) else None
        return (
            not spelling.has_date
            if spelling
            else bool(pa.types.is_time(column.type) or pa.types.is_duration(column.type))
        )

    def _is_constant(self, column: pa.Field) -> bool:
        values = self._sample[column.name]
        return bool(pc.count_distinct(as_text(values) if is_text(column.type) else values).as_py() < 2)

    def _is_index(self, column: pa.Field) -> bool:
        """Whether a column is a data frame's index, or the first and without a name, as an index is once exported."""
        is_unnamed = has_tag(column, "unnamed") or bool(UNNAMED.fullmatch(column.name))
        is_first = is_unnamed and column.name == self._sample.schema[0].name
        return has_tag(column, "index") or column.name.startswith("__index_level") or is_first


def _is_named(column: pa.Field, pattern: re.Pattern[str]) -> bool:
    return any(pattern.fullmatch(spoken(label)) for label in {column.name, *labels_of(column)})
