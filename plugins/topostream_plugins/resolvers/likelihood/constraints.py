"""What a search may and must do, by node number."""

import math
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask, Problem, RealArray
from topostream_plugins.resolvers.significance import critical_z


@dataclass(frozen=True, eq=False)
class SearchConstraints:
    """The user's options and prior knowledge, as a search needs them."""

    pair_alpha: float
    """The accepted chance of a false edge between two given nodes."""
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
    def of(cls, problem: Problem, *, min_strength: float, max_lag: int) -> "SearchConstraints":
        """The constraints of a whole network."""
        number = {name: k for k, name in enumerate(problem.spectrum.channels)}
        n, prior = len(number), problem.prior
        known = np.zeros((n, n), np.intp)
        for sign, pairs in ((1, prior.required), (-1, prior.forbidden)):
            for first, second in (pair for pair in pairs if pair <= number.keys()):
                known[number[first], number[second]] = known[number[second], number[first]] = sign
        max_hidden = n // 2 if prior.max_hidden is None else prior.max_hidden
        return cls(problem.alpha / math.comb(n, 2), min_strength, max_lag, max_hidden, known, np.ones(n, bool))

    @property
    def pair_z(self) -> float:
        """The score that an unlinked pair exceeds with the chance `pair_alpha`."""
        return critical_z(self.pair_alpha)

    def within(self, channels: Indices, core: Mask) -> "SearchConstraints":
        """The constraints of a patch of the network."""
        return replace(self, known=self.known[np.ix_(channels, channels)], core=core)

    def screened(self, promise: RealArray) -> RealArray:
        """``promise``, a rough score for each pair in its last two axes, with zero for those not worth a test."""
        n = len(self.core)
        promise[..., :n, :n] *= (self.known >= 0) & (self.thorough | self.core | self.core[:, None])
        # Rough scores run low, so one a little under the bar may still pass its test.
        return promise if self.thorough else promise * (promise > self.pair_z - 1)

    def overruled(self, links: Indices, penalties: RealArray) -> RealArray:
        """The links' ``penalties``, made infinite for forbidden links and minus infinite for required ones."""
        observed = (links[:, :2] < len(self.known)).all(axis=1)
        known = np.zeros(len(links))
        known[observed] = self.known[links[observed, 0], links[observed, 1]]
        if not self.thorough:
            wanted = np.append(self.core, True)[links[:, :2].clip(max=len(self.core))].any(axis=1)
            penalties = np.where(wanted, penalties, 0)
        return np.where(known > 0, -np.inf, np.where(known < 0, np.inf, penalties))
