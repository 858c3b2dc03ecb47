"""The real part of the partial coherency, pooled over the frequencies that carry coupling."""

from dataclasses import dataclass

import numpy as np

from topostream import RealArray, Spectrum

BANDS = 32
BANDS_WHEN_WIDE = 12
WIDE_FROM_CHANNELS = 300


@dataclass(frozen=True, eq=False)
class Pooled:
    coherency: RealArray
    """Positive across a link of attracting coupling, negative between two nodes that only share a neighbour."""
    standard_error: float
    """Of an unlinked pair's entry."""
    frequencies: RealArray
    weights: RealArray

    def band(self, share: float = 0.9) -> tuple[float, float]:
        """The frequencies that hold the central ``share`` of the weight."""
        ends = np.searchsorted(np.cumsum(self.weights), [(1 - share) / 2, (1 + share) / 2])
        low, high = self.frequencies[ends.clip(max=len(self.weights) - 1)]
        return float(low), float(high)


def pool_real_part(spectrum: Spectrum, band: tuple[float, float], bands: int = BANDS) -> Pooled:
    """Frequencies count by how strongly channels are tied to their closest partners there.

    Where sensor noise drowns the signal, nothing is tied, and distant pairs look as linked as close ones.
    """
    n = len(spectrum.channels)
    binned = spectrum.binned(np.linspace(*band, 1 + (bands if n < WIDE_FROM_CHANNELS else min(bands, BANDS_WHEN_WIDE))))
    coherency = binned.partial_coherency.real * (1 - np.eye(n))
    tie = (coherency.max(axis=2) ** 2).mean(axis=1)
    by_chance = 2 * np.log(n) / binned.averages
    weights = np.maximum(tie - by_chance, 0) ** 2 + by_chance**2 + np.finfo(float).tiny
    weights /= weights.sum()
    share_of_samples = (band[1] - band[0]) / np.pi / (len(weights) * (weights**2).sum())
    error = (spectrum.free_samples * share_of_samples) ** -0.5
    return Pooled(np.tensordot(weights, coherency, axes=1), float(error), binned.frequencies, weights)
