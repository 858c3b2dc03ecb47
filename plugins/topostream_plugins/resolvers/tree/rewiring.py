"""Finds meters that were rewired while the rows were taken, by comparing early and late stretches of time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from topostream import Indices, RealArray
from topostream_plugins.resolvers.tree.sums import MeterSums
from topostream_plugins.resolvers.tree.voltages import MIN_ROWS, voltages_from

NEIGHBOURS = 3
"""The median over this many is taken, so that a meter is not suspected because one of its neighbours moved."""
MIN_RATIO = 1.5
"""Its old neighbours must have been this much nearer than its new ones, in variance, and now this much farther."""
MIN_SWING = 6.0
"""And those two ratios together must be this large."""
MIN_PART_ROWS = 2 * MIN_ROWS


@dataclass(frozen=True)
class Rewiring:
    """A meter that has other neighbours than it had."""

    meter: int
    old_neighbours: Indices
    since: MeterSums
    """The sums of the rows that came after the move."""


def rewirings(stretches: Sequence[MeterSums], lag: Indices) -> list[Rewiring]:
    """The meters whose nearest in the first stretch are far in the last, and the other way round."""
    parts = _long_enough(stretches)
    if len(parts) < 2 or len(lag) <= 2 * NEIGHBOURS:
        return []
    variograms = [voltages_from(part.totals, lag).variogram + np.diag(np.full(len(lag), np.inf)) for part in parts]
    old, new = (np.argsort(variogram, axis=1)[:, :NEIGHBOURS] for variogram in (variograms[0], variograms[-1]))
    leaning = np.array([_leaning(variogram, old, new) for variogram in variograms])
    found = []
    turned = np.minimum(-leaning[0], leaning[-1]) > np.log(MIN_RATIO)
    for meter in np.flatnonzero(turned & (leaning[-1] - leaning[0] > np.log(MIN_SWING))).tolist():
        # The first stretch that leans to the new neighbours may still hold rows from before the move.
        first = min(np.flatnonzero(leaning[:, meter] < 0).max() + 2, len(parts) - 1)
        found.append(Rewiring(meter, old[meter], _merged(parts[first:])))
    return found


def _leaning(variogram: RealArray, old: Indices, new: Indices) -> RealArray:
    """The logarithm of how much nearer each meter is to its new neighbours than to its old; 0 if that is not known."""
    to_old, to_new = (np.median(np.take_along_axis(variogram, meters, axis=1), axis=1) for meters in (old, new))
    known = np.isfinite(to_old + to_new) & (to_old > 0) & (to_new > 0)
    return np.log(np.where(known, to_old, 1) / np.where(known, to_new, 1))


def _long_enough(stretches: Sequence[MeterSums]) -> list[MeterSums]:
    """The stretches, joined from the last backwards until each has `MIN_PART_ROWS`."""
    parts: list[MeterSums] = []
    waiting: list[MeterSums] = []
    for stretch in reversed(stretches):
        waiting.append(stretch)
        if sum(part.rows for part in waiting) >= MIN_PART_ROWS:
            parts.insert(0, _merged(waiting))
            waiting = []
    return parts


def _merged(parts: Sequence[MeterSums]) -> MeterSums:
    whole = MeterSums(parts[0].voltages, parts[0].loads, relative=parts[0].relative)
    for part in parts:
        whole.merge(part)
    return whole
