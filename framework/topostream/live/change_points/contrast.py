"""Tests on the couplings of two stretches of a stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream.core.arrays import Indices, RealArray
from topostream.live.change_points.couplings import Couplings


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

    def strongest(self, blankets: Indices) -> tuple[float, tuple[int, int]]:
        """The highest z-score of a change, and the pair that shows it best.

        A coupling may have fallen, or changed in any way; or all of a channel's may have, as around a hidden node.
        """
        by_pair, bands = self.misfit.mean(axis=0), len(self.misfit)
        scores = np.maximum(_z_score(by_pair, bands), _fall(*self._projection(slice(None), slice(None))[:3]))
        pooled = _z_score(np.take_along_axis(by_pair, blankets, axis=1).mean(axis=1), bands * blankets.shape[1])
        by_channel = np.maximum(scores.max(axis=1), pooled)
        channel = int(by_channel.argmax())
        return float(by_channel[channel]), (channel, int(scores[channel].argmax()))

    def remainder(self, rows: Indices, columns: Indices) -> Remainder:
        """For some pairs together."""
        energy, shared, fall_variance, shared_variance = (term.sum() for term in self._projection(rows, columns))
        if energy <= 0:
            return Remainder(1.0, np.inf, 0.0)
        return Remainder(
            shared / energy, np.sqrt(shared_variance) / energy, float(_fall(energy, shared, fall_variance))
        )

    def _projection(self, rows: Indices | slice, columns: Indices | slice) -> list[RealArray]:
        """The first stretch tells which bands and phases to look at, so lagged and same-instant edges are alike.

        For each pair: the first's energy less its noise, the second's projection on it, and the variances of their
        difference and of the projection.
        """
        first, second = self.first.values[:, rows, columns], self.second.values[:, rows, columns]
        dispersion = self.dispersion[:, rows, columns]
        noise_first, noise_second = ((dispersion.T * side.variance).T for side in (self.first, self.second))
        weight, power = 1 / (noise_first + noise_second), np.abs(first) ** 2
        terms = (
            power - noise_first,
            (first.conj() * second).real,
            (power + weight * noise_first**2) / 2,
            weight * power * noise_second / 2,
        )
        return [(weight * term).sum(axis=0) for term in terms]


def _fall(energy: RealArray, shared: RealArray, variance: RealArray) -> RealArray:
    return np.asarray((energy - shared) / np.sqrt(variance))


def _z_score(mean: RealArray, terms: int) -> RealArray:
    """For the mean of ``terms`` unit exponentials, by Wilson and Hilferty's cube root."""
    variance = 1 / (9 * terms)
    return np.asarray((np.cbrt(mean) - 1 + variance) / np.sqrt(variance))
