"""The views of a channel's past that the autoregression uses.

The first lags count one by one; older ones are averaged in runs of doubling length, which resolves the low
frequencies of a fast-sampled signal with few coefficients. All but one tap are differences: they stay small when
a channel wanders far, so its fine structure is not lost to rounding.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream import RealArray


@dataclass(frozen=True)
class Taps:
    """Tap 0 is ``x(t) - x(t-1)``, tap 1 is ``x(t-1)``, and tap k is run k's mean less ``x(t-1)``."""

    runs: tuple[tuple[int, int], ...]
    """The first and last lag of each run, starting with (1, 1)."""

    @classmethod
    def reaching(cls, single_lags: int, reach: int) -> "Taps":
        runs = [(lag, lag) for lag in range(1, single_lags + 1)]
        length = max(2, single_lags // 2)
        while runs[-1][1] + length <= reach:
            runs.append((runs[-1][1] + 1, runs[-1][1] + length))
            length *= 2
        return cls(tuple(runs))

    @property
    def order(self) -> int:
        return len(self.runs)

    def reach(self, order: int) -> int:
        """The oldest lag that an autoregression of this order reads."""
        return self.runs[order - 1][1]

    @cached_property
    def filters(self) -> RealArray:
        """Each tap's impulse response: shape (order + 1, lags)."""
        filters = np.zeros((self.order + 1, self.reach(self.order) + 1))
        filters[0, 0] = 1
        for tap, (first, last) in enumerate(self.runs, start=1):
            filters[tap, first : last + 1] = 1 / (last - first + 1)
        filters[np.arange(self.order + 1) != 1, 1] -= 1
        return filters

    def apply(self, rows: RealArray, order: int) -> RealArray:
        """The taps of every row that has enough before it: shape (rows - reach, (order + 1) * channels)."""
        reach = self.reach(order)

        def lagged(lag: int) -> RealArray:
            return rows[reach - lag : len(rows) - lag]

        taps = np.empty((len(rows) - reach, order + 1, rows.shape[1]))
        taps[:, 0], taps[:, 1] = lagged(0) - lagged(1), lagged(1)
        for tap, (first, last) in enumerate(self.runs[1:order], start=2):
            total = lagged(first).copy()
            for lag in range(first + 1, last + 1):
                total += lagged(lag)
            taps[:, tap] = total / (last - first + 1) - lagged(1)
        return taps.reshape(len(taps), -1)
