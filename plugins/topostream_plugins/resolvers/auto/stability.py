"""What returns in both halves of a recording. The halves are alternate stretches of time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from topostream import ComplexArray, InputError, Mask, Problem, RealArray, Spectrum
from topostream_plugins.resolvers.baselines.covariances import in_band

STEADY_INFLATION = 1.5
"""Steady Gaussian noise makes the halves of a recording differ by less than this many times its theory."""
MAX_LAG = 15
"""Each pair's tie is followed at the lag, up to this, at which it is strongest."""
PLAIN_Z = 4.0
"""A tie with a lower normal score is too faint to be looked for in each half."""
PASSING = 0.5
"""A tie in one half alone is as likely a link that acts only at times as a disturbance that reached both ends."""
STEADY_SHARE = 0.5
"""A steady tie keeps this much of its strength in its weaker half. A barely significant one seldom fails."""


@dataclass(frozen=True, eq=False)
class Stability:
    """How the halves agree on the partial coherency, averaged over the band."""

    halves: tuple[Spectrum, ...]
    """Two, or none where the rows are too few or were not kept apart."""
    repeated: RealArray
    """For each pair, the product of the halves' coherencies: its square, without the part that is chance."""
    ties: RealArray
    """Shape (2, channels, channels): the strength of each plain tie in its weaker half, and the mean of both halves."""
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
        discord = (np.abs(first - second) ** 2).mean(axis=0).sum() / (n * (n - 1))
        inflation = discord / sum(1 / half.averages for half in halves) if halves else 1.0
        closest = slice(None), np.arange(n), repeated.argmax(axis=1)
        pull = (first[closest].real * second[closest].real * (whole[closest].real > 0)).mean(axis=0).sum()
        total = (first[closest] * second[closest].conj()).real.mean(axis=0).sum()
        attracting = float(np.clip(pull, 0, total) / total) if total > 0 else 0.0
        ties = _ties(first, second, spectrum.frequencies[inside], spectrum.samples * inside.mean())
        return cls(halves, repeated, ties, max(float(inflation), 1.0), attracting)

    @property
    def is_steady(self) -> bool:
        return self.inflation < STEADY_INFLATION

    @property
    def discount(self) -> float:
        """How many rows count as one. Two halves understate a large inflation, since one burst may make all of it."""
        return self.inflation * max(self.inflation / STEADY_INFLATION, 1)

    def steadiness(self, pairs: Mask | None = None) -> RealArray:
        """1 for a tie that both halves have, falling to `PASSING` if only one does. Of each pair, or of ``pairs``."""
        weaker, mean = self.ties if pairs is None else self.ties[:, pairs].sum(axis=1)
        share = np.where(mean > 0, weaker / np.where(mean > 0, mean, 1), 1)
        return np.asarray(np.interp(share, (0, STEADY_SHARE), (PASSING, 1)))


def _ties(first: ComplexArray, second: ComplexArray, frequencies: RealArray, samples: float) -> RealArray:
    """`Stability.ties`, from the halves' partial coherencies."""
    turns = np.exp(1j * np.outer(np.arange(-MAX_LAG, MAX_LAG + 1), frequencies)) / len(frequencies)
    by_lag = np.array([np.tensordot(turns, half, axes=1).real for half in (first, second)])
    strongest = np.abs(by_lag.sum(axis=0)).argmax(axis=0)
    halves = np.take_along_axis(by_lag, strongest[None, None], axis=1)[:, 0]
    halves *= np.sign(halves.sum(axis=0))
    mean = halves.mean(axis=0)
    return np.asarray([halves.min(axis=0), mean] * (mean > PLAIN_Z / np.sqrt(samples)))


def _halves(problem: Problem) -> tuple[Spectrum, ...]:
    if problem.stretches is None:
        return ()
    count = len(problem.stretches.rows)
    first, second = (problem.stretches.spectrum(range(start, count, 2)) for start in (0, 1))
    if first and second and _is_usable(first, problem.spectrum) and _is_usable(second, problem.spectrum):
        return first, second
    return ()


def _is_usable(half: Spectrum, whole: Spectrum) -> bool:
    """An estimator may choose its frequencies by the samples, or refuse to invert the spectrum of so few."""
    try:
        return np.array_equal(half.frequencies, whole.frequencies) and bool(np.isfinite(half.inverse_psd).all())
    except (InputError, np.linalg.LinAlgError):
        return False
