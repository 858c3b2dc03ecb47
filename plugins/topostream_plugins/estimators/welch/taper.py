"""How a signal is cut into segments, and how much each then tells."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from topostream import RealArray

Window = Literal["hann", "hamming", "blackman", "blackmanharris"]
_COSINE_TERMS: dict[Window, tuple[float, ...]] = {
    "hann": (0.5, -0.5),
    "hamming": (0.54, -0.46),
    "blackman": (0.42, -0.5, 0.08),
    "blackmanharris": (0.35875, -0.48829, 0.14128, -0.01168),
}


@dataclass(frozen=True)
class Taper:
    """Segments of ``length`` samples that start ``step`` apart."""

    window: Window
    length: int
    step: int

    @cached_property
    def weights(self) -> RealArray:
        """The periodic window, at unit energy. Computed here since scipy.signal takes longer to load than to use."""
        phase = 2 * np.pi * np.arange(self.length) / self.length
        weights = np.sum([size * np.cos(k * phase) for k, size in enumerate(_COSINE_TERMS[self.window])], axis=0)
        return np.asarray(weights / np.linalg.norm(weights))

    @property
    def frequencies(self) -> RealArray:
        return np.pi * (2 * np.arange(self.length // 2 + 1) / self.length)

    def redundancy(self, segments: float, bins: int = 1) -> float:
        """How many periodogram values are worth one independent value, in a mean over segments and adjacent bins.

        Where the spectrum is flat, two values correlate as the squared transform of their tapers' product, taken at
        the distance between their bins. ``bins=length`` is the whole circle of frequencies.
        """
        apart = np.arange(self.length)
        bin_pairs = (np.maximum(bins - apart, 0) + np.maximum(bins - (self.length - apart), 0)) / bins
        total = 0.0
        for hops, shift in enumerate(range(0, self.length, self.step)):
            correlation = np.abs(np.fft.fft(self.weights[shift:] * self.weights[: self.length - shift], self.length))
            total += (2 if hops else 1) * max(1 - hops / segments, 0) * float(correlation**2 @ bin_pairs)
        return total
