"""Gathers the readings of several devices into rows, one for each instant."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import median_high

from topostream_plugins.sources.c37118.configuration import NANOSECONDS, nearest_instant
from topostream_plugins.sources.c37118.device import Note, Reading


@dataclass
class Row:
    time: int
    arrival: float
    readings: dict[int, Reading] = field(default_factory=dict)
    """By the device's index."""


class Aligner:
    """A row leaves, in order of time, once every device has reported or ``wait`` seconds after the first did.

    Arrivals are seconds on any one clock that is not the devices' own.
    """

    def __init__(self, labels: Sequence[str], rates: Sequence[Fraction], wait: float, note: Note) -> None:
        self._labels, self._wait, self._note = labels, wait, note
        self._rate = Fraction(math.gcd(*(r.numerator for r in rates)), math.lcm(*(r.denominator for r in rates)))
        if len(set(rates)) > 1:
            note(f"The devices report at different rates; only the {self._rate} instants a second they share are used.")
        self._pending: dict[int, Row] = {}
        """By time, in order of arrival."""
        self._latest: dict[int, tuple[float, int]] = {}
        """The arrival and time of each device's last reading."""
        self._released = -1
        self._last_taken = -math.inf

    def add(self, device: int, reading: Reading, arrival: float) -> None:
        time = reading.configuration.time(reading.frame)
        if len(self._labels) > 1:
            time = nearest_instant(time, reading.configuration.rate)
            if time != nearest_instant(time, self._rate):
                return
        self._latest[device] = arrival, time
        if time == self._released or (time < self._released and self._others_flow(arrival)):
            self._note(
                f"Some frames of {self._labels[device]} are repeated or too late, and are left out; "
                "check its clock, or raise c37118.wait."
            )
            return
        if time < self._released:
            self._note("The time stamps went back, and reading continues from the earlier time.")
            self._released = -1
        self._last_taken = arrival
        self._pending.setdefault(time, Row(time, arrival)).readings[device] = reading

    def release(self, now: float) -> list[Row]:
        """The rows that are complete or have waited long enough."""
        overdue = -1
        for row in list(self._pending.values()):
            if now - row.arrival < self._wait:
                break
            if self._is_ahead(row):
                del self._pending[row.time]
                for device in row.readings:
                    self._note(f"Some frames of {self._labels[device]} are stamped ahead of the rest; check its clock.")
            else:
                overdue = max(overdue, row.time)
        rows = []
        for time in sorted(self._pending):
            if time > overdue and len(self._pending[time].readings) < len(self._labels):
                break
            rows.append(self._pending.pop(time))
            self._released = time
        return rows

    def _others_flow(self, now: float) -> bool:
        """False when every device is behind the released rows, as after a step of their clocks."""
        return len(self._labels) > 1 and (bool(self._pending) or now - self._last_taken <= self._wait)

    def _is_ahead(self, row: Row) -> bool:
        """Whether most devices are still far short of this row. Releasing it would make all of them late."""
        if len(row.readings) == len(self._labels):
            return False
        reached = [time for arrival, time in self._latest.values() if arrival >= row.arrival - self._wait]
        return row.time > median_high(reached or [row.time]) + self._wait * NANOSECONDS
