"""Turns a fitted grid model into a topology, and says how far to trust it."""

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np

from topostream import SURE, Edge, Mask, Node, Prior, RealArray, Topology
from topostream_plugins.resolvers.voltage.confidence import SHOWN_FROM, held_together, link_chances
from topostream_plugins.resolvers.voltage.fit import GridFit
from topostream_plugins.resolvers.voltage.unmetered import MESH_TOLERANCE, Mesh, Star

MOST_FOR_A_STAR = 0.85
"""It is never sure: what looks like one unmetered bus may be several, or the fit's error around a bus with no load."""


def graph_of(fit: GridFit, channels: Sequence[str], second_opinion: Topology | None, prior: Prior) -> Topology:
    """The likely lines, with an unmetered bus in place of each mesh that is likelier to be one."""
    around = _around_hidden(second_opinion, channels) if second_opinion else []
    chances = link_chances(fit, _joined(second_opinion, channels, around) if second_opinion else None)
    weights, nodes = fit.model.adjacency, list(map(Node, channels))
    free_names = (name for k in count(1) if (name := f"hidden-{k}") not in channels)
    for star in Mesh(weights, chances, fit.shared_noise_scores(), fit.model.generators, around).stars():
        mesh, chance = star.mesh(len(weights)), min(star.chance, MOST_FOR_A_STAR)
        explained = weights < MESH_TOLERANCE * mesh
        ends = {channels[end] for end in star.lines}
        if len(nodes) - len(channels) == prior.max_hidden or any(pair <= ends for pair in prior.required):
            continue
        if chance < SHOWN_FROM:
            chances = np.where(explained, chances * (1 - chance), chances)
            continue
        if (centre := _metered_centre(star, fit, chances)) is None:
            centre, weights, chances = len(nodes), np.pad(weights, (0, 1)), np.pad(chances, (0, 1))
            nodes.append(Node(next(free_names), hidden=True, confidence=round(chance, 3)))
            mesh, explained = np.pad(mesh, (0, 1)), np.pad(explained, (0, 1))
        weights, chances = np.where(explained, 0, weights - mesh), chances * ~explained
        for end in star.lines.keys() - {centre}:
            weights[centre, end] = weights[end, centre] = star.lines[end]
            chances[centre, end] = chances[end, centre] = chance
    return Topology(tuple(nodes), tuple(_edges(nodes, weights, held_together(chances))))


def _metered_centre(star: Star, fit: GridFit, chances: RealArray) -> int | None:
    """A bus that has no links beyond the star, and is likelier its centre than a dead end.

    The fit builds a mesh around a bus whose sensor wanders or lags, and at times around one with no load.
    """
    for bus in np.flatnonzero(~fit.model.inertial).tolist():
        around = set(np.flatnonzero(chances[bus] >= SHOWN_FROM).tolist())
        if around <= star.lines.keys() and len(around) + (bus in star.lines) >= 3:
            return int(bus)
    return None


def _edges(nodes: Sequence[Node], weights: RealArray, chances: RealArray) -> Iterator[Edge]:
    strengths = weights / np.sqrt(np.outer(weights.sum(axis=1), weights.sum(axis=1)))
    for i, j in np.argwhere(np.triu(chances >= SHOWN_FROM)).tolist():
        confidence = round(float(chances[i, j]), 3)
        yield Edge(nodes[i].id, nodes[j].id, float(strengths[i, j]), direction="both", confidence=confidence)


def _around_hidden(graph: Topology, channels: Sequence[str]) -> list[frozenset[int]]:
    neighbours = map(graph.neighbours, graph.hidden)
    return [frozenset(k for k, name in enumerate(channels) if name in names) for names in neighbours]


def _joined(graph: Topology, channels: Sequence[str], around_hidden: Sequence[frozenset[int]]) -> Mask:
    """The pairs with an edge, or with a hidden neighbour in common."""
    pairs = graph.pairs
    joined = np.array([[frozenset((first, second)) in pairs for second in channels] for first in channels])
    for ends in map(list, around_hidden):
        joined[np.ix_(ends, ends)] = True
    return joined


def trust(graph: Topology, *, fits: bool) -> str:
    """One sentence on how far to rely on ``graph``."""
    if not fits:
        return (
            "Treat this graph as a guess, since the angles do not behave as those of one grid with most buses metered."
        )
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
    for node in graph.hidden:
        corners = ", ".join(sorted(graph.neighbours(node)))
        sentences.append(f"Put a sensor at the unmetered bus that seems to lie between {corners}.")
    for edge in graph.edges:
        if (edge.confidence or 0) < SURE and (third := graph.neighbours(edge.source) & graph.neighbours(edge.target)):
            corners = ", ".join(sorted(edge.pair | {min(third)}))
            return (*sentences, f"Put a sensor between {corners}: an unmetered bus there would explain their triangle.")
    return tuple(sentences)
