"""Makes wall-clock times run on across a change to or from summer time."""

from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, closing, is_timed, peek, times_of, usual_step, with_times
from topostream.timestamps.units import HOUR, SECOND

_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Helsinki", "America/New_York", "America/Santiago",
    "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip
"""One for each common rule of when the clocks change."""


def steady(recording: Recording) -> Recording:
    """Times with a zone, and those of a feed, pass unchanged."""
    schema = recording.schema
    if recording.live or not is_timed(schema) or schema.types[0] != pa.timestamp("ns"):
        return recording
    if zone := (schema.metadata or {}).get(b"timezone", b"").decode():
        schema = schema.set(0, schema.field(0).with_type(pa.timestamp("ns", zone)))
    moved = _localized(recording, schema) if zone else _continued(recording)
    return replace(recording, schema=schema, batches=closing(moved, recording.batches))


def _localized(recording: Recording, schema: pa.Schema) -> Batches:
    head, batches = peek(recording.batches, recording.schema)
    step, last = usual_step(times_of(head)), -np.inf
    for batch in batches:
        wall, zone = batch.column(0), schema.types[0].tz
        first, second = (
            pc.assume_timezone(wall, zone, ambiguous=pass_, nonexistent="latest").cast(pa.int64()).to_numpy()
            for pass_ in ("earliest", "latest")
        )
        times = first.copy()
        # In the hour that occurs twice, a time is of the second pass if the first would take the clock back.
        for row in np.flatnonzero(first != second):
            if first[row] <= (times[row - 1] if row else last) + step - 0.75 * HOUR:
                times[row] = second[row]
        last = times[-1] if len(times) else last
        yield pa.record_batch([pa.array(times, schema.types[0]), *batch.columns[1:]], schema)


def _continued(recording: Recording) -> Batches:
    """Without a zone, a change shows as a jump by an hour. The times keep to the first row's clock."""
    head, batches = peek(recording.batches, recording.schema)
    step = usual_step(times_of(head))
    if not 0 < step <= HOUR:
        yield from batches
        return
    shift, last, changes = 0, times_of(head)[:1], 0
    for batch in batches:
        wall = times_of(batch)
        jumps = np.diff(wall, prepend=last) - step
        shifts = np.full(len(wall), shift)
        for row in np.flatnonzero(np.abs(np.abs(jumps) - HOUR) < max(step / 2, 1.5 * SECOND)):
            back = jumps[row] < 0
            moment = datetime(1970, 1, 1) + timedelta(microseconds=int(wall[row] - (0 if back else HOUR)) // 1000)
            if _is_clock_change(moment, step, back=back, shifted=shift > 0):
                shifts[row:] = shift = shift + (HOUR if back else -HOUR)
                if (changes := changes + 1) == 1:
                    recording.notes.append(
                        f"The clock changes by an hour at {moment:%Y-%m-%d %H:%M}. Times from then on are moved to "
                        "continue the earlier ones; the source's timezone option gives true times instead."
                    )
        last = wall[-1:] if len(wall) else last
        yield with_times(batch, wall + shifts) if shifts.any() else batch


def _is_clock_change(moment: datetime, step: float, *, back: bool, shifted: bool) -> bool:
    """``moment`` is the first time to be repeated or skipped.

    In slow data, a repeated or missing hour is a common slip, so the calendar must bear it out.
    """
    if step < 60 * SECOND and (back or shifted):
        return True
    if step == HOUR and not (back or shifted):
        return False
    try:
        offsets = [[moment.replace(tzinfo=ZoneInfo(zone), fold=fold).utcoffset() for fold in (0, 1)] for zone in _ZONES]
    except ZoneInfoNotFoundError:
        return False
    return any(
        before - after == timedelta(hours=1 if back else -1)
        for before, after in offsets
        if before is not None and after is not None
    )
