"""Running covariances between the channels' taps."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from topostream import Accumulator, Indices, InputError, RealArray, Spectrum, State
from topostream_plugins.estimators.correlation.autoregression import AutoregressiveSpectrum
from topostream_plugins.estimators.correlation.moments import Moments
from topostream_plugins.estimators.correlation.taps import Taps

CHUNK_ROWS = 4096
SHORT_ORDERS = (1, 4)
MIN_SHARE_OF_ROWS = 0.7


class LaggedSums(Accumulator):
    """The full covariance matrix of the taps, not its Toeplitz approximation, which leaks when one mode dominates.

    Rows soon after a gap lack a long past. They are summed apart, at the highest short order that they allow,
    so that a recording full of gaps still gives a spectrum.
    """

    def __init__(self, n_channels: int, taps: Taps) -> None:
        self._n_channels, self._taps = n_channels, taps
        self._orders = [*(order for order in SHORT_ORDERS if order < taps.order), taps.order]
        self._moments: dict[int, Moments] = {}
        self._recent: RealArray = np.empty((0, n_channels))

    def update(self, rows: RealArray) -> None:
        for start in range(0, len(rows), CHUNK_ROWS):
            self._take(rows[start : start + CHUNK_ROWS])

    def _take(self, rows: RealArray) -> None:
        known, joined = len(self._recent), np.concatenate([self._recent, rows])
        reaches = [self._taps.reach(order) for order in self._orders]
        for order, reach, deeper in zip(self._orders, reaches, [*reaches[1:], len(joined)], strict=True):
            first, end = max(known, reach), min(deeper, len(joined))
            if first < end:
                self._add(order, Moments.of(self._taps.apply(joined[first - reach : end], order)))
        self._recent = joined[-reaches[-1] :].copy()

    def _add(self, order: int, moments: Moments) -> None:
        self._moments[order] = self._moments[order] + moments if order in self._moments else moments

    def interrupt(self) -> None:
        self._recent = self._recent[:0]

    def detach(self) -> Self:
        detached = type(self)(self._n_channels, self._taps)
        detached._moments, self._moments = self._moments, {}
        return detached

    def merge(self, other: Self) -> None:
        for order, moments in other._moments.items():
            self._add(order, moments)

    def forget(self, factor: float) -> None:
        self._moments = {order: moments.faded(factor) for order, moments in self._moments.items()}

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        if not self._moments:
            raise InputError("No two consecutive rows are without a gap, so there is no spectrum; check the times.")
        order = self._deepest_well_covered_order()
        columns = (np.arange(order + 1)[:, None] * self._n_channels + indices).ravel()
        total = reduce(add, (self._moments[k].select(columns) for k in sorted(self._moments) if k >= order))
        taps = Taps(self._taps.runs[:order])
        return AutoregressiveSpectrum(names, total.scatter / total.weight, taps, samples=total.samples)

    def _deepest_well_covered_order(self) -> int:
        weights = {order: moments.weight for order, moments in self._moments.items()}
        enough = MIN_SHARE_OF_ROWS * sum(weights.values())
        return max(order for order in weights if sum(w for k, w in weights.items() if k >= order) >= enough)

    def state(self) -> State:
        return {"recent": self._recent, "moments": {str(k): dict(vars(m)) for k, m in self._moments.items()}}

    def restore(self, state: State) -> None:
        self._recent = state["recent"]
        self._moments = {int(order): Moments(**moments) for order, moments in state["moments"].items()}
