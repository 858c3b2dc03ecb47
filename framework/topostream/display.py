"""Wording that the terminal, notebooks and plots share."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topostream.topology import Topology

ARROWS = {"forward": "→", "backward": "←", "both": "↔", "unknown": "—"}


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
    channels = counted(len(topology.nodes) - len(topology.hidden), "channel")
    if topology.status == "collecting":
        needed = f" of {topology.samples_needed:,}" if topology.samples_needed else ""
        return f"Collecting: {topology.samples:,}{needed} samples of {channels}"
    found = f"{channels}, {counted(len(topology.hidden), 'hidden node')}, {counted(len(topology.edges), 'edge')}"
    return f"{found} from {counted(topology.samples, 'sample')}" if topology.samples else found
