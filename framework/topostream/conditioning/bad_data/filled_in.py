"""Finds values that a historian or a script made up: straight lines across a gap, and readings held for some rows."""

import numpy as np

from topostream.conditioning.bad_data.detection import run_lengths
from topostream.core.arrays import Mask, RealArray

MIN_LINE = 24
"""Rows in a straight line. A first look at every eighth row finds all of 32 or more, and some shorter ones."""
PRECISION = 3e-7
"""Of a channel's largest value. A line that was stored in single precision is straight to this."""
MAX_CHANCE = 0.2
"""Where more of the other rows lie in line with their neighbours, rounding or resampling is the cause."""
MAX_IN_LINES = 0.8
"""A channel with more of its rows in lines is a counter, or was resampled from a slower rate."""
MIN_UPDATES = 16
REGULAR = 0.8
"""The share of a held channel's runs that have its usual length, or one row more. Rounding gives all lengths."""


def interpolated(values: RealArray) -> Mask | None:
    """The cells within sloping straight lines, or None if there are none."""
    if len(some := values[:: MIN_LINE // 3]) < 4:
        return None
    with np.errstate(invalid="ignore", over="ignore"):
        tolerances = PRECISION * np.fmax.reduce(np.abs(some))
        straight = _straight(some, tolerances)
        suspects = np.flatnonzero((straight[1:] & straight[:-1]).any(axis=0))
        lines = {k: _within_lines(_straight(values[:, k], tolerances[k])) for k in suspects}
    if not any(line.any() for line in lines.values()):
        return None
    found = np.zeros(values.shape, bool)
    for k, line in lines.items():
        found[1:-1, k] = line
    return found


def held(values: RealArray, repeating: Mask) -> Mask:
    """The channels, among those ``repeating``, that get a new value only every so many rows."""
    found = np.zeros(len(repeating), bool)
    for k in np.flatnonzero(repeating):
        if len(lengths := run_lengths(values[1:, k] != values[:-1, k])) >= MIN_UPDATES:
            usual = np.quantile(lengths, 0.25, method="lower")
            found[k] = usual > 1 and np.isin(lengths, (usual, usual + 1)).mean() >= REGULAR
    return found


def _straight(values: RealArray, tolerance: RealArray) -> Mask:
    """For each row but the first and the last, whether it lies on a slope between its neighbours."""
    steps = np.diff(values, axis=0)
    return np.asarray((np.abs(np.diff(steps, axis=0)) <= tolerance) & (np.abs(steps[1:]) > tolerance))


def _within_lines(straight: Mask) -> Mask:
    lengths = run_lengths(straight[1:] != straight[:-1])
    lines = straight & np.repeat(lengths >= MIN_LINE - 2, lengths)
    others = straight[~lines]
    return np.asarray(lines & (lines.mean() <= MAX_IN_LINES and others.mean() <= MAX_CHANCE))
