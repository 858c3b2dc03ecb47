"""The paper's estimate: the transform of the covariances at lags up to p, each divided by its own count, N − k."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from topostream import Accumulator, ComplexArray, Indices, InputError, RealArray, Spectrum, State

CHUNK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class LagMoments:
    """For each lag k, the moments of the pairs x(t), x(t − k), about their own means so that offsets cost no digits."""

    weight: RealArray
    later_mean: RealArray
    earlier_mean: RealArray
    scatter: RealArray
    squared_weight: float = 0.0
    """At lag 0."""

    @classmethod
    def empty(cls, lags: int, n_channels: int) -> Self:
        shape = (lags + 1, n_channels)
        return cls(np.zeros(lags + 1), np.zeros(shape), np.zeros(shape), np.zeros((*shape, n_channels)))

    @classmethod
    def of(cls, rows: RealArray, known: int, lags: int) -> Self:
        """Of the pairs whose later row is not among the first ``known``."""
        moments = cls.empty(lags, rows.shape[1])
        for lag in range(min(lags + 1, len(rows))):
            first = max(known, lag)
            later, earlier = rows[first:], rows[first - lag : len(rows) - lag]
            moments.weight[lag] = len(later)
            moments.later_mean[lag], moments.earlier_mean[lag] = later.mean(axis=0), earlier.mean(axis=0)
            moments.scatter[lag] = (later - moments.later_mean[lag]).T @ (earlier - moments.earlier_mean[lag])
        return replace(moments, squared_weight=float(len(rows) - known))

    def __add__(self, other: "LagMoments") -> "LagMoments":
        weight = self.weight + other.weight
        share = np.divide(other.weight, weight, out=np.zeros_like(weight), where=weight > 0)[:, None]
        later, earlier = other.later_mean - self.later_mean, other.earlier_mean - self.earlier_mean
        scatter = self.scatter + other.scatter + _outer(later * share * self.weight[:, None], earlier)
        means = self.later_mean + share * later, self.earlier_mean + share * earlier
        return LagMoments(weight, *means, scatter, self.squared_weight + other.squared_weight)

    def covariances(self) -> RealArray:
        """``E[x(t) x(t − k)ᵀ]`` about the overall mean, for each lag that has been seen."""
        seen, mean = self.weight > 0, self.later_mean[0]
        about_own_means = self.scatter[seen] / self.weight[seen, None, None]
        return about_own_means + _outer(self.later_mean[seen] - mean, self.earlier_mean[seen] - mean)


def _outer(left: RealArray, right: RealArray) -> RealArray:
    return left[:, :, None] * right[:, None, :]


class TruncatedSums(Accumulator):
    def __init__(self, n_channels: int, lags: int) -> None:
        self._n_channels, self._lags = n_channels, lags
        self._moments = LagMoments.empty(lags, n_channels)
        self._recent: RealArray = np.empty((0, n_channels))

    def update(self, rows: RealArray) -> None:
        for start in range(0, len(rows), CHUNK_ROWS):
            joined = np.concatenate([self._recent, rows[start : start + CHUNK_ROWS]])
            self._moments += LagMoments.of(joined, len(self._recent), self._lags)
            self._recent = joined[-self._lags :].copy()

    def interrupt(self) -> None:
        self._recent = self._recent[:0]

    def detach(self) -> Self:
        detached = type(self)(self._n_channels, self._lags)
        detached._moments, self._moments = self._moments, detached._moments
        return detached

    def merge(self, other: Self) -> None:
        self._moments += other._moments

    def forget(self, factor: float) -> None:
        old = self._moments
        self._moments = replace(
            old, weight=old.weight * factor, scatter=old.scatter * factor, squared_weight=old.squared_weight * factor**2
        )

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        moments = self._moments
        if not moments.weight[1]:
            raise InputError("No two consecutive rows are without a gap, so there is no spectrum; check the times.")
        samples = float(moments.weight[0] ** 2 / moments.squared_weight)
        return TruncatedSpectrum(names, moments.covariances()[:, indices[:, None], indices], samples=samples)

    def state(self) -> State:
        return {"recent": self._recent, "moments": dict(vars(self._moments))}

    def restore(self, state: State) -> None:
        self._recent, self._moments = state["recent"], LagMoments(**state["moments"])


class TruncatedSpectrum(Spectrum):
    """Hermitian, but not always positive definite: cutting the lags off leaks power of either sign."""

    def __init__(
        self, channels: Sequence[str], covariances: RealArray, *, samples: float, frequencies: RealArray | None = None
    ) -> None:
        count = 2 * len(covariances)
        frequencies = np.pi * (np.arange(count) + 0.5) / count if frequencies is None else frequencies
        delays = np.exp(-1j * np.outer(frequencies, np.arange(len(covariances))))
        one_sided = np.tensordot(delays, covariances, axes=1) - covariances[0] / 2
        psd = one_sided + one_sided.conj().swapaxes(1, 2)
        super().__init__(channels, frequencies, psd, samples=samples, averages=samples / (count - 1))
        self._covariances = covariances

    @cached_property
    def inverse_psd(self) -> ComplexArray:
        try:
            np.linalg.cholesky(self.psd)
        except np.linalg.LinAlgError:
            raise InputError(
                f"The truncated estimate at {len(self._covariances) - 1} lags is not positive definite, as happens "
                "when channels have a longer memory or few samples. Change correlation.lags, or use the default form."
            ) from None
        return super().inverse_psd

    def step_covariance(self) -> RealArray:
        present, one_back = self._covariances[:2]
        return np.asarray(2 * present - one_back - one_back.T)

    def select(self, indices: Indices) -> Spectrum:
        channels = [self.channels[index] for index in indices]
        covariances = self._covariances[:, indices[:, None], indices]
        return TruncatedSpectrum(channels, covariances, samples=self.samples, frequencies=self.frequencies)

    def binned(self, edges: RealArray) -> Spectrum:
        centres = (edges[1:] + edges[:-1]) / 2
        return TruncatedSpectrum(self.channels, self._covariances, samples=self.samples, frequencies=centres)

    def with_common_noise(self, variance: float) -> Spectrum:
        covariances = np.concatenate([self._covariances[:1] + variance, self._covariances[1:]])
        return TruncatedSpectrum(self.channels, covariances, samples=self.samples, frequencies=self.frequencies)
