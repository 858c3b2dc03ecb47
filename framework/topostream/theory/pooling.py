"""Tests that pool a pair's partial coherency over frequency.

For an unlinked pair the estimate is smoothed white noise, whatever the estimator and the units. So its projections on
orthonormal functions of frequency are independent and normal, with a variance set by the sample count. The functions
are the cosines and sines of lags 0, 1, 2, …: a link with short lags shows in the first few. Each test tries several
orders and pays for the choice.
"""

import math
from typing import Self

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from topostream.core.arrays import ComplexArray, RealArray
from topostream.core.spectrum import Spectrum
from topostream.plugin_api.problems import Problem
from topostream.theory.structure import NEGLIGIBLE

ORDERS = (0, 1, 2, 4, 8, 16, 32)
BANDS = (64, 16, 8, 4)
AVERAGES_PER_CHANNEL = 4
"""Bands are widened until they hold this many averages, since inverting fewer amplifies their noise."""


class Pool:
    """Its methods take series over its frequencies, shape (frequencies, ...), with the noise of one pair."""

    def __init__(self, spectrum: Spectrum, *, noise: float, alpha: float, imaginary: bool = False) -> None:
        """``noise`` is the standard error of one projection. With ``imaginary``, real parts are ignored."""
        from scipy.special import chdtri

        self.spectrum, self.noise, self.alpha = spectrum, noise, alpha
        count = len(spectrum.frequencies)
        highest = max(order for order in ORDERS if order <= max(count // 2, 1))
        cosines, sines = _basis(spectrum.frequencies, highest)
        self._basis = 1j * sines if imaginary else np.concatenate([cosines, 1j * sines])
        lags = np.concatenate([np.arange(0 if imaginary else len(cosines)), 1 + np.arange(len(sines))])
        self._orders = np.array([lags <= order for order in ORDERS if lags.min() <= order <= highest])
        self._freedom = self._orders.sum(axis=1)
        pairs = max(math.comb(len(spectrum.channels), 2), 1)
        self._critical: RealArray = chdtri(self._freedom, alpha / pairs / len(self._orders))

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Of the problem's band, at the finest resolution that its samples afford."""
        spectrum, (low, high) = problem.spectrum, problem.band
        if math.isinf(spectrum.samples):
            return cls(spectrum, noise=NEGLIGIBLE, alpha=problem.alpha)
        counts = (min(count, len(spectrum.frequencies)) for count in BANDS)
        choices = [spectrum.binned(np.linspace(low, high, count + 1)) for count in counts]
        enough = min(AVERAGES_PER_CHANNEL * len(spectrum.channels), choices[-1].averages)
        chosen = next(choice for choice in choices if choice.averages >= enough)
        worth = min(chosen.samples * (high - low) / math.pi / len(chosen.frequencies), 2 * chosen.averages)
        return cls(chosen, noise=(worth * chosen.free_samples / chosen.samples) ** -0.5, alpha=problem.alpha)

    def imaginary(self) -> "Pool":
        return Pool(self.spectrum, noise=self.noise, alpha=self.alpha, imaginary=True)

    def excess(self, series: ComplexArray) -> RealArray:
        """By how much the χ² statistic passes its critical value: positive for a significant series."""
        return np.asarray((self._statistics(series) - self._critical).max(axis=-1))

    def p_values(self, series: ComplexArray) -> RealArray:
        """Each for one series alone, not corrected for the number of pairs."""
        from scipy.special import chdtrc

        least = chdtrc(self._freedom, self._statistics(series)).min(axis=-1)
        return np.asarray(np.minimum(least * len(self._orders), 1))

    def size(self, series: ComplexArray) -> RealArray:
        """The root mean square over frequency, less what noise adds."""
        signal = (self._statistics(series) - self._freedom).max(axis=-1).clip(min=0)
        return np.asarray(self.noise * np.sqrt(signal / len(series)))

    def cost(self, series: ComplexArray) -> RealArray:
        """Minus twice the penalised log likelihood, each series being either noise or a link of some order."""
        statistics = self._statistics(series)
        return np.asarray(statistics[..., -1] - (statistics - self._critical).max(axis=-1).clip(min=0))

    def smooth(self, series: ComplexArray) -> tuple[ComplexArray, float]:
        """Several series at the one order that suits them best, and the `cost` of each one's parameters."""
        order = (self._statistics(series).mean(axis=0) - 2 * self._freedom).argmax()
        basis = self._basis[self._orders[order]]
        return basis.T @ (basis.conj() @ series).real, float(self._critical[order])

    def _statistics(self, series: ComplexArray) -> RealArray:
        """χ² at each order, which is the last axis."""
        parts = np.concatenate([series.real, series.imag])
        projections = np.tensordot(parts, np.hstack([self._basis.real, self._basis.imag]), axes=(0, 1)) / self.noise
        return np.asarray(projections**2 @ self._orders.T)


def _basis(frequencies: RealArray, order: int) -> tuple[RealArray, RealArray]:
    """Orthonormal rows that span the cosines of lags 0 to ``order``, and the sines of lags 1 to ``order``."""
    # Both are polynomials in cos ω, times sin ω for the sines. Stretching it keeps a narrow band well conditioned.
    cosine = np.cos(frequencies)
    polynomials = chebvander(2 * (cosine - cosine.min()) / (np.ptp(cosine) or 1) - 1, order)
    odd = polynomials[:, :-1] * np.sin(frequencies)[:, None]
    return np.linalg.qr(polynomials).Q.T, np.linalg.qr(odd).Q.T
