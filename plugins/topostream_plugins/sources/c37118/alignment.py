"""Gathers the readings of several devices into rows, one for each instant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import median_high

from topostream_plugins.sources.c37118.configuration import NANOSECONDS, nearest_instant
from topostream_plugins.sources.c37118.device import HOLD_SECONDS, Reading
from topostream_plugins.sources.c37118.notes import Notes

GIVE_UP_WAITS = 5
"""A device that has been silent for this many waits is not waited for, so that it delays no alarm."""


@dataclass
class Row:
    """The readings of one instant."""

    time: int
    arrival: float
    readings: dict[int, Reading] = field(default_factory=dict)
    """By the device's index."""


class FrameAligner:
    """Gathers readings into rows.

    A row leaves, in order of time, once every device has reported or ``wait`` seconds after the first did.
    Arrivals are seconds on any one clock that is not the devices' own.
    """

    def __init__(self, labels: Sequence[str], rates: Sequence[Fraction], wait: float, note: Notes) -> None:
        self._labels, self._wait, self._note = list(labels), wait, note
        self._rate = Fraction(math.gcd(*(r.numerator for r in rates)), math.lcm(*(r.denominator for r in rates)))
        if len(set(rates)) > 1:
            note(f"The devices report at different rates; only the {self._rate} instants a second they share are used.")
        self._pending: dict[int, Row] = {}
        """By time, in order of arrival."""
        self._latest: dict[int, tuple[float, int]] = {}
        """The arrival and time of each device's last reading."""
        self._patience = GIVE_UP_WAITS * max(wait, 1 / float(self._rate))
        self._heard: dict[int, float] = {}
        self._holding: set[int] = set()
        self._released = -1
        self._last_taken = self._last_heard = -math.inf

    def join(self, label: str) -> None:
        """Add a device, which gets the next index."""
        self._labels.append(label)

    def hold(self, device: int, arrival: float) -> None:
        """Note that a frame of ``device`` has come, and is held back for a configuration. Rows wait for it."""
        self._holding.add(device)
        self._hear(device, arrival)

    def add(self, device: int, reading: Reading, arrival: float) -> None:
        self._holding.discard(device)
        self._hear(device, arrival)
        time = reading.time
        if time not in self._pending and len(self._labels) > 1:
            time = nearest_instant(time, reading.configuration.rate)
            if time != nearest_instant(time, self._rate):
                return
        self._latest[device] = arrival, time
        if time == self._released or (time < self._released and self._others_flow(arrival)):
            self._note(
                "Some frames of {} are repeated or too late, and are left out; check the clock, or raise c37118.wait.",
                self._labels[device],
            )
            return
        if time < self._released:
            self._note("The time stamps went back, and reading continues from the earlier time.")
            self._released = -1
        self._last_taken = arrival
        if (row := self._pending.get(time)) is None:
            row = self._pending[time] = Row(time, arrival)
        row.readings[device] = reading

    def release(self, now: float) -> list[Row]:
        """The rows that are complete or have waited long enough."""
        overdue = -1
        for row in list(self._pending.values()):
            if now - row.arrival < self._wait + HOLD_SECONDS * any(k not in row.readings for k in self._holding):
                break
            if self._is_ahead(row):
                del self._pending[row.time]
                for device in row.readings:
                    self._note(
                        "Some frames of {} are stamped ahead of the rest; check the clock.", self._labels[device]
                    )
            else:
                overdue = max(overdue, row.time)
        rows = []
        awaited = {device for device, heard in self._heard.items() if now - heard < self._patience}
        self._holding &= awaited
        for time in sorted(self._pending):
            if time > overdue and not self._pending[time].readings.keys() >= awaited:
                break
            rows.append(self._pending.pop(time))
            self._released = time
        return rows

    def _hear(self, device: int, arrival: float) -> None:
        if arrival - self._last_heard >= self._patience:  # After a silence of all, each gets its chance again.
            self._heard = dict.fromkeys(range(len(self._labels)), arrival)
        self._heard[device] = self._last_heard = arrival

    def _others_flow(self, now: float) -> bool:
        """Whether some device keeps up. After a step of their clocks, all are behind the released rows."""
        return len(self._labels) > 1 and (bool(self._pending) or now - self._last_taken <= self._wait)

    def _is_ahead(self, row: Row) -> bool:
        """Whether most devices are still far short of this row. Releasing it would make all of them late."""
        if len(row.readings) == len(self._labels):
            return False
        reached = [time for arrival, time in self._latest.values() if arrival >= row.arrival - self._wait]
        return row.time > median_high(reached or [row.time]) + self._wait * NANOSECONDS
