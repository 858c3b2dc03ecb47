"""Reads column names, and words what messages, the terminal and plots share."""

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyarrow as pa

    from topostream.core.topology import Topology

MAX_NAMES = 12
ARROWS = {"forward": "→", "backward": "←", "both": "↔", "unknown": "—"}


def words(name: str) -> list[str]:
    """The lower-case words of a name: ``"PMU1.voltageAngle"`` is pmu1, voltage, angle."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def metadata(field: "pa.Field", key: str) -> str | None:
    """A column's metadata under ``key``, or None if it is absent or blank."""
    return (field.metadata or {}).get(key.encode(), b"").decode(errors="replace").strip() or None


def listed(names: Iterable[str]) -> str:
    """Names for a sentence, with only a count for those past `MAX_NAMES`."""
    every = list(names)
    more = len(every) - MAX_NAMES
    return ", ".join(every[:MAX_NAMES]) + (f" and {more:,} more" if more > 0 else "")


def printable(text: str) -> str:
    """``text`` with control characters spelled out, so that a channel's name cannot steer a terminal or break XML."""
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def p_value_text(p_value: float | None) -> str:
    """Tail probabilities come from large-sample approximations, so the tiniest are all shown alike."""
    if p_value is None:
        return "-"
    return "<1e-16" if p_value < 1e-16 else f"{p_value:.2g}"


def headline(topology: "Topology") -> str:
    """The result in one line."""
    from topostream.core.topology import SURE  # That module imports this one.

    noun = "site" if any(len(node.channels) > 1 for node in topology.nodes) else "channel"
    measured = counted(len(topology.nodes) - len(topology.hidden), noun)
    if topology.status == "collecting":
        needed = f" of {topology.samples_needed:,}" if topology.samples_needed else ""
        return f"Collecting: {topology.samples:,}{needed} samples of {measured}"
    found = f"{measured}, {counted(len(topology.hidden), 'hidden node')}, {counted(len(topology.edges), 'edge')}"
    basis = f" from {counted(topology.samples, 'sample')}" if topology.samples else ""
    doubtful = sum(edge.confidence is not None and edge.confidence < SURE for edge in topology.edges)
    return found + basis + (f"; {counted(doubtful, 'edge')} doubtful" if doubtful else "")
