"""Tables with one row for each day and one column for each interval, as meter-data systems export them."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from topostream.columns.names import distinct, is_sensor_name, with_unit
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, is_timed, times_of
from topostream.timestamps.fields import as_floats, is_numeric, spoken, unit_of
from topostream.timestamps.units import SECOND

DAY_MINUTES = 1440
STEP_MINUTES = (60, 30, 15, 10, 5)
SHORTEST_DAY = 23 * 3600 * SECOND
"""That on which the clocks go forward."""

_SLOT = re.compile(
    r"(?P<before>\D*)(?P<number>\d{1,4})(?:[:h.](?P<minute>\d\d)(?::00)?)? ?(?P<half>[ap]m\b)?"
    r"(?: ?[-–] ?\d[\d:]+)?(?P<after>\D*)",
    re.IGNORECASE,
)
_INTERVAL = re.compile(r"(half ?)?hour( ending)?|he|hh|hr|(time )?(interval|period|slot)( value)?|int|qh")
_NAMELESS = re.compile(rf"{_INTERVAL.pattern}|h|t|time|")
_TOTAL = re.compile(r"(.* )?(total|sum|summe)( .*)?")


@dataclass(frozen=True)
class _Series:
    """The columns of one quantity through the day."""

    name: str
    columns: list[str]
    minutes: tuple[int, ...]
    """Since midnight, for each column but those of the extra hour on the day that the clocks go back."""
    is_numbered: bool


def unstacked(recording: Recording, head: pa.RecordBatch, *, may_guess: bool) -> Recording:
    """The recording with a row for each interval, if it has one for each day; else as it is.

    Columns that are only numbered might be sensors, so they count only with ``may_guess``.
    """
    schema = recording.schema
    if not (is_timed(schema) and pa.types.is_timestamp(schema.types[0]) and len(head)):
        return recording
    if (np.diff(np.unique(times_of(head))) < SHORTEST_DAY).any():
        return recording
    found = _all_series(schema.names[1:])
    series = [each for each in found if is_numeric(schema.field(each.columns[0]).type)]
    if not series or len({each.minutes for each in series}) > 1:
        return recording
    first, taken = series[0], {name for each in found for name in each.columns}
    others = [f for f in list(schema)[1:] if f.name not in taken and not _TOTAL.fullmatch(spoken(f.name))]
    has_sensors = len(head[0].unique()) < len(head) or any(is_sensor_name(field.name) for field in others)
    if first.is_numbered and not (may_guess and (has_sensors or _INTERVAL.fullmatch(spoken(first.name)))):
        return recording

    count = len(first.minutes)
    remedy = " If they are sensors, name the date's column with --time-column." if first.is_numbered else ""
    recording.notes.append(
        f"Read as one row a day: {first.columns[0]} to {first.columns[count - 1]} are its intervals.{remedy}"
    )
    used = {name for each in series for name in each.columns[:count]} | {field.name for field in others}
    if unused := [name for name in schema.names[1:] if name not in used]:
        recording.notes.append(f"Set aside, as no interval's value: {listed(unused)}.")
    titles = ["value" if _NAMELESS.fullmatch(spoken(each.name)) else each.name for each in series]
    values = [
        with_unit(title, pa.float64(), unit_of(schema.field(each.columns[0])))
        for title, each in zip(distinct(titles, taken=(field.name for field in others)), series, strict=True)
    ]
    long = pa.schema([schema.field(0), *others, *values], schema.metadata)
    batches = _by_interval(recording, series, [field.name for field in others], long)
    return replace(recording, schema=long, batches=batches, rows=recording.rows and recording.rows * count)


def _all_series(names: list[str]) -> list[_Series]:
    alike = defaultdict(list)
    for match in filter(None, map(_SLOT.fullmatch, names)):
        alike[f"{match['before']} {match['after']}".strip(" _-.:#()")].append(match)
    found = []
    for name, given in alike.items():
        # A day may end with 00:00, so the file's order is tried first.
        slots = given if _clock_minutes(given) else sorted(given, key=lambda s: (int(s["number"]), s["minute"] or ""))
        if minutes := (by_clock := _clock_minutes(slots)) or _numbered_minutes(slots):
            found.append(_Series(name, [slot[0] for slot in slots], minutes, is_numbered=not by_clock))
    return found


def _clock_minutes(slots: list[re.Match[str]]) -> tuple[int, ...]:
    """The times of 00:15, 0015 or 12:15 AM, if they step evenly through one day."""
    minutes = []
    for slot in slots:
        hour, minute = int(slot["number"]), int(slot["minute"] or 0)
        if slot["half"]:
            hour = hour % 12 + 12 * (slot["half"].lower() == "pm")
        elif not slot["minute"]:
            hour, minute = divmod(hour, 100)
        minutes.append(60 * hour + minute)
    step = DAY_MINUTES / len(slots)
    if step not in STEP_MINUTES or (np.diff(minutes) % DAY_MINUTES != step).any():
        return ()
    return tuple(range(minutes[0], minutes[0] + DAY_MINUTES, int(step)))


def _numbered_minutes(slots: list[re.Match[str]]) -> tuple[int, ...]:
    """The starts of intervals that are counted from 0 or 1."""
    numbers = [int(slot["number"]) for slot in slots]
    step = next((step for step in STEP_MINUTES if len(slots) * step in (DAY_MINUTES, DAY_MINUTES + 60)), None)
    if not step or numbers[0] > 1 or (np.diff(numbers) != 1).any():
        return ()
    return tuple(range(0, DAY_MINUTES, step))


def _by_interval(recording: Recording, series: list[_Series], others: list[str], schema: pa.Schema) -> Batches:
    offsets = np.array(series[0].minutes) * 60 * SECOND
    for batch in recording:
        times = pa.array((times_of(batch)[:, None] + offsets).ravel(), schema.types[0])
        labels = batch.select(others).take(np.repeat(np.arange(len(batch)), len(offsets))).columns
        values = (
            np.column_stack([_numbers(batch[name]) for name in each.columns[: len(offsets)]]).ravel() for each in series
        )
        yield pa.record_batch([times, *labels, *(pa.array(each, from_pandas=True) for each in values)], schema)


def _numbers(column: pa.Array) -> np.ndarray:
    return as_floats(column) if is_numeric(column.type) else np.full(len(column), np.nan)
