"""Voltages from a power-flow program, with a value at every bus and no noise.

A bus without load is then an exact weighted mean of its neighbours, so there is no junction left to find, and the
minimum spanning tree of the differences is the network.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from topostream import Indices, RealArray
from topostream_plugins.resolvers.tree.branches import Subtree
from topostream_plugins.resolvers.tree.clades import ROOT, descendants, spanning_tree

TWINS = 1e-14
"""Buses whose difference has less than this share of a typical pair's variance differ only by rounding."""
EXPLAINED = 1e-4
"""A bus has nothing of its own if its neighbours leave less than this share of its variance from the nearest."""
MIN_EXPLAINED_SHARE = 0.25
UNPROVEN = 0.85
"""The confidence of a spanning tree's edge where nothing has shown that no junction is missing."""
RIVALLED = 0.7
"""What is left of it where another edge would do as well, within the error."""


def is_noiseless(variogram: RealArray) -> bool:
    """Whether many buses are exact means of their neighbours on the spanning tree, as only a radial network has it."""
    if not (np.isfinite(variogram).all() and variogram.any()):
        return False
    distinct = np.unique(_twins(variogram), return_index=True)[1]
    variogram, twins = variogram[np.ix_(distinct, distinct)], len(variogram) - len(distinct)
    parent, _ = spanning_tree(variogram)
    explained = 0
    for bus in range(len(parent)):
        around = np.flatnonzero((parent == bus) | (np.arange(len(parent)) == parent[bus]))
        own = variogram[bus, around]
        covariance = (own[:, None] + own - variogram[np.ix_(around, around)]) / 2
        if len(around) > 1:
            explained += np.linalg.eigvalsh(covariance / np.sqrt(np.outer(own, own)))[0] < EXPLAINED
    return bool(explained > 1 and explained + twins >= MIN_EXPLAINED_SHARE * (len(parent) + twins))


def spanning_branches(
    distance: RealArray, error: RealArray, root: int, names: Sequence[str], *, best: float
) -> Subtree:
    """The minimum spanning tree, with every meter at a junction. ``error`` is that of ``distance``, as a share.

    ``best`` is the confidence of an edge that has no rival.

    Of twins, only one carries current, and nothing in the data says which. The first by name gets their other edges.
    """
    twins = _twins(distance)
    first = {twins[bus]: bus for bus in sorted(range(len(names)), key=lambda bus: (len(names[bus]), names[bus]))[::-1]}
    speaks = np.isin(np.arange(len(names)), [*first.values()])
    allowed = (twins[:, None] == twins) | np.outer(speaks, speaks)
    parent, order = spanning_tree(np.where(allowed, distance, np.inf), root)
    below, alike = descendants(parent, order), np.bincount(twins)[twins]
    made = [Subtree(bus) for bus in range(len(names))]
    for bus in order[parent[order] != ROOT]:
        above, length = parent[bus], distance[bus, parent[bus]]
        across = distance[np.ix_(below[bus] & speaks, ~below[bus] & speaks)]
        clear = np.sum(across <= length * (1 + error[bus, above])) <= 1
        made[bus].confidence = best * (1.0 if clear else RIVALLED) / max(alike[bus], alike[above])
        made[bus].size = np.sqrt(length)
        made[above].children.append(made[bus])
    return made[root]


def _twins(variogram: RealArray) -> Indices:
    """A number for each bus, which it shares with its twins."""
    typical = np.median(variogram[np.isfinite(variogram) & (variogram > 0)]) if variogram.any() else 0
    return np.asarray(connected_components(variogram <= TWINS * typical)[1])
