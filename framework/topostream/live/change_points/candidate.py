"""A possible change point, which can be asked whether given edges came or went there."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from topostream.core.arrays import Indices
from topostream.live.change_points.bands import BandSums
from topostream.live.change_points.contrast import Contrast
from topostream.live.change_points.couplings import Couplings

MAX_LEFT = 0.5
"""An edge is gone only if surely less than this share of its coupling is left: nearby lines just shift."""
SURE_ERRORS = 2
"""The standard errors that "surely" stands for there."""
MIN_LEFT, REMAINING_ERRORS = 0.35, 4
"""An edge remains if this share is left by this many standard errors. One of two like circuits leaves over half."""
DOUBT_Z = 3.5
"""A fall or rise of this many standard errors keeps an edge out of the vote until it is decided."""

Pairs = Iterable[tuple[str, str]]


@dataclass(frozen=True, eq=False)
class ChangeCandidate:
    """The couplings on either side of one moment."""

    position: int
    """The first row that is surely after the change."""
    before: BandSums
    index: Mapping[str, int]
    """Where each channel is in the arrays."""
    contrast: Contrast
    halves: tuple[Couplings, ...]
    """Of each half of the later rows. A passing disturbance shows in only one."""
    critical_z: float
    testable: bool
    """Whether enough rows have followed to judge it."""
    significant: bool = True
    """False if no coupling changed clearly, and it is only here to judge a sudden change."""
    at_sudden_change: bool = False
    """Whether it compares the rows since a detector's change with those before that."""

    def vanished(self, pairs: Pairs) -> bool:
        """Whether the coupling of these pairs is surely gone, in each half of the later rows too."""
        indices = self._indices(pairs)
        return self._lacks(self.contrast, indices) and max(self._shares_in_halves(self.contrast, indices)) < MAX_LEFT

    def remains(self, pairs: Pairs) -> bool:
        """Whether these pairs were coupled, and surely still are."""
        left = self.contrast.remainder(*self._indices(pairs))
        return left.share - REMAINING_ERRORS * left.error > MIN_LEFT

    def appeared(self, pairs: Pairs) -> bool:
        """The mirror image of `vanished`."""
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
