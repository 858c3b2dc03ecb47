"""Finds wrapped angles and unwraps them."""

import numpy as np

from topostream.conditioning.bad_data.detection import Steps
from topostream.core.arrays import Indices, Mask, RealArray

TURNS = (2 * np.pi, 360.0)
MIN_WRAP = 0.75
"""In turns: the shortest step that counts as a wrap."""
HALF_TURN = (0.4, 0.6)
"""In turns. Noise takes steps of this size more often than longer ones, and a wrapped angle does not."""
MAX_STRAYS = 0.01
"""The share of an angle's values that may lie outside its range, as bad data."""


def find_turns(values: RealArray, steps: Steps, unknown: Mask) -> RealArray:
    """For each ``unknown`` channel, the full turn at which it is seen to wrap; otherwise 0.

    The channels' ``steps`` only spare most of them the test.
    """
    found = np.zeros(values.shape[1])
    for turn in TURNS:
        suspects = unknown & ~(steps.peak < MIN_WRAP * turn) & (steps.typical < turn / 6)
        if suspects.any():
            suspects &= np.isnan(steps.peak) | ~_is_noise(steps.sizes, turn)
        for k in np.flatnonzero(suspects):
            if _wraps(values[np.isfinite(values[:, k]), k], turn):
                found[k] = turn
    return found


def _is_noise(sizes: RealArray, turn: float) -> Mask:
    """The channels that `_wraps` is sure to refuse, having many more steps of half a turn than of a whole one."""
    low, high, wraps = (
        np.add.reduce((sizes > share * turn).view(np.uint8), dtype=np.int16) for share in (*HALF_TURN, MIN_WRAP)
    )
    # Leaving out a stray value takes away two steps, and makes one.
    return np.asarray(low - high - wraps > 3 * MAX_STRAYS * (len(sizes) + 1))


def _wraps(series: RealArray, turn: float) -> bool:
    edge = 1.001 * turn
    inside = max((np.abs(series) <= edge / 2, (series >= 0) & (series <= edge)), key=np.count_nonzero)
    if len(series) < 3 or inside.mean() < 1 - MAX_STRAYS:
        return False
    steps = np.abs(np.diff(series[inside])) / turn
    wraps, shortest = steps > MIN_WRAP, np.minimum(steps, 1 - steps)
    if wraps.sum() <= np.count_nonzero((steps > HALF_TURN[0]) & (steps <= HALF_TURN[1])):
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
