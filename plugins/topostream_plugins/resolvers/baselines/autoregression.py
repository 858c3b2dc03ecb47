"""A sparse vector autoregression, chosen term by term: Granger's test with few coefficients to pay for."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from topostream import RealArray, Spectrum
from topostream_plugins.resolvers.baselines.covariances import (
    RIDGE,
    correlation,
    lagged_covariance,
    partial_correlation,
)

MAX_TERMS = 12
"""Of other channels in one channel's equation. A network that needs more is not sparse."""


@dataclass(frozen=True, eq=False)
class SparseAutoregression:
    """What the past of each channel adds to the prediction of each other, and what no past predicts."""

    lagged: RealArray
    """At ``[i, j]``, the size of the partial correlation of i with j's best lag, given i's other terms."""
    innovations: RealArray
    """The covariance of what is left of the channels, each in units of its own spread."""

    @classmethod
    def fit(cls, spectrum: Spectrum, band: tuple[float, float], lags: int, entry: float) -> Self:
        """Regress each channel on its own ``lags`` last values, and on those of others that help.

        A term enters, and stays, while its partial correlation is above ``entry``.
        """
        n = len(spectrum.channels)
        correlations = correlation(lagged_covariance(spectrum, band, lags))
        # Where a channel's own past leaves almost nothing, the ridge stands in for noise.
        correlations[np.diag_indices_from(correlations)] += RIDGE
        lagged, filters = np.empty((n, n)), np.eye(n, len(correlations))
        for channel in range(n):
            terms, shares = _stepwise(correlations, channel, n, max(entry**2, RIDGE))
            lagged[channel] = np.sqrt(shares.reshape(-1, n).max(axis=0).clip(max=1))
            filters[channel, terms] = -np.linalg.solve(correlations[np.ix_(terms, terms)], correlations[terms, channel])
        return cls(lagged, filters @ correlations @ filters.T)

    @property
    def instant(self) -> RealArray:
        """The size of the tie between innovations. Parents of one child show only in the partial correlation, and
        the ends of a chain only in the plain one, so the smaller of the two is taken."""
        return np.asarray(np.minimum(abs(correlation(self.innovations)), abs(partial_correlation(self.innovations))))


def direction_of(forward: bool, backward: bool) -> Literal["forward", "backward", "both", "unknown"]:
    """An edge's direction, from whether its source drives its target and whether the reverse holds."""
    if forward:
        return "both" if backward else "forward"
    return "backward" if backward else "unknown"


def _stepwise(correlations: RealArray, channel: int, n: int, entry: float) -> tuple[list[int], RealArray]:
    """The terms of a channel's equation, and the `_shares` of the other channels' past."""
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
    return terms, shares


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
