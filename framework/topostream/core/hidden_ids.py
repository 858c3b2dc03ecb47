"""Gives hidden nodes ids that last from one update to the next."""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count
from typing import Any

from topostream.core.topology import Topology

_NODE_KEYS = ("root", "roots")
"""The keys of a resolver's ``method`` that hold node ids."""


def name_hidden_nodes(topology: Topology, previous: Topology | None = None) -> Topology:
    """``topology`` with lasting ids for its hidden nodes.

    A node takes the id of the previous one that shares most neighbours. New ones are numbered in channel order.
    """
    channels = {node.id: k for k, node in enumerate(topology.nodes) if not node.hidden}
    around, before = _hidden_neighbours(topology), _hidden_neighbours(previous) if previous else {}
    ids: dict[str, str] = {}
    # A pole with no meter has only hidden neighbours, so it is known once those are.
    # A meter that has moved is no sign that its new pole is its old one.
    staying = {node: near.difference(topology.method.get("moved", ())) for node, near in around.items()}
    while matches := _matches(staying, before, ids):
        ids |= matches
    free = (name for k in count(1) if (name := f"hidden-{k}") not in channels and name not in before)
    places = {node: sorted(channels[n] for n in around[node] if n in channels) for node in around if node not in ids}
    for node in sorted(places, key=lambda node: (places[node], node)):
        ids[node] = next(free)
    hidden = [replace(node, id=ids[node.id]) for node in topology.nodes if node.hidden]
    return replace(
        topology,
        nodes=(
            *(node for node in topology.nodes if not node.hidden),
            *sorted(hidden, key=lambda node: (len(node.id), node.id)),
        ),
        edges=tuple(
            replace(edge, source=ids.get(edge.source, edge.source), target=ids.get(edge.target, edge.target))
            for edge in topology.edges
        ),
        method={key: _renamed(value, ids) if key in _NODE_KEYS else value for key, value in topology.method.items()},
        terminals=tuple(
            replace(terminal, far_node=ids[terminal.far_node]) if terminal.far_node in ids else terminal
            for terminal in topology.terminals
        ),
    )


def _renamed(value: Any, ids: dict[str, str]) -> Any:
    return [_renamed(item, ids) for item in value] if isinstance(value, list | tuple) else ids.get(value, value)


def _hidden_neighbours(topology: Topology) -> dict[str, set[str]]:
    around: dict[str, set[str]] = {node: set() for node in topology.hidden}
    for edge in topology.edges:
        for node, other in (edge.source, edge.target), (edge.target, edge.source):
            if node in around:
                around[node].add(other)
    return around


def _matches(around: dict[str, set[str]], before: dict[str, set[str]], ids: dict[str, str]) -> dict[str, str]:
    """The previous ids of further nodes, judged by their channels and by the hidden neighbours in ``ids``."""
    taken, beside = set(ids.values()), defaultdict(list)
    known_before = {old: {n for n in near if n not in before or n in taken} for old, near in before.items()}
    for old, near in known_before.items():
        for neighbour in near if old not in taken else ():
            beside[neighbour].append(old)
    overlaps = []
    for new in (node for node in around if node not in ids):
        known = sorted(ids.get(n, n) for n in around[new] if n not in around or n in ids)
        for old, shared in Counter(old for neighbour in known for old in beside[neighbour]).items():
            # Two hubs may have a child in common without being the same node.
            if 2 * shared >= min(len(known), len(known_before[old])):
                overlaps.append((shared, new, old))
    matches: dict[str, str] = {}
    for _, new, old in sorted(overlaps, key=lambda overlap: -overlap[0]):
        if new not in matches and old not in taken:
            matches[new] = old
            taken.add(old)
    return matches
