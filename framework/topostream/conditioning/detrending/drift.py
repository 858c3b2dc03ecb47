"""Finds and removes slow trends that the estimator would mistake for a hidden node, or lose precision to."""

from functools import cache

import numpy as np
from numpy.polynomial.legendre import legvander

from topostream.core.arrays import RealArray

POINTS = 64
MIN_ROWS = 4 * POINTS
ROWS_PER_DEGREE = 256
MAX_DEGREE = 3
PROMINENCE = 200
"""How many times a trend's power must exceed that of the channel's own slow variation."""
FLATNESS = 6
"""A channel whose slow variation exceeds its faster by more than this wanders by nature, and is left to do so."""
STEADINESS = 3
"""A slope this many times its own variation will soon carry a channel too far."""
MAX_STRAY = 20_000
"""In usual steps. From a level further than this from where it began, a wandering channel's fine structure is lost."""


def trend_degree(values: RealArray, baseline: RealArray, typical_step: RealArray) -> int:
    """The degree of the polynomial to remove: 0 for none, 1 if channels that wander run far, more for a true trend."""
    if len(values) < MIN_ROWS:
        return 0
    length = len(values) // POINTS
    means = np.ones(length) @ values[: length * POINTS].reshape(POINTS, length, -1) / length - baseline
    power = (_polynomials().T @ means) ** 2
    slow, faster = power[MAX_DEGREE + 1 : 12].mean(axis=0), power[POINTS // 2 :].mean(axis=0)
    trending = (slow < FLATNESS * faster) & (power[0] / 2 + power[1] > PROMINENCE * np.maximum(slow, faster))
    strayed = (np.abs(means).max(axis=0) > MAX_STRAY * typical_step) & (typical_step > 0)
    slopes = np.diff(means, axis=0)
    running = np.abs(slopes.mean(axis=0)) > STEADINESS * slopes.std(axis=0)
    several = max(2, values.shape[1] / 4)
    return MAX_DEGREE if trending.sum() >= several else int((strayed | running).sum() >= several)


def without_drift(values: RealArray, slots: RealArray, baseline: RealArray, degree: int) -> RealArray:
    """The values less a polynomial. Every channel is treated alike, so that what ties them together is kept."""
    degree = int(np.clip(len(values) // ROWS_PER_DEGREE, 1, degree))
    basis = legvander(2 * slots / slots[-1] - 1, degree)
    weights = np.linalg.solve(basis.T @ basis, basis.T @ values)
    weights[0] -= baseline
    trend: RealArray = basis @ weights
    return np.subtract(values, trend, out=trend)


@cache
def _polynomials() -> RealArray:
    """The orthonormal polynomials, by rising degree."""
    return np.linalg.qr(legvander(np.linspace(-1, 1, POINTS), POINTS - 1))[0]
