"""The CFG-2 frame, which says how to read a device's data frames."""

import io
import struct
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from topostream_plugins.sources.c37118.frames import LOW_24_BITS, Frame

NAME_BYTES = 16
BITS_PER_WORD = 16
NANOSECONDS = 10**9


class ConfigurationError(ValueError):
    """The frame has a correct CRC, but is no configuration."""


@dataclass(frozen=True)
class Phasor:
    name: str
    is_current: bool
    step: float
    """Volts or amperes for each count of an integer value."""


@dataclass(frozen=True)
class Station:
    """One PMU's block."""

    name: str
    id: int
    polar: bool
    float_phasors: bool
    float_analogs: bool
    float_frequency: bool
    phasors: tuple[Phasor, ...]
    analogs: tuple[str, ...]
    digital_words: int
    nominal_frequency: int

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        """The layout of its block in a data frame."""
        return np.dtype(
            [
                ("status", ">u2"),
                ("phasors", ">f4" if self.float_phasors else ">i2", (len(self.phasors), 2)),
                ("frequency_and_rocof", ">f4" if self.float_frequency else ">i2", (2,)),
                ("analogs", ">f4" if self.float_analogs else ">i2", (len(self.analogs),)),
                ("digitals", ">u2", (self.digital_words,)),
            ]
        )


@dataclass(frozen=True)
class Configuration:
    time_base: int
    stations: tuple[Station, ...]
    rate: Fraction
    """Frames a second."""

    @classmethod
    def decode(cls, body: bytes) -> "Configuration":
        reader = io.BytesIO(body)
        time_base, count = _take(reader, "IH")
        stations = tuple(_take_station(reader) for _ in range(count))
        (rate,) = _take(reader, "h")
        if reader.read(1):
            raise ConfigurationError("it is longer than its counts say")
        if not (time_base & LOW_24_BITS and stations and rate):
            raise ConfigurationError("its TIME_BASE, NUM_PMU or DATA_RATE is zero")
        return cls(time_base & LOW_24_BITS, stations, Fraction(rate) if rate > 0 else Fraction(1, -rate))

    @cached_property
    def offsets(self) -> tuple[int, ...]:
        """Where each station's block starts in a data frame's body, and where the last one ends."""
        return tuple(accumulate((station.dtype.itemsize for station in self.stations), initial=0))

    def fits(self, frame: Frame) -> bool:
        return len(frame.body) == self.offsets[-1]

    def time(self, frame: Frame) -> int:
        """Nanoseconds since 1970. A stamp within one count of a reporting instant means that instant."""
        stamp = frame.second * NANOSECONDS + frame.fraction * NANOSECONDS // self.time_base
        instant = nearest_instant(stamp, self.rate)
        return instant if abs(instant - stamp) * self.time_base < NANOSECONDS else stamp


def nearest_instant(time: int, rate: Fraction) -> int:
    """The nearest time, in nanoseconds, at which a device of this rate reports."""
    frames, span = rate.numerator, rate.denominator * NANOSECONDS
    return (time * frames + span // 2) // span * span // frames


def _take(reader: io.BytesIO, layout: str) -> tuple[Any, ...]:
    try:
        return struct.unpack(f">{layout}", reader.read(struct.calcsize(f">{layout}")))
    except struct.error:
        raise ConfigurationError("it is shorter than its counts say") from None


def _take_name(reader: io.BytesIO) -> str:
    name: bytes = _take(reader, f"{NAME_BYTES}s")[0].partition(b"\0")[0]
    try:
        return name.decode().strip()
    except UnicodeDecodeError:
        return name.decode("latin-1").strip()


def _take_station(reader: io.BytesIO) -> Station:
    name = _take_name(reader)
    station_id, form, n_phasors, n_analogs, n_words = _take(reader, "5H")
    names = [_take_name(reader) for _ in range(n_phasors + n_analogs + BITS_PER_WORD * n_words)]
    units = _take(reader, f"{n_phasors}I")
    # The standard leaves the analogs' scales to the user; they and the digital masks are passed over.
    nominal, _change_count = _take(reader, f"{4 * (n_analogs + n_words)}x2H")
    return Station(
        name=name,
        id=station_id,
        polar=bool(form & 1),
        float_phasors=bool(form & 2),
        float_analogs=bool(form & 4),
        float_frequency=bool(form & 8),
        phasors=tuple(Phasor(names[k], unit >> 24 == 1, (unit & LOW_24_BITS) * 1e-5) for k, unit in enumerate(units)),
        analogs=tuple(names[n_phasors : n_phasors + n_analogs]),
        digital_words=n_words,
        nominal_frequency=50 if nominal & 1 else 60,
    )
