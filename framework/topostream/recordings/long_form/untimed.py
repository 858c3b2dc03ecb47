"""Long form without a time column: the sensors' rows are matched by a step's number, or else by their order."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Spool, without
from topostream.recordings.long_form.labels import (
    codes_of,
    comes_in_blocks,
    cycles,
    is_run_name,
    names_sensors,
    possible_labels,
)
from topostream.recordings.long_form.pivot import MAX_SENSORS, Census, SensorCodes, pivoted, rows_by_code
from topostream.recordings.long_form.timed import checked
from topostream.recordings.runs import as_runs, with_gaps
from topostream.timestamps.fields import as_floats, has_tag, is_numeric
from topostream.timestamps.sequences import counts_rows

_STEP = re.compile(
    r"(time[ _]?)?step|sample|frame|tick|iter(ation)?|scan|obs(ervation)?|index|idx|level_0|(?-i:[ikn])", re.I
)
_MIN_RUN_ROWS = 8
_TIME = pa.field("time", pa.float64())


def widen_untimed(recording: Recording, head: pa.RecordBatch, chosen: Sequence[str], origin: str) -> Recording:
    """The recording in wide form. ``head`` is its first rows, and ``chosen`` the sensor columns that the user gave."""
    counters = [field.name for field in head.schema if field.name not in chosen and _is_counter(field, head)]
    rest = head.drop_columns(counters)
    if list(chosen) == ["none"] or not (
        keys := checked(chosen, head.schema.names) or _likely_keys(rest, recording.notes)
    ):
        return recording if chosen else _as_named_runs(recording, head, counters)
    plain, tally = Spool(recording.schema, recording), _RowCounts(keys)
    for batch in plain:
        tally.places(batch)
    as_it_is, counts = replace(recording, batches=iter(plain)), tally.counts
    if not (chosen or 2 <= len(counts) <= min(MAX_SENSORS, sum(counts) / 2)):
        return as_it_is
    step = next((name for name in counters if _repeats(plain, name, counts)), None)
    if not step and max(counts) > min(counts) + 1:
        _explain_mismatch(recording, rest.schema, keys, origin, is_chosen=bool(chosen))
        return as_it_is
    tally, timed = _RowCounts(keys), Spool(rest.schema.insert(0, _TIME))
    for batch in plain:
        times = as_floats(batch[step]) if step else tally.places(batch)
        timed.append(batch.drop_columns(counters).add_column(0, _TIME, pa.array(times)))
    if not ((census := Census(timed, keys)).is_concurrent or chosen):
        return as_it_is
    wide = pivoted(replace(recording, schema=timed.schema), timed, census, is_guess=not chosen)
    recording.notes.append(f"There is no time, so the sensors' rows were matched by {step or 'their order'}.")
    return replace(wide, schema=wide.schema.remove(0), batches=(batch.remove_column(0) for batch in wide))


def _as_named_runs(recording: Recording, head: pa.RecordBatch, counters: list[str]) -> Recording:
    """The recording with a gap wherever a column such as "trial" changes, if it has one whose values come in blocks."""
    keys = [name for name in head.schema.names if is_run_name(name) and comes_in_blocks(codes_of(head[name]))]
    if not keys or max(codes_of(head[key]).max() for key in keys) > len(head) / _MIN_RUN_ROWS:
        return recording
    plain, runs, seams, done, last = Spool(recording.schema, recording), SensorCodes(keys), set[int](), 0, 0
    for batch in filter(len, plain):
        codes = runs.of(batch)
        seams.update((done + np.flatnonzero(np.diff(codes, prepend=last))).tolist())
        done, last = done + len(batch), codes[-1]
    whole = replace(recording, batches=iter(plain))
    if not (seams := seams - {0}):
        return whole
    recording.notes.append(
        f"Read as runs of the same sensors: {listed(keys)} names the run of each row. "
        "If it does not, give --sensor-column none."
    )
    whole = without(whole, keys + counters)
    return as_runs(replace(whole, batches=with_gaps(whole, seams), spacers=len(seams)))


class _RowCounts:
    """Counts each sensor's rows, until there are too many sensors."""

    def __init__(self, keys: list[str]) -> None:
        self._codes = SensorCodes(keys)
        self.counts: list[int] = []

    def places(self, batch: pa.RecordBatch) -> RealArray:
        """Each row's place among those of its sensor."""
        places = np.zeros(batch.num_rows)
        if batch.num_rows and len(self.counts) <= MAX_SENSORS:
            codes = self._codes.of(batch)
            self.counts += [0] * (len(self._codes.known) - len(self.counts))
            for sensor, rows in enumerate(rows_by_code(codes, len(self.counts))):
                places[rows] = self.counts[sensor] + np.arange(len(rows))
                self.counts[sensor] += len(rows)
        return places


def _is_counter(field: pa.Field, head: pa.RecordBatch) -> bool:
    """Whether a column numbers steps or rows."""
    is_named = has_tag(field, "index") or bool(_STEP.fullmatch(field.name))
    if not is_numeric(field.type) or not (is_named or (has_tag(field, "unnamed") and field == head.schema[0])):
        return False
    numbers = as_floats(head[field.name])
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    return is_named or counts_rows(numbers) or bool(np.isin(np.diff(numbers), (0, 1)).all())


def _likely_keys(head: pa.RecordBatch, notes: list[str]) -> list[str]:
    """Beside several channels, a label is as often a weekday, or the name of a run or a subject."""
    labels = possible_labels(head.add_column(0, _TIME, pa.array(np.arange(float(len(head))))))
    fields = [head.schema.field(name) for name in labels if not is_run_name(name)]
    named = [f for f in fields if names_sensors(f) and len(head[f.name].unique()) < len(head)]
    texts = [f for f in fields if f.type == pa.string()]
    if sum(is_numeric(field.type) and field not in named for field in head.schema) == 1:
        return [field.name for field in fields if field in named or field in texts]
    codes = {field.name: codes_of(head[field.name]) for field in named + texts}
    turns = [name for name, own in codes.items() if own.any() and cycles(own)]
    keys = [f.name for f in named if f.name in turns or _names_only_sensors(f)]
    if turns and not keys:
        notes.append(f"The labels in {turns[0]} take turns. If they name sensors, give --sensor-column {turns[0]!r}.")
    return keys + [name for name in turns if keys and name not in keys]


def _names_only_sensors(field: pa.Field) -> bool:
    """Whether a column is text, and is called as only sensors are."""
    return field.type == pa.string() and names_sensors(field) and field.name.lower() not in ("name", "id", "key")


def _repeats(batches: Spool, name: str, counts: list[int]) -> bool:
    """Whether a column numbers each sensor's samples, and not the rows of the whole file."""
    ends = [bound(as_floats(batch[name])) for batch in batches if batch.num_rows for bound in (np.min, np.max)]
    return bool(max(counts) - 1 <= np.ptp(ends) != sum(counts) - 1)


def _explain_mismatch(
    recording: Recording, schema: pa.Schema, keys: list[str], origin: str, *, is_chosen: bool
) -> None:
    if not (is_chosen or any(_names_only_sensors(schema.field(key)) for key in keys)):
        return
    cause = (
        f"{listed(keys)} seems to name the sensor of each row, but there is no time, and the sensors have different "
        "numbers of rows. Add a column of times or of step numbers, so that they can be matched."
    )
    if is_chosen or sum(is_numeric(field.type) and field.name not in keys for field in schema) == 1:
        raise InputError(f"In {origin}, {cause}")
    recording.notes.append(f"Not read as long form: {cause}")
