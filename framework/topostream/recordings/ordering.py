"""Puts rows oldest first, and refuses a recording whose time would cost it many of them."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.core.errors import InputError
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, closing, is_timed, peek, reverse, sort_by_time, times_of, values_of

MAX_BEHIND = 0.3
"""The share of rows at times that are already past, above which the time is doubted. Two stacked sensors give 0.5."""
_MIN_BACKWARD = 0.1
"""Share of steps. A measurement goes down in half of its steps, and files that overlap do so once."""
_COMPARED_ROWS = 256


def oldest_first(recording: Recording) -> Recording:
    """The recording in order of time, as far as its first rows show that it is not."""
    if recording.live or not is_timed(recording.schema):
        return recording
    head, batches = peek(recording.batches, recording.schema)
    steps = np.diff(times_of(head))
    backward, forward = (steps < 0).sum(), (steps > 0).sum()
    if backward > 9 * forward:
        recording.notes.append("The rows are newest first, and were reversed.")
        batches = reverse(batches, recording.schema)
    elif backward > max(2, forward / 9):
        recording.notes.append("The rows are out of order, and were sorted by time.")
        batches = sort_by_time(batches, recording.schema)
    return replace(recording, batches=batches)


def guarded(recording: Recording) -> Recording:
    """The same rows. After the last, `InputError` is raised if many would be dropped as repeats, and are none."""
    if recording.live or not is_timed(recording.schema):
        return recording
    return replace(recording, batches=closing(_guarded(recording), recording.batches))


def _guarded(recording: Recording) -> Batches:
    head, batches = peek(recording.batches, recording.schema)
    first_times = times_of(head := head[:_COMPARED_ROWS])
    first_rows = set(_contents(head))
    rows = behind = backward = copies = conflicts = 0
    last = latest = first_times[:1]
    for batch in batches:
        if batch.num_rows:
            times = times_of(batch)
            steps = np.diff(times, prepend=last)
            reached = np.maximum(np.maximum.accumulate(times), latest)
            is_behind = times < reached
            if is_behind.any() and (again := is_behind & np.isin(times, first_times)).any():
                alike = [row in first_rows for row in _contents(batch.filter(again))]
                copies, conflicts = copies + sum(alike), conflicts + alike.count(False)
            rows, behind, backward = rows + len(times), behind + int(is_behind.sum()), backward + int((steps < 0).sum())
            last, latest = times[-1:], reached[-1:]
        yield batch
    if behind > MAX_BEHIND * rows and (conflicts > max(copies, 2) or backward > max(2, _MIN_BACKWARD * rows)):
        raise InputError(
            f"{behind:,} of the {rows:,} rows go back to times that are past, with other values, and would be lost. If "
            "they are of other sensors, name the column that tells which with --sensor-column. If the wrong column "
            "was taken for the time, name the right one with --time-column, or give --time-column none."
        )


def _contents(batch: pa.RecordBatch) -> list[tuple[float, bytes]]:
    return list(zip(times_of(batch).tolist(), map(np.ndarray.tobytes, np.nan_to_num(values_of(batch))), strict=True))
