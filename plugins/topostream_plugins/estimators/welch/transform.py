"""The Fourier transforms of detrended, tapered segments."""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from topostream import ComplexArray, RealArray
from topostream_plugins.estimators.welch.taper import Taper

Detrend = Literal["constant", "linear"]

MAX_MATRIX_LENGTH = 512
"""Up to this length, matrix products detrend, taper and transform segments faster than an FFT does."""


def transforms(rows: RealArray, taper: Taper, detrend: Detrend) -> RealArray:
    """The real and imaginary parts for every whole segment of ``rows``: shape (frequency, 2, segment, channel)."""
    segments = sliding_window_view(rows, taper.length, axis=0)[:: taper.step].swapaxes(1, 2)
    if taper.length <= MAX_MATRIX_LENGTH:
        return _by_matrices(segments, taper, detrend)
    spectra = _by_fft(segments, taper, detrend).swapaxes(0, 1)
    return np.ascontiguousarray(np.stack([spectra.real, spectra.imag], axis=1))


def _by_fft(segments: RealArray, taper: Taper, detrend: Detrend) -> ComplexArray:
    """Time is the last axis but one."""
    trends = _trends(taper.length)[:, : 2 if detrend == "linear" else 1]
    return np.fft.rfft((segments - trends @ (trends.T @ segments)) * taper.weights[:, None], axis=-2)


def _by_matrices(segments: RealArray, taper: Taper, detrend: Detrend) -> RealArray:
    """The taper is symmetric, so real parts need only a segment's even half, and imaginary parts its odd half.

    Both need its slope, which therefore stands between the halves.
    """
    (count, length, n), half = segments.shape, taper.length // 2
    by_time = segments.swapaxes(0, 1)
    early, late = by_time[1 : half + 1], by_time[: length - half - 1 : -1]
    folded = np.empty((2 * half + 2, count, n))
    folded[0] = by_time[0]
    np.add(early, late, out=folded[1 : half + 1])
    np.matmul(_trends(length)[:, 1], segments, out=folded[half + 1])
    np.subtract(early, late, out=folded[half + 2 :])
    (even, odd), parts = _folded_matrices(taper, detrend), np.empty((half + 1, 2, count * n))
    np.matmul(even, folded[: half + 2].reshape(half + 2, -1), out=parts[:, 0])
    np.matmul(odd, folded[half + 1 :].reshape(half + 1, -1), out=parts[:, 1])
    return parts.reshape(-1, 2, count, n)


@lru_cache(maxsize=8)
def _folded_matrices(taper: Taper, detrend: Detrend) -> tuple[RealArray, RealArray]:
    whole = _by_fft(np.eye(taper.length), taper, "constant")
    slope = -whole @ _trends(taper.length)[:, 1] * (detrend == "linear")
    first_half = whole[:, : taper.length // 2 + 1]
    if taper.length % 2 == 0:
        first_half[:, -1] /= 2  # The middle sample is added to itself.
    return np.c_[first_half.real, slope.real], np.c_[slope.imag, first_half.imag[:, 1:]]


@lru_cache(maxsize=8)
def _trends(length: int) -> RealArray:
    """A constant and a ramp, as orthonormal columns."""
    powers = np.vander(np.linspace(-1, 1, length), 2, increasing=True)
    return np.asfortranarray(powers / np.linalg.norm(powers, axis=0))
