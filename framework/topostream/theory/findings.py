"""A graph on the channels' indices, and its form as a `Topology`."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from topostream.core.arrays import Mask, RealArray
from topostream.core.topology import Edge, Node, Topology
from topostream.theory.wiring import Blanket


@dataclass(frozen=True, eq=False)
class Hidden:
    blanket: Blanket
    strengths: RealArray
    """One for each member of the blanket, as with the p-values."""
    p_values: RealArray | None = None
    support: float | None = None


@dataclass(frozen=True, eq=False)
class Findings:
    links: Mask
    strengths: RealArray
    p_values: RealArray | None
    hidden: list[Hidden]
    reasons: list[str]
    warnings: tuple[str, ...] = ()

    def topology(self, channels: Sequence[str], *, moral: bool) -> Topology:
        """In a ``moral`` graph, a hidden node is linked to its strict spouses too."""
        nodes = list(map(Node, channels))
        edges = [
            _edge(channels[i], channels[j], self.strengths, self.p_values, (i, j))
            for i, j in np.argwhere(np.triu(self.links, 1)).tolist()
        ]
        blankets = []
        free_ids = (name for k in count(1) if (name := f"hidden-{k}") not in channels)
        for name, hidden in zip(free_ids, self.hidden, strict=False):
            members = hidden.blanket.members
            spouses = () if moral else hidden.blanket.strict_spouses
            nodes.append(Node(name, hidden=True, support=hidden.support))
            edges += [
                _edge(channels[member], name, hidden.strengths, hidden.p_values, (k,))
                for k, member in enumerate(members)
                if member not in spouses
            ]
            blanket = {"members": [channels[member] for member in members]}
            blankets.append(blanket if moral else blanket | {"strict_spouses": [channels[k] for k in spouses]})
        method = {"reasons": self.reasons, "blankets": blankets}
        return Topology(tuple(nodes), tuple(edges), self.warnings, method)


def _edge(source: str, target: str, strengths: RealArray, p_values: RealArray | None, at: tuple[int, ...]) -> Edge:
    return Edge(source, target, min(float(strengths[at]), 1.0), None if p_values is None else float(p_values[at]))
