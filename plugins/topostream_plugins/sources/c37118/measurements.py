"""The channels of stations, and their values in data frames."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostream import Indices, Mask, RealArray
from topostream_plugins.sources.c37118.configuration import Station

Quantity = Literal[
    "voltage_angle",
    "voltage_magnitude",
    "current_angle",
    "current_magnitude",
    "frequency",
    "rocof",
    "analog",
    "digital",
    "status",
]
Words = NDArray[np.uint16]
"""The bodies of data frames as 16-bit words, of shape (frames, words)."""

ABSENT_INTEGER = -0x8000
_GROUPS = ("angle", "magnitude", "frequency", "rocof", "analog", "digital", "status")
"""The order in which `BlockDecoder` works out the values."""


class StationChannel(NamedTuple):
    """One number that a station reports."""

    name: str
    quantity: Quantity
    unit: str = ""
    phase: str | None = None


def channels(station: Station) -> list[StationChannel]:
    """The station's channels, in the order of its columns."""
    angles, magnitudes = [], []
    for number, phasor in enumerate(station.phasors, start=1):
        name = phasor.name or f"phasor{number}"
        if phasor.is_current:
            angles.append(StationChannel(f"{name}.angle", "current_angle", "deg", phasor.phase))
            magnitudes.append(StationChannel(f"{name}.magnitude", "current_magnitude", "A", phasor.phase))
        else:
            angles.append(StationChannel(f"{name}.angle", "voltage_angle", "deg", phasor.phase))
            magnitudes.append(StationChannel(f"{name}.magnitude", "voltage_magnitude", "V", phasor.phase))
    return [
        *angles,
        *magnitudes,
        StationChannel("frequency", "frequency", "Hz"),
        StationChannel("rocof", "rocof", "Hz/s"),
        *(StationChannel(analog.name or f"analog{k + 1}", "analog") for k, analog in enumerate(station.analogs)),
        *(StationChannel(f"digital{k + 1}", "digital") for k in range(station.digital_words)),
        StationChannel("status", "status"),
    ]


class BlockDecoder:
    """Reads the blocks of ``stations``, laid end to end, all at once: its cost hardly depends on their number."""

    def __init__(self, stations: Sequence[Station]) -> None:
        starts = list(accumulate((station.dtype.itemsize // 2 for station in stations), initial=0))
        self._status = np.array(starts[:-1])
        self._pairs, self._frequencies, self._analogs, self._digitals = (
            _Field.of(stations, starts, name) for name in ("phasors", "frequency_and_rocof", "analogs", "digitals")
        )
        phasors = [(station, phasor) for station in stations for phasor in station.phasors]
        self._polar = np.array([station.polar for station, _ in phasors], bool)
        # Floats come scaled, whatever the configuration says.
        self._phasor_steps = np.array([1.0 if s.float_phasors else phasor.step for s, phasor in phasors])
        self._angle_steps = np.array([1.0 if s.float_phasors else 1e-4 for s, _ in phasors])
        self._angle_offsets = np.array([0.0 if s.float_phasors else phasor.angle_offset for s, phasor in phasors])
        scales = [(1.0, 0.0) if s.float_analogs else (a.step, a.offset) for s in stations for a in s.analogs]
        self._analog_steps, self._analog_offsets = np.reshape(scales, (-1, 2)).T
        self._frequency_counts = np.ravel([(1, 1) if s.float_frequency else (1000, 100) for s in stations])
        self._nominal = np.ravel([(0 if s.float_frequency else s.nominal_frequency, 0) for s in stations])
        groups = [_GROUPS.index(channel.quantity.rpartition("_")[2]) for s in stations for channel in channels(s)]
        self._positions = np.argsort(np.argsort(groups, kind="stable"))

    def status(self, words: Words) -> Words:
        """The STAT words, of shape (frames, stations)."""
        return words[:, self._status]

    @np.errstate(invalid="ignore")  # A device may send signalling NaNs.
    def values(self, words: Words, chosen: Indices) -> RealArray:
        """Shape (frames, chosen), with NaN for what is marked absent. ``chosen`` counts through all the `channels`."""
        rates = self._frequencies.numbers(words) / self._frequency_counts + self._nominal
        analogs = self._analogs.numbers(words) * self._analog_steps + self._analog_offsets
        unscaled = words[:, self._digitals.positions], self.status(words)
        grouped = np.hstack([*self._phasors(words), rates[:, ::2], rates[:, 1::2], analogs, *unscaled])
        return grouped[:, self._positions[chosen]]

    def _phasors(self, words: Words) -> tuple[RealArray, RealArray]:
        """Angles in degrees, and magnitudes."""
        pairs = self._pairs.numbers(words)
        first, second = pairs[:, ::2], pairs[:, 1::2]
        # An integer magnitude is unsigned, and has no mark for absence.
        lengths = np.where(self._pairs.floats[::2], first, words[:, self._pairs.positions[::2]])
        magnitudes = np.where(self._polar, lengths, np.hypot(first, second)) * self._phasor_steps
        angles = np.where(self._polar, second * self._angle_steps, np.arctan2(second, first)) - self._angle_offsets
        absent = ~np.isfinite(angles + magnitudes)
        return np.where(absent, np.nan, np.degrees(angles)), np.where(absent, np.nan, magnitudes)


class _Field(NamedTuple):
    """The numbers of one field of every station: the word at which each starts, and whether it is a float."""

    positions: Indices
    floats: Mask

    @classmethod
    def of(cls, stations: Sequence[Station], starts: Sequence[int], name: str) -> "_Field":
        positions: list[int] = []
        floats: list[bool] = []
        for station, start in zip(stations, starts, strict=False):
            fields: Any = station.dtype.fields
            kind, offset = fields[name]
            own = range(start + offset // 2, start + (offset + kind.itemsize) // 2, kind.base.itemsize // 2)
            positions += own
            floats += [kind.base.kind == "f"] * len(own)
        return cls(np.array(positions, np.intp), np.array(floats, bool))

    def numbers(self, words: Words) -> RealArray:
        high, low = words[:, self.positions], words[:, self.positions + self.floats]
        integers, floats = high.view(np.int16), (high.astype(np.uint32) << 16 | low).view(np.float32)
        present = np.where(self.floats, np.isfinite(floats), integers != ABSENT_INTEGER)
        return np.where(present, np.where(self.floats, floats.astype(float), integers), np.nan)
