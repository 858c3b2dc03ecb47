"""A sparse vector autoregression, chosen term by term: Granger's test with few coefficients to pay for."""

from dataclasses import dataclass

import numpy as np

from topostream import RealArray, Spectrum
from topostream_plugins.resolvers.baselines.covariances import RIDGE, correlation, lagged_covariance

MAX_TERMS = 12
"""Of other channels in one channel's equation. A network that needs more is not sparse."""


@dataclass(frozen=True, eq=False)
class GrangerTests:
    """What the past of each channel adds to the prediction of each other."""

    z: RealArray
    """At ``[i, j]``, the size of the normal score of j's best lag in i's equation, given that equation's other terms."""
    strength: RealArray
    """The same as a partial correlation."""


def granger_tests(spectrum: Spectrum, band: tuple[float, float], lags: int, entry_z: float) -> GrangerTests:
    """Regress each channel on its own ``lags`` last values, and on those of others that score above ``entry_z``."""
    n = len(spectrum.channels)
    correlations = correlation(lagged_covariance(spectrum, band, lags))
    # Where a channel's own past leaves almost nothing, the ridge stands in for noise.
    correlations[np.diag_indices_from(correlations)] += RIDGE
    samples = min(spectrum.samples, 1 / RIDGE)
    entry = -np.expm1(-(entry_z**2) / samples)
    shares = np.array([_stepwise(correlations, channel, n, entry) for channel in range(n)])
    shares = shares.reshape(n, lags + 1, n).max(axis=1).clip(0, 1 - RIDGE)
    return GrangerTests(np.sqrt(-max(samples - 2 * lags, 1) * np.log1p(-shares)), np.sqrt(shares))


def _stepwise(correlations: RealArray, channel: int, n: int, entry: float) -> RealArray:
    """Each term's squared partial correlation with ``channel``, given the terms that forward selection keeps."""
    own = list(range(channel + n, len(correlations), n))
    chosen: list[int] = []
    for _ in range(2 * MAX_TERMS):
        terms = own + chosen
        shares = _shares(correlations, channel, terms)
        shares[:n] = shares[own] = 0
        outside = shares.copy()
        outside[chosen] = 0
        if chosen and shares[chosen].min() < entry:
            chosen.pop(int(shares[chosen].argmin()))
        elif outside.max() > entry and len(chosen) < MAX_TERMS:
            chosen.append(int(outside.argmax()))
        else:
            break
    return shares


def _shares(correlations: RealArray, target: int, terms: list[int]) -> RealArray:
    """The share of the residual variance that each variable would explain if it were added to ``terms`` last."""
    rows = correlations[terms]
    inverse = np.linalg.inv(rows[:, terms])
    weights = inverse @ rows
    left = (np.diag(correlations) - (rows * weights).sum(axis=0)).clip(min=RIDGE)
    shares = (correlations[target] - weights[:, target] @ rows) ** 2 / (left * left[target])
    gains = weights[:, target] ** 2 / np.diag(inverse)
    shares[terms] = gains / (gains + left[target])
    return np.asarray(shares)
