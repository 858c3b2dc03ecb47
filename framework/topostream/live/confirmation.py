"""Which differences between the published graph and a solve after a suspected change are changes of the network.

A solve of few rows misses weak edges and finds stray ones, so each difference must show in the couplings too.
"""

from collections.abc import Callable, Mapping
from itertools import combinations, product

from topostream.core.topology import Change, Edge, Topology
from topostream.live.change_points import ChangeCandidate
from topostream.live.hysteresis import Key, parts_of

Pair = tuple[str, str]


def confirmed_changes(candidate: ChangeCandidate, before: Topology, after: Topology) -> list[Change]:
    """The differences between two graphs that the couplings at ``candidate`` bear out.

    A hidden node's edges come and go with it, so that applying the changes to ``before`` gives a whole graph.
    """
    gone_nodes, gone_edges = _missing(before, after, candidate.vanished)
    for node in set(before.hidden) - set(after.hidden):
        left = [edge for edge in before.edges if node in edge.pair and edge not in gone_edges]
        if len(left) < min(2, len(before.neighbours(node))):
            gone_nodes.add(node)
    new_nodes, new_edges = _missing(after, before, candidate.appeared)
    unconfirmed = set(after.hidden) - set(before.hidden) - new_nodes
    removed = [edge for edge in before.edges if edge in gone_edges or edge.pair & gone_nodes]
    added = [e for e in after.edges if (e in new_edges or e.pair & new_nodes) and not e.pair & unconfirmed]
    return [
        *(Change("edge_removed", edge.source, edge.target) for edge in removed),
        *(Change("hidden_removed", node) for node in sorted(gone_nodes)),
        *(Change("hidden_added", node) for node in sorted(new_nodes)),
        *(Change("edge_added", edge.source, edge.target) for edge in added),
    ]


def moves(evidence: Mapping[str, str], before: Topology, after: Topology) -> list[Change]:
    """The changes of edges by which some nodes moved. ``evidence`` has a sentence for each of them."""
    changes: list[Change] = []
    for node, why in evidence.items():
        old, new = before.neighbours(node), after.neighbours(node)
        changes += [Change("edge_removed", node, far, evidence=why) for far in sorted(old - new)]
        changes += [Change("hidden_added", far) for far in sorted(new.intersection(after.hidden) - {*before.hidden})]
        changes += [Change("edge_added", node, far, evidence=why) for far in sorted(new - old)]
    return changes


def coupled_pairs(key: Key, topology: Topology) -> list[Pair]:
    """The pairs of channels that an edge or a hidden node of ``topology`` couples."""
    hidden = set(topology.hidden)
    sides = [sorted(topology.neighbours(end) - hidden - key) if end in hidden else [end] for end in sorted(key)]
    pairs = combinations(sides[0], 2) if len(sides) == 1 else product(sides[0], sides[1])
    return [(a, b) for a, b in pairs if a != b]


def _missing(having: Topology, lacking: Topology, test: Callable[[list[Pair]], bool]) -> tuple[set[str], set[Edge]]:
    """The hidden nodes and the edges that only ``having`` has, and whose couplings pass ``test``."""
    parts, others = parts_of(having), parts_of(lacking)

    def pairs(key: Key) -> list[Pair]:
        return [pair for pair in coupled_pairs(key, having) if frozenset(pair) not in others]

    hubs = [key for key in parts if len(key) == 1 and _holds_without_any_one(pairs(key), test)]
    # Where a hidden node came or went, its children's couplings say nothing about an edge between two of them.
    siblings = {frozenset(pair) for key in hubs for pair in pairs(key)}
    edges = (part for key, part in parts.items() if isinstance(part, Edge) and not (key in others or key in siblings))
    return {node for key in hubs if key not in others for node in key}, {e for e in edges if test(pairs(e.pair))}


def _holds_without_any_one(pairs: list[Pair], test: Callable[[list[Pair]], bool]) -> bool:
    """One channel's edge must not speak for a whole hidden node."""
    channels = {channel for pair in pairs for channel in pair}
    left_out = channels if len(channels) > 2 else set()
    return test(pairs) and all(test([pair for pair in pairs if channel not in pair]) for channel in left_out)
