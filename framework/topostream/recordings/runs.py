"""Repeated runs of the same sensors, each of which may have a level of its own."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, groupby

import numpy as np
import pyarrow as pa

from topostream.columns.quantities import is_angle, quantities
from topostream.core.arrays import Mask, RealArray
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import (
    Batches,
    Spool,
    closing,
    is_timed,
    peek,
    times_of,
    usual_step,
    values_of,
    with_times,
)
from topostream.timestamps.fields import unit_of

RUNS = b"runs"
"""The key of schema metadata that says that a long gap in time, or else an empty row, starts another run."""
STEPS_BETWEEN_RUNS = 1000
"""The gap, in sampling steps, that is put between runs whose time starts anew."""

_RESTART_NOTE = (
    "The time starts anew, so the rows were read as runs of the same sensors, with a gap between. "
    "If they are of different sensors, name the column that tells which with --sensor-column."
)
_COMPARED_ROWS = 8
"""More than one, since the runs of a simulation may all start from the same state."""
_SOUGHT_CELLS = 1 << 16
"""A table whose time starts anew within this much is known to be made of runs before it is read."""
_JUDGED_CELLS = 1 << 23
"""How much of the recording decides whether the levels differ. Runs too long for that lose nothing by levelling."""
_BLOCKS = 8
"""The means of this many parts of a run show how far its mean wanders by chance."""
_WRAP = 0.9
"""In turns: the step that shows an angle to have wrapped."""
_SIGNIFICANCE = 1e-3
"""The chance that independent samples at one level are taken for runs at several."""


def as_runs(recording: Recording) -> Recording:
    """The recording, marked as made of runs."""
    return replace(recording, schema=recording.schema.with_metadata((recording.schema.metadata or {}) | {RUNS: b"1"}))


def gap_row(schema: pa.Schema) -> pa.RecordBatch:
    """A row without values, which no lag spans."""
    return pa.record_batch([pa.nulls(1, kind) for kind in schema.types], schema)


def with_gaps(recording: Recording, seams: set[int]) -> Batches:
    """An empty row before each of the rows ``seams``, which become known as the files are read."""
    gap, done = gap_row(recording.schema), 0
    for batch in recording:
        start = 0
        for seam in sorted(seam - done for seam in seams if done <= seam < done + batch.num_rows):
            yield from filter(len, [batch.slice(start, seam - start), gap])
            start = seam
        yield batch.slice(start)
        done += batch.num_rows
        seams -= {seam for seam in seams if seam < done}


def parted(recording: Recording) -> Recording:
    """The recording with a gap, and no step back, wherever a time that counts from zero starts anew."""
    if recording.live or not is_timed(recording.schema) or recording.schema.types[0] != pa.float64():
        return recording
    head, batches = peek(recording.batches, recording.schema, rows=max(256, _SOUGHT_CELLS // len(recording.schema)))
    if not (step := usual_step(np.unique(times_of(head)))):
        return replace(recording, batches=closing(batches, recording.batches))
    start, first = times_of(head)[0] + 2 * step, values_of(head[:_COMPARED_ROWS])

    def restarts(batch: pa.RecordBatch, last: float) -> list[int]:
        times = times_of(batch)
        rows = np.flatnonzero((times <= start) & (np.concatenate([[last], times[:-1]]) > start)).tolist()
        return [row for row in rows if not is_copy(values_of(batch[row : row + len(first)]))]

    def is_copy(values: RealArray) -> bool:
        """Rows that an export holds twice start anew too, with the same values."""
        return np.array_equal(values, first[: len(values)], equal_nan=True)

    def shifted() -> Batches:
        shift, last = 0.0, -np.inf
        for batch in filter(len, batches):
            times = times_of(batch)
            shifts = np.full(len(times), shift)
            for row in restarts(batch, last):
                if not shift:
                    recording.notes.append(_RESTART_NOTE)
                shifts[row:] = shift = (
                    shift + (times[row - 1] if row else last) - times[row] + STEPS_BETWEEN_RUNS * step
                )
            last = times[-1]
            yield with_times(batch, times + shifts) if shift else batch

    moved = replace(recording, batches=closing(shifted(), recording.batches))
    return as_runs(moved) if restarts(head, -np.inf) else moved


def levelled(recording: Recording) -> Recording:
    """The recording with each run moved to the level of the first, if it is made of runs whose levels differ.

    Levels that shift together from run to run would else show as a hidden node. Angles stay as they are, since they
    wrap, and so do mixed electrical quantities, since the circuit's laws tie their levels to each other.
    """
    if RUNS not in (recording.schema.metadata or {}) or recording.live:
        return recording
    fields = list(recording.schema)[is_timed(recording.schema) :]
    movable = np.array([not is_angle(field.name, unit_of(field)) for field in fields])
    if not movable.any() or len(set(quantities(fields).values())) > 1:
        return recording
    return replace(recording, batches=closing(_levelled(recording, movable), recording.batches))


def _levelled(recording: Recording, movable: Mask) -> Batches:
    schema, seen = recording.schema, Spool(recording.schema)
    head, batches = peek(recording.batches, schema)
    step, cells = usual_step(np.unique(times_of(head))) if is_timed(schema) else 0.0, 0
    while cells < _JUDGED_CELLS and (batch := next(batches, None)) is not None:
        seen.append(batch)
        cells += batch.num_rows * batch.num_columns
    means = []
    for run in _runs(iter(seen), step):
        values = np.vstack([values_of(piece) for piece in run])
        means.append(_block_means(values))
        movable = movable & ~_seen_to_wrap(values)
    means = [blocks[:, movable] for blocks in means if len(blocks)]
    batches = chain(seen, batches)
    if not (movable.any() and (_levels_differ(np.array(means)) if len(means) > 1 else cells >= _JUDGED_CELLS)):
        yield from batches
        return
    recording.notes.append("Each run has a level of its own, and was moved to that of the first.")
    reference, first = np.full(len(movable), np.nan), int(is_timed(schema))
    for run in _runs(batches, step):
        copy = Spool(schema, run)
        level = _mean(map(values_of, copy))
        reference = np.where(np.isnan(reference), level, reference)
        shifts = np.where(movable, np.nan_to_num(reference - level), 0)
        for batch in copy:
            moved = zip((values_of(batch) + shifts).T, schema.types[first:], strict=True)
            columns = [pa.array(column, from_pandas=True).cast(kind, safe=False) for column, kind in moved]
            yield pa.record_batch(batch.columns[:first] + columns, schema)


def _runs(batches: Batches, step: float) -> Iterator[Batches]:
    """The batches of each run in turn. An empty row that parts two runs goes with the later."""

    def numbered() -> Iterator[tuple[int, pa.RecordBatch]]:
        run, last = 0, None
        for batch in filter(len, batches):
            if not step:
                starts = np.isnan(values_of(batch)).all(axis=1)
            else:
                times = times_of(batch)
                starts = (
                    np.abs(np.diff(times, prepend=times[0] if last is None else last)) > STEPS_BETWEEN_RUNS / 2 * step
                )
                last = times[-1]
            done = 0
            for start in np.flatnonzero(starts).tolist():
                yield run, batch.slice(done, start - done)
                run, done = run + 1, start
            yield run, batch.slice(done)

    return ((piece for _, piece in run) for _, run in groupby(numbered(), key=lambda pair: pair[0]))


def _seen_to_wrap(values: RealArray) -> Mask:
    """The columns that are angles without saying so: they stay within a turn, and at times leap by nearly all of it."""
    known, steps = np.nan_to_num(values), np.nan_to_num(np.abs(np.diff(values, axis=0)))
    wraps = np.zeros(values.shape[1], bool)
    for turn in (2 * np.pi, 360.0) if len(steps) else ():
        within = np.ptp(known, axis=0) <= turn * 1.001
        wraps |= within & (steps.max(axis=0) > _WRAP * turn) & (np.median(steps, axis=0) < (1 - _WRAP) * turn)
    return wraps


def _mean(parts: Iterator[RealArray]) -> RealArray:
    """Of each column, without its missing values; NaN if it has no others."""
    sums = [(np.nan_to_num(part, posinf=0, neginf=0).sum(axis=0), np.isfinite(part).sum(axis=0)) for part in parts]
    total, count = np.sum(sums, axis=0)
    return np.asarray(total / np.where(count > 0, count, np.nan))


def _block_means(values: RealArray) -> RealArray:
    """None for a run that is too short to have them."""
    blocks = np.array_split(values, _BLOCKS) if len(values) >= 2 * _BLOCKS else []
    return np.array([_mean(iter([block])) for block in blocks])


def _levels_differ(means: RealArray) -> bool:
    """A one-way analysis of variance for each channel, on ``means`` of shape (runs, blocks, channels)."""
    from scipy.special import fdtri

    for channel in np.moveaxis(means, 2, 0):
        whole = channel[np.isfinite(channel).all(axis=1)]
        if (runs := len(whole)) > 1:
            between, within = _BLOCKS * whole.mean(axis=1).var(ddof=1), whole.var(axis=1, ddof=1).mean()
            if between > within * fdtri(runs - 1, runs * (_BLOCKS - 1), 1 - _SIGNIFICANCE / means.shape[2]):
                return True
    return False
