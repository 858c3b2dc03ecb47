"""What conditioning hands to the estimator."""

from dataclasses import dataclass

from topostream.core.arrays import Mask, RealArray


@dataclass(frozen=True, eq=False)
class Block:
    """Evenly spaced, finite rows of shape (rows, channels). Its arrays are never written to again."""

    values: RealArray
    live: Mask
    """The channels that are sound throughout; the others hold zeros."""
    gap: int = 0
    """How many rows are missing before the first."""
    detached: bool = False
    """True if no lag may reach back past the first row, even though none is missing."""
