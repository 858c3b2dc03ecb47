"""Compares stretches of one run of segments, with errors calibrated on the run itself."""

from functools import cached_property

import numpy as np

from topostream.core.arrays import RealArray
from topostream.live.change_points.bands import BANDS, DRAWS_PER_SEGMENT, BandSums, Segments
from topostream.live.change_points.contrast import Contrast
from topostream.live.change_points.couplings import Couplings, choose_blankets

MIN_SEGMENTS = 12
"""On each side of a change."""
SCAN_RATIO = 1.6
SEGMENTS_PER_TURN = 4


class StretchComparison:
    """``earlier`` are sums from before the segments, whose edges must be seen too."""

    def __init__(self, segments: Segments, earlier: BandSums | None = None) -> None:
        self.segments = segments
        self.total = segments.sums()
        self.blankets = choose_blankets(self.total if earlier is None else self.total + earlier)

    def couplings(self, sums: BandSums) -> Couplings:
        return Couplings.of(sums, self.blankets)

    def contrast(self, before: BandSums, after: BandSums) -> Contrast:
        return Contrast(self.couplings(before), self.couplings(after), self._dispersion)

    def change_point(self, first: int, critical_z: float) -> int | None:
        """The likeliest first segment after a change among those from ``first`` on, if there is a sign of one."""
        total = self.total - self.segments.sums(slice(first))
        after, end, length = total - total, len(self.segments), float(MIN_SEGMENTS)
        best_score, pair = critical_z, None
        while (split := len(self.segments) - int(length)) >= first + MIN_SEGMENTS:
            after += self.segments.sums(slice(split, end))
            score, suspect = self.contrast(total - after, after).strongest(self.blankets)
            if score > best_score:
                best_score, pair = score, suspect
            end, length = split, length * SCAN_RATIO
        return None if pair is None else first + self._best_split(first, pair)

    @cached_property
    def _dispersion(self) -> RealArray:
        """From two interleaved halves of the run, which a change affects alike."""
        odd = self.segments.sums(np.arange(len(self.segments)) // SEGMENTS_PER_TURN % 2 == 1)
        misfit = Contrast(self.couplings(odd), self.couplings(self.total - odd), np.ones(1)).misfit
        by_channel = misfit.sum(axis=2) / (misfit.shape[2] - 1)
        by_channel = np.maximum((by_channel + by_channel.mean(axis=1, keepdims=True)) / 2, 1)
        return np.asarray((by_channel[:, :, None] + by_channel[:, None, :]) / 2)

    def _best_split(self, first: int, pair: tuple[int, int]) -> int:
        """Where two covariances, one for each side, best explain what the pair's blankets leave of it."""
        others = np.setdiff1d(self.blankets[list(pair)], pair)
        count = len(self.segments) - first
        splits = np.arange(SEGMENTS_PER_TURN, count - SEGMENTS_PER_TURN + 1)
        cost = np.zeros(len(splits))
        for band, draws in zip(BANDS, DRAWS_PER_SEGMENT, strict=True):
            values = self.segments.transforms[first:, band][:, :, [*others, *pair]]
            residuals = np.linalg.qr(values.reshape(-1, values.shape[2]))[0][:, -2:].reshape(count, -1, 2)
            running = np.cumsum(residuals.swapaxes(1, 2) @ residuals.conj(), axis=0)
            for sums, segments in ((running[splits - 1], splits), (running[-1] - running[splits - 1], count - splits)):
                cost += segments * draws * np.linalg.slogdet(sums / segments[:, None, None])[1]
        return int(splits[cost.argmin()])
