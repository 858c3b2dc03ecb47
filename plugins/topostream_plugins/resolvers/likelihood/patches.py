"""Cuts a wide network into overlapping patches, so that the cost grows with its size and not with the cube of it.

Given its Markov blanket, a channel is independent of the rest. So a patch is a core of channels with all their
blankets, and only what it finds about its core is kept.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from topostream import Edge, Indices, Mask, Node, Problem, Topology
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.results import hidden_names
from topostream_plugins.resolvers.likelihood.tuning import LikelihoodTuning
from topostream_plugins.resolvers.significance import critical_z


@dataclass(frozen=True, eq=False)
class Patch:
    """Some channels of a network, by number."""

    channels: Indices
    core: Mask
    """Those among `channels` whose edges this patch decides."""

    def covering(self, blankets: Mask) -> "Patch":
        """The patch with any channel that has since joined the core's blankets."""
        core = self.channels[self.core]
        channels = np.union1d(self.channels, np.flatnonzero(blankets[core].any(axis=0)))
        return Patch(channels, np.isin(channels, core))


def cut(blankets: Mask) -> list[Patch]:
    """Patches whose cores cover all channels. Each core grows by the channel that brings the fewest new ones."""
    waiting, patches = np.ones(len(blankets), bool), []
    while waiting.any():
        core, members, outside = np.zeros_like(waiting), np.zeros_like(waiting), blankets.sum(axis=1)
        while waiting.any():
            pick = int(np.where(waiting, outside - 3 * members, np.inf).argmin())
            if core.any() and members.sum() + outside[pick] > LikelihoodTuning.patch_channels:
                break
            outside -= blankets[:, blankets[pick] & ~members].sum(axis=1)
            members |= blankets[pick]
            core[pick], waiting[pick] = True, False
        members[np.flatnonzero(~members)[: max(2 - members.sum(), 0)]] = True
        patches.append(Patch(np.flatnonzero(members), core[members]))
    return patches


def find_blankets(problem: Problem, constraints: SearchConstraints, false_members: float) -> Mask:
    """The blankets: row i marks channel i and those with a significant partial correlation with it at some lag.

    ``false_members`` is how many of those are expected by chance.
    """
    spectrum = problem.spectrum.binned(np.linspace(*problem.band, LikelihoodTuning.blanket_bands + 1))
    lags, n = np.arange(LikelihoodTuning.blanket_bands // 2 + 1), len(spectrum.channels)
    phases = np.exp(1j * np.outer(lags, spectrum.frequencies)) / len(spectrum.frequencies)
    size = np.abs(np.tensordot(phases, spectrum.partial_coherency, axes=1).real).max(axis=0)
    size = np.maximum(size, size.T) * (1 - np.eye(n))
    error = (spectrum.free_samples * (problem.band[1] - problem.band[0]) / np.pi) ** -0.5
    significant = critical_z(false_members / (4 * n * len(lags))) * error
    least = np.maximum(np.sort(size, axis=1)[:, -LikelihoodTuning.max_blanket - 1, None], significant)
    return np.asarray((size > least) | (constraints.known > 0) | np.eye(n, dtype=bool))


def stitch(channels: tuple[str, ...], patches: Sequence[Patch], found: Sequence[Topology]) -> Topology:
    """One topology from those of the patches."""
    cores = [{channels[k] for k in patch.channels[patch.core]} for patch in patches]
    edges = _channel_edges(cores, found)
    stars = _stars(cores, found)
    hidden = []
    for name, (node, arms) in zip(hidden_names(channels, len(stars)), stars, strict=True):
        hidden.append(replace(node, id=name))
        edges += [replace(arm, source=name) if arm.source == node.id else replace(arm, target=name) for arm in arms]
    # The patch of middling misfit speaks for all.
    typical = sorted(found, key=lambda topology: topology.method.get("misfit", np.inf))[len(found) // 2]
    reason = (
        f"The {len(channels):,} channels were solved in {len(patches)} overlapping patches; "
        "what follows is of a typical one."
    )
    method = {**typical.method, "patches": len(patches), "reasons": [reason, *typical.method["reasons"]]}
    return Topology((*map(Node, channels), *hidden), tuple(edges), typical.warnings, method)


def _channel_edges(cores: Sequence[set[str]], found: Sequence[Topology]) -> list[Edge]:
    """The edges between channels. The patch of the driven channel decides, since it holds all that one's parents."""
    edges: dict[frozenset[str], Edge] = {}
    for core, topology in zip(cores, found, strict=True):
        for edge in topology.edges:
            deciding = {edge.target} if edge.direction == "forward" else edge.pair
            if deciding & core and edge.pair.isdisjoint(topology.hidden):
                other = edges.setdefault(edge.pair, edge)
                if other.direction == edge.direction == "forward" and other.source != edge.source:
                    edges[edge.pair] = replace(other, direction="both")
    return list(edges.values())


def _stars(cores: Sequence[set[str]], found: Sequence[Topology]) -> list[tuple[Node, list[Edge]]]:
    """Each hidden node with its edges to channels, as seen by the patch whose core holds most of its neighbours."""
    seen = []
    for core, topology in zip(cores, found, strict=True):
        for node in (node for node in topology.nodes if node.hidden):
            arms = [edge for edge in topology.edges if edge.pair & set(topology.hidden) == {node.id}]
            around = {end for arm in arms for end in arm.pair} - {node.id}
            if around & core:
                seen.append((len(around & core), around, node, arms))
    kept: list[tuple[set[str], Node, list[Edge]]] = []
    for in_core, around, node, arms in sorted(seen, key=lambda star: -star[0]):
        # Two channels of a patch's rim may share a parent that the patch lacks, so one core neighbour proves little.
        is_confirmed = in_core > 1 or sum(_are_alike(around, other) for _, other, _, _ in seen) > 1
        if is_confirmed and not any(_are_alike(around, other) for other, _, _ in kept):
            kept.append((around, node, arms))
    return [(node, arms) for _, node, arms in kept]


def _are_alike(first: set[str], second: set[str]) -> bool:
    """Whether two sets of neighbours share more than half of the smaller, and so belong to one hidden node."""
    return 2 * len(first & second) > min(len(first), len(second))
