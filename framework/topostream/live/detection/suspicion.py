"""A possible change point, which can be asked whether given links came or went there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from topostream.core.arrays import Indices
from topostream.live.detection.bands import BandSums
from topostream.live.detection.contrast import Contrast
from topostream.live.detection.couplings import Couplings

MAX_LEFT = 0.5
"""A link is gone only if surely less than this share of its coupling is left: nearby lines just shift."""
SURE_ERRORS = 2
DOUBT_Z = 3.5

Pairs = Iterable[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class Suspicion:
    position: int
    """The first row that is surely after the change."""
    before: BandSums
    index: Mapping[str, int]
    """Where each channel is in the arrays."""
    contrast: Contrast
    halves: tuple[Couplings, ...]
    """Of each half of the later rows. A passing disturbance shows in only one."""
    critical_z: float
    ripe: bool
    """Whether enough rows have followed to judge it."""

    def vanished(self, pairs: Pairs) -> bool:
        indices = self._indices(pairs)
        return self._lacks(self.contrast, indices) and max(self._shares_in_halves(self.contrast, indices)) < MAX_LEFT

    def appeared(self, pairs: Pairs) -> bool:
        contrast, indices = self.contrast.reversed(), self._indices(pairs)
        return self._lacks(contrast, indices) and min(self._shares_in_halves(contrast, indices)) > MAX_LEFT

    def doubts(self, pairs: Pairs) -> bool:
        """Whether these pairs may have changed."""
        indices = self._indices(pairs)
        return any(contrast.remainder(*indices).z > DOUBT_Z for contrast in (self.contrast, self.contrast.reversed()))

    def _lacks(self, contrast: Contrast, indices: Indices) -> bool:
        left = contrast.remainder(*indices)
        return left.z > self.critical_z and left.share + SURE_ERRORS * left.error < MAX_LEFT

    def _shares_in_halves(self, contrast: Contrast, indices: Indices) -> list[float]:
        return [replace(contrast, second=half).remainder(*indices).share for half in self.halves]

    def _indices(self, pairs: Pairs) -> Indices:
        known = [(self.index[a], self.index[b]) for a, b in pairs if a in self.index and b in self.index]
        return np.array(known, np.intp).reshape(-1, 2).T
