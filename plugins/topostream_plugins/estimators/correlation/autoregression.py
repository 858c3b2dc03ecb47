"""The spectrum of a least-squares autoregression: positive definite, and free of a window's leakage."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from topostream import ComplexArray, Indices, InputError, RealArray, Spectrum
from topostream_plugins.estimators.correlation.taps import Taps

ROWS_PER_COEFFICIENT = 8
FIRST_LAGS = 3
ROWS_PER_FIRST_COEFFICIENT = 6
"""The first lags are fitted from fewer rows, since a link with a delay beyond the order cannot be seen at all."""
RIDGES = (1e-14, 1e-12, 1e-10, 1e-7)
"""Added at unit diagonal, the least that leaves the fit solvable: any more would blur channels that wander far."""
MAX_CELLS = 1 << 23


class AutoregressiveSpectrum(Spectrum):
    """Computed when first read, from the taps' covariance. Fewer channels afford a longer fit, so `select` refits."""

    def __init__(
        self,
        channels: Sequence[str],
        covariance: RealArray,
        taps: Taps,
        *,
        samples: float,
        frequencies: RealArray | None = None,
    ) -> None:
        n = len(channels)
        count = int(np.clip(MAX_CELLS // n**2, 8, 64))
        self.channels = tuple(channels)
        self.frequencies = np.pi * (np.arange(count) + 0.5) / count if frequencies is None else frequencies
        self.samples = samples
        first_lags = min(FIRST_LAGS, samples // (ROWS_PER_FIRST_COEFFICIENT * n))
        self.order = int(np.clip(max(samples // (ROWS_PER_COEFFICIENT * n), first_lags), 1, taps.order))
        self.averages = (samples - self.order * n) / (2 * self.order + 1)
        self._covariance, self._taps = covariance, taps

    @cached_property
    def _fit(self) -> tuple[RealArray, RealArray]:
        """The whitening filter, shape (taps, channels, channels), on channels divided by the returned scale."""
        from scipy.linalg import solve_triangular

        n, size = len(self.channels), (self.order + 1) * len(self.channels)
        past_then_present = np.roll(np.arange(size), -n)
        covariance = self._covariance[np.ix_(past_then_present, past_then_present)]
        spread = np.sqrt(np.diag(covariance))
        spread[spread == 0] = 1
        covariance /= spread
        covariance /= spread[:, None]
        lower = _cholesky(covariance)
        # The last rows of the inverse factor map past and present to white innovations.
        whitening = solve_triangular(lower, np.eye(size, n, n - size), lower=True, trans="T", check_finite=False).T
        scale = spread[-n:]
        filters = np.roll(whitening / spread, n, axis=1).reshape(n, -1, n).swapaxes(0, 1)
        return filters * scale, scale

    def _tap_responses(self) -> ComplexArray:
        impulses = self._taps.filters[: self.order + 1]
        return np.asarray(np.exp(-1j * np.outer(self.frequencies, np.arange(impulses.shape[1]))) @ impulses.T)

    def _whitening(self) -> ComplexArray:
        return np.asarray(np.tensordot(self._tap_responses(), self._fit[0], axes=1))

    @cached_property
    def _density(self) -> ComplexArray:
        transfer = self._fit[1][:, None] * np.linalg.inv(self._whitening())
        return np.asarray(transfer @ transfer.conj().swapaxes(1, 2))

    @property
    def psd(self) -> ComplexArray:
        return self._density

    @cached_property
    def inverse_psd(self) -> ComplexArray:
        whitening = self._whitening() / self._fit[1]
        return np.asarray(whitening.conj().swapaxes(1, 2) @ whitening)

    @property
    def free_samples(self) -> float:
        return max(self.samples - (self.order + 1) * len(self.channels), 1.0)

    def inverse_diagonal(self) -> RealArray:
        (filters, scale), responses = self._fit, self._tap_responses()
        products = np.einsum("kij,lij->klj", filters, filters)
        return np.asarray(np.einsum("fk,fl,klj->fj", responses, responses.conj(), products).real / scale**2)

    def step_covariance(self) -> RealArray:
        n = len(self.channels)
        return self._covariance[:n, :n]

    def select(self, indices: Indices) -> Spectrum:
        columns = (np.arange(self._taps.order + 1)[:, None] * len(self.channels) + indices).ravel()
        channels = [self.channels[index] for index in indices]
        return AutoregressiveSpectrum(
            channels, self._covariance[np.ix_(columns, columns)], self._taps, samples=self.samples
        )

    def binned(self, edges: RealArray) -> Spectrum:
        centres = (edges[1:] + edges[:-1]) / 2
        binned = AutoregressiveSpectrum(
            self.channels, self._covariance, self._taps, samples=self.samples, frequencies=centres
        )
        vars(binned)["_fit"] = self._fit
        return binned

    def with_common_noise(self, variance: float) -> Spectrum:
        n, filters = len(self.channels), self._taps.filters
        covariance = self._covariance + np.kron(filters @ filters.T, np.full((n, n), variance))
        return AutoregressiveSpectrum(self.channels, covariance, self._taps, samples=self.samples)


def _cholesky(correlation: RealArray) -> RealArray:
    from scipy.linalg import LinAlgError, cholesky

    for ridge in RIDGES:
        np.fill_diagonal(correlation, 1 + ridge)
        with suppress(LinAlgError):
            return np.asarray(cholesky(correlation, lower=True, check_finite=False))
    raise InputError("The channels' covariance cannot be factored; look for values too large to be measurements.")
