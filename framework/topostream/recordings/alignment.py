"""Puts sensors with clocks of their own side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Indices, Matrix, RealArray
from topostream.core.wording import listed
from topostream.plugin_api.stages import Recording
from topostream.recordings.flow import Batches, is_timed, times_of, usual_step, values_of

_ALIGNED_CELLS = 1 << 19
_REACH = 0.75
"""How many steps from a row's time a sample may lie and still belong to it."""
_MIN_LAGS = 5
"""How many samples show a clock's offset."""
_MIN_SHARED = 0.25
"""Share of samples that repeat a stamp. Fewer are slips, or the hour that a clock change repeats."""
_MIN_LOCKED = 0.8
"""Share of coarse stamps with the usual number of samples, for a sensor that is locked to the clock."""


@dataclass(frozen=True)
class Pace:
    """How a sensor's samples follow each other. Its stamps may be so coarse that several samples share each."""

    step: float = 0.0
    """From one sample to the next; 0 if it is unknown."""
    is_coarse: bool = False
    is_locked: bool = True
    """Whether nearly every coarse stamp has the same number of samples, so that its first is at the stamp."""
    lead: int = 0
    """How many samples of the first coarse stamp came before the recording began."""

    @classmethod
    def of(cls, times: Matrix, values: RealArray) -> "Pace":
        """From a sensor's first samples, in order."""
        repeats = np.diff(times) == 0
        differing = repeats & (np.nan_to_num(values[1:]) != np.nan_to_num(values[:-1])).any(axis=1)
        starts = np.flatnonzero(np.concatenate([[True], ~repeats]))[: len(times)]
        # Rows that an export holds twice share a stamp too, and also their values.
        if len(starts) < 2 or repeats.mean() < _MIN_SHARED or differing.sum() < repeats.sum() / 10:
            return cls(_shortest_usual_step(times[starts]))
        steps, counts = np.diff(times[starts]), np.diff(starts)
        stamp_step = float(np.quantile(steps, 0.5, method="lower"))
        # The first stamp, and one before a gap, may have only some of their samples.
        whole = counts[1:][steps[1:] < 1.5 * stamp_step]
        usual = float(np.median(whole := whole if len(whole) else counts))
        is_locked = bool(np.mean(whole == usual) >= _MIN_LOCKED)
        share = usual if is_locked else whole[np.abs(whole - usual) <= max(1, usual / 10)].mean()
        return cls(stamp_step / share, is_coarse=True, is_locked=is_locked, lead=max(0, int(share - counts[0])))


def _shortest_usual_step(times: Matrix) -> float:
    """The median step, or a shorter one of which the others are multiples, as when many samples are lost."""
    usual, steps = usual_step(times), np.diff(times)
    short = float(np.quantile(steps, 0.05, method="lower")) if len(steps) else 0.0
    is_base = 0 < short < 0.75 * usual and np.mean(np.abs(steps / short - np.rint(steps / short)) < 0.1) > 0.9
    return short if is_base else usual


class _Sensor:
    """The samples that wait for their rows."""

    def __init__(self, name: str, width: int, pace: Pace, kind: type[np.generic]) -> None:
        self.name, self.pace, self.step = name, pace, pace.step
        self.times: Matrix = np.empty(0, kind)
        self.values: RealArray = np.empty((0, width))
        self._last: tuple[float, float] | None = None
        """The latest coarse stamp, and how long after it the next sample is due."""
        self._offset: float | None = None

    def add(self, times: Matrix, values: RealArray) -> None:
        if self.pace.is_coarse and len(times):
            times = self._spread(times)
        times = np.concatenate([self.times, times - times.dtype.type(self._offset or 0)])
        order = np.argsort(times, kind="stable")
        self.times, self.values = times[order], np.concatenate([self.values, values])[order]

    def _spread(self, stamps: Matrix) -> Matrix:
        """A time of its own for each sample that shares a stamp, so that each gets a row."""
        starts = np.flatnonzero(np.concatenate([[True], np.diff(stamps) != 0]))
        counts, firsts = np.diff(starts, append=len(stamps)), np.zeros(len(starts))
        last, due = self._last or (stamps[0], self.pace.lead * self.step)
        for k, (stamp, count) in enumerate(zip(stamps[starts].tolist(), counts.tolist(), strict=True)):
            due -= stamp - last
            # A free-running sensor has a sample more or less in some stamps, and its series runs on through them.
            if stamp != last and (self.pace.is_locked or abs(due) > 1.01 * self.step):
                due = 0.0
            firsts[k], last, due = due, stamp, due + count * self.step
        self._last = last, due
        delays = np.repeat(firsts, counts) + (np.arange(len(stamps)) - np.repeat(starts, counts)) * self.step
        return np.asarray(stamps + (delays.round() if stamps.dtype.kind == "i" else delays).astype(stamps.dtype))

    def keep_clock(self) -> None:
        """Note that the samples are at the rows' own times, so that no offset is taken off later."""
        if self._offset is None and len(self.times) >= _MIN_LAGS:
            self._offset = 0.0

    def synchronise(self, rows: Matrix) -> None:
        """Take off a constant offset from ``rows``, once. Near half a step, jitter would else decide each row."""
        if self._offset is not None or not len(rows):
            return
        places, distances = _nearest(rows, self.times)
        lags = (self.times - rows[places])[distances < _REACH * self.step]
        if len(lags) >= _MIN_LAGS:
            self._offset = np.angle(np.exp(2j * np.pi * lags / self.step).mean()) * self.step / (2 * np.pi)
            self.times = self.times - self.times.dtype.type(self._offset)


class SensorAligner:
    """Makes rows of the samples of several sensors.

    Rows come at the rate of the median sensor, and each takes every sensor's nearest sample.
    """

    def __init__(self, schema: pa.Schema, sensors: Sequence[tuple[str, int, Pace]]) -> None:
        """Each sensor is a name, a number of columns, and its pace."""
        self._schema = schema
        paces = sorted((pace for _, _, pace in sensors if pace.step > 0), key=lambda pace: pace.step) or [Pace()]
        usual, kind = (
            replace(paces[len(paces) // 2], lead=0),
            np.float64 if schema.types[0] == pa.float64() else np.int64,
        )
        self._sensors = [_Sensor(name, width, pace if pace.step else usual, kind) for name, width, pace in sensors]
        self._step = usual.step
        self._unused = dict.fromkeys((sensor.name for sensor in self._sensors), 0)

    def add(self, sensor: int, times: Matrix, values: RealArray) -> None:
        self._sensors[sensor].add(times, values)

    def waiting(self, sensor: int) -> int:
        return len(self._sensors[sensor].times)

    def take(self, horizon: float | None) -> pa.RecordBatch:
        """The rows that no sample from ``horizon`` on can change; None takes all."""
        rows = self._row_times()
        ready = len(rows) if horizon is None else int(np.searchsorted(rows, horizon - 3 * self._step - 1e-9))
        columns = [pa.array(rows[:ready], self._schema.types[0])]
        for sensor in self._sensors:
            count, filled, nearest = _placed(rows, ready, sensor.times)
            values = np.full((ready, sensor.values.shape[1]), np.nan, order="F")
            values[filled] = sensor.values[nearest]
            columns += [pa.array(column, from_pandas=True) for column in values.T]
            self._unused[sensor.name] += count - len(filled)
            sensor.times, sensor.values = sensor.times[count:], sensor.values[count:]
        return pa.record_batch(columns, self._schema)

    def notes(self) -> list[str]:
        """Once all rows are taken."""
        notes = []
        if coarse := [sensor.name for sensor in self._sensors if sensor.pace.is_coarse]:
            notes.append(
                f"Several samples of {listed(coarse)} share each stamp, and were spread evenly in the order of their "
                "rows. If another column tells them apart, add it to --time-column or --sensor-column."
            )
        if crowded := [name for name, count in self._unused.items() if count]:
            notes.append(
                f"{sum(self._unused.values()):,} samples of {listed(crowded)} repeat a time or come faster than the "
                "rows; the nearest to each row was kept."
            )
        if slow := [sensor.name for sensor in self._sensors if sensor.step > 1.4 * self._step]:
            notes.append(f"The samples of {listed(slow)} come slower than the rows, and leave cells empty.")
        return notes

    def _has_other_rate(self, sensor: _Sensor) -> bool:
        return abs(sensor.step - self._step) > 0.2 * self._step

    def _row_times(self) -> Matrix:
        leader, *others = sorted(self._sensors, key=self._has_other_rate)
        rows = np.unique(leader.times)
        for sensor in others:
            if _places_among(rows, sensor.times) is not None:
                sensor.keep_clock()
                continue
            if not self._has_other_rate(sensor):
                sensor.synchronise(rows)
            fresh = np.unique(sensor.times[_nearest(rows, sensor.times)[1] > _REACH * self._step])
            if len(fresh):
                rows = np.union1d(rows, fresh[:: max(1, round(self._step / (sensor.step or np.inf)))])
        return rows


def side_by_side(
    recordings: Sequence[Recording], names: Sequence[str], paces: Sequence[Pace], schema: pa.Schema, notes: list[str]
) -> Batches:
    """The rows of ``schema``, whose channels are those of ``recordings``. Without a time, rows match by number."""
    timed, rows = is_timed(schema), max(64, _ALIGNED_CELLS // len(schema))
    sensors = list(zip(names, (len(recording.schema) - timed for recording in recordings), paces, strict=True))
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


def interleaved(recording: Recording, head: pa.RecordBatch) -> Recording:
    """The recording with its rows merged, if its channels take turns in them, as in a historian's export by event."""
    if not is_timed(head.schema) or head.num_rows < 8 or any(2 * c.null_count < 0.9 * len(c) for c in head.columns[1:]):
        return recording
    values, times = values_of(head), times_of(head)
    filled = [np.flatnonzero(~np.isnan(column)) for column in values.T]
    takes_turns = all(np.median(np.diff(rows)) > 1 for rows in filled if len(rows) > 1)
    if not takes_turns or np.isnan(values).all(axis=1).mean() > 0.1:
        return recording
    recording.notes.append("The channels have rows of their own, which were aligned on time.")
    schema = pa.schema(
        [head.schema.field(0), *(f.with_type(pa.float64()) for f in list(head.schema)[1:])], head.schema.metadata
    )
    paces = [Pace.of(times[rows], values[rows, k : k + 1]) for k, rows in enumerate(filled)]
    aligner = SensorAligner(schema, [(name, 1, pace) for name, pace in zip(schema.names[1:], paces, strict=True)])

    def batches() -> Batches:
        for batch in filter(len, recording):
            for k, column in enumerate(values_of(batch).T):
                aligner.add(k, times_of(batch)[present := ~np.isnan(column)], column[present, None])
            yield aligner.take(times_of(batch)[-1])
        yield aligner.take(None)
        recording.notes += aligner.notes()

    return replace(recording, schema=schema, batches=batches(), rows=None)


def _pieces(recording: Recording, rows: int) -> Iterator[tuple[Matrix, Matrix]]:
    """Times and values. Without a time column, the row's number stands in."""
    count = 0
    for batch in recording:
        for start in range(0, batch.num_rows, rows):
            piece = batch.slice(start, rows)
            times = times_of(piece) if is_timed(batch.schema) else count + np.arange(piece.num_rows, dtype=float)
            count += piece.num_rows
            yield times, values_of(piece)


def _places_among(rows: Matrix, times: Matrix) -> Indices | None:
    """The row of each time, if each is exactly that of a row, as is usual."""
    places = rows.searchsorted(times)
    return places if not len(times) or (places[-1] < len(rows) and (rows[places] == times).all()) else None


def _placed(rows: Matrix, ready: int, times: Matrix) -> tuple[int, Indices, Indices]:
    """How many samples belong to the first ``ready`` rows, which of those rows get one, and which sample each gets."""
    places = _places_among(rows, times)
    if places is not None and (places[1:] > places[:-1]).all():
        count = int(places.searchsorted(ready))
        return count, places[:count], np.arange(count)
    places, distances = _nearest(rows, times)
    count = int(np.searchsorted(places, ready))
    order = np.lexsort((distances[:count], places[:count]))
    filled, first = np.unique(places[order], return_index=True)
    return count, filled, order[first]


def _nearest(rows: Matrix, times: Matrix) -> tuple[Indices, Matrix]:
    """For each time, the nearest row and how far it is."""
    if not len(rows):
        return np.zeros(len(times), np.intp), np.full(len(times), np.inf)
    after = np.searchsorted(rows, times).clip(max=len(rows) - 1)
    before = (after - 1).clip(min=0)
    places = np.where(np.abs(times - rows[before]) <= np.abs(times - rows[after]), before, after)
    return places, np.abs(times - rows[places])
