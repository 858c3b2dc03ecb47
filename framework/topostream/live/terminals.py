"""The slow test of a graph that comes from currents: it finds lines that switched while no detector saw it."""

from collections.abc import Collection

from topostream.core.arrays import State
from topostream.core.topology import SURE, Change, Topology
from topostream.live.hysteresis import Key

OPENED = "opened"
"""A resolver lists, under this key of its ``method``, the channels of the terminals whose lines have opened."""


class TerminalHistory:
    """Remembers where each terminal last led, and which lines are known to be open."""

    def __init__(self) -> None:
        self.open_lines: set[Key] = set()
        self._lines: dict[str, tuple[str, str]] = {}

    def changes(self, shown: Topology, found: Topology, held: Collection[Key]) -> list[Change]:
        """The shown edges whose terminals a solve finds open, and the open lines that it is sure of again.

        The edges in ``held`` are a detector's, and are left alone.
        """
        changes, lost = [], shown.pairs - found.pairs - {*held}
        for channel in found.method.get(OPENED, ()):
            if (line := self._lines.get(channel)) and (key := frozenset(line)) in lost - self.open_lines:
                changes.append(Change("edge_removed", *line, evidence=f"The current {channel} has stopped."))
                self.open_lines.add(key)
        placed = {each.channel: (each.node, each.far_node) for each in found.terminals if each.far_node}
        back = self.open_lines.intersection(map(frozenset, placed.values())) - shown.pairs - {*held}
        for edge in found.edges:
            if edge.pair in back and (edge.confidence or 0) >= SURE:
                changes.append(Change("edge_added", edge.source, edge.target, evidence="It carries current again."))
                self.open_lines.remove(edge.pair)
        self._lines |= placed
        return changes

    def state(self) -> State:
        return {"lines": dict(self._lines), "open": sorted(map(sorted, self.open_lines))}

    def restore(self, state: State) -> None:
        self._lines = {channel: (node, far) for channel, (node, far) in state.get("lines", {}).items()}
        self.open_lines = set(map(frozenset, state.get("open", ())))
