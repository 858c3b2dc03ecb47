"""Turns a fitted grid model into a topology, and says how far to trust it."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from topostream import SURE, Edge, Mask, Node, Topology
from topostream_plugins.resolvers.voltage.confidence import VISIBLE_SHARE, link_chances, shown_links
from topostream_plugins.resolvers.voltage.model import GridModel

UNMETERED_CHANCE = 0.85
"""Of a hidden node that the second opinion shows where this model has a mesh. It is never sure."""


def graph_of(model: GridModel, channels: Sequence[str], second_opinion: Topology | None) -> Topology:
    """The likely links. The second opinion also gives the unmetered buses, which this model shows as meshes."""
    ends = [(channels[first], channels[second]) for first, second in model.links.tolist()]
    chances = link_chances(model, _linked(second_opinion, channels) if second_opinion else None)
    strengths = model.weights / np.sqrt(model.degrees[model.links].prod(axis=1))
    edges = [
        Edge(*ends[k], float(strengths[k]), direction="both", confidence=round(float(chances[k]), 3))
        for k in np.flatnonzero(shown_links(model, chances))
    ]
    graph = Topology(tuple(map(Node, channels)), tuple(edges))
    visible = frozenset(frozenset(ends[k]) for k in np.flatnonzero(model.shares > VISIBLE_SHARE))
    return _with_unmetered(graph, second_opinion, visible) if second_opinion else graph


def _linked(graph: Topology, channels: Sequence[str]) -> Mask:
    pairs = graph.pairs
    return np.array([[frozenset((first, second)) in pairs for second in channels] for first in channels])


def _with_unmetered(graph: Topology, second_opinion: Topology, links: frozenset[frozenset[str]]) -> Topology:
    for node in (node for node in second_opinion.nodes if node.hidden):
        mesh = set(map(frozenset, combinations(second_opinion.neighbours(node.id), 2)))
        if len(mesh) > 1 and mesh <= links:
            star = [replace(e, confidence=UNMETERED_CHANCE) for e in second_opinion.edges if node.id in e.pair]
            kept = [edge for edge in graph.edges if edge.pair not in mesh - second_opinion.pairs]
            graph = Topology((*graph.nodes, replace(node, confidence=UNMETERED_CHANCE)), (*kept, *star))
    return graph


def trust(graph: Topology, *, fits: bool) -> str:
    """One sentence on how far to rely on ``graph``."""
    if not fits:
        return "Treat this graph as a guess, since the angles do not behave as those of one wholly metered grid."
    sure = sum((edge.confidence or 0) >= SURE for edge in graph.edges)
    wrong = round(sum(1 - (edge.confidence or 0) for edge in graph.edges))
    return (
        f"This grid is read from voltage angles alone: {sure:,} of {len(graph.edges):,} edges are sure, "
        f"about {wrong:,} of all may be wrong, and faint lines may be missing."
    )


def advice(graph: Topology, *, short: bool) -> tuple[str, ...]:
    """What would make ``graph`` surer, the most useful first."""
    sentences = ["Add each terminal's current phasor: a current names its line's far end within seconds."]
    if short:
        sentences.append("Record for ten minutes or more, so that a second method can check each edge.")
    for edge in graph.edges:
        if (edge.confidence or 0) < SURE and (third := graph.neighbours(edge.source) & graph.neighbours(edge.target)):
            corners = ", ".join(sorted(edge.pair | {min(third)}))
            return (*sentences, f"Put a sensor between {corners}: an unmetered bus there would explain their triangle.")
    return tuple(sentences)
