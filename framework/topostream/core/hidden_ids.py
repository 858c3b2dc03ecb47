"""Gives hidden nodes ids that last from one update to the next."""

from dataclasses import replace
from itertools import count

from topostream.core.topology import Topology


def name_hidden_nodes(topology: Topology, previous: Topology | None = None) -> Topology:
    """A node takes the id of the previous one that shares most neighbours; new ones are numbered in channel order."""
    channels = {node.id: k for k, node in enumerate(topology.nodes) if not node.hidden}
    around = {node: topology.neighbours(node) & channels.keys() for node in topology.hidden}
    before = {node: previous.neighbours(node) for node in previous.hidden} if previous else {}
    overlaps = [(len(around[new] & before[old]), new, old) for new in around for old in before]
    ids: dict[str, str] = {}
    for shared, new, old in sorted(overlaps, key=lambda overlap: -overlap[0]):
        # Two hubs may have a child in common without being the same node.
        alike = shared and 2 * shared >= min(len(around[new]), len(before[old]))
        if alike and new not in ids and old not in ids.values():
            ids[new] = old
    free = (name for k in count(1) if (name := f"hidden-{k}") not in channels and name not in before)
    for node in sorted(around.keys() - ids.keys(), key=lambda node: (sorted(channels[n] for n in around[node]), node)):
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
        terminals=tuple(
            replace(terminal, far_node=ids[terminal.far_node]) if terminal.far_node in ids else terminal
            for terminal in topology.terminals
        ),
    )
