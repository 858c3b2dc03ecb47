"""Fisher scoring, damped as in Levenberg and Marquardt's method."""

import numpy as np

from topostream import RealArray
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.fit import Fit, M

FIRST_DAMPING = 3e-3
"""For each sample, in the parameters' units."""
MIN_SHARE_KEPT = 0.4
ENOUGH = 2.0
"""A gain in deviance that could change no decision."""


def optimise(fit: Fit[M], steps: int, *, patience: float = 2e-4, hold_links: bool = False) -> Fit[M]:
    """Stops early once a step gains less than the share ``patience`` of the deviance."""
    damping = FIRST_DAMPING * fit.target.samples
    for _ in range(steps if np.isfinite(fit.objective) else 0):
        if BUDGET.get().exhausted:
            break
        enough = max(ENOUGH, patience * fit.deviance)
        step = _damped_step(fit, damping, hold_links)
        expected = _gain_of(step, fit)
        if 0 <= expected < enough:
            break
        moved = _search_line(fit, step)
        gain = fit.objective - moved.objective
        damping *= 0.25 if gain > expected / 2 > 0 else 1 if gain > expected / 10 > 0 else 5
        fit = moved
    return fit


def expected_gain(fit: Fit[M]) -> float:
    """What one more step should gain: a score test, where parameters have just been added."""
    return _gain_of(_damped_step(fit, FIRST_DAMPING * fit.target.samples / 10), fit)


def _gain_of(step: RealArray, fit: Fit[M]) -> float:
    return float(-(fit.gradient @ step + step @ fit.information @ step / 2))


def _search_line(fit: Fit[M], step: RealArray) -> Fit[M]:
    start = fit.model.parameters()
    for share in (1, 0.4, 0.1):
        trial = Fit(fit.model.with_parameters(start + share * step), fit.target)
        if trial.objective < fit.objective:
            return trial
    return fit


def _damped_step(fit: Fit[M], damping: float, hold_links: bool = False) -> RealArray:
    """A parameter that would fall too far stops short, and the others are solved for again."""
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    values, nonnegative, free = fit.model.parameters(), fit.model.nonnegative(), fit.free.copy()
    BUDGET.get().spent += 1e-3 + 4e-8 * len(values) ** 2
    links = fit.model.where()["weights"]
    free[links] &= not hold_links
    # A node that loses its links in one stride is rescaled as a loner, and never wins them back.
    least = np.zeros(len(values))
    least[links] = MIN_SHARE_KEPT * values[links]
    curvature = fit.information.copy()
    curvature[np.diag_indices_from(curvature)] += damping / fit.units**2
    scale = np.diag(curvature) ** -0.5
    scaled = (curvature * scale * scale[:, None]).astype(np.float32)
    step = np.zeros(len(values))
    for _ in range(2):
        step[free] = 0
        try:
            factor = cho_factor(scaled[free][:, free].T, lower=True, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return np.asarray(-fit.gradient * scale**2 * fit.free)
        slope = (scale * (fit.gradient + curvature @ step))[free].astype(np.float32)
        step[free] = -scale[free] * cho_solve(factor, slope, check_finite=False)
        crossing = free & nonnegative & (values + step < least - 0.01 * fit.units)
        if not crossing.any():
            break
        free[crossing], step[crossing] = False, (least - values)[crossing]
    return np.where(nonnegative, np.maximum(step, least - values), step)
