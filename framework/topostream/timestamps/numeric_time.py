"""Reads time from numbers: seconds, epochs and day numbers."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from topostream.core.arrays import RealArray
from topostream.timestamps.epochs import DAY, DOTNET_EPOCH, NANOSECONDS, SECOND, is_epoch
from topostream.timestamps.ticks import as_floats

_DAY_ZERO = {"serial": 25_569, "datenum": 719_529}
"""The number that spreadsheets and MATLAB give to 1 January 1970."""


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
    return unit in _DAY_ZERO or is_epoch(float(np.median(values)), unit)


def to_seconds(column: pa.Array, unit: str) -> pa.Array:
    values, per_unit = as_floats(column), NANOSECONDS[unit]
    seconds = values / (SECOND // per_unit) if per_unit < SECOND else values * (per_unit // SECOND)
    return pa.array(seconds, mask=~np.isfinite(seconds))


def to_nanoseconds(column: pa.Array, unit: str) -> pa.Array:
    if unit == "ticks":
        column = pc.subtract(column, DOTNET_EPOCH if pa.types.is_integer(column.type) else float(DOTNET_EPOCH))
    values = as_floats(column) - _DAY_ZERO.get(unit, 0)
    per_unit = DAY if unit in _DAY_ZERO else NANOSECONDS[unit]
    unusable = ~(np.abs(values) * per_unit < 9e18)
    if pa.types.is_integer(column.type) and unit not in _DAY_ZERO:
        return pa.array(column.fill_null(0).to_numpy().astype(np.int64) * per_unit, mask=unusable)
    fraction, whole = np.modf(np.where(unusable, 0, values))
    # A float holds an epoch to a microsecond, and a day number to some ten; finer digits are noise.
    grain = 100_000 if unit in _DAY_ZERO else 1000
    ticks = whole.astype(np.int64) * per_unit + np.round(fraction * per_unit / grain).astype(np.int64) * grain
    return pa.array(ticks, mask=unusable)
