"""A model's branches in service as a simple graph, and that graph as sensors at some of its buses would see it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import TypeAlias

import networkx as nx

from topostream.core.network import Branch, PowerNetwork

Wiring: TypeAlias = "nx.Graph[str]"
"""Each edge has a `Connection` under "connection". A node has "kv", "star", and "passive" if it exchanges no power."""


@dataclass(frozen=True)
class Connection:
    """All that joins two nodes: parallel circuits, or sections in series."""

    parts: frozenset[frozenset[str]]
    """The edges of the unreduced graph that it is made of."""
    impedance: complex | None = None
    circuits: int = 1
    taps: Mapping[str, float] = field(default_factory=dict)
    """A transformer's ratio, at the end that has it."""
    certain: bool = True
    """False if it passes a bus that may draw power, across which the data need not show an edge."""


def wiring_of(network: PowerNetwork, nodes: Mapping[str, str], metered: Collection[str]) -> Wiring:
    """The graph over the buses' ``nodes``. A closed switch makes two buses one, unless both are ``metered`` nodes."""
    nodes = fused(network, nodes, metered)
    graph: Wiring = nx.Graph()
    powers_given = any(bus.load or bus.generation for bus in network.buses)
    for bus in network.buses:
        idle = bus.kind == "star" or (powers_given and not (bus.load or bus.generation) and bus.kind == "load")
        before = graph.nodes[nodes[bus.id]] if nodes[bus.id] in graph else {}
        graph.add_node(
            nodes[bus.id],
            kv=before.get("kv") or bus.kv,
            star=bus.kind == "star",
            passive=before.get("passive", idle) and idle,
        )
    parallel: dict[frozenset[str], list[Branch]] = {}
    for branch in network.branches:
        if branch.in_service and len(pair := frozenset(nodes[end] for end in branch.pair)) == 2:
            parallel.setdefault(pair, []).append(branch)
    for pair, circuits in parallel.items():
        first = circuits[0]
        connection = Connection(
            frozenset([pair]), _in_parallel(circuits), len(circuits), {nodes[first.source]: first.tap}
        )
        graph.add_edge(nodes[first.source], nodes[first.target], connection=connection)
    return graph


def fused(network: PowerNetwork, nodes: Mapping[str, str], metered: Collection[str]) -> dict[str, str]:
    """Each bus's node, where a bus without a sensor joins the nearest metered one behind closed switches."""
    closed = (branch for branch in network.branches if branch.kind == "switch" and branch.in_service)
    switches: Wiring = nx.Graph([(branch.source, branch.target) for branch in closed])
    order, joined = {bus: k for k, bus in enumerate(nodes)}, dict(nodes)
    for group in nx.connected_components(switches):
        members = sorted(group, key=order.__getitem__)
        centres = [bus for bus in members if nodes[bus] in metered] or members[:1]
        for bus, path in nx.multi_source_dijkstra_path(switches, centres).items():
            joined[bus] = nodes[path[0]]
    return joined


def reduced(graph: Wiring, keep: Collection[str]) -> Wiring:
    """Without the dead ends and the joints between two sections, other than the nodes to ``keep``."""
    graph = graph.copy()
    waiting = [node for node in graph if node not in keep]
    while waiting:
        node = waiting.pop()
        if node in keep or node not in graph or graph.degree(node) > 2:
            continue
        sections = {far: data["connection"] for far, data in graph[node].items()}
        if len(sections) == 2:
            one, other = sections
            joined = _in_series(sections[one], sections[other], passive=graph.nodes[node]["passive"])
            if not graph.has_edge(one, other) or joined.certain > graph.edges[one, other]["connection"].certain:
                graph.add_edge(one, other, connection=joined)
        graph.remove_node(node)
        waiting += sections
    return graph


def without_stars(graph: Wiring, keep: Collection[str]) -> Wiring:
    """With the windings of each three-winding transformer linked to each other, unless its star point is to be kept."""
    graph = graph.copy()
    for star in [node for node in graph if graph.nodes[node]["star"] and node not in keep]:
        for one, other in combinations(graph[star], 2):
            legs = [graph.edges[star, end]["connection"] for end in (one, other)]
            if not graph.has_edge(one, other):
                whole = Connection(legs[0].parts | legs[1].parts, certain=legs[0].certain and legs[1].certain)
                graph.add_edge(one, other, connection=whole)
        graph.remove_node(star)
    return graph


def _in_parallel(circuits: list[Branch]) -> complex | None:
    if any(not branch.x or branch.kind == "switch" for branch in circuits):
        return None
    admittance = sum(1 / complex(branch.r or 0.0, branch.x or 0.0) for branch in circuits)
    return 1 / admittance if admittance else None


def _in_series(one: Connection, other: Connection, *, passive: bool) -> Connection:
    certain = passive and one.certain and other.certain
    impedance = one.impedance + other.impedance if certain and one.impedance and other.impedance else None
    return Connection(one.parts | other.parts, impedance, 1, {**one.taps, **other.taps}, certain)
