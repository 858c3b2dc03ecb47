"""The sampling period, found from stamps that may be rounded, jittery or full of gaps."""

from dataclasses import dataclass

import numpy as np

from topostream.core.arrays import Mask, RealArray
from topostream.timestamps.ticks import Ticks

STRIDE = 64
"""Over this many rows, the errors of rounding and jitter stay as they were, while lost rows add up."""


@dataclass(frozen=True)
class Cadence:
    """The spacing of rows, in ticks. A step below ``shortest`` is no new sample, and one above ``longest`` a gap."""

    period: float
    shortest: float
    longest: float
    precision: float = 0.0
    """The relative error that ``period`` may have."""

    @classmethod
    def of(cls, ticks: Ticks) -> "Cadence | None":
        """The cadence of these stamps, or None while time has not advanced."""
        steps = np.diff(ticks).astype(float)
        rising = np.flatnonzero(steps > 0)
        if not len(rising):
            return None
        usual = float(np.quantile(steps[rising], 0.5, method="lower"))
        # The first and last stamp may have only some of their rows.
        inner = steps[rising[0] + 1 : rising[-1] + 1] if len(rising) > 2 and (steps == 0).any() else steps
        regular = inner[(inner >= 0) & (inner <= 2.5 * usual)]
        period = float(regular.mean())
        if np.mean(regular == 0) > 0.1:
            # Rows share stamps. The step into a gap ends a stamp too, so it counts as a usual one.
            period = float(regular[regular > 0].mean() * np.mean(inner != 0))
            cut_short = (len(inner) - len(regular)) * usual / period
            return cls(period, 0.0, 1.5 * usual, (2 + cut_short) / len(inner))
        wobble = float(np.quantile(np.abs(regular - period), 0.9))
        if wobble < period / 4 or _wobble_accumulates(regular - period, wobble):
            usual = float(np.quantile(steps[rising], 0.25, method="lower"))
            regular = steps[(steps > usual / 2) & (steps < 1.6 * usual)]
            period, wobble = float(regular.mean()), 0.0
        precision = float(np.ptp(regular) * np.sqrt(1 + len(steps) - len(regular)) / regular.sum())
        return cls(period, 0.0 if wobble else period / 4, period + max(period / 2, 2 * wobble), precision)

    def rate(self, ticks_per_second: float) -> float:
        """The roundest rate, or period, that the stamps allow."""
        rate = ticks_per_second / self.period
        for digits in range(6):
            for candidate in (float(f"{rate:.{digits}e}"), 1 / float(f"{1 / rate:.{digits}e}")):
                if abs(candidate / rate - 1) <= self.precision + 1e-12:
                    return candidate
        return rate

    def surplus(self, ticks: Ticks) -> Mask:
        """Rows that come again at the time of the row before, with other values."""
        steps = np.diff(ticks)
        return np.concatenate([[False], (steps >= 0) & (steps < self.shortest)])

    def gaps(self, ticks: Ticks) -> Ticks:
        """How many rows are missing before each. Where time goes back, that is unknown and counts as one."""
        steps = np.diff(ticks).astype(float)
        if len(steps) and 0 <= steps.min() <= steps.max() <= self.longest:
            return np.zeros(len(ticks), np.int64)
        beyond = np.rint((steps - self.longest / 1.5) / self.period)
        missing: RealArray = np.where(steps > self.longest, np.maximum(beyond, 1), steps < 0)
        # A leap that the next row takes back was one wrong stamp.
        missing[:-1][(missing[:-1] > 0) & (steps[1:] < 0)] = 1
        return np.concatenate([[0], np.minimum(missing, 2.0**53).astype(np.int64)])

    def outpaced(self, ticks: Ticks) -> bool:
        """Whether these rows come clearly faster than the stream began."""
        steps = np.diff(ticks)
        regular = steps[(steps >= 0) & (steps <= self.longest)]
        return bool(np.count_nonzero(regular) > STRIDE and regular.mean() < 0.85 * self.period)


ROW_BY_ROW = Cadence(period=1, shortest=0, longest=1)
"""For row numbers, and for stamps that do not advance."""


def _wobble_accumulates(errors: RealArray, wobble: float) -> bool:
    total, stride = np.cumsum(errors), min(STRIDE, len(errors) // 2)
    return stride < 4 or bool(np.quantile(np.abs(total[stride:] - total[:-stride]), 0.9) > 2 * wobble)
