"""Turns rows of (time, sensor, value) into one column a sensor."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.columns.names import named, unit_of, with_unit
from topostream.core.arrays import Matrix
from topostream.core.errors import InputError
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import Aligner
from topostream.recordings.flow import Batches, Spool, peek, sort_by_time, times_of
from topostream.timestamps.ticks import as_floats, is_numeric

MAX_SENSORS = 20_000

_THINGS = "sensor|channel|tag|signal|variable|station|site|device|node|bus|pmu|point|series|metric|gauge|room|meter"
_KEY = re.compile(
    rf"_?(({_THINGS})[ _]?(name|id|key|no|number|code)?|name|id|key|quantity|measurement|field|parameter)", re.I
)
_MAY_BE_MEASURED = re.compile("signal|meter|gauge|point|series|variable|quantity|measurement|field|parameter", re.I)
_NO_KEY = re.compile(r".*(status|stat|state|quality|flag|comment|remark|note|unit)s?", re.I)
_VALUE = re.compile(r"_?(value|val|reading|wert)", re.I)
_JOINT = "\x1f"


@dataclass(frozen=True)
class Roles:
    keys: list[str]
    """The columns that tell whose row it is."""
    values: list[str]
    unit: str | None

    @property
    def has_named_keys(self) -> bool:
        return all(map(_KEY.fullmatch, self.keys))

    def sensors(self, batch: pa.RecordBatch) -> pa.DictionaryArray:
        parts = [pc.utf8_trim_whitespace(batch[key].cast(pa.string())).fill_null("") for key in self.keys]
        return pc.utf8_normalize(pc.binary_join_element_wise(*parts, _JOINT), "NFC").dictionary_encode()


def widen(recording: Recording, head: pa.RecordBatch) -> Recording:
    """A timed recording in wide form. Whether it is in long form may show only at its end, so that is read first."""
    roles = suspect_roles(head)
    return widen_by(recording, roles) if roles else recording


def widen_by(recording: Recording, roles: Roles) -> Recording:
    spool, census = Spool(recording.schema), _Census(roles)
    for batch in recording:
        spool.append(batch)
        census.take(batch)
    if not census.is_long():
        return replace(recording, batches=iter(spool))
    schema = _wide_schema(recording.schema, roles, census.units)
    recording.notes.append(f"Read as long form: {listed(roles.keys)} names the sensor of each row.")
    if others := [name for name in recording.schema.names[1:] if name not in (*roles.keys, *roles.values, roles.unit)]:
        recording.notes.append(f"Set aside, as not a sensor's value: {listed(others)}.")
    batches = _pivot(sort_by_time(spool, recording.schema), recording, schema, roles, list(census.units))
    return replace(recording, schema=schema, batches=batches, rows=census.rows // len(census.units))


def suspect_roles(head: pa.RecordBatch) -> Roles | None:
    fields = list(head.schema)[1:]
    texts = [f.name for f in fields if pa.types.is_string(f.type) and not _NO_KEY.fullmatch(f.name)]
    numbers = [f.name for f in fields if is_numeric(f.type)]
    times = times_of(head)
    is_crowded = len(np.unique(times)) <= 0.6 * len(times)
    named_values = [name for name in numbers if _VALUE.fullmatch(name)]
    ids = [name for name in numbers if _KEY.fullmatch(name) and _is_label(head[name])]
    if not (is_crowded or named_values):
        ids = [name for name in ids if not _MAY_BE_MEASURED.fullmatch(name) or len(head[name].unique()) == 1]
    values = named_values or [name for name in numbers if name not in ids]
    keys = [name for name in texts if _KEY.fullmatch(name)] + ids
    if is_crowded or len(values) == 1:
        keys += [name for name in texts if name not in keys and (not keys or _tells_more(head, keys, name))]
    unit = next((f.name for f in fields if re.fullmatch("units?", f.name, re.I) and pa.types.is_string(f.type)), None)
    return Roles(keys, values, unit) if keys and values else None


def _is_label(column: pa.Array) -> bool:
    values = as_floats(column.drop_null())
    return not (values % 1).any() and len(np.unique(values)) < len(values)


def _tells_more(head: pa.RecordBatch, keys: list[str], name: str) -> bool:
    table = pa.table(head)
    return bool(
        table.group_by(["time", *keys, name]).aggregate([]).num_rows
        > 1.5 * table.group_by(["time", *keys]).aggregate([]).num_rows
    )


class _Census:
    """The sensors, and whether they report side by side; a label that merely changes now and then does not."""

    def __init__(self, roles: Roles) -> None:
        self.units: dict[str, str] = {}
        """By sensor, in the order of appearance."""
        self.rows = 0
        self._roles = roles
        self._spans: dict[str, tuple[float, float]] = {}
        self._switches = 0

    def take(self, batch: pa.RecordBatch) -> None:
        self.rows += batch.num_rows
        if len(self.units) > MAX_SENSORS or not batch.num_rows:
            return
        sensors, times = self._roles.sensors(batch), times_of(batch)
        codes = sensors.indices.to_numpy()
        for sensor, rows in zip(
            sensors.dictionary.to_pylist(), rows_by_code(codes, len(sensors.dictionary)), strict=True
        ):
            self.units.setdefault(sensor, batch[self._roles.unit][rows[0]].as_py() or "" if self._roles.unit else "")
            first, last = self._spans.get(sensor, (np.inf, -np.inf))
            self._spans[sensor] = min(first, float(times[rows].min())), max(last, float(times[rows].max()))
        self._switches += int(np.count_nonzero(np.diff(codes)))

    def is_long(self) -> bool:
        if len(self.units) < 2:
            return False
        firsts, lasts = np.array(list(self._spans.values())).T
        is_concurrent = (lasts - firsts).sum() > 1.2 * (lasts.max() - firsts.min())
        # Sensors take turns row by row, or come in blocks. A state that comes and goes does neither.
        is_arranged = self._switches > 0.3 * self.rows or self._switches < len(self.units)
        is_long = is_concurrent and (is_arranged or self._roles.has_named_keys)
        if is_long and len(self.units) > MAX_SENSORS:
            raise InputError(f"The recording has more than {MAX_SENSORS:,} sensors, which is the limit. Export fewer.")
        return bool(is_long)


def rows_by_code(codes: Matrix, count: int) -> list[Matrix]:
    """For each code, the rows that have it."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count))[:-1])


def _wide_schema(long: pa.Schema, roles: Roles, units: dict[str, str]) -> pa.Schema:
    parts = [sensor.split(_JOINT) for sensor in units]
    # A key that is the same throughout, or that follows from the earlier ones, adds nothing to the names.
    counts = [len({tuple(sensor[:k]) for sensor in parts}) for k in range(len(roles.keys) + 1)]
    telling = [k for k in range(len(roles.keys)) if counts[k + 1] > counts[k]]
    fields = [long.field(0)]
    for sensor, unit in zip(parts, units.values(), strict=True):
        for value in roles.values:
            name = " ".join([sensor[k] for k in telling] + [value] * (len(roles.values) > 1))
            fields.append(with_unit(name, pa.float64(), unit_of(long.field(value)) or unit))
    return named(pa.schema(fields, long.metadata))[0]


def _pivot(batches: Batches, long: Recording, schema: pa.Schema, roles: Roles, sensors: list[str]) -> Batches:
    known = pa.array(sensors)

    def split(batch: pa.RecordBatch) -> list[Matrix]:
        return rows_by_code(pc.index_in(roles.sensors(batch).dictionary_decode(), known).to_numpy(), len(sensors))

    head, batches = peek(batches, long.schema, rows=min(100 * len(sensors), 200_000))
    firsts = [times_of(head)[rows] for rows in split(head)]
    names = [sensor.replace(_JOINT, " ") for sensor in sensors]
    aligner = Aligner(schema, [(name, len(roles.values), times) for name, times in zip(names, firsts, strict=True)])
    for batch in batches:
        times, values = times_of(batch), np.column_stack([as_floats(batch[name]) for name in roles.values])
        for sensor, rows in enumerate(split(batch)):
            aligner.add(sensor, times[rows], values[rows])
        yield aligner.take(times[-1])
    yield aligner.take(None)
    long.notes += aligner.notes()
