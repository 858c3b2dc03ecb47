"""Cross-spectra of short stretches, in a few wide frequency bands.

The estimator's spectrum will not do for comparing two stretches: its bias depends on their length.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from topostream.core.arrays import ComplexArray, Indices, Mask, RealArray
from topostream.live.recent import Rows

SEGMENT_ROWS = 64
HOP_ROWS = SEGMENT_ROWS // 2
BAND_EDGES = (1, 4, 9, 18, 32)
"""In Fourier bins of a segment."""
BANDS = tuple(slice(low, high) for low, high in pairwise(BAND_EDGES))
DRAWS_PER_SEGMENT: RealArray = np.diff(BAND_EDGES) / 2
"""The independent complex values that a segment adds to each band; segments overlap by half."""
TRANSIENT_POWER = 6
TRANSIENT_REACH = 4
MAX_LOUDNESS = 2
RIDGE = 1e-10

_TAPER = np.sin(np.pi * (np.arange(SEGMENT_ROWS) + 0.5) / SEGMENT_ROWS)


@dataclass(frozen=True, eq=False)
class BandSums:
    """Sums of periodograms, of shape (bands, channels, channels)."""

    sums: ComplexArray
    segments: int

    def __add__(self, other: "BandSums") -> "BandSums":
        return BandSums(self.sums + other.sums, self.segments + other.segments)

    def __sub__(self, other: "BandSums") -> "BandSums":
        return BandSums(self.sums - other.sums, self.segments - other.segments)

    def select(self, indices: Indices) -> "BandSums":
        return BandSums(self.sums[:, indices[:, None], indices], self.segments)

    def coherency(self) -> ComplexArray:
        """The sums at unit diagonal, kept invertible where channels are redundant."""
        root = np.sqrt(np.einsum("bii->bi", self.sums).real.clip(np.finfo(float).tiny))
        coherency = self.sums / root[:, :, None] / root[:, None, :]
        np.einsum("bii->bi", coherency)[:] = 1 + RIDGE
        return np.asarray(coherency)


@dataclass(frozen=True, eq=False)
class Segments:
    """Fourier transforms of overlapping runs of increments, of shape (segments, bins, channels)."""

    transforms: ComplexArray
    starts: Indices
    """Positions in the stream."""
    channels: Indices
    transients: Indices
    """The starts of the segments that were left out for holding a step or a spike."""

    @classmethod
    def of(cls, rows: Rows, channels: Indices) -> "Segments":
        """Of ``channels``, those that were sound long enough, over the segments in which all of them were."""
        unbroken = rows.runs[:-SEGMENT_ROWS] == rows.runs[SEGMENT_ROWS:]
        first = np.flatnonzero(unbroken & (rows.positions[:-SEGMENT_ROWS] % HOP_ROWS == 0))
        spans = first[:, None] + np.arange(SEGMENT_ROWS + 1)
        sound = rows.live[:, channels][spans].all(axis=1)
        kept = _steadiest(sound)
        channels, spans = channels[kept], spans[sound[:, kept].all(axis=1)]
        increments = np.diff(rows.values[:, channels], axis=0)[spans[:, :-1]]
        increments -= increments.mean(axis=1, keepdims=True)
        transforms = np.fft.rfft(increments * _TAPER[:, None], axis=1)
        disturbed, starts = _has_transient(transforms), rows.positions[spans[:, 0]]
        return cls(_levelled(transforms[~disturbed]), starts[~disturbed], channels, starts[disturbed])

    def __len__(self) -> int:
        return len(self.starts)

    def sums(self, which: slice | Mask = slice(None)) -> BandSums:
        chosen = self.transforms[which]
        draws = (chosen[:, band].reshape(-1, len(self.channels)) for band in BANDS)
        return BandSums(np.array([values.T @ values.conj() for values in draws]), len(chosen))


def _steadiest(sound: Mask) -> Indices:
    """The channels that give the most pairs times segments in which they all are sound."""
    order = np.argsort(-sound.sum(axis=0), kind="stable")
    segments = np.logical_and.accumulate(sound[:, order], axis=1).sum(axis=0)
    pairs = np.arange(1, len(order) + 1) ** 2
    return np.sort(order[: np.argmax(pairs * segments) + 1])


def _levelled(transforms: ComplexArray) -> ComplexArray:
    """Loud segments are turned down, all channels alike, so that one flood or swing cannot speak for a stretch."""
    for band in BANDS if len(transforms) else ():
        power = (np.abs(transforms[:, band]) ** 2).sum(axis=1).clip(np.finfo(float).tiny)
        level = np.log(power).mean(axis=1)
        transforms[:, band] *= np.exp(np.minimum(np.median(level) + np.log(MAX_LOUDNESS) - level, 0) / 2)[:, None, None]
    return transforms


def _has_transient(transforms: ComplexArray) -> Mask:
    """The segments in which a channel has far more high-frequency power than in those around."""
    from scipy.ndimage import median_filter

    power = (np.abs(transforms[:, BANDS[-2].start :]) ** 2).sum(axis=1)
    usual = median_filter(power, size=(2 * TRANSIENT_REACH + 1, 1), mode="mirror")
    return np.asarray((power > TRANSIENT_POWER * usual).any(axis=1))
