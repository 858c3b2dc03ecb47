"""Makes one recording of many files: end to end where they follow each other, side by side where they do not."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.columns.names import distinct
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import side_by_side
from topostream.recordings.clock_changes import steady
from topostream.recordings.flow import Batches, closing, is_timed, times_of, with_times
from topostream.recordings.locations import file_name
from topostream.recordings.normalising import NoSamplesError
from topostream.recordings.parts import FilesAre, Lane, Part, arrange, labels
from topostream.recordings.runs import STEPS_BETWEEN_RUNS, as_runs, with_gaps
from topostream.timestamps.fields import unit_of

GAP_NOTE = "The parts have no times to show that they continue each other, so an empty row parts them, as a gap."

_MAX_NOTES = 30
_IF_SENSORS = " If they are different sensors, give --files-are sensors."


def join(locations: list[str], survey: Callable[[str], Part], files_are: FilesAre | None) -> Recording:
    """One recording of the ``locations``, each of which ``survey`` opens. ``files_are`` overrules the guess."""
    notes: list[str] = []
    lanes = arrange(_usable(locations, survey, notes), files_are)
    seams: set[int] = set()
    recordings = [steady(_end_to_end(lane, seams, notes, are_runs=files_are == "runs")) for lane in lanes]
    whole = recordings[0] if len(lanes) == 1 else _aligned(lanes, recordings, notes, is_guess=not files_are)
    remedy, longest = "" if files_are else _IF_SENSORS, max(map(len, lanes))
    if longest == 1:
        return whole
    if not is_timed(whole.schema):
        notes.append(GAP_NOTE + remedy)
        gapped = closing(with_gaps(whole, seams), whole.batches)
        return as_runs(replace(whole, batches=gapped, spacers=longest - 1))
    if files_are == "runs" or any(_restarts(part, lane[0]) for lane in lanes for part in lane[1:]):
        kind = "The files" if files_are else "Files whose time starts anew"
        moved = f" A run that starts less than {STEPS_BETWEEN_RUNS:,} steps after the last was moved there."
        notes.append(f"{kind} were read as runs of the same sensors, with a gap between.{remedy or moved}")
        return as_runs(whole)
    return whole


def _aligned(lanes: list[Lane], recordings: list[Recording], notes: list[str], *, is_guess: bool) -> Recording:
    names, timed = distinct(labels(lanes)), is_timed(recordings[0].schema)
    schema = _side_by_side_schema(recordings, names)
    remedy = " If they are runs of the same sensors, give --files-are runs." if is_guess else ""
    way = "on time" if timed else "row by row"
    notes.append(f"The files of {listed(names)} were read as different sensors, aligned {way}.{remedy}")
    batches = side_by_side(recordings, names, [lane[0].pace for lane in lanes], schema, notes)
    return Recording(schema, batches, max(recording.rows or 0 for recording in recordings) or None, notes)


def _usable(locations: list[str], survey: Callable[[str], Part], notes: list[str]) -> list[Part]:
    """A folder often holds a list of edges or a description beside its recordings; those are passed over."""
    parts, refusals = [], []
    for location in locations:
        try:
            parts.append(survey(location))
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
    if unused := [file_name(location) for location in locations if location not in used]:
        notes.append(f"Passed over, as not part of the recording: {listed(unused)}.")
    return kept


def _end_to_end(lane: Lane, seams: set[int], notes: list[str], *, are_runs: bool) -> Recording:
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
    batches = _read_lane(lane, schema, seams, notes, are_runs=are_runs)
    return Recording(schema, batches, sum(part.rows for part in lane) or None, notes)


def _read_lane(lane: Lane, schema: pa.Schema, seams: set[int], notes: list[str], *, are_runs: bool) -> Batches:
    end, count = -np.inf, 0
    for part in lane:
        if count:
            seams.add(count)
        shift = 0
        if count and is_timed(schema) and (are_runs or _restarts(part, lane[0])):
            start = part.first_times[0]
            gap = start.dtype.type(STEPS_BETWEEN_RUNS * (part.pace.step or lane[0].pace.step))
            shift = max(0, end + gap - start)
        recording = part.reopen()
        for batch in closing(recording, recording.batches):
            if batch.schema != schema:
                present = set(batch.schema.names)
                empty = pa.nulls(batch.num_rows)
                batch = pa.record_batch(
                    [(batch[f.name] if f.name in present else empty).cast(f.type) for f in schema], schema
                )
            if shift:
                batch = with_times(batch, times_of(batch) + shift)
            end = times_of(batch)[-1] if batch.num_rows and is_timed(schema) else end
            count += batch.num_rows
            yield batch
        for note in recording.notes:
            _note(notes, note, file_name(part.location))


def _restarts(part: Part, first: Part) -> bool:
    """Whether a file's time starts anew. A copy of the first file does not count: its rows are duplicates."""
    if part.timing == "dates":
        return False
    is_copy = np.array_equal(part.first_values, first.first_values, equal_nan=True)
    return not is_copy and part.first_times[0] <= first.first_times[0] + 2 * first.pace.step


def _note(notes: list[str], note: str, file: str | None = None) -> None:
    """What many files have in common is said once."""
    for k, known in enumerate(notes):
        if known.endswith(note):
            if file and not known.endswith(f" and others: {note}"):
                notes[k] = f"{known.removesuffix(f': {note}')} and others: {note}"
            return
    if len(notes) < _MAX_NOTES:
        notes.append(f"{file}: {note}" if file else note)
    elif len(notes) == _MAX_NOTES:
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
