"""A time that is spread over several columns: year and day, date and period, second and fraction, and the like."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from topostream.core.arrays import RealArray
from topostream.core.wording import metadata
from topostream.timestamps.fields import finite_values, is_numeric, labels_of, spoken, unit_of
from topostream.timestamps.ticks import NO_TIME, OVERRUN, Ticks, TimeColumn, clock_seconds
from topostream.timestamps.units import DAY, HOUR, MINUTE, NANOSECONDS, SECOND, stated_unit

_CALENDAR = {
    "year": ("year|yyyy|yy|yr|jahr|jaar|année|año|anno", 0, 2261),
    "month": ("month|mm|mo|mon|monat|maand|mois|mes|mese", 1, 12),
    "day": ("day( of month)?|dd|dy|tag|dag|jour|d[ií]a|giorno", 1, 31),
    "day of year": ("(year |julian )?day( of year)?|d?doy|[jy]day|julian|dayofyear", 0, 367),
}
"""The names of each part of a date, and its least and greatest value."""
_CLOCK = {
    "h": "(hour|hr)( (of day|end(ing)?|begin(ning)?|start(ing)?))?|hh|he|stunde|uur|heure|hora|ora",
    "min": "minutes?|min|mm|mn|mi|minuut|minuto",
    "s": "(seconds?|secs?)( of (day|hour))?|ss|sod|sekunde|seconde|segundo",
}
_INITIALS = "ymdhms"
"""The parts by their first letters, which name them only side by side and in this order."""
_ANY_PART = re.compile("|".join([*(pattern for pattern, _, _ in _CALENDAR.values()), *_CLOCK.values()]))
_COUNT = re.compile(
    r"(\w+ )?(period[eo]?|interval|slot|half ?hour|quarter( hour)?|fraction|frac|fracsec|subsec(ond)?s?|frame|sample)"
    r"( (id|no|nr|number|index|count|of day|of second))?|sp|isp|ptu|hh|tick|n|seq(uence)?|counter"
)
"""Names of a column that counts the parts of a longer time, without saying how long they are."""
_TIME_OF_DAY = re.compile(r"time( of day)?|tod|hr ?mn|hour minute|hour|zeit|uhrzeit|tijd|heure|hora")
_PLAIN_CALENDAR = {"year": 2261, "month": 12, "day": 367, "weekday": 7, "hour": 25, "minute": 60, "second": 60}

_PERIODS = (24, 48, 96, 144, 288, 1440)
"""How many periods markets and meters make of a day."""
_TIME_BASES = (100, 1000, 10**4, 2**16, 10**5, 10**6, 2**20, 10**7, 2**24, 10**9)
"""How many counts devices make of a second."""
_FRAME_RATES = (10, 240)
"""The least and most frames a second of a PMU."""
_MIN_DISTINCT = 0.9
"""Share of the rows with a time of their own, above which no further column is sought."""


def spelled_out(sample: pa.RecordBatch) -> pa.RecordBatch:
    """``sample``, with the whole word in the metadata ``part`` of columns such as ``h,m,s`` or ``Y,M,D,H``."""
    # The minutes' M has been numbered, as a repeat of the month's.
    letters = "".join(
        name[0].lower() if len(name) == 1 or name.upper() == "M (2)" else " " for name in sample.schema.names
    )
    if not (run := re.search("ymd(h(ms?)?)?|d?hms?", letters)):
        return sample
    fields, words = list(sample.schema), ["year", "month", "day", "hour", "minute", "second"]
    for k, word in zip(range(*run.span()), words[_INITIALS.index(run[0]) :], strict=False):
        values = finite_values(sample[k]) if is_numeric(fields[k].type) else np.array([-1])
        if (values < 0).any() or (word != "second" and (values % 1).any()):
            return sample
        fields[k] = fields[k].with_metadata({**(fields[k].metadata or {}), b"part": word})
    return pa.RecordBatch.from_arrays(sample.columns, schema=pa.schema(fields, sample.schema.metadata))


def from_calendar(sample: pa.RecordBatch) -> TimeColumn | None:
    """The date in columns of years, months and days, or of any two that follow each other."""
    sample = _called_as_parts(sample)
    year, month, day, day_of_year = (_called(sample, *_CALENDAR[part]) for part in _CALENDAR)
    if year and not _are_years(finite_values(sample[year])):
        year = ""
    if month and (day or (year and not day_of_year)):
        return TimeColumn(year or month, absolute=bool(year), calendar=(year, month, day))
    return _year_and_day(year, day_of_year, sample) if year and day_of_year else None


def from_chosen_calendar(sample: pa.RecordBatch) -> TimeColumn | None:
    """The same by position, for columns that the user chose: the year, then the month and day or the year's day."""
    names = [field.name for field in sample.schema if is_numeric(field.type)]
    if len(names) < 2 or names[0] != sample.schema.names[0]:
        return None
    year, second, *rest = (finite_values(sample[name]) for name in names)
    if not (_are_years(year) and year.min(initial=2000) > 100):
        return None
    if rest and second.max(initial=1) <= 12 and 1 <= rest[0].min(initial=1) <= rest[0].max(initial=1) <= 31:
        return TimeColumn(names[0], calendar=tuple(names[:3]))
    return _year_and_day(names[0], names[1], sample)


def from_clock(sample: pa.RecordBatch) -> TimeColumn | None:
    """The coarsest of two or more columns of days, hours, minutes and seconds, in a table that has no date."""
    sample = _called_as_parts(sample)
    names = {"d": _called(sample, "day|doy|day of year", 0, np.inf)}
    names |= {unit: _called(sample, _CLOCK[unit], 0, np.inf, whole=unit != "s") for unit in _CLOCK}
    found = [(unit, name) for unit, name in names.items() if name]
    if len(found) < 2:
        return None
    (unit, name), (_, finer) = found[:2]
    # The finer one runs round within the coarser, and neither does so at random.
    if not all(_moves_in_order(finite_values(sample[column])) for column in (name, finer)):
        return None
    period = {"h": DAY, "min": HOUR}.get(unit, 0)
    wraps = finite_values(sample[name]).max(initial=0) * NANOSECONDS[unit] <= period
    return TimeColumn(name, absolute=False, seconds_per_unit=_seconds(unit), period=wraps * period / SECOND or None)


def possible_parts(schema: pa.Schema) -> list[str]:
    """The columns that are called as parts of a time are."""
    return [field.name for field in schema if is_numeric(field.type) and (_unit_called(field) or _is_count(field))]


def repeats_calendar(field: pa.Field, column: pa.Array) -> bool:
    """Whether a column spells out the hour, the month or the like, beside a time that holds it already."""
    name = _spoken(field)
    limit = _PLAIN_CALENDAR.get(name) or (name.endswith(("period", "hour ending")) and max(_PERIODS))
    if not (limit and is_numeric(field.type) and len(values := finite_values(column))):
        return False
    is_whole = values.min() >= 0 and values.max() <= limit and not (values % 1).any()
    return bool(is_whole and (name in _PLAIN_CALENDAR or _moves_in_order(values)))


def with_parts(time: TimeColumn, sample: pa.RecordBatch, notes: list[str], *, is_chosen: bool) -> TimeColumn:
    """``time`` with the columns that tell apart the rows that share it; with ``is_chosen``, all that can."""
    while True:
        # Either order of day and month shows as well which rows share a date.
        finer = replace(time, ticks_per_second=SECOND, order=time.order or "day-first")
        ticks = finer.ticks(sample, strict=False)
        known = ticks != NO_TIME
        stamps = np.unique(ticks := ticks[known])
        repeats = len(stamps) <= _MIN_DISTINCT * len(ticks)
        if not (is_chosen or repeats or time.parts):
            return time
        fields = [f for f in sample.schema if is_numeric(f.type) and f.name not in time.columns]
        wanted = [f for f in fields if is_chosen or repeats or _unit_called(f)]
        wanted.sort(key=lambda field: -NANOSECONDS.get(_unit_called(field) or "", 0))
        rows, room = sample.filter(known), _room(stamps)
        readings = (_part(f, rows[f.name], ticks, room, is_chosen=is_chosen) for f in wanted)
        if not (part := next(filter(None, readings), None)):
            return time
        time = replace(time, ticks_per_second=SECOND, parts=(*time.parts, part))
        field = sample.schema.field(part.name)
        if not (_unit_called(field) or part.form in ("hhmm", "hhmmss")):
            remedy = "" if is_chosen else " If that is wrong, give --time-column NAME, or --sensor-column NAME."
            length = (part.seconds_per_unit or 1) * SECOND
            unit = next((unit for unit in ("d", "h", "min", "s", "ms", "us") if length >= NANOSECONDS[unit]), "ns")
            size = f"{length / NANOSECONDS[unit]:.4g} {unit}"
            notes.append(f"The column {part.name} was added to the time, as counts of {size}.{remedy}")


def _room(stamps: Ticks) -> int:
    """The nanoseconds that lie behind each stamp, for a finer column to fill."""
    whole = next((length for length in (DAY, HOUR, MINUTE, SECOND) if not (stamps % length).any()), 1)
    step = int(np.median(np.diff(stamps))) if len(stamps) > 2 else 0
    return step if whole < step < DAY and not step % whole else whole


def _part(field: pa.Field, column: pa.Array, ticks: Ticks, room: int, *, is_chosen: bool) -> TimeColumn | None:
    """How the column fills the ``room`` behind the coarser ``ticks``; None if it does not."""
    values = finite_values(column)
    if not len(values) or room < SECOND:
        return None
    part = TimeColumn(field.name, absolute=False, period=room / SECOND)
    is_whole, has_wrapped = not (values % 1).any(), len(np.unique(ticks)) > 1
    if unit := _unit_called(field):
        is_finer = 2 * NANOSECONDS[unit] <= room and (is_whole or unit != "min")
        if is_finer and values.min() >= 0 and values.max() * NANOSECONDS[unit] <= OVERRUN * room:
            return replace(part, seconds_per_unit=_seconds(unit))
    if values.min() < 0 or (len(np.unique(values)) < 2 and not is_chosen):
        return None
    if room == DAY and _spoken(field) in ("hhmm", "hhmmss"):
        return replace(part, form=_spoken(field))
    if room == DAY and _TIME_OF_DAY.fullmatch(_spoken(field)) and (has_wrapped or is_chosen):
        return next((reading for reading in _times_of_day(part) if _fits(reading, column)), None)
    is_named = is_chosen or _is_count(field)
    if not is_named and (unit or not (has_wrapped and len(values) == len(ticks) and _is_sawtooth(values, ticks))):
        return None
    if not is_whole:
        return replace(part, seconds_per_unit=room / SECOND) if values.max() <= 1 else None
    if _spoken(field) == "fracsec" and values.min() >= 2**24 and np.ptp(values) < 2**24:
        part, values = replace(part, form="fracsec"), values % 2**24
    zero, count = _counts(values, room, has_wrapped=has_wrapped)
    is_usual = count in (_PERIODS if room == DAY else _TIME_BASES[1:] if room == SECOND else ())
    if not count or not (is_named or is_usual):
        return None
    return replace(part, seconds_per_unit=room / SECOND / count, zero=zero)


def _counts(values: RealArray, room: int, *, has_wrapped: bool) -> tuple[int, int]:
    """The first of the counts that fill the ``room``, and how many there are; 0 if the values cannot be such."""
    distinct = np.unique(values)
    step = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
    zero = int(step == 1 and distinct[0] >= 1 and (room > SECOND or (distinct[0] == 1 and has_wrapped)))
    span = distinct[-1] - zero + step
    usual, slack = (_PERIODS, OVERRUN) if room == DAY else (_TIME_BASES, 1.01) if room == SECOND else ((), 1.0)
    large = [count for count in usual if count * slack >= span]
    if has_wrapped and distinct[0] - zero < step:
        is_near = large and span * slack >= large[0]
        # A count that runs on through the recording, such as a sample's number, is no part of its time.
        return zero, large[0] if is_near else round(span) if len(distinct) <= len(values) / 1.5 else 0
    if room == SECOND:
        low, high = _FRAME_RATES
        large = [count for count in large if low <= round(count / step) <= high and _is_whole_rate(count / step)]
    return zero, large[0] if large else 0


def _is_whole_rate(rate: float) -> bool:
    return abs(rate / round(rate) - 1) < 1e-3


def _times_of_day(part: TimeColumn) -> Iterator[TimeColumn]:
    """The ways to write a time of day as a number. Of those that fit, the earliest fills the day best."""
    for way in ("d", "h", "hhmm", "min", "hhmmss", "s", "ms"):
        yield replace(part, seconds_per_unit=_seconds(way)) if way in NANOSECONDS else replace(part, form=way)


def _fits(reading: TimeColumn, column: pa.Array) -> bool:
    values = finite_values(column)
    seconds = clock_seconds(values, reading.form) if reading.form else values * (reading.seconds_per_unit or 1)
    return bool((seconds <= OVERRUN * DAY / SECOND).all())


def _is_sawtooth(values: RealArray, ticks: Ticks) -> bool:
    """Whether the values climb evenly while the time stands still, and start again when it moves."""
    steps, moves = np.diff(values), np.diff(ticks) != 0
    climbs = steps[~moves & (steps != 0)]
    if not len(climbs) or not moves.any():
        return False
    usual = np.median(climbs)
    return bool(np.mean(np.abs(climbs / (usual or 1) - 1) < 0.1) > 0.8 and np.mean(steps[moves] * usual < 0) > 0.8)


def _moves_in_order(values: RealArray) -> bool:
    """Whether the values mostly stand still or advance by one step, as those of a clock do."""
    steps = np.diff(values)
    steps = steps[steps != 0]
    return len(steps) < 3 or bool(np.isclose(steps, np.median(steps), rtol=0.2, atol=0).mean() >= 0.5)


def _year_and_day(year: str, day: str, sample: pa.RecordBatch) -> TimeColumn:
    zero = int(finite_values(sample[day]).min(initial=1) >= 1)
    part = TimeColumn(day, absolute=False, seconds_per_unit=_seconds("d"), zero=zero, period=366 * _seconds("d"))
    return TimeColumn(year, calendar=(year, "", ""), parts=(part,))


def _are_years(values: RealArray) -> bool:
    return bool(((values % 1 == 0) & (values >= 0) & ((values < 100) | ((values > 1677) & (values < 2262)))).all())


def _called_as_parts(sample: pa.RecordBatch) -> pa.RecordBatch:
    """The columns that may be parts of a date or clock. One pass over the channels spares one for each part."""
    return sample.select([k for k, field in enumerate(sample.schema) if _ANY_PART.fullmatch(_spoken(field))])


def _called(sample: pa.RecordBatch, pattern: str, least: float, most: float, *, whole: bool = False) -> str:
    """The first column of numbers with such a name whose values are nearly all in range; "" if there is none."""
    for field in sample.schema:
        if is_numeric(field.type) and re.fullmatch(pattern, _spoken(field)):
            values = finite_values(sample[field.name])
            fitting = (values >= least) & (values <= most) & ((values % 1 == 0) | (not whole))
            if np.count_nonzero(fitting) >= 0.9 * len(values) and (len(values) or not len(sample)):
                return str(field.name)
    return ""


def _unit_called(field: pa.Field) -> str | None:
    """The unit of a column that is called by one, such as "Hour Ending" or "ms"."""
    return _unit_named(_spoken(field), unit_of(field))


@lru_cache(1 << 15)
def _unit_named(name: str, stated: str) -> str | None:
    if unit := next((unit for unit, pattern in _CLOCK.items() if re.fullmatch(pattern, name)), None):
        return unit
    unit = stated_unit([name]) or (stated_unit([stated, *name.split()]) if _is_fraction(name) else None)
    return unit if unit and NANOSECONDS[unit] < SECOND else None


def _is_fraction(name: str) -> bool:
    return bool(re.fullmatch(r"(time(stamp)?|ts?|tv|stamp|frac(tion)?|fracsec)( \w+)?", name))


def _is_count(field: pa.Field) -> bool:
    return bool(_COUNT.fullmatch(_spoken(field)))


def _spoken(field: pa.Field) -> str:
    """The words of a column's own label, without that of a group above it."""
    if part := metadata(field, "part"):
        return part
    label = labels_of(field)[-1]
    return spoken(label if label and field.name.endswith(label) else field.name)


def _seconds(unit: str) -> float:
    return NANOSECONDS[unit] / SECOND
