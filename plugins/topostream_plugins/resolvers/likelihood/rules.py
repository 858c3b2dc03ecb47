"""What a search may and must do, by node number."""

import math
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask, Problem, RealArray

MAX_INFLATION = 1.1
LIKELY_SCORE = 3.5


@dataclass(frozen=True, eq=False)
class Rules:
    pair_alpha: float
    """The accepted chance of a false edge between two given nodes."""
    inflation: float
    """How much too large test statistics come out, since the spectrum has spent some samples on its own fit."""
    min_strength: float
    max_lag: int
    max_hidden: int
    known: Indices
    """For each pair of channels: 1 if required, -1 if forbidden, otherwise 0."""
    core: Mask
    """The channels whose links are wanted. Others are there only to be accounted for."""
    thorough: bool = True
    """False in a live update, which tests only the core's links, and only those that already look likely."""

    @classmethod
    def of(cls, problem: Problem, *, min_strength: float, max_lag: int) -> "Rules":
        spectrum = problem.spectrum
        number = {name: k for k, name in enumerate(spectrum.channels)}
        n, prior = len(number), problem.prior
        known = np.zeros((n, n), np.intp)
        for verdict, pairs in ((1, prior.required), (-1, prior.forbidden)):
            for first, second in (pair for pair in pairs if pair <= number.keys()):
                known[number[first], number[second]] = known[number[second], number[first]] = verdict
        max_hidden = n // 2 if prior.max_hidden is None else prior.max_hidden
        inflation = (
            min(MAX_INFLATION, spectrum.samples / spectrum.free_samples) if math.isfinite(spectrum.samples) else 1
        )
        return cls(
            problem.alpha / math.comb(n, 2), inflation, min_strength, max_lag, max_hidden, known, np.ones(n, bool)
        )

    def within(self, channels: Indices, core: Mask) -> "Rules":
        """For a patch of the network."""
        return replace(self, known=self.known[np.ix_(channels, channels)], core=core)

    def screened(self, promise: RealArray) -> RealArray:
        """``promise``, a rough score for each pair in its last two axes, with zero for those not worth a test."""
        n = len(self.core)
        promise[..., :n, :n] *= (self.known >= 0) & (self.thorough | self.core | self.core[:, None])
        return promise if self.thorough else promise * (promise > LIKELY_SCORE)

    def overruled(self, links: Indices, prices: RealArray) -> RealArray:
        """``prices``, made infinite for forbidden links and minus infinite for required ones."""
        observed = (links[:, :2] < len(self.known)).all(axis=1)
        verdict = np.zeros(len(links))
        verdict[observed] = self.known[links[observed, 0], links[observed, 1]]
        if not self.thorough:
            prices = np.where(np.r_[self.core, True][links[:, :2].clip(max=len(self.core))].any(axis=1), prices, 0)
        return np.where(verdict > 0, -np.inf, np.where(verdict < 0, np.inf, prices))
