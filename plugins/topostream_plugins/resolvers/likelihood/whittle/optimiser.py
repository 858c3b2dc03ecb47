"""Fisher scoring, damped as in Levenberg and Marquardt's method."""

import numpy as np

from topostream import RealArray
from topostream_plugins.resolvers.likelihood.whittle.fit import M, WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


def fisher_scoring(
    fit: WhittleFit[M],
    steps: int = WhittleTuning.full_steps,
    *,
    tolerance: float = WhittleTuning.tolerance,
    hold_links: bool = False,
) -> WhittleFit[M]:
    """The fit with better parameters and the same links. It is never worse than ``fit``.

    Args:
        fit: Where to start.
        steps: The most steps to take. Fewer are taken once the fit's budget runs out.
        tolerance: It stops once a step would gain less than this share of the deviance.
        hold_links: Whether the weights of the links stay as they are.
    """
    damping = WhittleTuning.first_damping * fit.spectrum.samples
    for _ in range(steps):
        if not (np.isfinite(fit.objective) and fit.budget.allows_more()):
            break
        step = _damped_step(fit, damping, hold_links)
        expected = _gain_of(step, fit)
        if 0 <= expected < max(WhittleTuning.min_gain, tolerance * fit.deviance):
            break
        moved = _search_line(fit, step)
        gain = fit.objective - moved.objective
        damping *= 1 / 4 if gain > expected / 2 > 0 else 1 if gain > expected / 10 > 0 else 5
        fit = moved
    return fit


def roughly_refitted(fit: WhittleFit[M], model: M) -> WhittleFit[M]:
    """A changed model on the spectrum of ``fit``, brought near enough to its optimum for tests of links."""
    return fisher_scoring(fit.with_model(model), WhittleTuning.rough_steps)


def expected_gain(fit: WhittleFit[M]) -> float:
    """What one more step should gain: a score test, where parameters have just been added."""
    return _gain_of(_damped_step(fit, WhittleTuning.first_damping * fit.spectrum.samples / 10), fit)


def _gain_of(step: RealArray, fit: WhittleFit[M]) -> float:
    return float(-(fit.gradient @ step + step @ fit.information @ step / 2))


def _search_line(fit: WhittleFit[M], step: RealArray) -> WhittleFit[M]:
    for retreats in range(3):
        trial = fit.with_model(fit.model.with_parameters(fit.model.parameters + step / 3**retreats))
        if trial.objective < fit.objective:
            return trial
    return fit


def _damped_step(fit: WhittleFit[M], damping: float, hold_links: bool = False) -> RealArray:
    """One step. A parameter that would fall too far stops short, and the others are solved for again."""
    from scipy.linalg.lapack import sposv

    values, nonnegative, free = fit.model.parameters, fit.model.nonnegative, fit.free.copy()
    links = fit.model.places["weights"]
    free[links] &= not hold_links
    least = np.zeros(len(values))
    least[links] = WhittleTuning.min_share_kept * values[links]
    stiffness = damping / fit.units**2
    scale = (np.diag(fit.information) + stiffness) ** -0.5
    scaled = (fit.information * scale * scale[:, None]).astype(np.float32)
    np.fill_diagonal(scaled, 1)
    step = np.zeros(len(values))
    for _ in range(2):
        fit.budget.charge(calls=50, operations=15 * len(values) ** 2)
        step[free] = 0
        slope = (scale * (fit.gradient + fit.information @ step))[free].astype(np.float32)
        _, solved, failed = sposv(scaled[free][:, free].T, slope, lower=True, overwrite_a=True)
        if failed:
            return np.asarray(-fit.gradient * scale**2 * fit.free)
        step[free] = -scale[free] * solved
        crossing = free & nonnegative & (values + step < least - fit.units / 100)
        if not crossing.any():
            break
        free[crossing], step[crossing] = False, (least - values)[crossing]
    return np.where(nonnegative, np.maximum(step, least - values), step)
