"""How a learned graph differs from somebody's own model of the network."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class Comparison:
    """Edges are named by the topology's ids, but for the model's nodes in ``unmatched``. Directions are ignored."""

    agreed: Pairs = ()
    missing: Pairs = ()
    """In the model, and not found."""
    unexpected: Pairs = ()
    """Found, and not in the model."""
    indirect: Pairs = ()
    """The unexpected edges whose ends the model does join, through ``unmatched`` nodes alone."""
    matched: Mapping[str, str] = field(default_factory=dict)
    """The model's name for each hidden node that stands for one of its unmeasured nodes."""
    unmatched: tuple[str, ...] = ()
    """The model's unmeasured nodes that no hidden node stands for."""

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall: 1 when the graphs agree."""
        wrong = len(self.missing) + len(self.unexpected)
        return 2 * len(self.agreed) / (2 * len(self.agreed) + wrong) if wrong else 1.0

    def to_dict(self) -> dict[str, Any]:
        """JSON values. An edge is a list of two ids."""
        edges = {key: list(map(list, getattr(self, key))) for key in _EDGE_LISTS}
        return {"f1": self.f1, **edges, "matched": dict(self.matched), "unmatched": list(self.unmatched)}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Comparison":
        """The inverse of `to_dict`."""
        edges = {key: tuple(map(tuple, data[key])) for key in _EDGE_LISTS}
        return cls(**edges, matched=dict(data["matched"]), unmatched=tuple(data["unmatched"]))


_EDGE_LISTS = ("missing", "unexpected", "indirect", "agreed")
