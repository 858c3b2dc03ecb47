"""The estimated spectrum, prepared for fitting."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import ComplexArray, Problem, RealArray, Spectrum
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


@dataclass(frozen=True)
class FrequencyBands:
    """The bands in which a spectrum is read, and how far its strongest modes are trusted.

    Args:
        count: The number of bands.
        stretch: The width of the lowest bands, as a share of the width that even spacing gives.
        trusted_gain: Modes with more than this many times a channel's own variance fade out of the fit. No model is
            exact, and its least error, multiplied by a mode a million times stronger than the rest, would decide
            everything. This also takes a reference angle or a forced oscillation out of play.

    Example:
        >>> FrequencyBands(2, stretch=1, trusted_gain=100).edges((0, 3)).round(1).tolist()
        [0.0, 1.5, 3.0]
    """

    count: int
    stretch: float
    trusted_gain: float

    def edges(self, band: tuple[float, float]) -> RealArray:
        """The frequencies that bound the bands within ``band``."""
        half_angle = np.linspace(0, np.pi / 2, self.count + 1)
        share = np.arctan2(self.stretch * np.sin(half_angle), np.cos(half_angle)) / (np.pi / 2)
        return np.asarray(band[0] + (band[1] - band[0]) * share)


@dataclass(frozen=True, eq=False)
class WhitenedSpectrum:
    """An estimated spectrum, in the form of the matrices W that turn it into the identity.

    Channels are divided by ``scale``. A model of spectrum S fits where ``W S Wᴴ + diag(faded)`` is the identity.
    """

    bands: FrequencyBands
    frequencies: RealArray
    band_samples: RealArray
    """The samples that each band is worth."""
    weights: RealArray
    """The same, less what misfit has taken away."""
    whitening: ComplexArray
    """W, of shape (bands, modes, channels)."""
    faded: RealArray
    """The share of each mode that is left out of the fit."""
    own_variance: RealArray
    """What the other channels leave unexplained of each, shape (bands, channels)."""
    slowest_mode: RealArray
    scale: RealArray
    averages: float
    """The independent periodograms that the estimate at one frequency is worth."""
    resolution: float
    """Half the number of independent frequencies that the estimator resolves around the whole circle."""

    @classmethod
    def of(
        cls,
        problem: Problem,
        bands: FrequencyBands,
        scale: RealArray | None = None,
        *,
        remove_common_mode: bool = False,
    ) -> "WhitenedSpectrum":
        """The spectrum of a problem.

        Args:
            problem: Gives the spectrum and the band. If its channels share a reference, the common mode is removed.
            bands: Where to read the spectrum.
            scale: What each channel is divided by. By default, the channels get unit own variance.
            remove_common_mode: Whether to leave out what all the scaled channels do together.
        """
        edges = bands.edges(problem.band)
        binned = problem.spectrum.binned(edges)
        inverse, frequencies = binned.inverse_psd, binned.frequencies
        if problem.relative or remove_common_mode:
            loadings = np.ones(len(binned.channels)) if problem.relative or scale is None else scale
            inverse = _without_common_mode(inverse, loadings)
        # An estimator with few frequencies leaves some bands empty; their neighbours stand for them.
        if len(frequencies) < bands.count:
            edges = np.r_[edges[0], (frequencies[1:] + frequencies[:-1]) / 2, edges[-1]]
        total = min(binned.samples, WhittleTuning.max_samples)
        samples = np.diff(edges) / np.pi * total
        precision = np.einsum("fii->fi", inverse).real
        if scale is None:
            scale = np.exp(-np.average(np.log(precision), axis=0, weights=samples) / 2)
        root = np.sqrt(precision)
        inverse_gains, modes = np.linalg.eigh(inverse / root[:, :, None] / root[:, None, :])
        inverse_gains = inverse_gains.clip(min=1e-14)
        faded = 1 / (1 + (inverse_gains * bands.trusted_gain) ** 2)
        whitening = np.sqrt(inverse_gains * (1 - faded))[:, :, None] * adjoint(modes) * (root * scale)[:, None, :]
        averages = min(binned.averages, WhittleTuning.max_samples / bands.count)
        return cls(
            bands,
            frequencies,
            band_samples=samples,
            weights=samples,
            whitening=whitening,
            faded=faded,
            own_variance=1 / (precision * scale**2),
            slowest_mode=_slowest_mode(problem) / scale,
            scale=scale,
            averages=averages,
            resolution=total / (2 * averages),
        )

    @property
    def n_channels(self) -> int:
        return len(self.scale)

    @cached
    def samples(self) -> float:
        """The samples that all bands together count for."""
        return float(self.weights.sum())

    @cached
    def max_chance_divergence(self) -> RealArray:
        """The most divergence in each band that estimation noise is expected to leave the true model with."""
        return np.asarray(self.n_channels**2 / np.minimum(2 * self.averages, self.band_samples))

    @cached
    def degrees_of_freedom(self) -> float:
        """The independent numbers in the estimate, which is the deviance expected of the true model.

        Bands that are narrower than the estimator resolves repeat each other, as on a short recording.
        """
        modes = np.average((1 - self.faded).sum(axis=1), weights=self.band_samples)
        in_bands = self.band_samples @ self.max_chance_divergence / self.n_channels**2
        return float(modes**2 * min(in_bands, self.resolution))

    @cached
    def drift_shapes(self) -> RealArray:
        """The spectra of a random walk and of its integral."""
        return np.asarray((2 - 2 * np.cos(self.frequencies)) ** -np.array([[1], [2]]))

    @cached
    def drift_room(self) -> RealArray:
        """For each of `drift_shapes`, the power along the slowest mode at which it alone would fill some band."""
        gain = np.linalg.norm(self.whitening @ self.slowest_mode, axis=1) ** 2 + 1e-30
        return np.asarray(1 / (gain * self.drift_shapes).max(axis=1))

    def noise_shapes(self, knots: int) -> RealArray:
        """Tent functions over log frequency, in which real noises have nearly straight spectra. One knot is white."""
        if knots not in self._tents:
            slowest = WhittleTuning.slowest_frequency
            position = np.log(np.hypot(2 * np.sin(self.frequencies / 2), slowest))
            places = np.linspace(np.log(slowest), np.log(2), knots)
            self._tents[knots] = np.array([np.interp(position, places, tent) for tent in np.eye(knots)])
        return self._tents[knots]

    @cached
    def _tents(self) -> dict[int, RealArray]:
        return {}

    def nearest_knots(self, log_power: RealArray, knots: int) -> RealArray:
        """The weights of `noise_shapes` that best follow ``log_power``, which has a row for each band."""
        return np.asarray(np.linalg.lstsq(self.noise_shapes(knots).T, log_power)[0].T)

    def discounted(self, misfit: RealArray | float) -> "WhitenedSpectrum":
        """This spectrum with its samples, or each band's, counted ``misfit`` times less."""
        return replace(self, weights=self.band_samples / np.maximum(misfit, 1))


def adjoint(matrices: ComplexArray) -> ComplexArray:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def slow_amplitude(problem: Problem) -> RealArray:
    """Each channel's size at the lowest frequencies. Where all move together there, this undoes their units."""
    spectrum = problem.spectrum
    amplitude = np.ones(len(spectrum.channels)) if problem.relative else np.sqrt(np.diag(_slow_psd(problem)))
    precision = np.einsum("ii->i", spectrum.binned(np.array([0, np.pi])).inverse_psd[0]).real
    return np.asarray(amplitude * np.exp(-np.log(precision * amplitude**2).mean() / 2))


def centred_psd(spectrum: Spectrum, relative: bool) -> ComplexArray:
    """The PSD, of ``relative`` channels against their mean so that the choice of a reference changes nothing."""
    if not relative:
        return spectrum.psd
    centring = np.eye(len(spectrum.channels)) - 1 / len(spectrum.channels)
    return np.asarray(centring @ spectrum.psd @ centring)


def _slow_psd(problem: Problem) -> RealArray:
    spectrum, slowest = problem.spectrum, WhittleTuning.slowest_frequency
    lowest = spectrum.frequencies[spectrum.frequencies > 0][0]
    edges = np.array([0, slowest, max(lowest, 2 * slowest)])
    return np.asarray(centred_psd(spectrum.binned(edges), problem.relative)[0].real)


def _slowest_mode(problem: Problem) -> RealArray:
    psd = _slow_psd(problem)
    size = np.sqrt(np.diag(psd))
    return np.asarray(size * np.linalg.eigh(psd / np.outer(size, size))[1][:, -1])


def _without_common_mode(inverse: ComplexArray, loadings: RealArray) -> ComplexArray:
    """The inverse PSD once a signal of almost any size may have been added to all channels, times ``loadings``."""
    common = inverse @ loadings[:, None]
    return np.asarray(inverse - (1 - 1e-8) * common @ adjoint(common) / (loadings @ common).real[:, None])
