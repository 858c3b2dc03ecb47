"""One-sided tests of a standard normal statistic."""

import math
from statistics import NormalDist


def critical_z(chance: float) -> float:
    """The value that is exceeded with this chance."""
    return -NormalDist().inv_cdf(max(chance, 1e-300))


def chance_above(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def pair_alpha(alpha: float, n_channels: int) -> float:
    """Each pair's share of the accepted chance of any false edge."""
    return alpha / math.comb(n_channels, 2)
