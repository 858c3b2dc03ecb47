"""A device's configuration, which says how to read its data frames."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import numpy as np

from topostream_plugins.sources.c37118.frames import Frame, FrameType

NANOSECONDS = 10**9


@dataclass(frozen=True)
class PhasorChannel:
    """One phasor of a station."""

    name: str
    is_current: bool
    step: float
    """Volts or amperes for each count of an integer value."""
    angle_offset: float = 0.0
    """Radians to take off the angle of an integer value."""
    phase: str | None = None
    """A, B or C, or a sequence: +, - or 0. Only CFG-3 tells."""


@dataclass(frozen=True)
class AnalogChannel:
    """One analog value of a station. An integer value is multiplied by ``step``, and ``offset`` is added."""

    name: str
    step: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Station:
    """One PMU's block."""

    name: str
    id: int
    polar: bool
    float_phasors: bool
    float_analogs: bool
    float_frequency: bool
    phasors: tuple[PhasorChannel, ...]
    analogs: tuple[AnalogChannel, ...]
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
class FrameConfiguration:
    """The stations of one stream, and its clock."""

    time_base: int
    stations: tuple[Station, ...]
    rate: Fraction
    """Frames a second."""
    told_by: FrameType = FrameType.CFG2

    @cached_property
    def offsets(self) -> tuple[int, ...]:
        """Where each station's block starts in a data frame's body, and where the last one ends."""
        return tuple(accumulate((station.dtype.itemsize for station in self.stations), initial=0))

    def fits(self, frame: Frame) -> bool:
        return len(frame.body) == self.offsets[-1]

    def restates(self, other: "FrameConfiguration") -> bool:
        """Whether one is the CFG-2 and the other the CFG-3 of the same stream. Their names may differ in length."""
        return (
            self.told_by != other.told_by
            and (self.time_base, self.rate, self.offsets) == (other.time_base, other.rate, other.offsets)
            and all(map(_reads_alike, self.stations, other.stations))
        )

    def time(self, frame: Frame) -> int:
        """A frame's time in nanoseconds since 1970. A stamp within one count of a reporting instant means that one."""
        return _time(frame.second, frame.fraction, self._clock)

    @cached_property
    def _clock(self) -> tuple[int, int, int]:
        return self.time_base, self.rate.numerator, self.rate.denominator


@lru_cache(maxsize=256)  # Hundreds of devices send the same stamp.
def _time(second: int, fraction: int, clock: tuple[int, int, int]) -> int:
    time_base, frames, seconds = clock
    stamp = second * NANOSECONDS + fraction * NANOSECONDS // time_base
    instant = nearest_instant(stamp, Fraction(frames, seconds))
    return instant if abs(instant - stamp) * time_base < NANOSECONDS else stamp


def nearest_instant(time: int, rate: Fraction) -> int:
    """The nearest time, in nanoseconds, at which a device of this rate reports."""
    frames, span = rate.numerator, rate.denominator * NANOSECONDS
    return (time * frames + span // 2) // span * span // frames


def _reads_alike(one: Station, other: Station) -> bool:
    if (one.id, one.polar, one.dtype) != (other.id, other.polar, other.dtype):
        return False
    # CFG-2 rounds a step to 10 microvolts or microamperes, and CFG-3 to a 32-bit float.
    return one.float_phasors or all(
        math.isclose(a.step, b.step, rel_tol=1e-6, abs_tol=1e-5)
        for a, b in zip(one.phasors, other.phasors, strict=True)
    )
