"""What the user already knows about the network."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self, cast

import numpy as np

from topostream.core.providers import provided_by
from topostream.core.sites import Site
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Edge, Node, Topology


@dataclass(frozen=True)
class Prior:
    """Pairs of sites that must or must not be linked, and a cap on hidden nodes.

    The engine holds every resolver's answer to it. A resolver that uses it while it searches gives a better answer.
    """

    required: frozenset[frozenset[str]] = frozenset()
    forbidden: frozenset[frozenset[str]] = frozenset()
    max_hidden: int | None = None
    _source: object = field(default=None, compare=False, repr=False)
    """What the file said, where the pairs are still in the file's own names."""

    @classmethod
    def read(cls, path: Path) -> Self:
        """The prior in a list of edges, each required unless it is marked as forbidden, or in a network model."""
        return cast(Self, provided_by("network_files.known_edges", "read_prior")(path))

    def at_sites(self, sites: Iterable[Site | Node], columns: Collection[str] = ()) -> Self:
        """The prior in the ids of ``sites``, which it may call by their labels, columns or bus numbers.

        Args:
            sites: The sites that are in use.
            columns: All of the stream's columns. A pair is dropped if it names one that is at no site.

        Raises:
            InputError: If a name is no site's and no column's, unless the file is a model of the whole network.

        >>> prior = Prior(required=frozenset({frozenset({"ash", "b"})}))
        >>> [sorted(pair) for pair in prior.at_sites([Node("a", label="ash"), Node("b")]).required]
        [['a', 'b']]
        """
        if not (self.required or self.forbidden):
            return self
        place = provided_by("network_files.known_edges", "pairs_at_sites")
        required, forbidden = place(self, self._source, list(sites), columns)
        return replace(self, required=required, forbidden=forbidden, _source=None)

    def check(self, columns: Collection[str]) -> None:
        """Refuse a name that is none of the stream's ``columns``. One that is merely not in use is fine."""
        self.at_sites(map(Node, columns), columns)

    def among(self, channels: Collection[str]) -> Self:
        """Without the pairs that name anything but ``channels``."""
        present = frozenset(channels)
        required, forbidden = (
            frozenset(filter(present.issuperset, pairs)) for pairs in (self.required, self.forbidden)
        )
        return replace(self, required=required, forbidden=forbidden)

    def enforce(self, topology: Topology, spectrum: Spectrum | None = None) -> Topology:
        """A resolver's answer made to agree, with a warning for each kind of correction.

        An edge that has to be added takes its strength from ``spectrum``, and has no p-value.
        """
        if topology.status != "ok":
            return topology
        topology = self._capped(topology)
        order = {node.id: k for k, node in enumerate(topology.nodes) if not node.hidden}
        lacking = sorted(sorted(pair, key=order.__getitem__) for pair in self.among(order).required - topology.pairs)
        added = [Edge(source, target, _coherency(spectrum, source, target)) for source, target in lacking]
        removed = [edge for edge in topology.edges if edge.pair in self.forbidden]
        warnings = list(topology.warnings)
        if added:
            warnings.append(f"These edges are required, but the data do not show them: {_listed(added)}.")
        if removed:
            warnings.append(f"These edges are forbidden and left out, but the data show them: {_listed(removed)}.")
        kept = (edge for edge in topology.edges if edge.pair not in self.forbidden)
        return replace(topology, edges=(*kept, *added), warnings=tuple(warnings))

    def _capped(self, topology: Topology) -> Topology:
        """Keeps the hidden nodes with the most support, or else with the most neighbours."""
        hidden = [node for node in topology.nodes if node.hidden]
        if self.max_hidden is None or len(hidden) <= self.max_hidden:
            return topology
        hidden.sort(key=lambda node: (node.support or 0.0, len(topology.neighbours(node.id))), reverse=True)
        dropped = {node.id for node in hidden[self.max_hidden :]}
        warnings = [
            f"The cap of {self.max_hidden} on hidden nodes leaves out one that the data show, next to "
            f"{', '.join(sorted(topology.neighbours(node).difference(topology.hidden)))}."
            for node in sorted(dropped)
        ]
        return replace(
            topology,
            nodes=tuple(node for node in topology.nodes if node.id not in dropped),
            edges=tuple(edge for edge in topology.edges if edge.pair.isdisjoint(dropped)),
            terminals=tuple(
                replace(terminal, leads_to="outside", far_node=None) if terminal.far_node in dropped else terminal
                for terminal in topology.terminals
            ),
            warnings=(*topology.warnings, *warnings),
        )


def _coherency(spectrum: Spectrum | None, source: str, target: str) -> float:
    if spectrum is None or not {source, target} <= set(spectrum.channels):
        return 0.0
    shared = spectrum.partial_coherency[:, spectrum.channels.index(source), spectrum.channels.index(target)]
    return min(float(np.abs(shared).mean()), 1.0)


def _listed(edges: list[Edge]) -> str:
    return ", ".join(f"{edge.source}–{edge.target}" for edge in edges)
