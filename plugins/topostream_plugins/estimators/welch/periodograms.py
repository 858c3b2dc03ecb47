"""Running sums of the segments' cross periodograms."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream import Accumulator, ComplexArray, Indices, InputError, RealArray, Spectrum, State
from topostream_plugins.estimators.welch.taper import Taper

Detrend = Literal["constant", "linear"]

CHUNK_CELLS = 1 << 18
"""Segments are transformed this many values at a time, so that they stay in the processor's cache."""
MIN_CHUNK_SEGMENTS = 32
MAX_MATRIX_LENGTH = 512
"""Up to this length, one matrix product detrends, tapers and transforms segments faster than an FFT does."""


class Periodograms(Accumulator):
    """The sums of the segments' cross periodograms.

    Each Hermitian matrix is packed into a real one, its symmetric real part plus its skew imaginary part.
    The packed sums are replaced and never changed, so copies share them.
    """

    def __init__(self, n_channels: int, taper: Taper, detrend: Detrend) -> None:
        self._n_channels, self._taper, self._detrend = n_channels, taper, detrend
        self._recent: RealArray = np.empty((0, n_channels))
        self._clear()

    def _clear(self) -> None:
        self._packed: RealArray | None = None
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
        length, count, n = segments.shape
        # Without its first value, a segment loses no digits to an offset.
        flat = np.subtract(segments, segments[0], order="C").reshape(length, -1)
        if length <= MAX_MATRIX_LENGTH:
            parts = _transform_matrix(self._taper, self._detrend) @ flat
        else:
            parts = _transformed(flat, self._taper, self._detrend)
        parts = parts.reshape(-1, 2, count, n)
        packed = np.empty((len(parts), n, n))
        mixed = np.empty((2, count, n))
        for k, (real, imaginary) in enumerate(parts):
            np.add(real, imaginary, out=mixed[0])
            np.subtract(imaginary, real, out=mixed[1])
            np.matmul(mixed.reshape(-1, n).T, parts[k].reshape(-1, n), out=packed[k])
            if self._packed is not None:
                packed[k] += self._packed[k]
        self._packed = packed
        self._weight, self._squared_weight = self._weight + count, self._squared_weight + count

    def interrupt(self) -> None:
        self._recent = self._recent[:0]

    def detach(self) -> Self:
        detached = type(self)(self._n_channels, self._taper, self._detrend)
        detached.merge(self)
        self._clear()
        return detached

    def merge(self, other: Self) -> None:
        if other._packed is not None:
            self._packed = other._packed if self._packed is None else self._packed + other._packed
        self._weight += other._weight
        self._squared_weight += other._squared_weight

    def forget(self, factor: float) -> None:
        if self._packed is not None:
            self._packed = self._packed * factor
        self._weight *= factor
        self._squared_weight *= factor**2

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        if self._packed is None or not self._squared_weight:
            raise InputError(
                f"No {self._taper.length} consecutive rows are without a gap, so there is no spectrum; "
                "lower welch.segment, or use the correlation estimator."
            )
        half = self._packed[:, indices[:, None], indices] / (2 * self._weight)
        psd = np.empty(half.shape, complex)
        psd.real, psd.imag = half + half.swapaxes(1, 2), half - half.swapaxes(1, 2)
        return WelchSpectrum(names, psd, self._taper, segments=self._weight**2 / self._squared_weight)

    def state(self) -> State:
        weights = {"weight": self._weight, "squared_weight": self._squared_weight}
        return {"recent": self._recent, "packed": self._packed, **weights}

    def restore(self, state: State) -> None:
        self._recent = state["recent"]
        self._packed = state["packed"] if "packed" in state else _packed_triangles(state["sums"])
        self._weight, self._squared_weight = state["weight"], state["squared_weight"]


def _transformed(segments: RealArray, taper: Taper, detrend: Detrend) -> RealArray:
    """The transform of each column, detrended and tapered. Rows alternate between real and imaginary parts."""
    powers = np.vander(np.linspace(-1, 1, taper.length), 2 if detrend == "linear" else 1)
    trends = powers / np.linalg.norm(powers, axis=0)
    transforms = np.fft.rfft((segments - trends @ (trends.T @ segments)) * taper.weights[:, None], axis=0)
    return np.stack([transforms.real, transforms.imag], axis=1).reshape(-1, segments.shape[1])


@lru_cache(maxsize=8)
def _transform_matrix(taper: Taper, detrend: Detrend) -> RealArray:
    return _transformed(np.eye(taper.length), taper, detrend)


def _packed_triangles(triangles: ComplexArray) -> RealArray:
    """The packed form of sums that were stored as the lower triangles of their conjugates."""
    whole = triangles.conj() + np.tril(triangles, -1).swapaxes(1, 2)
    return np.asarray(whole.real + whole.imag)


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
