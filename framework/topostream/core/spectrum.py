"""The value that estimators hand to resolvers."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from topostream.core.arrays import ComplexArray, Indices, RealArray
from topostream.core.errors import InputError


class Spectrum:
    """The cross power spectral density (the paper's Φ) of some channels. Treat it as read-only.

    ``psd[f, i, j]`` is the sum over k of ``E[x_i(t + k) x_j(t)] exp(-1j * frequencies[f] * k)``. White noise of
    variance 1 has density 1, and if j is i delayed by d samples the phase of ``psd[f, i, j]`` is ``+d * frequency``.

    Args:
        channels: Their names.
        frequencies: Ascending, in radians a sample, from 0 to π.
        psd: Shape (frequencies, channels, channels), Hermitian at each frequency.
        samples: How many equally weighted rows the estimate is worth; infinite for an exact spectrum.
        averages: How many independent periodograms the estimate at one frequency is worth.
    """

    def __init__(
        self, channels: Sequence[str], frequencies: RealArray, psd: ComplexArray, *, samples: float, averages: float
    ) -> None:
        if psd.shape != (expected := (len(frequencies), len(channels), len(channels))):
            raise InputError(
                f"The PSD must have shape (frequencies, channels, channels) = {expected}, not {psd.shape}."
            )
        self.channels = tuple(channels)
        self.frequencies = frequencies
        self.samples = samples
        self.averages = averages
        self._psd = psd

    @property
    def psd(self) -> ComplexArray:
        return self._psd

    @cached_property
    def inverse_psd(self) -> ComplexArray:
        """The paper's K. Inverted at unit diagonal, so that the channels' units cost no precision."""
        scale = _outer_scale(self.psd)
        inverse = np.linalg.inv(self.psd / scale) / scale
        return np.asarray((inverse + inverse.conj().swapaxes(1, 2)) / 2)

    @cached_property
    def partial_coherency(self) -> ComplexArray:
        """Minus the inverse PSD at unit diagonal: what each pair shares once every other channel is accounted for."""
        return np.asarray(-self.inverse_psd / _outer_scale(self.inverse_psd))

    @property
    def free_samples(self) -> float:
        """The samples left once the other channels are accounted for.

        For an unlinked pair, the mean of the real partial coherency over all frequencies has variance 1 / this.
        """
        return self.samples * max(1 - len(self.channels) / self.averages, 0.01)

    def inverse_diagonal(self) -> RealArray:
        """The diagonal of `inverse_psd`, of shape (frequencies, channels). An estimator may get it far more cheaply."""
        return np.asarray(np.einsum("fii->fi", self.inverse_psd).real)

    def step_covariance(self) -> RealArray:
        """The covariance of ``x(t) - x(t - 1)``, which stays finite for channels that wander."""
        gain = 2 - 2 * np.cos(self.frequencies)
        return np.asarray(np.tensordot(gain, self.psd.real, axes=1) / len(gain))

    def select(self, indices: Indices) -> "Spectrum":
        """The spectrum of some of the channels."""
        psd = self.psd[:, indices[:, None], indices]
        channels = [self.channels[index] for index in indices]
        return Spectrum(channels, self.frequencies, psd, samples=self.samples, averages=self.averages)

    def binned(self, edges: RealArray) -> "Spectrum":
        """One value for each band between consecutive ``edges``; a band with no frequency in it is left out."""
        inside = (self.frequencies > 0) & (self.frequencies < np.pi)
        band = np.where(inside, np.searchsorted(edges, self.frequencies) - 1, -1)
        members = [band == k for k in range(len(edges) - 1) if (band == k).any()]
        if not members:
            raise InputError("The spectrum has no frequency in the chosen band; widen the band.")
        frequencies = np.array([self.frequencies[member].mean() for member in members])
        psd = np.array([self.psd[member].mean(axis=0) for member in members])
        averages = self.averages * min(int(member.sum()) for member in members)
        return Spectrum(self.channels, frequencies, psd, samples=self.samples, averages=averages)

    def with_common_noise(self, variance: float) -> "Spectrum":
        """As if one white signal were added to every channel: it makes referenced angles invertible."""
        psd = self.psd + variance
        return Spectrum(self.channels, self.frequencies, psd, samples=self.samples, averages=self.averages)


def _outer_scale(matrices: ComplexArray) -> RealArray:
    root = np.sqrt(np.abs(np.einsum("fii->fi", matrices)))
    return np.asarray(root[:, :, None] * root[:, None, :])
