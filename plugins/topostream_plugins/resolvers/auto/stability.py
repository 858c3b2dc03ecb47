"""What returns in both halves of a recording. The halves are alternate stretches of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream import Problem, RealArray, Spectrum
from topostream_plugins.resolvers.baselines.covariances import in_band

STEADY_INFLATION = 1.5
"""Steady Gaussian noise makes the halves of a recording differ by less than this many times its theory."""
USUAL_DISCORD = 3.0
"""The halves may differ on a pair by this many times what they do on the median pair before it counts as unsteady."""


@dataclass(frozen=True, eq=False)
class Stability:
    """How the halves agree on the partial coherency, averaged over the band."""

    halves: tuple[Spectrum, ...]
    """Two, or none where the rows are too few or were not kept apart."""
    repeated: RealArray
    """For each pair, the product of the halves' coherencies: its square, without the part that is chance."""
    unsteady: RealArray
    """For each pair, the squared half-difference that chance does not explain."""
    inflation: float
    """The variance between the halves, over that of steady Gaussian noise. Loud spells raise it."""
    attracting: float
    """Of each channel's tie to its closest partner, the share that is positive and has no delay."""

    @classmethod
    def of(cls, problem: Problem) -> Self:
        spectrum, halves = problem.spectrum, _halves(problem)
        n, inside = len(spectrum.channels), in_band(spectrum, problem.band)
        whole = spectrum.partial_coherency[inside] * (1 - np.eye(n))
        first, second = [half.partial_coherency[inside] * (1 - np.eye(n)) for half in halves] or (whole, whole)
        by_chance = 0.0 if halves else 1 / spectrum.averages
        repeated = ((first * second.conj()).real.mean(axis=0) - by_chance).clip(min=0)
        discord = (np.abs(first - second) ** 2).mean(axis=0) / 4
        usual = discord.sum() / (n * (n - 1))
        inflation = 4 * usual / sum(1 / half.averages for half in halves) if halves else 1.0
        ties = slice(None), np.arange(n), repeated.argmax(axis=1)
        pull = (first[ties].real * second[ties].real * (whole[ties].real > 0)).mean(axis=0).sum()
        attracting = pull / max((first[ties] * second[ties].conj()).real.mean(axis=0).sum(), np.finfo(float).tiny)
        unsteady = (discord - USUAL_DISCORD * np.median(discord[np.triu_indices(n, 1)])).clip(min=0)
        return cls(halves, repeated, unsteady, max(float(inflation), 1.0), float(np.clip(attracting, 0, 1)))

    @property
    def is_steady(self) -> bool:
        return self.inflation < STEADY_INFLATION

    def steadiness(self, firsts: list[int], seconds: list[int]) -> float:
        """1 if these pairs' ties are in both halves, falling to 0 as one half alone has them."""
        repeated, unsteady = self.repeated[firsts, seconds].sum(), self.unsteady[firsts, seconds].sum()
        return float(repeated / unsteady) if unsteady > repeated else 1.0


def _halves(problem: Problem) -> tuple[Spectrum, ...]:
    if problem.stretches is None:
        return ()
    count = len(problem.stretches.rows)
    first, second = (problem.stretches.spectrum(range(start, count, 2)) for start in (0, 1))
    # An estimator may choose its frequencies by the samples, and few averages leave nothing to invert.
    usable = [
        half
        for half in (first, second)
        if half and np.array_equal(half.frequencies, problem.spectrum.frequencies) and half.averages > 1
    ]
    return tuple(usable) if len(usable) == 2 else ()
