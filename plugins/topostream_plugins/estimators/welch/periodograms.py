"""Running sums of the segments' cross periodograms."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream import Accumulator, ComplexArray, Indices, InputError, RealArray, Spectrum, State
from topostream_plugins.estimators.welch.taper import Taper

Detrend = Literal["constant", "linear"]

CHUNK_CELLS = 1 << 17
"""Segments are transformed this many values at a time, so that they stay in the processor's cache."""
MIN_CHUNK_SEGMENTS = 32


class Periodograms(Accumulator):
    """The sums are Hermitian, so only their lower triangles are kept."""

    def __init__(self, n_channels: int, taper: Taper, detrend: Detrend) -> None:
        self._n_channels, self._taper, self._detrend = n_channels, taper, detrend
        powers = np.vander(np.linspace(-1, 1, taper.length), 2 if detrend == "linear" else 1)
        self._trends = powers / np.linalg.norm(powers, axis=0)
        self._recent: RealArray = np.empty((0, n_channels))
        self._clear()

    def _clear(self) -> None:
        self._sums: ComplexArray = np.zeros((len(self._taper.frequencies), self._n_channels, self._n_channels), complex)
        self._weight = self._squared_weight = 0.0

    def update(self, rows: RealArray) -> None:
        length, step = self._taper.length, self._taper.step
        chunk_rows = step * max(CHUNK_CELLS // (length * self._n_channels), MIN_CHUNK_SEGMENTS)
        for start in range(0, len(rows), chunk_rows):
            joined = np.concatenate([self._recent, rows[start : start + chunk_rows]])
            if count := max((len(joined) - length) // step + 1, 0):
                self._take(sliding_window_view(joined, length, axis=0)[::step].transpose(2, 0, 1))
            self._recent = joined[count * step :].copy() if count else joined

    def _take(self, segments: RealArray) -> None:
        """``segments`` has shape (time, segment, channel)."""
        from scipy.linalg.blas import dgemm, zherk

        length, count, _ = segments.shape
        flat = np.array(segments, order="C").reshape(length, -1)
        # BLAS works in place on column-major arrays, which these transposes are.
        flat = dgemm(-1.0, (self._trends.T @ flat).T, self._trends.T, 1.0, flat.T, overwrite_c=True).T
        flat *= self._taper.weights[:, None]
        for sums, transform in zip(self._sums, np.fft.rfft(flat, axis=0), strict=True):
            zherk(1.0, transform.reshape(count, -1).T, 1.0, sums.T, overwrite_c=True)
        self._weight, self._squared_weight = self._weight + count, self._squared_weight + count

    def interrupt(self) -> None:
        self._recent = self._recent[:0]

    def detach(self) -> Self:
        detached = type(self)(self._n_channels, self._taper, self._detrend)
        detached._sums, detached._weight, detached._squared_weight = self._sums, self._weight, self._squared_weight
        self._clear()
        return detached

    def merge(self, other: Self) -> None:
        self._sums += other._sums
        self._weight += other._weight
        self._squared_weight += other._squared_weight

    def forget(self, factor: float) -> None:
        self._sums *= factor
        self._weight *= factor
        self._squared_weight *= factor**2

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        if not self._squared_weight:
            raise InputError(
                f"No {self._taper.length} consecutive rows are without a gap, so there is no spectrum; "
                "lower welch.segment, or use the correlation estimator."
            )
        # BLAS added to the transposes, which for Hermitian matrices are the conjugates.
        whole = self._sums.conj() + np.tril(self._sums, -1).swapaxes(1, 2)
        psd = whole[:, indices[:, None], indices] / self._weight
        return WelchSpectrum(names, psd, self._taper, segments=self._weight**2 / self._squared_weight)

    def state(self) -> State:
        weights = {"weight": self._weight, "squared_weight": self._squared_weight}
        return {"recent": self._recent, "sums": self._sums.copy(), **weights}

    def restore(self, state: State) -> None:
        self._recent, self._sums = state["recent"], np.array(state["sums"], complex, order="C")
        self._weight, self._squared_weight = state["weight"], state["squared_weight"]


class WelchSpectrum(Spectrum):
    """Counts its averages with overlapping segments and neighbouring bins as dependent as they are."""

    def __init__(self, channels: Sequence[str], psd: ComplexArray, taper: Taper, *, segments: float) -> None:
        self._taper, self._segments = taper, segments
        super().__init__(channels, taper.frequencies, psd, samples=self._worth(taper.length), averages=self._worth(1))

    def _worth(self, bins: int) -> float:
        return self._segments * bins / self._taper.redundancy(self._segments, bins)

    @cached_property
    def inverse_psd(self) -> ComplexArray:
        if self._segments < len(self.channels):
            raise InputError(
                f"Only {self._segments:.0f} segments of {self._taper.length} rows lie between the gaps, too few for "
                f"{len(self.channels)} channels; lower welch.segment, or use the correlation estimator."
            )
        return super().inverse_psd

    def select(self, indices: Indices) -> Spectrum:
        selected = super().select(indices)
        return WelchSpectrum(selected.channels, selected.psd, self._taper, segments=self._segments)

    def binned(self, edges: RealArray) -> Spectrum:
        binned = super().binned(edges)
        averages = self._worth(round(binned.averages / self.averages))
        return Spectrum(self.channels, binned.frequencies, binned.psd, samples=self.samples, averages=averages)

    def with_common_noise(self, variance: float) -> Spectrum:
        return WelchSpectrum(self.channels, self.psd + variance, self._taper, segments=self._segments)
