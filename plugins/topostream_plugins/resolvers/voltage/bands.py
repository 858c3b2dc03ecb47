"""The spectrum of a grid's angles in the few bands that the model is fitted to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream import ComplexArray, Problem, RealArray
from topostream_plugins.resolvers.baselines.covariances import correlation
from topostream_plugins.resolvers.voltage.tuning import TUNING

NOISE_SHARE = 0.9
"""Of what the other buses leave unexplained in the highest band. The rest is the load's."""
MIN_BANDS = 3


@dataclass(frozen=True, eq=False)
class AngleBands:
    """Cross spectra of shape (bands, buses, buses), in units of the median sensor's noise."""

    psd: ComplexArray
    weights: RealArray
    """How many independent periodograms each band counts for."""
    averages: RealArray
    """How many it holds."""
    sensor_noise: RealArray
    referenced: bool
    """Whether a reference has been subtracted, which may be no channel of the recording."""

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None if the chosen band or the estimator's resolution leaves too few bands."""
        spectrum, rate = problem.spectrum, max(problem.rate or 0, TUNING.usual_rate)
        edges = 2 * np.pi * np.array(TUNING.band_edges) / rate
        low, high = problem.band
        if len(edges := edges[(edges >= low) & (edges <= high)]) <= MIN_BANDS:
            return None
        binned = spectrum.binned(edges)
        if len(binned.frequencies) < MIN_BANDS:
            return None
        highest = spectrum.binned(2 * np.pi * np.array(TUNING.noise_band) / rate).psd[0].real
        noise = NOISE_SHARE / np.diag(np.linalg.inv(highest + highest.diagonal().mean()))
        cycles = np.diff(edges)[np.searchsorted(edges, binned.frequencies) - 1] / (2 * np.pi)
        rows, unit = min(spectrum.samples, TUNING.max_seconds * rate), np.median(noise)
        referenced = problem.relative or bool(np.median(correlation(highest)) > TUNING.reference_noise)
        return cls(binned.psd / unit, cycles * rows, cycles * spectrum.samples, noise / unit, referenced)

    @property
    def n_buses(self) -> int:
        return len(self.sensor_noise)

    @property
    def separations(self) -> RealArray:
        """For each pair, the slow power of their difference over that of their sensors' noise."""
        return np.asarray(difference_power(self.psd)[0] / (self.sensor_noise + self.sensor_noise[:, None]))

    def of_one_grid(self) -> bool:
        """Whether the angles may be those of one synchronous grid in one unit: slowly, each follows its neighbours.

        A reference takes out the common motion that would show this.
        """
        from scipy.sparse.csgraph import connected_components

        power = self.psd[0].diagonal().real
        following = difference_power(self.psd)[0] < TUNING.following * np.minimum(power, power[:, None])
        return self.referenced or bool(connected_components(following)[0] == 1)

    def exact_relations(self, within: float = TUNING.exact_relation) -> int:
        """How many combinations of the angles stay ``within`` a multiple of the sensors' noise, even slowly.

        Two sensors on one bus are no such combination.
        """
        from scipy.sparse.csgraph import connected_components

        scale, slowest = self.sensor_noise**-0.5, self.psd[0].real
        powers = np.linalg.eigvalsh((slowest + slowest.diagonal().mean()) * np.outer(scale, scale))
        copies = self.n_buses - connected_components(self.separations < TUNING.same_bus)[0]
        return max(int((powers < within).sum() - copies), 0)


def difference_power(psd: ComplexArray) -> RealArray:
    """The power of the difference of each pair, for each band."""
    power = np.einsum("fii->fi", psd).real
    return np.asarray(power[:, :, None] + power[:, None, :] - 2 * psd.real)


def adjoint(matrices: ComplexArray) -> ComplexArray:
    """The conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)
