"""Reads time from numbers: seconds, epochs and day numbers."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.arrays import RealArray
from topostream.conditioning.stamps import as_floats
from topostream.recordings.stamps import DAY, HOUR, SECOND

_UNITS = {
    "ns": (1, r"ns|nsec|nanos(econds?)?"),
    "ticks": (100, r"\.net ticks"),
    "us": (1000, r"[uµμ]s|usec|micros(econds?)?"),
    "ms": (10**6, r"ms|msec|millis(econds?)?"),
    "s": (SECOND, r"s|secs?|seconds?"),
    "min": (60 * SECOND, r"mins?|minutes?"),
    "h": (HOUR, r"h|hrs?|hours?"),
    "d": (DAY, r"d|days?"),
}
_DAY_ZERO = {"serial": 25_569, "datenum": 719_529}
"""The number that spreadsheets and MATLAB give to 1 January 1970."""
_TICKS_AT_EPOCH = 621_355_968_000_000_000
""".NET, and so openPDC, counts 100 ns from the year 1."""
_EARLIEST_EPOCH = 1e8
"""In seconds: 1973. Less is taken as a time since the recording began."""


def stated_unit(candidates: list[str]) -> str | None:
    for word in candidates:
        for unit, (_, spellings) in _UNITS.items():
            if re.fullmatch(spellings, word, re.I):
                return unit
    return None


def epoch_unit(values: RealArray) -> str | None:
    """The unit in which ``values`` would be dates between 1973 and 2160."""
    typical = np.median(values)
    return next((u for u in ("s", "ms", "us", "ns") if _EARLIEST_EPOCH <= typical * _UNITS[u][0] / SECOND < 6e9), None)


def are_dotnet_ticks(values: RealArray) -> bool:
    """Ticks from 2000 to 2060. As nanoseconds they would fall in the first half of 1990."""
    return bool(9.4e15 < np.median(values) - _TICKS_AT_EPOCH < 2.9e16)


def day_numbering(values: RealArray) -> str | None:
    """The numbering in which ``values`` would be dates between 1950 and 2070."""
    return next((name for name, zero in _DAY_ZERO.items() if -7305 <= np.median(values) - zero < 36_525), None)


def steps_like_seconds(values: RealArray) -> bool:
    """Whether the step is a round number or that of a round rate; fractions of a day, 1/24 or 1/1440, are neither."""
    step = abs(values[-1] - values[0]) / max(1, len(np.unique(values)) - 1)
    if step < 1e-4:
        return not step
    is_round_rate = 2 < 1 / step < 1001 and abs(1 / step - 5 * round(0.2 / step)) < 0.01
    return bool(is_round_rate or np.allclose(values, values.round(3), rtol=0, atol=1e-7))


def is_absolute(values: RealArray, unit: str) -> bool:
    if unit in _DAY_ZERO:
        return True
    seconds = _UNITS[unit][0] / SECOND
    return seconds <= 1 and float(np.median(values)) * seconds >= _EARLIEST_EPOCH


def to_seconds(column: pa.Array, unit: str) -> pa.Array:
    values, per_unit = as_floats(column), _UNITS[unit][0]
    seconds = values / (SECOND // per_unit) if per_unit < SECOND else values * (per_unit // SECOND)
    return pa.array(seconds, mask=~np.isfinite(seconds))


def to_nanoseconds(column: pa.Array, unit: str) -> pa.Array:
    if unit == "ticks":
        column = pc.subtract(column, _TICKS_AT_EPOCH if pa.types.is_integer(column.type) else float(_TICKS_AT_EPOCH))
    values = as_floats(column) - _DAY_ZERO.get(unit, 0)
    per_unit = DAY if unit in _DAY_ZERO else _UNITS[unit][0]
    unusable = ~(np.abs(values) * per_unit < 9e18)
    if pa.types.is_integer(column.type) and unit not in _DAY_ZERO:
        return pa.array(column.fill_null(0).to_numpy().astype(np.int64) * per_unit, mask=unusable)
    fraction, whole = np.modf(np.where(unusable, 0, values))
    # A float holds an epoch to a microsecond, and a day number to some ten; finer digits are noise.
    grain = 100_000 if unit in _DAY_ZERO else 1000
    ticks = whole.astype(np.int64) * per_unit + np.round(fraction * per_unit / grain).astype(np.int64) * grain
    return pa.array(ticks, mask=unusable)
