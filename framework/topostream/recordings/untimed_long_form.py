"""Long form without a time column: the sensors' rows are matched by a step's number, or else by their order."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa

from topostream.columns.names import has_tag
from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Spool
from topostream.recordings.long_form import MAX_SENSORS, Roles, rows_by_code, suspect_roles, widen_by
from topostream.timestamps.ticks import as_floats, counts_rows, is_numeric

_STEP = re.compile(
    r"(time[ _]?)?step|sample|frame|tick|iter(ation)?|scan|obs(ervation)?|index|idx|level_0|(?-i:[ikn])", re.I
)
_TIME = pa.field("time", pa.float64())


def widen_untimed(recording: Recording, head: pa.RecordBatch, origin: str) -> Recording:
    """The recording as it is, unless it is in long form."""
    counters = [field.name for field in head.schema if _is_counter(field, head)]
    roles = suspect_roles(head.drop_columns(counters).add_column(0, _TIME, pa.array(np.zeros(len(head)))))
    if not roles or not _is_likely(roles, head):
        return recording
    plain, counts = Spool(recording.schema), Counter[str]()
    for batch in recording:
        plain.append(batch)
        _places(batch, roles, counts)
    as_it_is = replace(recording, batches=iter(plain))
    if not 2 <= len(counts) <= min(MAX_SENSORS, counts.total() / 2):
        return as_it_is
    step = next((name for name in counters if _repeats(plain, name, counts)), None)
    if not step and max(counts.values()) > min(counts.values()) + 1:
        _explain_mismatch(recording, roles, origin)
        return as_it_is
    counts.clear()
    timed = (
        batch.drop_columns(counters).add_column(
            0, _TIME, pa.array(as_floats(batch[step]) if step else _places(batch, roles, counts))
        )
        for batch in plain
    )
    schema = head.drop_columns(counters).schema.insert(0, _TIME)
    wide = widen_by(replace(recording, schema=schema, batches=timed), roles)
    if set(roles.keys) <= set(wide.schema.names):
        return as_it_is
    recording.notes.append(f"There is no time, so the sensors' rows were matched by {step or 'their order'}.")
    return replace(wide, schema=wide.schema.remove(0), batches=(batch.remove_column(0) for batch in wide))


def _is_counter(field: pa.Field, head: pa.RecordBatch) -> bool:
    """Whether a column numbers steps or rows."""
    is_named = has_tag(field, "index") or bool(_STEP.fullmatch(field.name))
    if not is_numeric(field.type) or not (is_named or (has_tag(field, "unnamed") and field == head.schema[0])):
        return False
    numbers = as_floats(head[field.name])
    if not np.isfinite(numbers).all() or (numbers % 1).any():
        return False
    return is_named or counts_rows(numbers) or bool(np.isin(np.diff(numbers), (0, 1)).all())


def _is_likely(roles: Roles, head: pa.RecordBatch) -> bool:
    """Beside several channels, a label is as often a weekday, or the name of a run or a subject."""
    codes = roles.sensors(head).indices.to_numpy()
    count = codes.max() + 1
    takes_turns = 1 < count <= len(codes) / 2 and np.array_equal(codes[count:], codes[:-count])
    return len(roles.values) == 1 or (takes_turns and roles.has_named_keys) or _names_sensors(roles, head.schema)


def _names_sensors(roles: Roles, schema: pa.Schema) -> bool:
    """Whether the keys are text, and are called as only sensors are."""
    is_plain = any(key.lower() in ("name", "id", "key") or is_numeric(schema.field(key).type) for key in roles.keys)
    return roles.has_named_keys and not is_plain


def _places(batch: pa.RecordBatch, roles: Roles, counts: Counter[str]) -> RealArray:
    """Each row's place among those of its sensor. ``counts`` has their rows so far, and is kept up."""
    places = np.zeros(batch.num_rows)
    if batch.num_rows and len(counts) <= MAX_SENSORS:
        sensors = roles.sensors(batch)
        names = sensors.dictionary.to_pylist()
        for name, rows in zip(names, rows_by_code(sensors.indices.to_numpy(), len(names)), strict=True):
            places[rows] = counts[name] + np.arange(len(rows))
            counts[name] += len(rows)
    return places


def _repeats(batches: Spool, name: str, counts: Counter[str]) -> bool:
    """Whether a column numbers each sensor's samples, and not the rows of the whole file."""
    ends = [bound(as_floats(batch[name])) for batch in batches if batch.num_rows for bound in (np.min, np.max)]
    return bool(max(counts.values()) - 1 <= np.ptp(ends) != counts.total() - 1)


def _explain_mismatch(recording: Recording, roles: Roles, origin: str) -> None:
    if not _names_sensors(roles, recording.schema):
        return
    fault = (
        f"{listed(roles.keys)} seems to name the sensor of each row, but there is no time, and the sensors have "
        "different numbers of rows. Add a column of times or of step numbers, so that they can be matched."
    )
    if len(roles.values) == 1:
        raise InputError(f"In {origin}, {fault}")
    recording.notes.append(f"Not read as long form: {fault}")
