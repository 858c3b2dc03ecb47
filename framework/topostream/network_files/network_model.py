"""Somebody's own model of the network, and its comparison with what was learned."""

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx

from topostream.core.comparison import Comparison, Pairs
from topostream.core.errors import InputError, unknown_name
from topostream.core.network import names_of
from topostream.core.sites import Site
from topostream.core.topology import Node, Topology
from topostream.network_files.description import Description
from topostream.network_files.formats import describe
from topostream.network_files.graphs import describe_graph
from topostream.network_files.meter_records import best_pairing, compare_meters
from topostream.network_files.placement import NamePlacement
from topostream.network_files.reactances import compare_reactances
from topostream.network_files.wiring import Wiring, reduced, wiring_of, without_stars

Model: TypeAlias = "str | os.PathLike[str] | Topology | nx.Graph[Any] | Iterable[tuple[str, str]]"
MAX_ROUNDS = 30
"""Of matching hidden nodes. Each round reaches those that are one edge further from a sensor."""
DIRECT_BONUS = 0.01
"""Settles ties in favour of the bus that is next to a node, over one that reaches it through others."""


def compare(topology: Topology, model: Model, *, unmeasured: str | Iterable[str] = ()) -> Comparison:
    """The differences between a learned graph and a model: in edges, reactances, phases and transformers.

    Args:
        topology: The learned graph.
        model: A file (a network model, a table of branches or of meters, a list of edges, a matrix, GraphML or
            topology JSON), a `Topology`, a NetworkX graph, or pairs of names. Its nodes that are no sites are matched
            to hidden nodes.
        unmeasured: Globs for the model's names that are nodes without a sensor, however much they look like slips.

    Raises:
        InputError: If the model cannot be read, or one of its names looks like a slip.

    >>> from topostream import Edge
    >>> found = Topology((Node("a"), Node("b"), Node("c")), (Edge("a", "b", 0.5),))
    >>> compare(found, [("a", "b"), ("b", "c")]).missing
    (('b', 'c'),)
    """
    sites = [node for node in topology.nodes if not node.hidden]
    return NetworkModel(model, (), unmeasured, sites=sites).compare(topology)


class NetworkModel:
    """A model that is read, and checked against a recording, before the work of learning starts.

    Args:
        model: As for `compare`.
        columns: All of the recording's columns.
        unmeasured: As for `compare`.
        sites: The recording's sites. Without them, each column is taken as one.
        whole: True for ``--model``: the file is the whole network, whatever its format, so no name is a slip.
    """

    def __init__(
        self,
        model: "Model | Description",
        columns: Collection[str],
        unmeasured: str | Iterable[str] = (),
        *,
        sites: Sequence[Site | Node] | None = None,
        whole: bool = False,
    ) -> None:
        self._label = os.fspath(model) if isinstance(model, str | os.PathLike) else "The model"
        known = [Node(column) for column in columns] if sites is None else sites
        description = _described(model, [name for site in known for name in names_of(site)])
        self._whole = whole and description.origin != "meters"
        self._description = replace(description, origin="program") if self._whole else description
        if not description.network.ordered:
            globs = [unmeasured] if isinstance(unmeasured, str) else list(unmeasured)
            self._check(NamePlacement(self._description, known), columns, globs)

    def _check(self, placement: NamePlacement, columns: Collection[str], globs: list[str]) -> None:
        """Tell slips from unmeasured nodes. A slip is made once, or leaves the intended channel unmentioned."""
        origin, network = self._description.origin, self._description.network
        degrees = Counter(end for pair in {b.pair for b in network.branches if b.in_service} for end in pair)
        strangers = list(placement.strangers(columns))
        for bus in strangers if origin in ("list", "table") else ():
            name = bus.id
            declared = name in self._description.hidden or any(
                name == glob or fnmatchcase(name, glob) for glob in globs
            )
            if declared or not degrees[name]:
                continue
            if (meant := placement.meant(bus)) or (origin == "list" and degrees[name] == 1):
                slip = f"There is no channel {name!r}. Did you mean {meant!r}?"
                raise InputError(
                    f"{self._label}: {slip if meant else unknown_name('channel', name, placement.site_names)} "
                    f"If it is a node without a sensor, give --unmeasured {name!r}, or '*' for all such names."
                )
        if strangers and len(strangers) == sum(bus.kind != "star" for bus in network.buses):
            raise InputError(
                f"{self._label}: {unknown_name('channel', strangers[0].name or strangers[0].id, placement.site_names)} "
                "None of the model's names is a site's; bus 3 is the site bus3 or 3, or the site with its name."
            )

    def attach(self, topology: Topology) -> Topology:
        """``topology`` with its comparison. A whole network also gives its names to the hidden nodes, as labels."""
        comparison = self.compare(topology)
        names = comparison.matched if self._whole else {}
        nodes = tuple(replace(node, label=names.get(node.id, node.label)) for node in topology.nodes)
        return replace(topology, nodes=nodes, comparison=comparison)

    def compare(self, topology: Topology) -> Comparison:
        """How ``topology`` differs from the model."""
        description, sites = self._description, [node for node in topology.nodes if not node.hidden]
        placement = NamePlacement(description, sites)
        metered = placement.metered
        records = {metered[bus.id]: bus for bus in description.network.buses if bus.id in metered}
        meters, meters_checked = compare_meters(topology, records)
        unmodelled = tuple(site.id for site in sites if site.id not in records and description.origin != "list")
        if description.origin == "meters":
            edges = Comparison(edges_checked=False)
        else:
            # A list's unmeasured nodes keep the names that it gives them.
            own = {bus: f"{bus} (model)" if bus in records else bus for bus in placement.nodes}
            edges = self._compare_edges(topology, placement.nodes if description.origin == "program" else own | metered)
        return replace(edges, unmodelled=unmodelled, meters=meters, meters_checked=meters_checked)

    def _compare_edges(self, topology: Topology, nodes: dict[str, str]) -> Comparison:
        network, literal = self._description.network, self._description.origin == "list"
        sites = {node.id for node in topology.nodes if not node.hidden}
        graph = wiring_of(network, nodes, sites)
        matched = _match_hidden(topology, graph, graph if literal else reduced(graph, sites), sites)
        # A model that topostream wrote may use the id of one hidden node for another.
        renamed = {name: f"{name} (model)" for name in topology.hidden if name in graph}
        renamed |= {name: hidden for hidden, name in matched.items()}
        graph = wiring_of(network, {bus: renamed.get(node, node) for bus, node in nodes.items()}, sites)
        known = sites | matched.keys()
        seen = without_stars(graph if literal else reduced(graph, known), known)
        connections = {frozenset((a, b)): data["connection"] for a, b, data in seen.edges(data=True)}
        found = topology.pairs
        # Sensors can confirm a line between two hidden nodes, but its absence from the data proves nothing.
        visible = {pair for pair, way in connections.items() if way.certain and pair <= known and pair & sites}
        expected = set(connections) if literal else visible | (found & connections.keys())
        unchecked = set(map(frozenset, graph.edges)).difference(*(connections[pair].parts for pair in expected))
        mentioned = frozenset().union(*expected, *unchecked)
        unseen = graph.subgraph(node for node in graph if node not in known)
        bridged = [nx.node_boundary(graph, part) for part in nx.connected_components(unseen)]
        order = {name: k for k, name in enumerate(dict.fromkeys([*(node.id for node in topology.nodes), *graph]))}

        def listed(pairs: Iterable[frozenset[str]]) -> Pairs:
            ends = (sorted(pair, key=order.__getitem__) for pair in pairs)
            return tuple(sorted(((a, b) for a, b in ends), key=lambda pair: (order[pair[0]], order[pair[1]])))

        reactances, reactances_checked = compare_reactances(topology, seen, network)
        return Comparison(
            agreed=listed(found & expected),
            missing=listed(expected - found),
            unexpected=listed(found - expected),
            indirect=listed(pair for pair in found - expected if any(pair <= ends for ends in bridged)),
            matched=matched,
            unmatched=tuple(node for node in graph if node in mentioned and node not in known),
            unchecked=listed(unchecked),
            reactances=reactances,
            reactances_checked=reactances_checked,
        )


def _match_hidden(topology: Topology, graph: Wiring, skeleton: Wiring, sites: set[str]) -> dict[str, str]:
    """The pairing of hidden and unmeasured nodes that makes the most edges agree.

    ``skeleton`` is ``graph`` without the buses that merely join two sections, which sensors see through.
    """
    learned, hidden = topology.to_networkx(), topology.hidden
    matched: dict[str, str] = {}
    for _ in range(MAX_ROUNDS if hidden else 0):
        scores: dict[tuple[str, str], float] = {}
        for node in hidden:
            for anchor in (matched.get(far, far) for far in learned[node] if far in sites or far in matched):
                near = list(graph[anchor]) if anchor in graph else []
                beyond = list(skeleton[anchor]) if anchor in skeleton else []
                for bus in (bus for bus in dict.fromkeys([*near, *beyond]) if bus not in sites):
                    scores[node, bus] = scores.get((node, bus), 0.0) + 1 + DIRECT_BONUS * (bus in near)
        before, matched = matched, best_pairing(scores)
        if matched == before:
            break
    return {node: matched[node] for node in hidden if node in matched}


def _described(model: "Model | Description", names: Collection[str]) -> Description:
    if isinstance(model, Description):
        return model
    if isinstance(model, str | os.PathLike):
        return describe(Path(model), names)
    if isinstance(model, Topology):
        model = model.to_networkx()
    try:
        graph = model if isinstance(model, nx.Graph) else nx.from_edgelist(model)
    except (TypeError, ValueError, nx.NetworkXError):
        raise InputError("The model must be a file, a Topology, a NetworkX graph, or pairs of names.") from None
    return describe_graph(graph, "The model", names)
