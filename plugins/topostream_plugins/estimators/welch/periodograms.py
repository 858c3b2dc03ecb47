"""Running sums of the segments' cross periodograms."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from topostream import Accumulator, ComplexArray, Indices, InputError, RealArray, Spectrum, State
from topostream_plugins.estimators.welch.taper import Taper
from topostream_plugins.estimators.welch.transform import Detrend, transforms

CHUNK_CELLS = 1 << 18
"""Segments are transformed this many values at a time, which bounds the memory."""
MIN_CHUNK_SEGMENTS = 32
CACHED_CELLS = 1 << 14
"""Frequencies are summed in bands of about this many values, which fit the processor's nearer cache."""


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
            count = max((len(joined) - length) // step + 1, 0)
            self._recent = joined[count * step :].copy() if count else joined
            if count:
                # Without the first row, no digits are lost to an offset.
                joined -= joined[0].copy()
                self._add(transforms(joined, self._taper, self._detrend))

    def _add(self, parts: RealArray) -> None:
        """Add the products of what `transforms` returned."""
        frequencies, _, count, n = parts.shape
        at_once = max(CACHED_CELLS // (n * max(n, 2 * count)), 1)
        packed, mixed = np.empty((frequencies, n, n)), np.empty((at_once, 2, count, n))
        for start in range(0, frequencies, at_once):
            band = slice(start, start + at_once)
            some = parts[band]
            # The packed product of x = a + ib with itself is (a + b) aᵀ + (b − a) bᵀ.
            np.add(some[:, 1], some[:, 0], out=mixed[: len(some), 0])
            np.subtract(some[:, 1], some[:, 0], out=mixed[: len(some), 1])
            left, right = (factor.reshape(len(some), -1, n) for factor in (mixed[: len(some)], some))
            np.matmul(left.swapaxes(1, 2), right, out=packed[band])
            if self._packed is not None:
                packed[band] += self._packed[band]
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
