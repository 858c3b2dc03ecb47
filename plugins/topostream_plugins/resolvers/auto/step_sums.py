"""Running covariances of the raw channels' steps, which need neither complete rows nor full rank."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from topostream import Mask, Matrix, RealArray, RunningSums, Site, State
from topostream_plugins.resolvers.baselines.covariances import SPANS

LEVEL_ROWS = 32
"""A levelled step is measured against the mean size of this many, itself among them. A power of two."""
MAX_VALUE = 1e100
"""Anything larger is no measurement, and its square could overflow."""
MAX_SINGLE = 1e36
"""Steps are levelled in single precision, which holds the sum of `LEVEL_ROWS` steps between values up to this."""
CHUNK_ROWS = 512
"""Rows are taken this many at a time, so that they stay in the processor's cache."""
PLAIN, LEVELLED = 0, 1


class StepSums(RunningSums):
    """Moments of each site's steps over each of `SPANS` rows, both plain and levelled.

    A levelled step is the signed root of the step over the recent size of steps. No spike, loud spell or
    missing value can then outweigh the other rows. Plain steps keep exact linear relations, so they skip
    any row with a missing value.
    """

    def __init__(self, columns: Sequence[str], turns: RealArray) -> None:
        self.columns, self._turns = tuple(columns), turns
        self._moments: RealArray | None = None
        """Shape (kind, span, n + 1, n + 1): sums of products of the steps and a final 1."""
        self._recent: RealArray | None = None

    @classmethod
    def of(cls, sites: Sequence[Site]) -> Self:
        """Empty sums of the columns that stand for the sites."""
        return cls([site.id for site in sites], np.array([_turn(site) for site in sites]))

    def empty(self) -> Self:
        """Sums of the same columns over no rows."""
        return type(self)(self.columns, self._turns)

    def covariances(self, channels: Sequence[str], kind: int) -> list[RealArray]:
        """The covariance of the `PLAIN` or `LEVELLED` steps, for each span that has more rows than one."""
        if self._moments is None or not set(channels) <= set(self.columns):
            return []
        chosen = [self.columns.index(name) for name in channels]
        return [
            (moments / rows - np.outer(moments[-1], moments[-1]) / rows**2)[np.ix_(chosen, chosen)]
            for moments in self._moments[kind]
            if (rows := moments[-1, -1]) > 1
        ]

    def update(self, rows: RealArray) -> None:
        n, reach = len(self.columns), max(SPANS) + LEVEL_ROWS - 1
        recent = np.full((reach, n), np.nan) if self._recent is None else self._recent
        moments = np.zeros((2, len(SPANS), n + 1, n + 1))
        for start in range(0, len(rows), CHUNK_ROWS):
            joined = np.concatenate([recent, rows[start : start + CHUNK_ROWS]])
            if not (complete := -MAX_SINGLE < joined.min() <= joined.max() < MAX_SINGLE):
                joined[~(np.abs(joined) < MAX_VALUE)] = np.nan
            for k, span in enumerate(SPANS):
                steps = self._unwrapped(joined[max(SPANS) :] - joined[max(SPANS) - span : -span])
                whole: Mask | slice = slice(None)
                some = whole
                if not complete:
                    missing = np.isnan(steps)
                    steps[missing] = 0
                    missing = missing[LEVEL_ROWS - 1 :]
                    whole, some = np.asarray(~missing.any(axis=1)), np.asarray(~missing.all(axis=1))
                _add_products(moments[PLAIN, k], steps[LEVEL_ROWS - 1 :][whole])
                bounded = steps if complete else steps.clip(-MAX_SINGLE, MAX_SINGLE)
                _add_products(moments[LEVELLED, k], _levelled(bounded)[some])
            recent = joined[-reach:].copy()
        self._add(moments)
        self._recent = recent

    def interrupt(self) -> None:
        self._recent = None

    def detach(self) -> Self:
        detached = self.empty()
        detached._moments, self._moments = self._moments, None
        return detached

    def merge(self, other: Self) -> None:
        if other._moments is not None:
            self._add(other._moments)

    def forget(self, factor: float) -> None:
        if self._moments is not None:
            self._moments = self._moments * factor

    def state(self) -> State:
        return {"moments": self._moments, "recent": self._recent}

    def restore(self, state: State) -> None:
        self._moments, self._recent = state["moments"], state["recent"]

    def _add(self, moments: RealArray) -> None:
        self._moments = moments if self._moments is None else self._moments + moments

    def _unwrapped(self, steps: RealArray) -> RealArray:
        if (angles := self._turns > 0).any():
            # Few steps wrap, and a comparison is far quicker than a division.
            rows, columns = np.divmod(np.flatnonzero(np.abs(steps) > self._turns[angles].min() / 2), len(angles))
            turns = self._turns[columns]
            steps[rows, columns] -= turns * np.rint(steps[rows, columns] / np.where(turns > 0, turns, 1))
        return steps


def _turn(site: Site) -> float:
    """The full turn of the site's column, or 0 if it is no angle."""
    for channel in site.channels:
        if channel.name == site.id and "angle" in (channel.quantity or ""):
            return 2 * np.pi if (channel.unit or "").lower().startswith("rad") else 360.0
    return 0.0


def _levelled(steps: RealArray) -> Matrix:
    """All but the first ``LEVEL_ROWS - 1`` steps, levelled. They lie within ±1."""
    single = steps.astype(np.float32)
    totals, length = np.abs(single), 1
    # Sums by doubling, since a running total would lose the small steps after a huge one.
    while length < LEVEL_ROWS:
        totals, length = totals[length:] + totals[:-length], 2 * length
    totals += np.finfo(np.float32).tiny
    shares = np.divide(single[LEVEL_ROWS - 1 :], totals, out=totals)
    sizes = np.abs(shares)
    sizes += np.finfo(np.float32).tiny
    shares /= np.sqrt(sizes, out=sizes)
    return np.asarray(shares)


def _add_products(moments: RealArray, steps: Matrix) -> None:
    """Add the products of the steps and a final 1 to ``moments``."""
    totals = np.ones(len(steps), steps.dtype) @ steps
    moments[:-1, :-1] += steps.T @ steps
    moments[-1, :-1] += totals
    moments[:-1, -1] += totals
    moments[-1, -1] += len(steps)
