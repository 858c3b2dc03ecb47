"""Sites: the places where channels are measured. A node of the graph is a site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import ComplexArray, RealArray

_CACHED_CELLS = 1 << 15
_LAG = np.exp(-2j * np.pi / 3)
_LINE_TO_LINE = math.sqrt(3) * np.exp(1j * np.pi / 6)
_OF_POSITIVE = {"A": 1, "B": _LAG, "C": _LAG**2} | {
    pair: _LINE_TO_LINE * _LAG**k for k, pair in enumerate(("AB", "BC", "CA"))
}
"""Each phase of a balanced set, as a multiple of its positive sequence."""
_PREFIXES = {"k": 1e3, "m": 1e-3}


@dataclass(frozen=True)
class Channel:
    """One numeric column, and what it measures as far as its metadata and name tell."""

    name: str
    quantity: str | None = None
    """One of "voltage angle", "voltage magnitude", "current angle", "current magnitude", "frequency", "ROCOF",
    "power", "reactive power", "apparent power", "energy" and "reactive energy"."""
    unit: str | None = None


@dataclass(frozen=True)
class PhasorChannels:
    """The columns that give one voltage or one current as a positive-sequence phasor."""

    name: str
    """Its name for people, such as "bus3.I2"."""
    angles: tuple[Channel, ...]
    """One column, or one for each of three phases."""
    magnitudes: tuple[Channel, ...] = ()
    """The magnitudes that go with the angles. Empty where only angles were recorded."""
    phases: tuple[str, ...] = ("+",)
    """What each angle is of: "+" for the positive sequence, or "A", "B", "C", "AB", "BC" or "CA"."""
    voltage: str | None = None
    """For a current, the `id` of the voltage that its name pairs it with."""
    others: tuple[Channel, ...] = ()
    """Columns of the same voltage or current that are not needed, such as phases beside a positive sequence."""

    @property
    def id(self) -> str:
        """The name of the column that stands for the phasor."""
        return self.angles[0].name

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (*self.angles, *self.magnitudes, *self.others)

    @property
    def per_unit(self) -> bool:
        """Whether the magnitudes are stated to be per unit."""
        return any((channel.unit or "").lower().replace(".", "") == "pu" for channel in self.magnitudes)


@dataclass(frozen=True)
class Site:
    """A bus, a meter or any other place, with the channels that are measured there.

    A station with currents is one site however many voltages it has, since only the data can tell its buses apart.
    """

    id: str
    """The name of the column that stands for the site: its voltage angle, or else its voltage magnitude."""
    label: str
    """Its name for people, such as "bus3"."""
    channels: tuple[Channel, ...]
    voltages: tuple[PhasorChannels, ...] = ()
    """Its voltage phasors. The first is the one that `id` belongs to."""
    currents: tuple[PhasorChannels, ...] = ()
    station: str | None = None
    """The station's name, where the site is one of several voltages of a station that has no currents."""
    stated: bool = False
    """True if the user said which columns belong here, so that no method may split or merge the site."""

    def measuring(self, quantity: str) -> tuple[Channel, ...]:
        """The site's channels of one quantity."""
        return tuple(channel for channel in self.channels if channel.quantity == quantity)


class PhasorReader:
    """Turns raw rows into positive-sequence phasors, in volts and amperes where the units are known.

    Angles with no unit are taken as radians until one exceeds a full turn, and as degrees from then on.

    Args:
        phasors: The voltages and currents to read, from `Site.voltages` and `Site.currents`.

    >>> angle, magnitude = Channel("V.angle", unit="deg"), Channel("V.magnitude", unit="kV")
    >>> reader = PhasorReader([PhasorChannels("V", (angle,), (magnitude,))])
    >>> reader.columns
    ('V.angle', 'V.magnitude')
    >>> reader.read(np.array([[90.0, 2.0]])).round()
    array([[0.+2000.j]])
    """

    def __init__(self, phasors: Sequence[PhasorChannels]) -> None:
        angles = [channel for phasor in phasors for channel in phasor.angles]
        magnitudes = [channel for phasor in phasors for channel in phasor.magnitudes]
        self.columns = tuple(channel.name for channel in (*angles, *magnitudes))
        """The names of the columns that `read` takes, in order."""
        self._radians = np.array([_radians(channel.unit) for channel in angles])
        self._in_degrees = False
        self._sized = np.flatnonzero([bool(phasor.magnitudes) for phasor in phasors for _ in phasor.angles])
        self._scale = np.array([_PREFIXES.get((channel.unit or "-")[0].lower(), 1.0) for channel in magnitudes])
        self._to_positive = np.array([1 / _OF_POSITIVE.get(phase, 1) for each in phasors for phase in each.phases])
        counts = np.array([len(phasor.angles) for phasor in phasors], dtype=np.intp)
        self._first, self._three_phase = np.cumsum(counts) - counts, np.flatnonzero(counts == 3)

    def read(self, rows: RealArray) -> ComplexArray:
        """The phasors, of shape (rows, phasors), from values of shape (rows, `columns`).

        A phasor is NaN where one of its columns is missing, and has magnitude 1 if it has only angles.
        """
        radians = self._radians_of(rows[:, : len(self._radians)])
        phasors = np.empty((len(rows), len(self._first)), dtype=np.complex128)
        at_once = max(_CACHED_CELLS // max(len(self.columns), 1), 1)
        for start in range(0, len(rows), at_once):
            phasors[start : start + at_once] = self._phasors(rows[start : start + at_once], radians)
        return phasors

    def _phasors(self, rows: RealArray, radians: RealArray) -> ComplexArray:
        rows = np.where(np.isfinite(rows), rows, np.nan)
        angles = rows[:, : len(radians)] * radians
        parts = np.empty(angles.shape, dtype=np.complex128)
        parts.real, parts.imag = np.cos(angles), np.sin(angles)
        sized = slice(None) if len(self._sized) == len(self._radians) else self._sized
        parts[:, sized] *= rows[:, len(self._radians) :] * self._scale
        parts *= self._to_positive
        if not len(self._three_phase):
            return parts
        phasors = parts[:, self._first]
        a, b, c = (parts[:, self._first[self._three_phase] + k] for k in range(3))
        # Where the phases turn in the order A, C, B, the sequence that carries the power is the other one.
        usual, swapped = (a + b + c) / 3, (a + b * _LAG**2 + c * _LAG) / 3
        phasors[:, self._three_phase] = np.where(np.abs(swapped) > np.abs(usual), swapped, usual)
        return phasors

    def _radians_of(self, angles: RealArray) -> RealArray:
        """The radians in one unit of each column."""
        unknown = np.isnan(self._radians)
        sizes = np.abs(angles[:, unknown])
        self._in_degrees |= bool(((sizes > 2 * np.pi) & (sizes < np.inf)).any())
        return np.where(unknown, np.pi / 180 if self._in_degrees else 1.0, self._radians)


def _radians(unit: str | None) -> float:
    """The radians in one of this unit, or NaN if it is not known."""
    return {"rad": 1.0, "deg": np.pi / 180, "°": np.pi / 180}.get((unit or "").lower()[:3], np.nan)
