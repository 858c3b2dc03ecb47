"""Puts a table's time into one first column. `timestamps` finds and reads it; a file lets it look further ahead."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, groupby, pairwise
from operator import methodcaller

import numpy as np
import pyarrow as pa

from topostream.columns.names import distinct, given_columns, is_status_name, label_columns
from topostream.core.errors import InputError
from topostream.core.wording import counted, listed, words
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import Pace, side_by_side
from topostream.recordings.flow import (
    Batches,
    Spool,
    combine,
    peek,
    peek_stamps,
    regrouped,
    times_of,
    values_of,
    without,
)
from topostream.recordings.long_form.labels import codes_of, comes_in_blocks, names_sensors
from topostream.recordings.ordering import oldest_first
from topostream.timestamps.detection import FoundTime, find_time
from topostream.timestamps.fields import as_floats, has_tag, is_numeric
from topostream.timestamps.ticks import NO_TIME, TimeColumn
from topostream.timestamps.units import SECOND

_GUESS_CELLS = 1 << 18
"""How much of a file must bear out that a column without a telling name is a clock."""
_DOUBT_CELLS = 1 << 23
"""How far a file is read ahead for rows in which a slow part of its time changes."""
_TIME_WORDS = {"t", "ts", "time", "timestamp", "date", "datetime", "stamp", "utc"}


def timed(recording: Recording, head: pa.RecordBatch, settings: Settings, origin: str) -> Recording:
    """The recording with ``time`` first, in place of the columns that it is read from, if it has a time.

    ``head`` is its first rows, and ``origin`` what messages call it.
    """
    found = _found(head, settings)
    if not (recording.live or _chosen(head.schema, settings)) and (groups := _own_clocks(head, found)):
        return _aligned(recording, groups, settings, origin)
    if not recording.live and (found.doubts or (found.column and found.notes)):
        sample, recording = _longer_sample(recording, found.doubts)
        found = _found(sample, settings)
    recording.notes += found.notes
    if not (time := found.column):
        unreadable = ["time"] if "time" in set(recording.schema.names) - set(found.others) else []
        recording = without(recording, found.others, "a time that is not used")
        return without(recording, unreadable, "not a time that can be read")
    if time.spelling and time.spelling.needs_order and not time.order:
        time, recording = _with_order(time, recording, origin)
    if time.period:
        recording = _cut_between_sensors(recording, head, settings.sensor_column)
    return _with_time(without(recording, found.others, "another time"), time, origin)


def _chosen(schema: pa.Schema, settings: Settings) -> list[str]:
    """The setting, or else the source's own option."""
    hint = (schema.metadata or {}).get(b"time_column", b"").decode()
    return given_columns(settings.time_column or [hint] * bool(hint), schema.names)


def _found(sample: pa.RecordBatch, settings: Settings) -> FoundTime:
    chosen, unit = _chosen(sample.schema, settings), (sample.schema.metadata or {}).get(b"time_unit", b"").decode()
    labels = label_columns(sample.schema, settings.sensor_column)
    is_whole = bool(settings.time_column)  # The source's option names the main column alone.
    return find_time(sample, chosen, order=settings.dates, unit=unit or None, labels=labels, is_whole=is_whole)


def _longer_sample(recording: Recording, doubts: Sequence[str]) -> tuple[pa.RecordBatch, Recording]:
    """More first rows. With ``doubts``, those in which these columns change, until the first has three values."""
    schema = recording.schema
    if not doubts:
        head, batches = peek(recording.batches, schema, rows=max(256, _GUESS_CELLS // len(schema) // 4))
        return head, replace(recording, batches=batches)
    seen, kept, cells, firsts = Spool(schema), [], 0, set[object]()
    for batch in filter(len, recording):
        seen.append(batch)
        changes = np.any([np.diff(codes_of(batch[name]), prepend=-1) != 0 for name in doubts], axis=0)
        kept.append(batch.filter(changes))
        firsts.update(batch[doubts[0]].drop_null().unique()[:3].to_pylist())
        cells += batch.num_rows * batch.num_columns
        if len(firsts) > 2 or cells > _DOUBT_CELLS or sum(map(len, kept)) * len(schema) > 8 * _GUESS_CELLS:
            break
    return combine(kept, schema), replace(recording, batches=chain(seen, recording.batches))


def _with_order(time: TimeColumn, recording: Recording, origin: str) -> tuple[TimeColumn, Recording]:
    """Read on until a date shows whether days or months come first."""
    assert time.spelling
    seen, doubtful, order = Spool(recording.schema), None, None
    for batch in regrouped(recording, recording.schema):
        seen.append(batch)
        if order := time.spelling.evident_order(batch[time.name]):
            break
        doubtful = doubtful or time.spelling.first_where_order_matters(batch[time.name])
    if doubtful and not order:
        raise InputError(
            f"The dates in {origin}, such as {doubtful!r}, are ambiguous. "
            "Give --dates day-first or --dates month-first."
        )
    return replace(time, order=order or "day-first"), replace(recording, batches=chain(seen, recording.batches))


def _cut_between_sensors(recording: Recording, head: pa.RecordBatch, chosen: Sequence[str]) -> Recording:
    """The same rows, with an empty batch only where the next sensor's begin, if each sensor's stand together.

    A time of day starts anew there, and has not run on past midnight.
    """
    names = [f.name for f in head.schema if f.name in chosen or (not chosen and names_sensors(f))]
    if recording.live or not (key := next((name for name in names if comes_in_blocks(codes_of(head[name]))), None)):
        return replace(recording, batches=filter(len, recording))

    def batches() -> Batches:
        last = None
        for batch in filter(len, recording):
            starts = np.flatnonzero(np.diff(codes_of(batch[key]), prepend=-1)).tolist()
            for start, stop in pairwise([*starts, batch.num_rows]):
                yield from [batch[:0]] * (last != (last := batch[key][start].as_py()))
                yield batch[start:stop]

    return replace(recording, batches=batches())


def _with_time(recording: Recording, time: TimeColumn, origin: str) -> Recording:
    """A row without a time is dropped."""
    time, given = replace(time, ticks_per_second=SECOND), recording.schema
    # Without a unit, seconds are only assumed, and a stated rate may overrule them.
    has_unit = time.seconds_per_unit or time.calendar or time.parts or not is_numeric(given.field(time.name).type)
    first = pa.field("time", pa.float64(), metadata={"unit": "s"} if has_unit else None)
    first = pa.field("time", pa.timestamp("ns", time.zone)) if time.absolute else first
    kept = [name for name in given.names if name not in time.columns]
    fields = [given.field(old).with_name(new) for old, new in zip(kept, distinct(kept, taken=["time"]), strict=True)]
    schema = pa.schema([first, *fields], given.metadata)
    is_ready = time.absolute and schema.equals(given, check_metadata=True)

    def batches() -> Batches:
        dropped, total, example, previous = 0, 0, None, None
        for batch in recording:
            total, previous = total + batch.num_rows, previous if batch.num_rows else None
            if is_ready and not batch[0].null_count:
                yield batch
                continue
            times, previous = _times(time, batch, previous)
            rows = pa.record_batch([times.cast(first.type), *batch.select(kept).columns], schema)
            if times.null_count:
                lost = batch.filter(times.is_null())
                dropped += int(np.any([np.asarray(column.is_valid()) for column in lost.columns], axis=0).sum())
                example = example or _example(lost, time)
                rows = rows.filter(times.is_valid())
            yield rows
        shown = f", such as {example[:60]!r}" if example else ""
        if dropped > total / 2:
            raise InputError(
                f"Most rows of {origin} have no time that can be read in {listed(time.columns)}{shown}. Write the "
                "times as ISO 8601, name their columns with --time-column, or give --time-column none and --rate."
            )
        if dropped:
            recording.notes.append(f"Skipped {counted(dropped, 'row')} without a readable time{shown}.")

    return replace(recording, schema=schema, batches=batches())


def _times(time: TimeColumn, batch: pa.RecordBatch, previous: int | None) -> tuple[pa.Array, int | None]:
    """Nanoseconds since 1970, or seconds; and the last tick, from which the next batch runs on."""
    column = batch[time.name]
    if is_numeric(column.type) and not (time.absolute or time.parts or time.calendar or time.form or time.period):
        # Ticks would round these to nanoseconds. Dividing by a whole number keeps 33 ms at 0.033 s.
        unit = time.seconds_per_unit or 1
        seconds = as_floats(column) * unit if unit >= 1 else as_floats(column) / round(1 / unit)
        return pa.array(seconds, mask=~np.isfinite(seconds)), None
    ticks = time.ticks(batch, previous, strict=False)
    known = ticks != NO_TIME
    previous = int(ticks[known][-1]) if time.period and known.any() else previous
    return pa.array(ticks if time.absolute else ticks / SECOND, mask=~known), previous


def _example(rows: pa.RecordBatch, time: TimeColumn) -> str | None:
    stated = rows.filter(rows[time.name].is_valid())[:1]
    return " ".join(str(stated[name].cast(pa.string())[0]) for name in time.columns) if len(stated) else None


def _own_clocks(head: pa.RecordBatch, found: FoundTime) -> list[list[str]]:
    """The columns in groups, if each group of channels has a time column of its own."""
    stamps = [name for name in found.stamps if len(head[name].unique()) > 1 or len(head) < 2]
    names = [f.name for f in head.schema if f.name in stamps or not (has_tag(f, "index") or f.name in found.stamps)]
    if len(stamps) < 2:
        return []

    def shape(group: list[str]) -> tuple[int, int, int]:
        channels = [n for n in group if n not in stamps and is_numeric(head[n].type) and not is_status_name(n)]
        return len(channels), len(set(group) & set(stamps)), len(group)

    runs = [list(run) for _, run in groupby(names, key=stamps.__contains__)]
    in_turn = [first + second for first, second in zip(runs[::2], runs[1::2], strict=False)]
    stems = {name: set(words(name)) - _TIME_WORDS for name in stamps}
    by_name = [
        [name, *(n for n in names if n not in stamps and stem and stem <= set(words(n)))]
        for name, stem in stems.items()
    ]
    for groups in (by_name, in_turn):
        is_partition = sorted(chain(*groups)) == sorted(names)
        if (
            len(groups) > 1
            and is_partition
            and all(shape(group)[0] for group in groups)
            and (groups is by_name or len(set(map(shape, groups))) == 1)
        ):
            return groups
    return []


def _aligned(recording: Recording, groups: list[list[str]], settings: Settings, origin: str) -> Recording:
    copy, lanes, paces = Spool(recording.schema, recording), [], []
    for group in groups:
        schema = pa.schema(map(recording.schema.field, group), recording.schema.metadata)
        head, batches = peek(map(methodcaller("select", group), copy), schema)
        lane = timed(replace(recording, schema=schema, batches=batches), head, settings, origin)
        lane = without(lane, [f.name for f in list(lane.schema)[1:] if not is_numeric(f.type)], "not numbers")
        head, batches = peek_stamps((lane := oldest_first(lane)).batches, lane.schema)
        lanes.append(replace(lane, batches=batches))
        paces.append(Pace.of(times_of(head), values_of(head)))
    if len({pa.types.is_timestamp(lane.schema.types[0]) for lane in lanes}) > 1:
        raise InputError(
            f"The channels of {origin} have time columns of their own, some with dates and some without. "
            "Write them alike, or name the one to use with --time-column."
        )
    fields = [field.with_type(pa.float64()) for lane in lanes for field in list(lane.schema)[1:]]
    clocks = [
        next(name for name in group if name not in lane.schema.names[1:])
        for group, lane in zip(groups, lanes, strict=True)
    ]
    # Some exports write a channel's name above its times, and nothing or "Value" above its values.
    if len(fields) == len(lanes) and all(set(words(clock)) - _TIME_WORDS for clock in clocks) and _are_nameless(fields):
        fields = [field.with_name(clock) for field, clock in zip(fields, clocks, strict=True)]
    schema = pa.schema([lanes[0].schema.field(0), *fields], recording.schema.metadata)
    recording.notes.append(
        f"The channels have time columns of their own ({listed(clocks)}), and were aligned on time. "
        "To use one for all, give --time-column NAME."
    )
    names = [field.name for field in fields] if len(fields) == len(lanes) else clocks
    return replace(recording, schema=schema, batches=side_by_side(lanes, names, paces, schema, recording.notes))


def _are_nameless(fields: list[pa.Field]) -> bool:
    return (
        len(
            {" ".join(word for word in words(field.name) if not word.isdigit()) for field in fields}
            - {"column", "value"}
        )
        == 0
    )
