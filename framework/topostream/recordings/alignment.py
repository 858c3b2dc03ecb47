"""Puts sensors with clocks of their own side by side."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Indices, Matrix, RealArray
from topostream.core.wording import listed
from topostream.recordings.flow import usual_step

_REACH = 0.75
"""How many steps from a row's time a sample may lie and still belong to it."""


class _Sensor:
    """The samples that wait for their rows."""

    def __init__(self, name: str, width: int, first_times: Matrix) -> None:
        self.name, self.step = name, usual_step(first_times)
        self.times, self.values = first_times[:0], np.empty((0, width))
        self._repeats = len(first_times) > 2 and np.median(np.diff(first_times)) == 0 < self.step
        self._run = first_times[:0]
        self._offset: float | None = None

    def add(self, times: Matrix, values: RealArray) -> None:
        if self._repeats and len(times):
            # Stamps that are rounded to the second, say, are spread over it, so that each sample gets a row.
            joined = np.maximum.accumulate(np.concatenate([self._run, times]))
            ranks = (np.arange(len(joined)) - np.searchsorted(joined, joined))[len(self._run) :]
            self._run = joined[joined == joined[-1]]
            times = times + (ranks * self.step).astype(times.dtype)
        times = np.concatenate([self.times, times - times.dtype.type(self._offset or 0)])
        order = np.argsort(times, kind="stable")
        self.times, self.values = times[order], np.concatenate([self.values, values])[order]

    def synchronise(self, rows: Matrix) -> None:
        """Take off a constant offset from ``rows``, once. Near half a step, jitter would else decide each row."""
        if self._offset is not None or not len(rows):
            return
        places, distances = _nearest(rows, self.times)
        lags = (self.times - rows[places])[distances < _REACH * self.step]
        if len(lags) >= 5:
            self._offset = np.angle(np.exp(2j * np.pi * lags / self.step).mean()) * self.step / (2 * np.pi)
            self.times = self.times - self.times.dtype.type(self._offset)


class Aligner:
    """Rows come at the rate of the median sensor, and each takes every sensor's nearest sample."""

    def __init__(self, schema: pa.Schema, sensors: Sequence[tuple[str, int, Matrix]]) -> None:
        """Each sensor is a name, a number of columns, and its first times."""
        self._schema = schema
        self._sensors = [_Sensor(*sensor) for sensor in sensors]
        steps = sorted(sensor.step for sensor in self._sensors if sensor.step > 0) or [0.0]
        self._step = steps[len(steps) // 2]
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
