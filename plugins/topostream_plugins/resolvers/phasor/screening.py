"""Ranks every possible far end of every terminal by matrix products, so that only the best few need a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from topostream import ComplexArray, Indices, Matrix, RealArray


@dataclass(frozen=True)
class _Series:
    """Centred series of shape (series, blocks), zero where they are missing, and the weight of each value."""

    values: ComplexArray
    present: RealArray

    @classmethod
    def of(cls, values: ComplexArray, weights: RealArray) -> "_Series":
        present = np.isfinite(values) * np.sqrt(weights)
        values = np.nan_to_num(values)
        centres = (values * present**2).sum(axis=1) / np.maximum((present**2).sum(axis=1), 1e-300)
        return cls((values - centres[:, None]) * (present > 0), present)

    def sum_with(self, other: "_Series", own: Matrix | float, others: Matrix | float) -> Matrix:
        """For each pair of series, the sum of ``own`` times ``others`` over the blocks that both have."""
        return np.asarray((own * self.present) @ (others * other.present).T)

    def take(self, rows: Indices) -> "_Series":
        return _Series(self.values[rows], self.present[rows])


class Screen:
    """The share of variance that each relation would leave unexplained, to first order in the fluctuations.

    Args:
        logs: The logarithm of each voltage, of shape (voltages, blocks), with NaN where it is missing.
        admittances: Each terminal's current divided by its voltage, of shape (terminals, blocks).
        near: Each terminal's voltage.
        weights: Of the blocks.
    """

    def __init__(self, logs: ComplexArray, admittances: ComplexArray, near: Indices, weights: RealArray) -> None:
        self._u, self._x, self._near = _Series.of(logs, weights), _Series.of(admittances, weights), near
        u, x = self._u, self._x
        own, flows = u.values[near], x.values.conj()
        # By terminal and far voltage, with y the logarithm of the far voltage over the near one.
        count = np.maximum(x.sum_with(u, 1, 1), 1e-300)
        sum_x, sum_y = x.sum_with(u, flows, 1), x.sum_with(u, 1, u.values) - x.sum_with(u, own, 1)
        squares = x.sum_with(u, 1, np.abs(u.values) ** 2) + x.sum_with(u, np.abs(own) ** 2, 1)
        self._yy = (squares - 2 * x.sum_with(u, own.conj(), u.values).real - np.abs(sum_y) ** 2 / count) / count
        self._xx = (x.sum_with(u, np.abs(flows) ** 2, 1) - np.abs(sum_x) ** 2 / count) / count
        self._xy = (x.sum_with(u, flows, u.values) - x.sum_with(u, flows * own, 1) - sum_x * sum_y / count) / count
        self._cross = self._covariance(x)

    @staticmethod
    def _covariance(x: _Series) -> ComplexArray:
        products = x.sum_with(x, x.values.conj(), x.values)
        if (x.present > 0).all():
            return np.asarray(products / (x.present[:1] ** 2).sum())
        count, sums = np.maximum(x.sum_with(x, 1, 1), 1e-300), x.sum_with(x, x.values.conj(), 1)
        return np.asarray((products - sums * sums.T.conj() / count) / count)

    @np.errstate(invalid="ignore", divide="ignore")
    def currents(self) -> RealArray:
        """By terminal and terminal: of one current, given the other."""
        own = self._xx[:, self._near]
        return _share(1 - np.abs(self._cross) ** 2 / (own * own.T))

    @cached_property
    @np.errstate(invalid="ignore", divide="ignore")
    def voltages(self) -> RealArray:
        """By terminal and voltage: of the drop to that voltage, given the current."""
        return _share(1 - np.abs(self._xy) ** 2 / (self._xx * self._yy))

    @np.errstate(invalid="ignore", divide="ignore")
    def junctions(self, terminals: Indices) -> RealArray:
        """By pair of ``terminals``: of the drop between their voltages, given both currents."""
        pairs = np.ix_(terminals, self._near[terminals])
        xx, xy, cross = self._xx[pairs], self._xy[pairs], self._cross[np.ix_(terminals, terminals)]
        explained = xx.T * np.abs(xy) ** 2 + xx * np.abs(xy.T) ** 2 + 2 * (xy.conj() * cross * xy.T).real
        return _share(1 - explained / (xx * xx.T - np.abs(cross) ** 2) / self._yy[pairs])


def _share(values: RealArray) -> RealArray:
    return np.asarray(np.nan_to_num(np.abs(values), nan=1.0, posinf=1.0))


def best_few(shares: RealArray, count: int, limit: float) -> list[tuple[int, int]]:
    """The row and column of the ``count`` smallest shares of each row, as far as they are below ``limit``."""
    best = np.argsort(shares, axis=1, kind="stable")[:, :count]
    return [
        (row, column) for row, columns in enumerate(best.tolist()) for column in columns if shares[row, column] < limit
    ]
