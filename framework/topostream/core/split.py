"""The value that decomposers return."""

from dataclasses import dataclass, field

from topostream.core.arrays import Matrix


@dataclass(frozen=True, eq=False)
class Split:
    """A matrix as ``sparse + low_rank`` (the paper's S and L), found at the trade-off ``t``."""

    sparse: Matrix
    low_rank: Matrix
    t: float
    converged: bool
    iterations: int = 0
    warm_start: object = field(default=None, repr=False)
    """Whatever lets the same decomposer continue from here."""
