"""Turns rows in long form, whose sensor columns are known, into one column for each sensor and value."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from unicodedata import normalize

import numpy as np
import pyarrow as pa

from topostream.columns.names import is_status_name, named, with_unit
from topostream.columns.quantities import quantities
from topostream.core.arrays import Indices, Mask, Matrix, RealArray
from topostream.core.errors import InputError
from topostream.core.wording import counted, listed, metadata, words
from topostream.network_files.headers import find_column, plain_header
from topostream.network_files.meter_records import RECORD_TAGS
from topostream.plugin_api.stages import Recording
from topostream.recordings.alignment import Pace, SensorAligner
from topostream.recordings.flow import Batches, Spool, peek_stamps, sort_by_time, times_of
from topostream.recordings.long_form.labels import is_unit_name
from topostream.timestamps.fields import as_floats, has_tag, is_numeric, unit_of

MAX_SENSORS = 20_000
MIN_OVERLAP = 1.2
"""The sensors' spans of time add up to this many times the recording's. A label that now and then changes gives 1."""

_VALUE = re.compile(r"_?(value|val|reading|wert)", re.I)
_QUANTITY_WORDS = {"quantity", "variable", "parameter", "field", "measurement", "register", "metric", "signal", "type"}
_QUANTITY_WORDS |= {"channel", "phase", "obis", "unit", "uom"}

Sensor = tuple[str, ...]
"""What the sensor columns say of a row."""


class SensorCodes:
    """Numbers the sensors in the order of their appearance."""

    def __init__(self, keys: Sequence[str]) -> None:
        self.keys = list(keys)
        self.known: dict[Sensor, int] = {}
        self._as_label = lru_cache(2 * MAX_SENSORS)(_as_label)

    def of(self, batch: pa.RecordBatch) -> Indices:
        """The number of each row's sensor."""
        codes, sensors = np.zeros(batch.num_rows, np.intp), list[Sensor]([()])
        for key in self.keys:
            column = batch[key].dictionary_encode(null_encoding="encode")
            labels = list(map(self._as_label, column.dictionary.to_pylist()))
            if len(sensors) == 1:
                codes, sensors = column.indices.to_numpy().astype(np.intp), [(*sensors[0], label) for label in labels]
                continue
            pairs = pa.array(codes * len(labels) + column.indices.to_numpy()).dictionary_encode()
            sensors = [(*sensors[k // len(labels)], labels[k % len(labels)]) for k in pairs.dictionary.to_pylist()]
            codes = pairs.indices.to_numpy().astype(np.intp)
        return np.array([self.known.setdefault(sensor, len(self.known)) for sensor in sensors], np.intp)[codes]


class Census:
    """The sensors of a recording in long form, and what each of them reports. Counting ends past `MAX_SENSORS`."""

    def __init__(self, batches: Spool, keys: Sequence[str]) -> None:
        self.schema, self.codes = batches.schema, SensorCodes(keys)
        others = [field for field in list(self.schema)[1:] if field.name not in keys]
        self._numbers = [field.name for field in others if is_numeric(field.type)]
        self.unit_column = next((f.name for f in self.schema if f.type == pa.string() and is_unit_name(f.name)), None)
        self.units: dict[int, str] = {}
        header = plain_header(self.schema.names)
        self.record_columns = {
            tag: self.schema.names[k] for what, tag in RECORD_TAGS.items() if (k := find_column(header, what))
        }
        self.records: dict[str, dict[int, str]] = {tag: {} for tag in self.record_columns}
        """Each meter's phase and transformer on record, as its latest row has them."""
        self.rows = self.descent = 0
        """``descent`` is positive where the file is newest first."""
        self._firsts, self._lasts = np.full(MAX_SENSORS, np.inf), np.full(MAX_SENSORS, -np.inf)
        self.counts = {name: np.zeros(MAX_SENSORS, int) for name in self._numbers}
        """By column: how many values each sensor has."""
        self._constants = {name: np.full(MAX_SENSORS, np.nan) for name in self._numbers}
        self._whole, self._rising = set(self._numbers), set(self._numbers)
        for batch in filter(len, batches):
            codes = self.codes.of(batch)
            self._take(batch.filter(codes < MAX_SENSORS), codes[codes < MAX_SENSORS])
            if len(self.codes.known) > MAX_SENSORS:
                break

    @property
    def is_concurrent(self) -> bool:
        """Whether the sensors report side by side, and not one after the other."""
        firsts, lasts = self._firsts[: len(self.codes.known)], self._lasts[: len(self.codes.known)]
        whole = lasts.max() - firsts.min()
        overlaps = np.sort(firsts)[1:] < np.sort(lasts)[:-1]
        return bool((lasts - firsts).sum() > MIN_OVERLAP * whole or (len(overlaps) and overlaps.all()))

    def value_columns(self) -> list[str]:
        """The numeric columns but for flags, row numbers and what merely describes a sensor, such as its latitude."""
        measured = [name for name in self._numbers if not self._is_bookkeeping(name)]
        varying = [name for name in measured if name not in self._constants]
        return [name for name in self._numbers if _VALUE.fullmatch(name)] or varying or measured

    def _is_bookkeeping(self, name: str) -> bool:
        is_index = has_tag(self.schema.field(name), "index") or (name in self._rising and self.rows > 16)
        return name in self._whole and (is_index or is_status_name(name))

    def _take(self, batch: pa.RecordBatch, codes: Indices) -> None:
        times = times_of(batch).astype(float)
        self.rows += batch.num_rows
        self.descent -= int(np.sign(np.diff(times)).sum())
        np.minimum.at(self._firsts, codes, times)
        np.maximum.at(self._lasts, codes, times)
        for name in self._numbers:
            values = as_floats(batch[name])
            owners, values = codes[present := ~np.isnan(values)], values[present]
            self.counts[name] += np.bincount(owners, minlength=MAX_SENSORS)
            if name in self._whole and (values != values.round()).any():
                self._whole.remove(name)
            if name in self._rising and not (present.all() and (np.diff(values) == 1).all()):
                self._rising.remove(name)
            if (known := self._constants.get(name)) is not None:
                known[owners] = np.where(np.isnan(known[owners]), values, known[owners])
                if (known[owners] != values).any():
                    del self._constants[name]
        if self.unit_column:
            self._take_units(batch[self.unit_column], codes)
        for tag, name in self.record_columns.items():
            latest = np.flatnonzero(times == self._lasts[codes])
            stated = zip(codes[latest].tolist(), map(_as_label, batch[name].take(latest).to_pylist()), strict=True)
            self.records[tag] |= {code: label for code, label in stated if label}

    def _take_units(self, column: pa.Array, codes: Indices) -> None:
        stated = column.is_valid().to_numpy(zero_copy_only=False)
        pairs = pa.table({"code": codes, "unit": column}).filter(stated).group_by(["code", "unit"]).aggregate([])
        for code, unit in zip(pairs["code"].to_pylist(), map(str.strip, pairs["unit"].to_pylist()), strict=True):
            if unit and self.units.setdefault(code, unit).lower() != unit.lower():
                raise InputError(
                    f"The values of {' '.join(list(self.codes.known)[code])} are in {self.units[code]} and also in "
                    f"{unit}. Export them in one unit, or add --sensor-column {self.unit_column!r} to the others."
                )


def pivoted(long: Recording, batches: Spool, census: Census, *, is_guess: bool) -> Recording:
    """The recording ``long``, whose rows are ``batches``, in wide form."""
    keys, values, sensors = census.codes.keys, census.value_columns(), list(census.codes.known)
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"The recording has more than {MAX_SENSORS:,} sensors, which is the limit. Export fewer.")
    if not values:
        raise InputError(f"Beside the sensor column {listed(keys)} there is no column of measurements.")
    remedy = " If that is wrong, give --sensor-column NAME, or none." if is_guess else ""
    long.notes.append(f"Read as long form: {listed(keys)} names the sensor of each row.{remedy}")
    fields = _channels(census, values)
    records = [name for name in census.record_columns.values() if name not in (*keys, *values)]
    if records:
        long.notes.append(
            f"Kept as the meters' records, which --compare with this same file checks: {listed(records)}."
        )
    if others := [n for n in long.schema.names[1:] if n not in (*keys, *values, *records, census.unit_column)]:
        long.notes.append(f"Set aside, as not a sensor's value: {listed(others)}.")
    counts = np.column_stack([census.counts[name][: len(sensors)] for name in values])
    is_nameless = np.array([not any(sensor) for sensor in sensors])
    if lost := int(counts[is_nameless].max(axis=1, initial=0).sum()):
        if 2 * lost > census.rows:
            raise InputError(f"Most rows name no sensor in {listed(keys)}. Fill them in, or give --sensor-column NAME.")
        long.notes.append(f"Skipped {counted(lost, 'row')} without a sensor in {listed(keys)}.")
    used = (counts > 0) & ~is_nameless[:, None]
    if empty := [f.name for f, lacks in zip(fields, (~used & ~is_nameless[:, None]).flat, strict=True) if lacks]:
        long.notes.append(f"Left out, as they have no values: {listed(empty)}.")
    kept = [field for field, is_used in zip(fields, used.flat, strict=True) if is_used]
    schema = named(pa.schema([long.schema.field(0), *kept], long.schema.metadata))[0]
    wide = _aligned(_coded(batches, census, values, used), census, schema, used, long.notes)
    return replace(long, schema=schema, batches=wide, rows=int(counts.max()))


def rows_by_code(codes: Indices, count: int) -> list[Indices]:
    """For each code, the rows that have it."""
    # NumPy sorts 16-bit integers in linear time.
    order = np.argsort(codes.astype(np.uint16) if count <= 2**16 else codes, kind="stable")
    return np.split(order, np.cumsum(np.bincount(codes, minlength=count))[:-1])


def _as_label(value: object) -> str:
    if isinstance(value, float) and (value.is_integer() or np.isnan(value)):
        return "" if np.isnan(value) else f"{value:.0f}"
    return "" if value is None else normalize("NFC", " ".join(str(value).replace("\0", "").split()))


def _channels(census: Census, values: list[str]) -> list[pa.Field]:
    """A field for each sensor and value column, called SITE.QUANTITY where a site has several."""
    sensors, keys = list(census.codes.known), census.codes.keys
    variety = [len({sensor[k] for sensor in sensors if any(sensor)}) for k in range(len(keys))]
    telling = [k for k in range(len(keys)) if variety[k] > 1] or [0]
    inner = [k for k in telling if _QUANTITY_WORDS.intersection(words(keys[k]))]
    if len(inner) in (0, len(telling)):
        inner = [min(reversed(telling), key=variety.__getitem__)] if len(telling) > 1 else []
    kinds: dict[tuple[str, str], str | None] = {}
    records = {tag: census.records[tag] for tag, name in census.record_columns.items() if name not in values}
    fields = []
    for code, sensor in enumerate(sensors):
        site = " ".join(sensor[k] for k in telling if k not in inner)
        for value in map(census.schema.field, values):
            what = " ".join([sensor[k] for k in inner] + [value.name] * (len(values) > 1))
            unit = unit_of(value) or census.units.get(code, "")
            if (role := (what or value.name, unit)) not in kinds:
                kinds[role] = metadata(value, "quantity") or _quantity(*role)
            tags = {b"site": site.encode()} if what or kinds[role] else {}
            tags |= {b"quantity": quantity.encode()} if (quantity := kinds[role]) else {}
            tags |= {tag.encode(): said[code].encode() for tag, said in records.items() if code in said}
            fields.append(with_unit(f"{site} {what}" if what else site, pa.float64(), unit, tags))
    return fields


def _quantity(name: str, unit: str) -> str | None:
    return quantities([with_unit(name, pa.float64(), unit)]).get(name)


def _coded(batches: Spool, census: Census, values: list[str], used: Mask) -> Batches:
    """Rows of time, sensor number, place in the order of measuring, and values."""
    done, direction = 0, -1 if census.descent > 0 else 1
    for batch in filter(len, batches):
        codes, places = census.codes.of(batch), direction * np.arange(done, done := done + batch.num_rows)
        numbers = (as_floats(batch[name]) for name in values)
        coded = pa.record_batch(
            [batch[0], codes.astype(np.int16), places, *numbers], _coded_schema(census, len(values))
        )
        yield coded.filter(used[codes].any(axis=1))


def _coded_schema(census: Census, values: int) -> pa.Schema:
    kinds = [census.schema.types[0], pa.int16(), pa.int64(), *[pa.float64()] * values]
    return pa.schema((str(k), kind) for k, kind in enumerate(kinds))


def _aligned(
    coded: Iterable[pa.RecordBatch], census: Census, schema: pa.Schema, used: Mask, notes: list[str]
) -> Batches:
    names, active = [" ".join(sensor) for sensor in census.codes.known], np.flatnonzero(used.any(axis=1))
    layout = _coded_schema(census, used.shape[1])

    def by_sensor(batch: pa.RecordBatch) -> list[tuple[Matrix, RealArray]]:
        # Rows that share a stamp keep the order of the file.
        batch = batch.take(np.lexsort((batch[2].to_numpy(), times_of(batch))))
        times, values = times_of(batch), np.column_stack([as_floats(column) for column in batch.columns[3:]])
        rows = rows_by_code(batch[1].to_numpy(), len(names))
        return [(times[rows[k]], values[rows[k]][:, used[k]]) for k in active]

    head, batches = peek_stamps(sort_by_time(coded, layout), layout, rows=min(100 * len(active), 200_000))
    paces = [Pace.of(*series) for series in by_sensor(head)]
    aligner = SensorAligner(schema, [(names[k], int(used[k].sum()), p) for k, p in zip(active, paces, strict=True)])
    for batch in batches:
        for sensor, series in enumerate(by_sensor(batch)):
            aligner.add(sensor, *series)
        yield aligner.take(times_of(batch)[-1])
    yield aligner.take(None)
    notes += aligner.notes()
