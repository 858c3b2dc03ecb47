"""The published graph: each edge and hidden node is voted on by successive solves, so that none flickers."""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace

from topostream.core.arrays import State
from topostream.core.topology import Edge, Node, Topology

SHOWN_FROM = 0.8
SHOWN_DOWN_TO = 0.15

Part = Edge | Node
Key = frozenset[str]
"""An edge's ends, or a hidden node's id."""


def parts_of(topology: Topology) -> dict[Key, Part]:
    """The hidden nodes, then the edges."""
    nodes: dict[Key, Part] = {frozenset([node.id]): node for node in topology.nodes if node.hidden}
    return nodes | {edge.pair: edge for edge in topology.edges}


@dataclass
class _Link:
    part: Part
    """As it was last found."""
    presence: float = 0.0
    """The weighted share of solves that found it."""
    shown: bool = False


class Links:
    def __init__(self) -> None:
        self._links: dict[Key, _Link] = {}

    def vote(self, found: Topology, weight: float, undecided: Collection[Key]) -> None:
        parts = parts_of(found)
        for key, part in parts.items():
            self._links.setdefault(key, _Link(part)).part = part
        for key, link in list(self._links.items()):
            if key not in undecided:
                link.presence += weight * ((key in parts) - link.presence)
                link.shown = link.presence >= (SHOWN_DOWN_TO if link.shown else SHOWN_FROM)
            if key not in parts and link.presence <= weight / 20:
                del self._links[key]

    def add(self, key: Key, part: Part) -> None:
        self._links[key] = _Link(part, 1.0, shown=True)

    def remove(self, key: Key) -> None:
        """It is remembered for a while, so that a hidden node that returns has its old id."""
        self._links[key] = _Link(self._links[key].part, SHOWN_DOWN_TO / 2)

    def shown(self, found: Topology) -> Topology:
        """``found``, with the published edges and hidden nodes in place of its own."""
        return _assemble(found, (link.part for link in self._links.values() if link.shown))

    def remembered(self, found: Topology) -> Topology:
        return _assemble(found, (link.part for link in self._links.values()))

    def state(self) -> State:
        return {"links": [asdict(link) for link in self._links.values()]}

    def restore(self, state: State) -> None:
        self._links = {}
        for link in state["links"]:
            part = Node(**link["part"]) if "id" in link["part"] else Edge(**link["part"])
            key = part.pair if isinstance(part, Edge) else frozenset([part.id])
            self._links[key] = _Link(part, link["presence"], link["shown"])


def _assemble(found: Topology, parts: Iterable[Part]) -> Topology:
    parts = list(parts)
    hidden = sorted((part for part in parts if isinstance(part, Node)), key=lambda node: (len(node.id), node.id))
    nodes = [*(node for node in found.nodes if not node.hidden), *hidden]
    order = {node.id: k for k, node in enumerate(nodes)}
    edges = [part for part in parts if isinstance(part, Edge) and part.pair <= order.keys()]
    edges.sort(key=lambda edge: sorted(order[end] for end in edge.pair))
    linked = {end for edge in edges for end in edge.pair}
    return replace(found, nodes=tuple(n for n in nodes if not n.hidden or n.id in linked), edges=tuple(edges))
