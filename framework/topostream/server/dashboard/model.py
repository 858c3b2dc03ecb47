"""The operator's model as the dashboard draws it: under the nodes' ids, and with its lines as they are now."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import networkx as nx

from topostream.core.topology import Change, Topology
from topostream.plugin_api.detector import WatchedGrid

MAX_BUSES = 3000
"""A browser redraws more than this too slowly, so only those nearest to the sensors are drawn."""


@dataclass(frozen=True)
class DrawnModel:
    """A model's buses and lines, with the JSON values of each as its attributes."""

    graph: "nx.Graph[str]"
    positions: Mapping[str, tuple[float, float]]
    """Of the buses that the file places."""
    stand_ins: Mapping[str, str]
    """For a hidden node, the unmetered bus that it is taken for."""
    warnings: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        return {
            "buses": [{"id": bus, **facts} for bus, facts in self.graph.nodes(data=True)],
            "lines": [{"source": a, "target": b, **facts} for a, b, facts in self.graph.edges(data=True)],
            "stand_ins": dict(self.stand_ins),
        }


def drawn_model(
    grid: WatchedGrid | None, switched: Mapping[frozenset[str], Change], topology: Topology
) -> DrawnModel | None:
    """A stream's model, or None if it has none. ``switched`` has the last change of each line that has had one."""
    if grid is None or grid.model is None:
        return None
    metered, ids = {site.id for site in grid.sites}, grid.nodes
    graph: nx.Graph[str] = nx.Graph()
    for bus in grid.model.buses:
        graph.add_node(ids[bus.id], metered=ids[bus.id] in metered, name=bus.name, kv=bus.kv)
    branches = [((ids[each.source], ids[each.target]), each.in_service) for each in grid.model.branches]
    circuits = Counter(frozenset(ends) for ends, _ in branches)
    in_service = Counter(frozenset(ends) for ends, is_closed in branches if is_closed)
    for ends, _ in branches:
        if len(pair := frozenset(ends)) == 2:
            left = _circuits_after(switched[pair]) if pair in switched else in_service[pair]
            graph.add_edge(*ends, circuits=circuits[pair], in_service=left)
    warnings = []
    if len(graph) > MAX_BUSES:
        warnings.append(
            f"The model has {len(graph):,} buses; at most the {MAX_BUSES:,} nearest to the sensors are drawn."
        )
        layers = nx.bfs_layers(graph, [bus for bus in graph if bus in metered])
        graph.remove_nodes_from(set(graph).difference(islice((bus for layer in layers for bus in layer), MAX_BUSES)))
    positions = {ids[bus.id]: bus.position for bus in grid.model.buses if bus.position and ids[bus.id] in graph}
    return DrawnModel(graph, positions, _stand_ins(graph, metered, topology), tuple(warnings))


def _circuits_after(change: Change) -> int:
    return int(change.kind == "edge_added") if change.circuits_left is None else change.circuits_left


def _stand_ins(graph: "nx.Graph[str]", metered: set[str], topology: Topology) -> dict[str, str]:
    """A hidden node is taken for the one unmetered bus that the model joins to all of its metered neighbours."""
    around: dict[str, set[str]] = {node: set() for node in topology.hidden}
    for edge in topology.edges:
        for near, far in (edge.source, edge.target), (edge.target, edge.source):
            if near in around and far in metered and far in graph:
                around[near].add(far)
    found: dict[str, str] = {}
    for hidden, sites in around.items():
        buses = set.intersection(*(set(graph[site]) for site in sites)) - metered if len(sites) > 1 else set()
        if len(buses) == 1 and buses.isdisjoint(found.values()):
            found[hidden] = buses.pop()
    return found
