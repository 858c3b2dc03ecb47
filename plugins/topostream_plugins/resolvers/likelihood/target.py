"""The estimated spectrum, prepared for fitting."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import ComplexArray, Problem, RealArray, Spectrum
from topostream_plugins.resolvers.likelihood.caching import cached

MAX_SAMPLES = 1e8
"""An exact spectrum counts as this many."""
SLOWEST = 0.01
"""In radians a sample: where the motion common to all channels is read."""


def adjoint(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


@dataclass(frozen=True)
class Grid:
    """Where a spectrum is read, and how far its strongest modes are trusted."""

    bands: int
    stretch: float
    """How wide the lowest bands are against even spacing."""
    trusted_gain: float
    """Modes with more than this many times a channel's own variance fade out of the fit.

    No model of a real system is exact, and the least error in one, multiplied by a mode a million times stronger
    than the rest, would decide everything. This also takes a reference angle or a forced oscillation out of play.
    """

    def edges(self, band: tuple[float, float]) -> RealArray:
        half_angle = np.linspace(0, np.pi / 2, self.bands + 1)
        share = np.arctan2(self.stretch * np.sin(half_angle), np.cos(half_angle)) / (np.pi / 2)
        return np.asarray(band[0] + (band[1] - band[0]) * share)


@dataclass(frozen=True, eq=False)
class Target:
    """Channels are divided by ``scale``. A model of spectrum S fits where ``W S Wᴴ + diag(floor)`` is the identity."""

    grid: Grid
    frequencies: RealArray
    band_samples: RealArray
    """The samples that each band is worth."""
    weights: RealArray
    """The same, less what misfit has taken away."""
    whitening: ComplexArray
    """W, of shape (bands, modes, channels)."""
    floor: RealArray
    """The share of each mode that is left out of the fit."""
    own_variance: RealArray
    """What the other channels leave unexplained of each, shape (bands, channels)."""
    slowest_mode: RealArray
    scale: RealArray
    averages: float

    @classmethod
    def of(cls, problem: Problem, grid: Grid, scale: RealArray | None = None, *, differences: bool = False) -> "Target":
        """Without a ``scale``, channels get unit own variance. ``differences`` keeps only those of scaled channels."""
        edges = grid.edges(problem.band)
        binned = problem.spectrum.binned(edges)
        inverse = binned.inverse_psd
        if problem.relative or differences:
            loadings = np.ones(len(binned.channels)) if problem.relative or scale is None else scale
            inverse = _of_differences(inverse, loadings)
        frequencies = binned.frequencies
        # An estimator with few frequencies leaves some bands empty; their neighbours stand for them.
        if len(frequencies) < grid.bands:
            edges = np.r_[edges[0], (frequencies[1:] + frequencies[:-1]) / 2, edges[-1]]
        samples = np.diff(edges) / np.pi * min(binned.samples, MAX_SAMPLES)
        precision = np.einsum("fii->fi", inverse).real
        if scale is None:
            scale = np.exp(-np.average(np.log(precision), axis=0, weights=samples) / 2)
        root = np.sqrt(precision)
        inverse_gains, modes = np.linalg.eigh(inverse / root[:, :, None] / root[:, None, :])
        inverse_gains = inverse_gains.clip(min=1e-14)
        floor = 1 / (1 + (inverse_gains * grid.trusted_gain) ** 2)
        whitening = np.sqrt(inverse_gains * (1 - floor))[:, :, None] * adjoint(modes) * (root * scale)[:, None, :]
        slowest = _slowest_mode(problem) / scale
        averages = min(binned.averages, MAX_SAMPLES / grid.bands)
        own_variance = 1 / (precision * scale**2)
        return cls(grid, frequencies, samples, samples, whitening, floor, own_variance, slowest, scale, averages)

    @property
    def n_channels(self) -> int:
        return len(self.scale)

    @property
    def only_differences(self) -> bool:
        """Whether a reference or a huge drift hides the common motion in every band."""
        return bool(self.floor.max(axis=1).min() > 0.95)

    @cached
    def samples(self) -> float:
        return float(self.weights.sum())

    @cached
    def chance_divergence(self) -> RealArray:
        """The divergence in each band that estimation noise alone leaves the true model with."""
        return np.asarray(self.n_channels**2 / np.minimum(2 * self.averages, self.band_samples))

    def discounted(self, dispersion: RealArray | float) -> "Target":
        """Where the misfit is ``dispersion`` times what chance gives, the samples are worth that much less."""
        return replace(self, weights=self.band_samples / np.maximum(dispersion, 1))


def slow_amplitude(problem: Problem) -> RealArray:
    """Each channel's size at the lowest frequencies. Where all move together there, this undoes their units."""
    spectrum = problem.spectrum
    amplitude = np.ones(len(spectrum.channels)) if problem.relative else np.sqrt(np.diag(_slow_psd(problem)))
    precision = np.einsum("ii->i", spectrum.binned(np.array([0, np.pi])).inverse_psd[0]).real
    return np.asarray(amplitude * np.exp(-np.log(precision * amplitude**2).mean() / 2))


def comparable_psd(spectrum: Spectrum, relative: bool) -> ComplexArray:
    """Referenced channels are measured against their mean, so that the choice of reference changes nothing."""
    if not relative:
        return spectrum.psd
    centring = np.eye(len(spectrum.channels)) - 1 / len(spectrum.channels)
    return np.asarray(centring @ spectrum.psd @ centring)


def _slow_psd(problem: Problem) -> RealArray:
    spectrum = problem.spectrum
    lowest = spectrum.frequencies[spectrum.frequencies > 0][0]
    edges = np.array([0, 2 * SLOWEST, max(1.01 * lowest, 4 * SLOWEST)])
    return np.asarray(comparable_psd(spectrum.binned(edges), problem.relative)[0].real)


def _slowest_mode(problem: Problem) -> RealArray:
    psd = _slow_psd(problem)
    size = np.sqrt(np.diag(psd))
    return np.asarray(size * np.linalg.eigh(psd / np.outer(size, size))[1][:, -1])


def _of_differences(inverse: ComplexArray, loadings: RealArray) -> ComplexArray:
    """The inverse PSD once a signal of almost any size may have been added to all channels, times ``loadings``."""
    common = inverse @ loadings[:, None]
    return np.asarray(inverse - (1 - 1e-8) * common @ adjoint(common) / (loadings @ common).real[:, None])
