"""Makes one recording of many files: end to end where they follow each other, side by side where they do not."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa

from topostream.columns.names import distinct, unit_of
from topostream.core.arrays import Matrix
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import SensorAligner
from topostream.recordings.flow import Batches, closing, is_timed, times_of, values_of
from topostream.recordings.normalising import NoSamplesError
from topostream.recordings.parts import Lane, Part, arrange, labels
from topostream.timestamps.clock import steady

GAP_NOTE = "The files have no times to show that they continue each other, so an empty row parts them, as a gap."

_ALIGNED_CELLS = 1 << 19
_MOST_NOTES = 30
_STEPS_BETWEEN_RUNS = 1000


def join(locations: list[str], open_one: Callable[[str], Recording]) -> Recording:
    notes: list[str] = []
    lanes = arrange(_usable(locations, open_one, notes))
    seams: set[int] = set()
    recordings = [steady(_end_to_end(lane, seams, notes)) for lane in lanes]
    whole = recordings[0] if len(lanes) == 1 else _aligned(lanes, recordings, notes)
    if is_timed(whole.schema) or max(map(len, lanes)) == 1:
        return whole
    notes.append(GAP_NOTE)
    return replace(whole, batches=closing(_with_gaps(whole, seams), whole.batches), spacers=max(map(len, lanes)) - 1)


def gap_row(schema: pa.Schema) -> pa.RecordBatch:
    """A row without values, which no lag spans."""
    return pa.record_batch([pa.nulls(1, kind) for kind in schema.types], schema)


def _with_gaps(recording: Recording, seams: set[int]) -> Batches:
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


def _aligned(lanes: list[Lane], recordings: list[Recording], notes: list[str]) -> Recording:
    names, timed = distinct(labels(lanes)), is_timed(recordings[0].schema)
    schema = _side_by_side_schema(recordings, names)
    notes.append(
        f"The files of {listed(names)} were read as different sensors, aligned {'on time' if timed else 'row by row'}."
    )
    batches = _side_by_side(lanes, recordings, names, schema, notes)
    return Recording(schema, batches, max(recording.rows or 0 for recording in recordings) or None, notes)


def _usable(locations: list[str], open_one: Callable[[str], Recording], notes: list[str]) -> list[Part]:
    """A folder often holds a list of edges or a description beside its recordings; those are passed over."""
    parts, refusals = [], []
    for location in locations:
        try:
            parts.append(Part.survey(location, open_one))
        except NoSamplesError as refusal:
            refusals.append(refusal)
    if not parts:
        raise refusals[0]
    main = max(parts, key=lambda part: part.rows * len(part.channels))
    kept = []
    for part in parts:
        is_alike = set(part.channels) & set(main.channels) or 2 * part.rows >= main.rows
        if part.timing == main.timing and (is_alike or part.timing != "no time"):
            kept.append(part)
        elif is_alike:
            raise InputError(
                f"Cannot join {main.location}, which has {main.timing}, and {part.location}, which has {part.timing}. "
                "Give them the same kind of time column, or read them one by one."
            )
    used = {part.location for part in kept}
    if unused := [PurePath(location).name for location in locations if location not in used]:
        notes.append(f"Passed over, as not part of the recording: {listed(unused)}.")
    return kept


def _end_to_end(lane: Lane, seams: set[int], notes: list[str]) -> Recording:
    """A column that some files lack is empty for their rows. ``seams`` gets the first row of each later file."""
    fields: dict[str, pa.Field] = {}
    for part in lane:
        for field in part.schema:
            known = fields.setdefault(field.name, field)
            if unit_of(field) and unit_of(known) and unit_of(field).lower() != unit_of(known).lower():
                raise InputError(
                    f"The channel {field.name} is in {unit_of(known)}, but in {unit_of(field)} in {part.location}. "
                    "Export the files in the same units."
                )
            if known.type == pa.float32() != field.type:
                fields[field.name] = known.with_type(pa.float64())
    if len({bool(getattr(part.schema.types[0], "tz", None)) for part in lane}) > 1:
        notes.append("Some files state a time zone and some do not; their times were all taken as UTC.")
    schema = pa.schema(fields.values(), lane[0].schema.metadata)
    return Recording(schema, _read_lane(lane, schema, seams, notes), sum(part.rows for part in lane) or None, notes)


def _read_lane(lane: Lane, schema: pa.Schema, seams: set[int], notes: list[str]) -> Batches:
    end, count = -np.inf, 0
    for part in lane:
        if count:
            seams.add(count)
        shift = 0.0
        if schema.types[0] == pa.float64() and is_timed(schema) and _restarts(part, lane[0]):
            shift = end + _STEPS_BETWEEN_RUNS * part.pace.step - part.first_times[0]
            _note(notes, "Files whose time starts anew were read as runs of the same sensors, with a gap between.")
        recording = part.reopen()
        for batch in closing(recording, recording.batches):
            if batch.schema != schema:
                present = set(batch.schema.names)
                empty = pa.nulls(batch.num_rows)
                batch = pa.record_batch(
                    [(batch[f.name] if f.name in present else empty).cast(f.type) for f in schema], schema
                )
            if shift:
                batch = batch.set_column(0, schema.field(0), pa.array(times_of(batch) + shift))
            end = times_of(batch)[-1] if batch.num_rows and is_timed(schema) else end
            count += batch.num_rows
            yield batch
        for note in recording.notes:
            _note(notes, note, PurePath(part.location).name)


def _restarts(part: Part, first: Part) -> bool:
    """A copy of the first file does not count: its rows are duplicates."""
    is_copy = np.array_equal(part.first_values, first.first_values, equal_nan=True)
    return not is_copy and part.first_times[0] <= first.first_times[0] + 2 * first.pace.step


def _note(notes: list[str], note: str, file: str | None = None) -> None:
    """What many files have in common is said once."""
    for k, known in enumerate(notes):
        if known.endswith(note):
            if file and not known.endswith(f" and others: {note}"):
                notes[k] = f"{known.removesuffix(f': {note}')} and others: {note}"
            return
    if len(notes) < _MOST_NOTES:
        notes.append(f"{file}: {note}" if file else note)
    elif len(notes) == _MOST_NOTES:
        notes.append("More files have such notes; `topostream inspect FILE` shows those of one.")


def _side_by_side_schema(recordings: list[Recording], names: list[str]) -> pa.Schema:
    """Where the files use the same column names, the file's label goes before them, or replaces a lone one."""
    timed = is_timed(recordings[0].schema)
    groups = [list(recording.schema)[timed:] for recording in recordings]
    clash = max(Counter(field.name for group in groups for field in group).values()) > 1
    titles = [
        field.name if not clash else label if len(group) == 1 else f"{label} {field.name}"
        for label, group in zip(names, groups, strict=True)
        for field in group
    ]
    fields = [field.with_type(pa.float64()) for group in groups for field in group]
    fields = [field.with_name(title) for field, title in zip(fields, distinct(titles, taken=["time"]), strict=True)]
    return pa.schema(list(recordings[0].schema)[:timed] + fields)


def _side_by_side(
    lanes: list[Lane], recordings: list[Recording], names: list[str], schema: pa.Schema, notes: list[str]
) -> Batches:
    timed, rows = is_timed(schema), max(64, _ALIGNED_CELLS // len(schema))
    sensors = [
        (name, len(recording.schema) - timed, lane[0].pace)
        for name, recording, lane in zip(names, recordings, lanes, strict=True)
    ]
    aligner = SensorAligner(schema if timed else schema.insert(0, pa.field("time", pa.float64())), sensors)
    feeds = {k: _pieces(recording, rows) for k, recording in enumerate(recordings)}
    reached = dict.fromkeys(feeds, -np.inf)
    while reached:
        horizon = min(reached.values())
        for k in [k for k in reached if reached[k] == horizon or aligner.waiting(k) < rows]:
            if piece := next(feeds[k], None):
                aligner.add(k, *piece)
                reached[k] = piece[0][-1]
            else:
                del reached[k]
        batch = aligner.take(min(reached.values(), default=None))
        yield batch if timed else batch.remove_column(0)
    notes += aligner.notes()


def _pieces(recording: Recording, rows: int) -> Iterator[tuple[Matrix, Matrix]]:
    """Times and values. Without a time column, the row's number stands in."""
    count = 0
    for batch in recording:
        for start in range(0, batch.num_rows, rows):
            piece = batch.slice(start, rows)
            times = times_of(piece) if is_timed(batch.schema) else count + np.arange(piece.num_rows, dtype=float)
            count += piece.num_rows
            yield times, values_of(piece)
