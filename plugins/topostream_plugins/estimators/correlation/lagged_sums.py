"""Running covariances between the channels' taps."""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from topostream import Accumulator, Indices, InputError, RealArray, Spectrum, State
from topostream_plugins.estimators.correlation.autoregression import AutoregressiveSpectrum
from topostream_plugins.estimators.correlation.lag_products import LagProducts
from topostream_plugins.estimators.correlation.moments import Moments
from topostream_plugins.estimators.correlation.taps import Taps

CHUNK_ROWS = 4096
SHORT_ORDERS = (1, 4)
MIN_SHARE_OF_ROWS = 0.7
MIN_TAPS_FOR_PRODUCTS = 192
"""Over all channels. Fewer taps are multiplied out as quickly as lag products are summed."""
MIN_ROWS_FOR_PRODUCTS = 200
"""To begin lag products, which cost as much as a few hundred rows to turn into moments."""
MAX_RUNS = 16
"""Lag products keep the ends of each run. They become moments when there are this many, which bounds their size."""


class LaggedSums(Accumulator):
    """The full covariance matrix of the taps, not its Toeplitz approximation, which leaks when one mode dominates.

    Rows soon after a gap lack a long past. They are summed apart, at the highest short order that they allow,
    so that a recording full of gaps still gives a spectrum. The latest unbroken runs of rows are kept as `LagProducts`,
    which give the same matrix for a fraction of the work.
    """

    def __init__(self, n_channels: int, taps: Taps) -> None:
        self._n_channels, self._taps = n_channels, taps
        self._orders = [*(order for order in SHORT_ORDERS if order < taps.order), taps.order]
        self._moments: dict[int, Moments] = {}
        self._products: LagProducts | None = None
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
                part = joined[first - reach : end]
                if order == self._taps.order and (products := self._products_of(part)):
                    self._add_products(products)
                else:
                    self._add(order, Moments.of(self._taps.apply(part, order)))
        self._recent = joined[-reaches[-1] :].copy()

    def _products_of(self, rows: RealArray) -> LagProducts | None:
        """The rows' lag products, where those are the quicker way."""
        n_taps, reach = self._taps.order + 1, self._taps.reach(self._taps.order)
        if n_taps * self._n_channels < MIN_TAPS_FOR_PRODUCTS or reach > n_taps**2:
            return None
        continues = self._products is not None and np.array_equal(self._products.tails[-1], rows[:reach])
        return LagProducts.of(rows, reach) if continues or len(rows) - reach >= MIN_ROWS_FOR_PRODUCTS else None

    def _add_products(self, products: LagProducts) -> None:
        self._products = self._products + products if self._products else products
        if len(self._products.heads) >= MAX_RUNS:
            self._settle_products()

    def _settle_products(self) -> None:
        if self._products:
            self._add(self._taps.order, self._products.moments(self._taps))
            self._products = None

    def _add(self, order: int, moments: Moments) -> None:
        self._moments[order] = self._moments[order] + moments if order in self._moments else moments

    def interrupt(self) -> None:
        self._recent = self._recent[:0]

    def detach(self) -> Self:
        detached = type(self)(self._n_channels, self._taps)
        detached._moments, self._moments = self._moments, {}
        detached._products, self._products = self._products, None
        return detached

    def merge(self, other: Self) -> None:
        for order, moments in other._moments.items():
            self._add(order, moments)
        if other._products:
            self._add_products(other._products)

    def forget(self, factor: float) -> None:
        self._settle_products()
        self._moments = {order: moments.faded(factor) for order, moments in self._moments.items()}

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        if self._products:
            ended = copy(self)
            ended._moments = dict(self._moments)
            ended._settle_products()
            return ended.spectrum(indices, names)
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
        moments = {str(order): dict(vars(moments)) for order, moments in self._moments.items()}
        return {"recent": self._recent, "moments": moments, "products": self._products and self._products.state()}

    def restore(self, state: State) -> None:
        self._recent = state["recent"]
        self._moments = {int(order): Moments(**moments) for order, moments in state["moments"].items()}
        self._products = LagProducts.restored(state["products"]) if state.get("products") else None
