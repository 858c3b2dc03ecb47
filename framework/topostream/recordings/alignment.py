"""Puts sensors with clocks of their own side by side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Indices, Matrix, RealArray
from topostream.core.wording import listed
from topostream.recordings.flow import usual_step

_REACH = 0.75
"""How many steps from a row's time a sample may lie and still belong to it."""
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
            return cls(usual_step(times[starts]))
        steps, counts = np.diff(times[starts]), np.diff(starts)
        stamp_step = float(np.quantile(steps, 0.5, method="lower"))
        # The first stamp, and one before a gap, may have only some of their samples.
        whole = counts[1:][steps[1:] < 1.5 * stamp_step]
        usual = float(np.median(whole := whole if len(whole) else counts))
        is_locked = bool(np.mean(whole == usual) >= _MIN_LOCKED)
        share = usual if is_locked else whole[np.abs(whole - usual) <= max(1, usual / 10)].mean()
        return cls(stamp_step / share, is_coarse=True, is_locked=is_locked, lead=max(0, int(share - counts[0])))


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

    def synchronise(self, rows: Matrix) -> None:
        """Take off a constant offset from ``rows``, once. Near half a step, jitter would else decide each row."""
        if self._offset is not None or not len(rows):
            return
        places, distances = _nearest(rows, self.times)
        lags = (self.times - rows[places])[distances < _REACH * self.step]
        if len(lags) >= 5:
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
            places, distances = _nearest(rows, sensor.times)
            count = int(np.searchsorted(places, ready))
            order = np.lexsort((distances[:count], places[:count]))
            filled, first = np.unique(places[order], return_index=True)
            values = np.full((ready, sensor.values.shape[1]), np.nan, order="F")
            values[filled] = sensor.values[order[first]]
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
            if not self._has_other_rate(sensor):
                sensor.synchronise(rows)
            fresh = np.unique(sensor.times[_nearest(rows, sensor.times)[1] > _REACH * self._step])
            if len(fresh):
                rows = np.union1d(rows, fresh[:: max(1, round(self._step / (sensor.step or np.inf)))])
        return rows


def _nearest(rows: Matrix, times: Matrix) -> tuple[Indices, Matrix]:
    """For each time, the nearest row and how far it is."""
    if not len(rows):
        return np.zeros(len(times), np.intp), np.full(len(times), np.inf)
    after = np.searchsorted(rows, times).clip(max=len(rows) - 1)
    before = (after - 1).clip(min=0)
    places = np.where(np.abs(times - rows[before]) <= np.abs(times - rows[after]), before, after)
    return places, np.abs(times - rows[places])
