"""What a sequence of numbers looks like: a clock, a row counter, dates written as digits, or a measurement."""

import numpy as np
import pyarrow as pa

from topostream.core.arrays import Matrix, RealArray
from topostream.timestamps.fields import as_text
from topostream.timestamps.text import Spelling
from topostream.timestamps.ticks import clock_seconds
from topostream.timestamps.units import epoch_unit

MIN_STEPS = 8
"""Fewer do not show that a column without a telling name is a clock."""


def counts_rows(numbers: RealArray) -> bool:
    """Whether these are whole numbers that mostly go up by one."""
    numbers = numbers[np.isfinite(numbers)]
    return len(numbers) > 3 and numbers[0] % 1 == 0 and bool(np.mean(np.diff(numbers) == 1) >= 0.8)


def is_epoch(values: RealArray, *, in_order: bool) -> bool:
    """Whether ``values`` are dates that lie close together, and with ``in_order`` mostly go one way."""
    if not len(values) or not epoch_unit(usual := float(np.median(values))):
        return False
    steps = np.diff(values)
    steps = steps[steps != 0]
    if not len(steps):
        return len(values) < 4 * MIN_STEPS or not in_order
    return bool(np.median(np.abs(steps)) < 1e-2 * usual) and (not in_order or mostly_equal(np.sign(steps)))


def runs_steadily(values: RealArray) -> bool:
    """Whether ``values`` advance as a clock does, either way."""
    changes = np.flatnonzero(np.diff(values))
    return len(changes) > 1 and mostly_equal(np.diff(values)[changes]) and mostly_equal(np.diff(changes))


def is_even(values: RealArray, least: int) -> bool:
    """Whether ``values`` advance as rounded stamps do, by steps of two sizes. A channel that climbs has many."""
    changes = np.flatnonzero(np.diff(values))
    steps = np.diff(values)[changes]
    if len(steps) < least or not mostly_equal(np.sign(steps)) or not mostly_equal(np.diff(changes)):
        return False
    _, counts = np.unique(np.round(steps / np.median(steps), 4), return_counts=True)
    is_usual = np.sort(counts)[-2 if len(steps) >= MIN_STEPS else -1 :].sum() >= 0.9 * len(steps)
    # A gauge may rise evenly at first, and then stand still.
    return bool(is_usual and len(values) - changes[-1] <= 2 * np.median(np.diff(changes)) + 2)


def mostly_equal(values: Matrix) -> bool:
    return bool(len(values) and np.isclose(values, np.median(values), rtol=0.2, atol=0).mean() > 0.8)


def is_noise(values: RealArray) -> bool:
    """Whether ``values`` go up and down at random, and crowd as those of a shuffled clock do not."""
    steps = np.diff(values)
    if not 0.25 < np.count_nonzero(steps < 0) / (int(np.count_nonzero(steps)) or 1) < 0.75:
        return False
    low, lower, upper, high = np.quantile(values, [0.02, 0.25, 0.75, 0.98])
    # The middle half of evenly spread values takes 0.52 of this range, and that of normal ones 0.33.
    return bool(upper - lower < 0.42 * (high - low))


def are_compact_dates(values: RealArray) -> bool:
    """Whether these are dates such as 20240131, 2024013110 or 202401311000."""
    if not len(values) or (values % 1).any() or len(f"{values[0]:.0f}") not in (8, 10, 12, 14):
        return False
    # Ten digits are also seconds since 1970, which reach 1900000000 only in 2030.
    if 1e9 <= values[0] < 1.9e9:
        return False
    return not Spelling("digits", zoned=False).read(as_text(pa.array(values)), None).null_count


def clock_form(values: RealArray) -> str | None:
    """The form "hhmm" or "hhmmss", if numbers that leap from 59 to 100 advance more evenly as times of day."""
    form = "hhmm" if values.max(initial=0) <= 2400 and not (values % 1).any() else "hhmmss"
    if (
        not len(values := np.unique(values)) > 3
        or values[0] < 0
        or np.isnan(seconds := clock_seconds(values, form)).any()
    ):
        return None
    leaps = np.diff(values // 100) != 0
    if leaps.all() or not leaps.any():
        return None
    steps = np.diff(seconds)
    return form if np.allclose(np.median(steps[leaps]), np.median(steps[~leaps]), rtol=0.1, atol=0) else None


def steps_like_seconds(values: RealArray) -> bool:
    """Whether the step is a round number or that of a round rate; fractions of a day, 1/24 or 1/1440, are neither."""
    step = np.ptp(values) / max(1, len(np.unique(values)) - 1)
    if step < 1e-4:
        return not step
    is_round_rate = 2 < 1 / step < 1001 and abs(1 / step - 5 * round(0.2 / step)) < 0.01
    return bool(is_round_rate or np.allclose(values, values.round(3), rtol=0, atol=1e-7))
