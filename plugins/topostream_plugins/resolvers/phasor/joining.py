"""Adds what the voltages alone suggest to what the currents show, for the sites that have no currents."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from topostream import SURE, Edge, Site, Topology

BESIDE_CURRENTS = 0.5
"""The confidence of a line that the voltages are sure of, at a bus whose measured currents do not show it."""


def _seeing(currents: Topology) -> set[str]:
    """The buses at which the currents of lines are measured. A lone current that leads nowhere may be a load's."""
    outward = Counter(terminal.node for terminal in currents.terminals if terminal.leads_to == "outside")
    placed = {terminal.node for terminal in currents.terminals if terminal.far_node}
    return placed | {node for node, count in outward.items() if count > 1}


def needs_voltages(currents: Topology, sites: Sequence[Site]) -> bool:
    """Whether there are two places between which a line could lie unseen by the currents."""
    seeing = _seeing(currents)
    seen = {name for node in currents.nodes if node.id in seeing for name in (node.id, *node.channels)}
    return sum(site.id not in seen for site in sites) >= 2


def joined(currents: Topology, voltages: Topology) -> Topology:
    """Both graphs in one, on the buses of the first. Where they overlap, the currents are believed."""
    bus_of = {name: node.id for node in currents.nodes for name in (node.id, *node.channels)}
    seeing = _seeing(currents)
    for hidden in voltages.hidden:
        around = {bus_of.get(name, name) for name in voltages.neighbours(hidden)}
        if same := [known for known in currents.hidden if len(around & currents.neighbours(known)) >= 2]:
            bus_of[hidden] = same[0]
    # Two buses with a neighbour in common move together, and the currents have already said why.
    explained = {
        frozenset((first, second))
        for node in currents.nodes
        for around in [currents.neighbours(node.id)]
        for first in around
        for second in around
        if node.hidden or first in seeing or second in seeing
    }
    added: dict[frozenset[str], Edge] = {}
    known = currents.pairs | explained
    for edge in sorted(voltages.edges, key=lambda edge: -(edge.confidence or 0)):
        source, target = (bus_of.get(name, name) for name in (edge.source, edge.target))
        edge = replace(edge, source=source, target=target, evidence=edge.evidence or "voltages")
        if len(edge.pair) < 2 or edge.pair in known or edge.pair <= seeing:
            continue
        if edge.pair.isdisjoint(seeing):
            added.setdefault(edge.pair, edge)
        elif (edge.confidence or 0) >= SURE:
            added.setdefault(edge.pair, replace(edge, confidence=BESIDE_CURRENTS))
    degrees = Counter(name for pair in added for name in pair)
    dropped = {name for name in voltages.hidden if name not in bus_of and degrees[name] < 2}
    nodes = [node for node in voltages.nodes if node.id not in bus_of and node.id not in dropped]
    edges = [edge for edge in added.values() if edge.pair.isdisjoint(dropped)]
    reasons = [*currents.method.get("reasons", ()), *voltages.method.get("reasons", ())]
    return replace(
        currents,
        nodes=tuple(sorted((*currents.nodes, *nodes), key=lambda node: node.hidden)),
        edges=(*currents.edges, *edges),
        warnings=(*currents.warnings, *voltages.warnings),
        advice=(*currents.advice, *voltages.advice),
        method={**({} if currents.edges else voltages.method), **currents.method, "reasons": reasons},
        trust=voltages.trust,
    )
