"""What the sums say of the meters' voltages: whose clock is off, and how far apart each two meters move."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.tree.clades import spanning_tree
from topostream_plugins.resolvers.tree.sums import MAX_LAG, SLOW

MIN_ROWS = 48
"""The fewest steps that two meters must share to be compared."""
BETTER_SHIFTED = 0.6
"""A shift of one row is believed if it leaves less than this share of the variance of two meters' difference."""
FOLLOWS_CROWD = 0.5
"""A larger shift is believed if the correlation with the other meters is above this, and twice the unshifted one."""

KURTOSIS = 6.0
"""The variance of a squared step over its squared mean; 2 if steps were Gaussian, and more with appliances."""
SMEAR = 2.5
"""The variance of a change of step over that of a step: 2 for a voltage that wanders and 3 for white noise."""
ROUNDING_ERROR = 0.2
"""The relative error of a pair that differs by little but rounding."""
MAX_SMEAR = 0.1
"""The share of neighbours' variance from which the smear makes false junctions."""
SLOW_ROWS, SLOW_SKEW = 0.4, 0.6
"""Slow steps overlap, so each is worth this much of a row, and the same skew smears them less."""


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
    skew: RealArray
    """How much of an interval each meter's clock is ahead of each other's, roughly; it holds for small offsets."""
    rounding: RealArray
    """The variance that rounding to whole units adds to each meter's steps; 0 where it rounds more finely."""

    @property
    def error(self) -> RealArray:
        """The relative standard error of `variogram`, were the steps Gaussian."""
        return np.sqrt(2 / np.maximum(self.rows, 1))

    @property
    def own_error(self) -> RealArray:
        """The part of each pair's relative error that no other pair shares.

        One cause is the rows that it lacks. The other is rounding: two voltages that differ by less than a unit are
        rounded alike or unlike as their mean difference has it, and not independently.
        """
        lacking = KURTOSIS * (1 / np.maximum(self.rows, 1) - 1 / self.rows.max())
        rounding = 2 * np.minimum.outer(self.rounding, self.rounding) / np.where(self.filled > 0, self.filled, np.inf)
        return np.asarray(np.sqrt(lacking + (ROUNDING_ERROR * rounding.clip(0, 1) ** 2) ** 2))

    @cached_property
    def smear(self) -> RealArray:
        """About what `skew` adds to `variogram`: the part of their common steps that one meter books a row later."""
        return np.asarray(SMEAR * self.skew**2 * np.minimum.outer(self.variance, self.variance))

    @property
    def blurred(self) -> bool:
        """Whether rounding or unlike clocks do much to the difference between neighbours."""
        nearest = np.argsort(self.distance, axis=1)[:, 1:4]
        smeared = np.take_along_axis(self.smear / self.filled.clip(1e-300), nearest, axis=1)
        return bool(np.median(self.rounding) or np.mean(smeared.clip(0, 1)) > MAX_SMEAR)

    @cached_property
    def distance(self) -> RealArray:
        """`filled` without the `smear`, to tell which meters are neighbours."""
        return np.maximum(self.filled - self.smear, self.filled / 10)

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
        return np.asarray((self.distance + np.diag(np.full(len(self.level), np.inf))).min(axis=1))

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
        chosen = {field.name: getattr(self, field.name) for field in fields(self)}
        return Voltages(**{name: values[pairs if values.ndim == 2 else meters] for name, values in chosen.items()})


def cross(count: int, meter: int) -> Mask:
    """The row and the column of one meter."""
    own = np.arange(count) == meter
    return np.asarray(own[:, None] | own)


def voltages_from(totals: Mapping[str, RealArray], lag: Indices | None = None, *, slow: bool = False) -> Voltages:
    """From the totals of `MeterSums`, of their ``slow`` steps if asked. ``lag`` is estimated unless it is given."""
    apart, both, late, late_both, squares = (
        totals["slow_" * slow + name] for name in ("apart", "both", "late", "late_both", "squares")
    )
    same, late = _mean(apart, both), _mean(late, late_both)
    lag = _lags(totals, same, late) if lag is None else lag
    shift = lag[:, None] - lag
    cases = [shift == 0, shift == 1, shift == -1]
    count, total, whole = totals["readings"]
    level = total / np.maximum(count, 1)
    variance = squares / np.maximum(both.diagonal(), 1)
    # With true clocks it makes no difference which of two meters is taken a row earlier, whatever the loads do.
    known = (shift == 0) & np.isfinite(late + late.T)
    lopsided = np.where(known, late.T, 0) - np.where(known, late, 0)
    return Voltages(
        np.select(cases, [same, late, late.T], np.inf),
        np.select(cases, [both, late_both, late_both.T], 0).astype(float) * (SLOW_ROWS if slow else 1),
        variance,
        level,
        lag,
        lopsided / np.maximum(2 * np.minimum.outer(variance, variance), 1e-300) * (SLOW_SKEW if slow else 1),
        (whole > 0.9 * count) / np.abs(level).clip(1) ** 2 / 6 / (SLOW if slow else 1),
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
