"""Finds wrapped angles and unwraps them."""

import numpy as np

from topostream.core.arrays import Indices, Mask, RealArray

TURNS = (2 * np.pi, 360.0)


def find_turns(values: RealArray, peak: RealArray, typical: RealArray) -> RealArray:
    """For each channel, the full turn at which it is seen to wrap, or 0.

    ``peak`` and ``typical`` are the channels' largest and usual steps; they only spare most channels the test.
    """
    found = np.zeros(values.shape[1])
    for turn in TURNS:
        for k in np.flatnonzero(~(peak < 0.75 * turn) & (typical < turn / 6)):
            if _wraps(values[np.isfinite(values[:, k]), k], turn):
                found[k] = turn
    return found


def _wraps(series: RealArray, turn: float) -> bool:
    edge = 1.001 * turn
    inside = max((np.abs(series) <= edge / 2, (series >= 0) & (series <= edge)), key=np.count_nonzero)
    if len(series) < 3 or inside.mean() < 0.99:
        return False
    steps = np.abs(np.diff(series[inside])) / turn
    wraps, shortest = steps > 0.75, np.minimum(steps, 1 - steps)
    if wraps.sum() <= np.count_nonzero(np.abs(steps - 0.5) < 0.1):
        return False
    return bool(np.median(shortest[wraps]) <= 5 * np.quantile(shortest, 0.9))


def unwrap(angles: RealArray, turns: RealArray, anchor: RealArray, after_gap: Mask) -> RealArray:
    """Add whole turns so that each channel moves by less than half a turn a row, starting from ``anchor``.

    A grid's angles may spin through many turns together while one of them, or all, cannot be seen. Across a gap or
    missing cells, each therefore takes the turn that keeps it in step with the others.
    A missing cell comes back as the value that the others imply, or NaN before the channel's first.
    """
    if not after_gap.any() and np.isfinite(angles.sum()):
        return _unwrap_unbroken(angles, turns, anchor)
    cycles = np.vstack([anchor, angles]) / turns
    sound = np.isfinite(cycles)
    latest = np.maximum.accumulate(np.where(sound, np.arange(len(cycles))[:, None], 0), axis=0)
    held = np.take_along_axis(cycles, latest, axis=0)
    steps = np.diff(held, axis=0)
    common = np.concatenate([[0.0], np.cumsum(_common_step(steps, sound, latest))])
    expected = np.where(sound[1:] & (~sound[:-1] | after_gap[:, None]), common[1:, None] - common[latest[:-1]], 0)
    added = -np.cumsum(_whole_turns(steps, expected, latest[:-1] == 0), axis=0)
    implied = held[1:] + added + common[1:, None] - common[latest[1:]]
    return np.where(sound[1:], angles + turns * added, turns * implied)


def _unwrap_unbroken(angles: RealArray, turns: RealArray, anchor: RealArray) -> RealArray:
    """The usual case, which works only on the few rows where some angle wraps."""
    steps = np.diff(angles, axis=0)
    rows = np.flatnonzero((np.abs(steps, out=steps) > turns.min() / 2).any(axis=1))
    wraps = np.vstack([angles[0] - anchor, angles[rows + 1] - angles[rows]]) / turns
    added = turns * -np.cumsum(_whole_turns(wraps, 0.0, 0), axis=0)
    unwrapped = np.repeat(added, np.diff([0, *(rows + 1), len(angles)]), axis=0)
    unwrapped += angles
    return unwrapped


def _whole_turns(steps: RealArray, expected: RealArray | float, from_anchor: Mask | int) -> RealArray:
    # A step of more than a turn is no wrap: left alone, it shows as the spike that it is.
    wraps = np.abs(steps) < 1.5
    wraps[from_anchor] = np.isfinite(steps[from_anchor])
    return np.where(wraps, np.rint(steps - expected), 0)


def _common_step(steps: RealArray, sound: Mask, latest: Indices) -> RealArray:
    """Each row's step, in turns, of the channel that was seen most recently before it."""
    witness = np.argmax(np.where(sound[1:] & np.isfinite(steps), latest[:-1], -1), axis=1)
    step = np.nan_to_num(steps[np.arange(len(steps)), witness])
    return np.asarray(step - np.rint(step))
