"""What the user already knows about the network."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    """Pairs of channels that must or must not be linked, and a cap on hidden nodes."""

    required: frozenset[frozenset[str]] = frozenset()
    forbidden: frozenset[frozenset[str]] = frozenset()
    max_hidden: int | None = None
