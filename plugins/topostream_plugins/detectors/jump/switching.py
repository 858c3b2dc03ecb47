"""What the rules conclude from a step."""

from dataclasses import dataclass

MAX_CANDIDATES = 3

Line = tuple[str, str]
"""The ids of two nodes."""


@dataclass(frozen=True)
class Switching:
    """A circuit that opened or closed."""

    lines: tuple[Line, ...]
    """The line, followed by any that the sensors cannot tell from it."""
    closed: bool
    evidence: str
    branch: int | None = None
    """Its place among the model's branches."""
    circuits_left: int | None = None
    """Where the line has parallel circuits, how many are in service now."""


@dataclass(frozen=True)
class Disturbance:
    """A step that changed no line, or none that can be named."""

    kind: str
    node: str | None
    evidence: str
