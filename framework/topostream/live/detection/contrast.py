"""Tests on the couplings of two stretches of a stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream.arrays import Indices, RealArray
from topostream.live.detection.couplings import Couplings


@dataclass(frozen=True)
class Remainder:
    """The share of one stretch's coupling that the other has too."""

    share: float
    error: float
    z: float
    """How many standard errors the share lies below 1."""


@dataclass(frozen=True, eq=False)
class Contrast:
    """``dispersion``, of shape (bands, channels, channels), is how much more couplings scatter than theory says."""

    first: Couplings
    second: Couplings
    dispersion: RealArray

    def reversed(self) -> "Contrast":
        return Contrast(self.second, self.first, self.dispersion)

    @cached_property
    def misfit(self) -> RealArray:
        """Squared differences, each with mean 1 where nothing changed."""
        variance = (self.first.variance + self.second.variance)[:, None, None] * self.dispersion
        return np.asarray(np.abs(self.first.values - self.second.values) ** 2 / variance)

    def channel_scores(self, blankets: Indices) -> RealArray:
        """For each channel, a z-score of the change in any one of its couplings, or in those with its blanket."""
        by_pair, bands = self.misfit.mean(axis=0), len(self.misfit)
        pooled = np.take_along_axis(by_pair, blankets, axis=1).mean(axis=1)
        return np.maximum(_z_score(by_pair.max(axis=1), bands), _z_score(pooled, bands * blankets.shape[1]))

    def remainder(self, rows: Indices, columns: Indices) -> Remainder:
        """Project the second stretch's couplings of some pairs on the first's.

        The first stretch tells which bands and phases to look at, so lagged and same-instant links are alike.
        """
        first, second = self.first.values[:, rows, columns], self.second.values[:, rows, columns]
        noise_first, noise_second = (
            side.variance[:, None] * self.dispersion[:, rows, columns] for side in (self.first, self.second)
        )
        weight, power = 1 / (noise_first + noise_second), np.abs(first) ** 2
        energy = float((weight * (power - noise_first)).sum())
        if energy <= 0:
            return Remainder(1.0, np.inf, 0.0)
        shared = float((weight * (first.conj() * second).real).sum())
        error = np.sqrt((weight**2 * power * noise_second).sum() / 2) / energy
        return Remainder(shared / energy, error, (energy - shared) / np.sqrt((weight * power).sum() / 2))


def _z_score(mean: RealArray, terms: int) -> RealArray:
    """For the mean of ``terms`` unit exponentials, by Wilson and Hilferty's cube root."""
    variance = 1 / (9 * terms)
    return np.asarray((np.cbrt(mean) - 1 + variance) / np.sqrt(variance))
