"""Decides which meters are at a junction itself, rather than at the end of a cable of their own."""

from collections.abc import Sequence

import numpy as np

from topostream import RealArray
from topostream_plugins.resolvers.tree.branches import Subtree

SHARES = np.array([0.005, 0.3, 0.97])
"""Kinds of network, by the share of their junctions that have a meter: customers only, mixed, and metered buses."""
FEEDERS = np.array([0.9, 0.03, 0.07])
"""How common each kind is among feeders."""
OTHER_NETWORKS = np.array([0.05, 0.15, 0.8])
"""And among rivers, pipes and the like, whose gauges stand on the line itself."""


def seat_meters(tops: Sequence[Subtree], kinds: RealArray) -> None:
    """Move meters into their junctions where their own edge has no length.

    One edge alone seldom tells, as with an empty house. So all junctions together first tell the kind of network.
    """
    junctions = [branch for top in tops for branch in top.walk() if branch.meter is None and _leaves(branch)]
    odds = np.array([np.mean([leaf.at_junction for leaf in _leaves(junction)]) for junction in junctions])
    evidence = np.log(1 - SHARES[:, None] + SHARES[:, None] * odds).sum(axis=1) + np.log(kinds)
    belief = np.exp(evidence - evidence.max())
    chances = belief / belief.sum() @ (SHARES[:, None] * odds / (1 - SHARES[:, None] + SHARES[:, None] * odds))
    for junction, chance in zip(junctions, chances, strict=True):
        leaves = _leaves(junction)
        best = max(leaves, key=lambda leaf: (leaf.at_junction, -leaf.size))
        if chance > 0.5:
            chance *= best.at_junction / sum(leaf.at_junction for leaf in leaves) * best.confidence
            junction.meter = best.meter
            junction.children.remove(best)
        else:
            chance = 1 - chance
        for branch in (junction, *junction.children) if junction.meter is not None else (best,):
            branch.confidence *= chance


def _leaves(junction: Subtree) -> list[Subtree]:
    return [child for child in junction.children if child.meter is not None and not child.children]
