"""Accounts for every column in a result: as a node, as part of one, or as not used."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from topostream.core.sites import Site
from topostream.core.topology import SURE, Node, Topology

MOST_IF_HELD = 0.5
"""Channels that are held between updates lag the others and share the same rhythm, which both look like links."""


def observed_nodes(
    found: Topology, channels: Sequence[str], sites: Sequence[Site], copies: Mapping[str, str]
) -> list[Node]:
    """The resolver's observed nodes in column order, and an unconnected one for each channel that it left out.

    A channel in ``copies`` that has no edge joins the node of its original.
    """
    given = {node.id: node for node in found.nodes if not node.hidden}
    joined = {name for node in given.values() for name in node.channels}.difference(given)
    nodes = {name: given.get(name, Node(name)) for name in channels if name not in joined} | given
    for site in sites:
        node, names = nodes.get(site.id), tuple(channel.name for channel in site.channels)
        if node and not node.channels and (len(names) > 1 or site.label != site.id):
            own = tuple(name for name in names if name == site.id or not (name in nodes or name in joined))
            nodes[site.id] = replace(node, label=node.label or site.label, channels=own)
    linked = frozenset().union(*found.pairs)
    for name, original in copies.items():
        if name in nodes and original in nodes and name not in linked:
            copy, node = nodes.pop(name), nodes[original]
            nodes[original] = replace(node, channels=(*(node.channels or [original]), *(copy.channels or [name])))
    return list(nodes.values())


def doubted_where_held(found: Topology, quality: Mapping[str, Any]) -> Topology:
    """``found``, with no sure edge at or around a channel that is updated more slowly than others."""
    channels = quality.get("channels", {})
    held = {name for name, channel in channels.items() if channel.get("held")}
    if not found.trust or len(held) == len(channels) or not any(edge.pair & held for edge in found.edges):
        return found
    # A held channel is as good as unmeasured between updates, so its neighbours look linked too.
    near = held.union(*map(found.neighbours, held))
    edges = tuple(
        replace(edge, confidence=min(edge.confidence, MOST_IF_HELD)) if edge.confidence and edge.pair <= near else edge
        for edge in found.edges
    )
    sure = f"{sum((edge.confidence or 0) >= SURE for edge in edges):,} of {len(edges):,} edges are sure"
    trust = f"Rely only on the sure edges, since some channels are updated less often than others: {sure}."
    return replace(found, edges=edges, trust=trust)


def accounted_quality(quality: Mapping[str, Any], read: Collection[str], linked: Collection[str]) -> Mapping[str, Any]:
    """``quality``, corrected for the columns that the resolver ``read``, which may be more than the spectrum has."""
    if not (quality and read):
        return quality
    channels = {
        name: {**channel, "used": name in linked or channel.get("used", name in read)}
        for name, channel in quality["channels"].items()
    }
    set_aside = {name: why for name, why in quality["set_aside"].items() if name not in read}
    return {**quality, "channels": channels, "set_aside": set_aside}
