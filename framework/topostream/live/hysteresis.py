"""The published graph: each edge and hidden node is voted on by successive solves, so that none flickers."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace

from topostream.core.arrays import State
from topostream.core.topology import Edge, Node, Topology

SHOWN_FROM, SHOWN_DOWN_TO = 0.8, 0.15
"""The shares of the solves that must find a part for it to appear, and for it to stay."""
FORGOTTEN_BELOW = 0.05
"""A part is forgotten when all its votes are less than this share of one new vote."""

Part = Edge | Node
Key = frozenset[str]
"""An edge's ends, or a hidden node's id."""


def parts_of(topology: Topology) -> dict[Key, Part]:
    """The hidden nodes, then the edges."""
    nodes: dict[Key, Part] = {frozenset([node.id]): node for node in topology.nodes if node.hidden}
    return nodes | {edge.pair: edge for edge in topology.edges}


@dataclass
class _Tally:
    part: Part
    """As it was last found."""
    presence: float = 0.0
    """The weighted share of solves that found it."""
    shown: bool = False


class Votes:
    """The votes of a stream's solves on each edge and hidden node, with hysteresis."""

    def __init__(self) -> None:
        self._tallies: dict[Key, _Tally] = {}

    def vote(self, found: Topology, weight: float, undecided: Collection[Key]) -> None:
        """Count one solve, with ``weight`` from 0 to 1, except for the parts in ``undecided``."""
        parts = parts_of(found)
        for key, part in parts.items():
            self._tallies.setdefault(key, _Tally(part)).part = part
        for key, tally in list(self._tallies.items()):
            if key in undecided:
                continue
            tally.presence += weight * ((key in parts) - tally.presence)
            tally.shown = tally.presence >= (SHOWN_DOWN_TO if tally.shown else SHOWN_FROM)
            if key not in parts and tally.presence <= FORGOTTEN_BELOW * weight:
                del self._tallies[key]
            elif key not in parts and tally.part.confidence is not None:
                # What the solves have stopped finding must not go on looking sure.
                tally.part = replace(tally.part, confidence=min(tally.part.confidence, tally.presence))

    def add(self, key: Key, part: Part) -> None:
        """Show a part at once."""
        self._tallies[key] = _Tally(part, 1.0, shown=True)

    def remove(self, key: Key) -> None:
        """Hide a part at once. It is remembered for a while, so that a hidden node that returns has its old id."""
        if key in self._tallies:
            self._tallies[key] = _Tally(self._tallies[key].part, SHOWN_DOWN_TO / 2)

    def edge(self, source: str, target: str) -> Edge:
        """An edge as it was last found; with strength 0 if it never was."""
        tally = self._tallies.get(frozenset((source, target)))
        return tally.part if tally and isinstance(tally.part, Edge) else Edge(source, target, 0.0)

    def shown(self, found: Topology) -> Topology:
        """``found``, with the published edges and hidden nodes in place of its own."""
        shown = assembled(found, (tally.part for tally in self._tallies.values() if tally.shown))
        if not (found.trust and found.status == "ok" and (differing := len(shown.pairs ^ found.pairs))):
            return shown
        edges = "one edge" if differing == 1 else f"{differing:,} edges"
        return replace(shown, trust=f"{found.trust} That is the latest solve; the graph shown differs in {edges}.")

    def remembered(self, found: Topology) -> Topology:
        """``found``, with every edge and hidden node that has votes."""
        return assembled(found, (tally.part for tally in self._tallies.values()))

    def state(self) -> State:
        return {"links": [asdict(tally) for tally in self._tallies.values()]}

    def restore(self, state: State) -> None:
        self._tallies = {}
        for tally in state["links"]:
            part = Node(**tally["part"]) if "id" in tally["part"] else Edge(**tally["part"])
            key = part.pair if isinstance(part, Edge) else frozenset([part.id])
            self._tallies[key] = _Tally(part, tally["presence"], tally["shown"])


def assembled(found: Topology, parts: Iterable[Part]) -> Topology:
    """``found`` with these edges and hidden nodes, less the edges that lack an end and the nodes that lack an edge."""
    parts = list(parts)
    hidden = sorted((part for part in parts if isinstance(part, Node)), key=lambda node: (len(node.id), node.id))
    nodes = [*(node for node in found.nodes if not node.hidden), *hidden]
    order = {node.id: k for k, node in enumerate(nodes)}
    edges = [part for part in parts if isinstance(part, Edge) and part.pair <= order.keys()]
    edges.sort(key=lambda edge: sorted(order[end] for end in edge.pair))
    linked = {end for edge in edges for end in edge.pair}
    kept = {node.id: node for node in nodes if not node.hidden or node.id in linked}
    terminals = tuple(
        terminal
        if (terminal.far_node or terminal.node) in kept
        else replace(terminal, leads_to="unknown", far_node=None)
        for terminal in found.terminals
    )
    return replace(found, nodes=tuple(kept.values()), edges=tuple(edges), terminals=terminals)
