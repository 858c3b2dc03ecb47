"""A station's channels, and their values in data frames."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostream import RealArray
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
Blocks = NDArray[Any]
"""A station's part of several data frames, with the station's ``dtype``."""

# Bits of the STAT word.
DATA_ERROR = 0xC000
UNSYNCHRONISED = 0x3000
"""The clock has lost its lock, or a concentrator has stamped the data by arrival."""
CONFIGURATION_CHANGE = 0x0400

ABSENT_INTEGER = -0x8000


class Channel(NamedTuple):
    name: str
    quantity: Quantity
    unit: str = ""


def channels(station: Station) -> list[Channel]:
    """In the order of the columns of `values`."""
    angles, magnitudes = [], []
    for number, phasor in enumerate(station.phasors, start=1):
        name, current = phasor.name or f"phasor{number}", phasor.is_current
        angles.append(Channel(f"{name}.angle", "current_angle" if current else "voltage_angle", "deg"))
        magnitudes.append(
            Channel(f"{name}.magnitude", "current_magnitude" if current else "voltage_magnitude", "VA"[current])
        )
    return [
        *angles,
        *magnitudes,
        Channel("frequency", "frequency", "Hz"),
        Channel("rocof", "rocof", "Hz/s"),
        *(Channel(name or f"analog{number}", "analog") for number, name in enumerate(station.analogs, start=1)),
        *(Channel(f"digital{number + 1}", "digital") for number in range(station.digital_words)),
        Channel("status", "status"),
    ]


@np.errstate(invalid="ignore")  # A device may send signalling NaNs.
def values(station: Station, blocks: Blocks, *, unsynchronised: bool) -> RealArray:
    """Shape (frames, channels), with NaN for what is absent or flagged. ``unsynchronised`` keeps such angles."""
    angles, magnitudes = _phasors(station, blocks["phasors"])
    frequency_and_rocof = _numbers(blocks["frequency_and_rocof"])
    if not station.float_frequency:
        frequency_and_rocof = frequency_and_rocof / (1000, 100) + (station.nominal_frequency, 0)
    status = blocks["status"]
    if not unsynchronised:
        angles[status & UNSYNCHRONISED != 0] = np.nan
    measured = np.hstack([angles, magnitudes, frequency_and_rocof, _numbers(blocks["analogs"]), blocks["digitals"]])
    measured[status & DATA_ERROR != 0] = np.nan
    return np.column_stack([measured, status])


def _phasors(station: Station, pairs: NDArray[Any]) -> tuple[RealArray, RealArray]:
    """Angles in degrees, and magnitudes."""
    first, second = _numbers(pairs[..., 0]), _numbers(pairs[..., 1])
    if not station.polar:
        angles, magnitudes = np.arctan2(second, first), np.hypot(first, second)
    elif station.float_phasors:
        angles, magnitudes = second, first
    else:
        angles, magnitudes = second * 1e-4, pairs[..., 0].astype(np.uint16).astype(float)
    if not station.float_phasors:
        magnitudes = magnitudes * [phasor.step for phasor in station.phasors]
    absent = np.isnan(angles + magnitudes)
    return np.where(absent, np.nan, np.degrees(angles)), np.where(absent, np.nan, magnitudes)


def _numbers(raw: NDArray[Any]) -> RealArray:
    present = np.isfinite(raw) if raw.dtype.kind == "f" else raw != ABSENT_INTEGER
    return np.where(present, raw.astype(float), np.nan)
