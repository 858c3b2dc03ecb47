"""What the sums say of the meters' voltages: whose clock is off, and how far apart each two meters move."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.tree.clades import spanning_tree
from topostream_plugins.resolvers.tree.models import nearest_distance
from topostream_plugins.resolvers.tree.sums import MAX_LAG

MIN_ROWS = 48
"""The fewest steps that two meters must share to be compared."""
BETTER_SHIFTED = 0.6
"""A shift of one row is believed if it leaves less than this share of the variance of two meters' difference."""
FOLLOWS_CROWD = 0.5
"""A larger shift is believed if the correlation with the other meters is above this, and twice the unshifted one."""


@dataclass(frozen=True)
class Voltages:
    """Second moments of the meters' steps, with their clocks put right."""

    variogram: RealArray
    """The variance of the difference of each two meters' steps; infinite where they share too few rows."""
    rows: RealArray
    """How many steps each two share."""
    variance: RealArray
    level: RealArray
    """Each meter's mean value."""
    lag: Indices
    """By how many rows each meter's readings are stamped late. Only −1, 0 and 1 can be put right."""

    @property
    def error(self) -> RealArray:
        """The relative standard error of `variogram`, were the steps Gaussian."""
        return np.sqrt(2 / np.maximum(self.rows, 1))

    @property
    def correlation(self) -> RealArray:
        """Of each two meters' steps; NaN where it is not known."""
        known = np.where(np.isfinite(self.variogram), self.variogram, np.nan)
        spread = np.sqrt(np.where(self.variance > 0, self.variance, np.nan))
        return np.asarray((self.variance[:, None] + self.variance - known) / np.outer(2 * spread, spread))

    @cached_property
    def swing(self) -> RealArray:
        """The variance of each meter's steps without its `excess`. It grows with the distance from the transformer."""
        return np.asarray(self.variance - self.excess / 2)

    @cached_property
    def excess(self) -> RealArray:
        """How much farther each meter is from its nearest than a typical one, as a noisy meter is."""
        return np.asarray(np.maximum(self.nearest - np.median(self.nearest), 0))

    @cached_property
    def nearest(self) -> RealArray:
        """Each meter's least variance against another."""
        return nearest_distance(self.filled)

    @cached_property
    def filled(self) -> RealArray:
        """The variogram with a guess for each pair that shares too few rows: that of a neighbour which does."""
        filled = self.variogram.copy()
        for meter in np.flatnonzero(np.isinf(filled).any(axis=1)):
            by_way_of = (self.variogram[meter, :, None] + self.variogram[:, np.isinf(filled[meter])]).min(axis=0)
            filled[meter, np.isinf(filled[meter])] = by_way_of
        return np.where(np.isinf(filled), self.variance[:, None] + self.variance, filled)

    def with_meter_from(self, other: "Voltages", meter: int) -> "Voltages":
        """These, with the pairs of ``meter`` taken from ``other``."""
        own = cross(len(self.level), meter)
        variogram, rows = np.where(own, other.variogram, self.variogram), np.where(own, other.rows, self.rows)
        return replace(self, variogram=variogram, rows=rows)

    def among(self, meters: Indices | Mask) -> "Voltages":
        """Those of some meters."""
        pairs = np.ix_(meters, meters)
        return Voltages(
            self.variogram[pairs], self.rows[pairs], self.variance[meters], self.level[meters], self.lag[meters]
        )


def cross(count: int, meter: int) -> Mask:
    """The row and the column of one meter."""
    return np.logical_or.outer(*[np.arange(count) == meter] * 2)


def voltages_from(totals: Mapping[str, RealArray], lag: Indices | None = None) -> Voltages:
    """From the totals of `MeterSums`. The clocks' errors are estimated unless ``lag`` gives them."""
    same, late = _mean(totals["apart"], totals["both"]), _mean(totals["late"], totals["late_both"])
    lag = _lags(totals, same, late) if lag is None else lag
    shift = lag[:, None] - lag
    cases = [shift == 0, shift == 1, shift == -1]
    count, total, _ = totals["readings"]
    return Voltages(
        np.select(cases, [same, late, late.T], np.inf),
        np.select(cases, [totals["both"], totals["late_both"], totals["late_both"].T], 0),
        totals["squares"] / np.maximum(totals["both"].diagonal(), 1),
        total / np.maximum(count, 1),
        lag,
    )


def _mean(total: RealArray, count: RealArray) -> RealArray:
    return np.where(count >= MIN_ROWS, total / np.maximum(count, 1), np.inf)


def _lags(totals: Mapping[str, RealArray], same: RealArray, late: RealArray) -> Indices:
    """Shifts of one row are handed on from neighbour to neighbour, so a whole street may be off together."""
    options = np.array([same, late / BETTER_SHIFTED, late.T / BETTER_SHIFTED])
    shift = np.array([0, 1, -1])[options.argmin(axis=0)]
    parent, order = spanning_tree(options.min(axis=0))
    lag = np.zeros(len(same), dtype=np.intp)
    for meter in order[1:]:
        lag[meter] = lag[parent[meter]] + shift[meter, parent[meter]]
    values, counts = np.unique(lag, return_counts=True)
    lag -= values[counts.argmax()]

    # Where a meter has few rows, so has its part of the crowd's sum of squares.
    share = totals["both"].diagonal() / max(totals["both"].max(), 1)
    scale = np.sqrt(totals["squares"] * totals["crowd_squares"] * share)
    correlation = totals["crowd"] / np.where(scale > 0, scale, np.inf)
    best = correlation.argmax(axis=0) - MAX_LAG
    far_off = (np.abs(best) > 1) & (correlation.max(axis=0) > np.maximum(FOLLOWS_CROWD, 2 * correlation[MAX_LAG]))
    return np.where(far_off, best, lag)
