"""The ``welch`` estimator: the mean periodogram of overlapping, tapered segments."""

import math

from pydantic import Field

from topostream import Accumulator, Estimator, InputError, hookimpl
from topostream_plugins.estimators.welch.periodograms import Periodograms
from topostream_plugins.estimators.welch.taper import Taper, Window
from topostream_plugins.estimators.welch.transform import Detrend

MAX_CELLS = 1 << 28


class Welch(Estimator):
    """Averaged periodograms, as from scipy.signal.csd.

    From 0 to π, ``psd[:, i, j]`` equals ``csd(x_j, x_i, return_onesided=False)`` with the same segments, window and
    ``detrend`` (SciPy's default is "constant").
    """

    name = "welch"

    segment: int | None = Field(None, ge=4, le=65536)
    """Samples in a segment. Default: 64, or 16 beyond 200 channels."""
    overlap: float = Field(0.5, ge=0, le=0.9)
    """The share of a segment that the next one repeats, rounded down to whole samples."""
    window: Window = "hann"
    """The taper. Hann's leakage falls off fastest, which suits channels that wander."""
    detrend: Detrend = "linear"
    """What is removed from each segment: its best straight line, which stops a drift from leaking, or only its mean."""

    def start(self, n_channels: int) -> Accumulator:
        taper = self._taper(n_channels)
        if len(taper.frequencies) * n_channels**2 > MAX_CELLS:
            raise InputError(
                f"Segments of {taper.length:,} samples on {n_channels:,} channels need over "
                f"{MAX_CELLS * 16 >> 30} GB; lower welch.segment, or choose fewer channels."
            )
        return Periodograms(n_channels, taper, self.detrend)

    def samples_needed(self, n_channels: int) -> int:
        taper = self._taper(n_channels)
        return taper.length + taper.step * math.ceil((1.25 * n_channels + 8) * taper.redundancy(math.inf))

    def _taper(self, n_channels: int) -> Taper:
        length = self.segment or (64 if n_channels <= 200 else 16)
        return Taper(self.window, length, step=length - int(self.overlap * length))


@hookimpl
def topostream_estimators() -> list[type[Estimator]]:
    return [Welch]
