"""How a learned graph differs from somebody's own model of the network."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

Pairs = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class ReactanceDifference:
    """A line whose measured reactance is not the model's. All values are in ohms, seen from ``source``."""

    source: str
    target: str
    measured: float
    model: float
    error: float | None = None
    """The standard error of the measured value."""
    circuits: int = 1
    """How many parallel circuits the model has in service; they are taken together."""


@dataclass(frozen=True)
class MeterDifference:
    """A meter whose phase or transformer on record is not the one that the data show."""

    node: str
    what: Literal["phase", "transformer"]
    recorded: str
    found: str | None
    """In the records' own names; None if the data put the meter in a group that the records lack."""


@dataclass(frozen=True)
class Comparison:
    """The differences between a graph and a model.

    Edges are named by the topology's ids, but for the model's nodes in ``unmatched``. Directions are ignored.

    >>> Comparison(agreed=(("a", "b"),), missing=(("b", "c"),), unexpected=(("a", "c"),)).f1
    0.5
    """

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
    unchecked: Pairs = ()
    """The lines of a whole network's model that the sensors cannot check. They do not count towards `f1`."""
    unmodelled: tuple[str, ...] = ()
    """The sites that a whole network's model, or a table of meters, does not have."""
    reactances: tuple[ReactanceDifference, ...] = ()
    reactances_checked: int = 0
    """How many lines have a reactance both in the result and in the model."""
    meters: tuple[MeterDifference, ...] = ()
    meters_checked: int = 0
    """How many meters have a phase or a transformer both in the result and on record."""
    edges_checked: bool = True
    """False if the model is only a table of meters."""

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall: 1 when the graphs agree."""
        wrong = len(self.missing) + len(self.unexpected)
        return 2 * len(self.agreed) / (2 * len(self.agreed) + wrong) if wrong else 1.0

    def to_dict(self) -> dict[str, Any]:
        """JSON values. An edge is a list of two ids. The keys after ``unmatched`` are left out when empty."""
        edges = {key: list(map(list, getattr(self, key))) for key in _EDGE_LISTS}
        further = {
            "unchecked": list(map(list, self.unchecked)),
            "unmodelled": list(self.unmodelled),
            "reactances_checked": self.reactances_checked,
            "meters_checked": self.meters_checked,
        }
        return (
            {"f1": self.f1 if self.edges_checked else None, **edges}
            | {"matched": dict(self.matched), "unmatched": list(self.unmatched)}
            | {key: value for key, value in further.items() if value}
            | {key: list(map(asdict, getattr(self, key))) for key in _RECORDS if further[f"{key}_checked"]}
        )

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Comparison":
        """The inverse of `to_dict`."""
        values: dict[str, Any] = {key: tuple(map(tuple, data[key])) for key in _EDGE_LISTS}
        for key, kind in _RECORDS.items():
            names = [part.name for part in fields(kind)]
            records = ({name: record[name] for name in names if name in record} for record in data.get(key, ()))
            values |= {
                key: tuple(kind(**record) for record in records),
                f"{key}_checked": data.get(f"{key}_checked", 0),
            }
        return cls(
            **values,
            matched=dict(data["matched"]),
            unmatched=tuple(data["unmatched"]),
            unchecked=tuple(map(tuple, data.get("unchecked", ()))),
            unmodelled=tuple(data.get("unmodelled", ())),
            edges_checked=data.get("f1", 1) is not None,
        )


_EDGE_LISTS = ("missing", "unexpected", "indirect", "agreed")
_RECORDS: dict[str, Any] = {"reactances": ReactanceDifference, "meters": MeterDifference}
