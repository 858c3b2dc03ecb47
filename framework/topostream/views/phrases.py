"""The words for a result's nodes, numbers and changes."""

import math
from collections import Counter
from collections.abc import Iterable

from topostream.core.topology import SURE, Change, Edge, Event, Node, Topology

CHANGES = {
    "edge_removed": "edge removed",
    "edge_added": "edge added",
    "hidden_removed": "hidden node gone",
    "hidden_added": "hidden node found",
}


class NodeNames(dict[str, str]):
    """What people call each node, by id: its label, unless another node answers to that too.

    An id that is no node's, such as that of a model's bus, is its own name.
    """

    def __init__(self, nodes: Iterable[Node]) -> None:
        labels = {node.id: node.label or node.id for node in nodes}
        uses = Counter(name for pair in labels.items() for name in set(pair))
        super().__init__({node: label if uses[label] == 1 else node for node, label in labels.items()})

    def __missing__(self, node: str) -> str:
        return node

    def id_of(self, name: str) -> str:
        """The id of the node that has this id or name, or else ``name`` itself."""
        return name if name in self else next((node for node, its in self.items() if its == name), name)


def is_sure(part: Edge | Node) -> bool:
    """Whether an edge or a node is shown as sure. It is, where its resolver gives no confidence."""
    return part.confidence is None or part.confidence >= SURE


def disturbances(topology: Topology) -> list[Event]:
    """The events of an update, without those that only confirm an earlier change."""
    return [event for event in topology.events if event.kind != "change_confirmed"]


def measured_noun(topology: Topology) -> str:
    """The word for the nodes that have sensors."""
    return "site" if any(len(node.channels) > 1 for node in topology.nodes) else "channel"


def confidence_text(part: Edge | Node) -> str:
    """The confidence and its word. It is rounded down, so that nothing doubtful reads 0.90 and little reads 1.00."""
    if part.confidence is None:
        return ""
    return f"{math.floor(100 * part.confidence + 1e-9) / 100:.2f} {'sure' if is_sure(part) else 'doubtful'}"


def measurement_text(value: float | None, error: float | None = None) -> str:
    """A value with its standard error to two digits, or to four digits where it has none.

    >>> measurement_text(39.6491, 0.2942), measurement_text(0.0118234)
    ('39.65 ± 0.29', '0.01182')
    """
    if value is None:
        return ""
    if not error or not math.isfinite(error):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    # However small the error, more than five digits of the value tell an engineer nothing.
    decimals = max(1 - math.floor(math.log10(max(error, abs(value) / 1e3))), 0)
    return f"{value:.{decimals}f} ± {max(error, 10.0**-decimals):.{decimals}f}"


def impedance_text(edge: Edge) -> str:
    """An edge's impedance in few characters, for a drawing."""
    if edge.reactance is None:
        return "" if edge.resistance is None else f"{edge.resistance:.3g} Ω"
    reactance = f"j{abs(edge.reactance):.3g}"
    if edge.resistance is None:
        return f"{'−' * (edge.reactance < 0)}{reactance} Ω"
    return f"{float(f'{edge.resistance:.2g}'):g} {'−' if edge.reactance < 0 else '+'} {reactance} Ω"


def ends_text(names: NodeNames, source: str, target: str | None, dash: str = "—") -> str:
    """An edge by its ends, or a node alone."""
    return names[source] if target is None else f"{names[source]} {dash} {names[target]}"


def change_remarks(change: Change, names: NodeNames, dash: str = "—") -> list[str]:
    """Sentences on what qualifies a change: that it takes one back, the circuits left, and the other candidates."""
    remarks = ["This withdraws an earlier change."] if change.withdraws else []
    if left := change.circuits_left:
        remarks.append(f"{left} circuit{' is' if left == 1 else 's are'} in service.")
    if others := [pair for pair in change.candidates if set(pair) != {change.source, change.target}]:
        remarks.append(f"It could also be {' or '.join(ends_text(names, *pair, dash) for pair in others)}.")
    return remarks
