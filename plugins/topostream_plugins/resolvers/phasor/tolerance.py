"""How large a residual a true relation may leave. The noise level is not given, so it is learned from the data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

from topostream_plugins.resolvers.phasor.regression import Relation

DRIFT_SPREAD = 10.0
"""The instruments that drift most are taken to drift by this many times the typical variance."""
NOISE_SPREAD = 10.0
"""Likewise for their whole residual. It matters only where flows are as white as noise, and so pass for it."""
EXACT = 0.005
"""A relation that leaves less than this share unexplained holds, however little noise there is."""


@dataclass(frozen=True)
class Tolerance:
    """The limits on a true relation's residual."""

    drift: float
    """The typical residual of a true relation beyond white noise, as a multiple of that noise."""
    scatter: float
    """The excess that ideal instruments may show by chance."""
    ceiling: float = math.inf
    """On the residual, relative to the voltage squared."""

    @classmethod
    def learned(cls, witnesses: Sequence[Relation], blocks: int, *, are_lines: bool, is_white: bool) -> "Tolerance":
        """From relations that fit sharply: those of two-ended lines if ``are_lines``, or else of any kind."""
        scatter = 1.2 + 6 * math.sqrt(2 / blocks)
        if not witnesses:
            return cls(0.0, scatter)
        typical = median_low if are_lines else min
        ceiling = NOISE_SPREAD * typical([each.residual / each.size**2 for each in witnesses])
        return cls(
            max(typical([each.excess for each in witnesses]) - 1, 0.0), scatter, ceiling if is_white else math.inf
        )

    def misfit(self, relation: Relation) -> float:
        """The residual of a relation between voltages, as a multiple of the most that a true one leaves."""
        return max(self.slow_misfit(relation), relation.residual / relation.size**2 / self.ceiling)

    def slow_misfit(self, relation: Relation) -> float:
        """The same for a relation between currents, whose noise cannot be compared across terminals."""
        return min(relation.excess / (self.scatter + DRIFT_SPREAD * self.drift), (relation.unexplained / EXACT) ** 2)

    def surprise(self, relation: Relation) -> float:
        """The logarithm of how far the residual exceeds a typical true one, or 0."""
        return math.log(max(relation.excess / (self.scatter + self.drift), 1.0))

    def strain(self, relation: Relation) -> float:
        """From 0 for a residual that is typical of true relations to 1 for the largest that is allowed."""
        beyond = relation.excess - self.scatter - self.drift
        return min(max(beyond, 0.0) / ((DRIFT_SPREAD - 1) * self.drift + 1), self.misfit(relation), 1.0)
