"""Networks with hidden hubs, for the paper's route."""

from itertools import pairwise

import numpy as np

from topostream import theory


def favourable(seed=0, *, hubs=3, children=9):
    """Large blankets of children with unlike memories, and few other links: the convex split of it is exact."""
    rng = np.random.default_rng(seed)
    observed = hubs * children + 2
    weights = np.diag(rng.uniform(0.35, 0.6, observed + hubs) * (-1) ** np.arange(observed + hubs))
    for hub, blanket in enumerate(np.arange(observed - 2).reshape(hubs, children), start=observed):
        weights[blanket, hub] = rng.uniform(0.45, 0.55, children)
        weights[blanket[2], blanket[1]] = rng.uniform(0.15, 0.25)
    weights[observed - 2, 0] = weights[observed - 1, observed - 2] = 0.25
    return theory.Network(weights, hidden=range(observed, observed + hubs))


def with_roles(rng, roles):
    """One hidden hub for each (children, strict parents, strict spouses), joined in a chain by observed nodes."""
    arrows, first_children, hidden, size = [], [], [], 0
    for counts in roles:
        children, parents, spouses, (hub,) = np.split(size + np.arange(sum(counts) + 1), np.cumsum(counts))
        arrows += [(hub, child) for child in children] + [(parent, hub) for parent in parents]
        arrows += [(spouse, rng.choice(children)) for spouse in spouses]
        if len(children) > 2:
            arrows.append((children[1], children[2]))
        first_children.append(children[0])
        hidden.append(hub)
        size = hub + 1
    for one, other in pairwise(first_children):
        arrows += [(one, size), (size, size + 1), (other, size + 1)]
        size += 2
    weights = np.diag(rng.uniform(-0.6, 0.6, size))
    for origin, to in arrows:
        weights[to, origin] = rng.uniform(0.35, 0.55) * rng.choice([-1, 1])
    return theory.Network(weights, noise=rng.uniform(0.6, 1.6, size), hidden=hidden)


def wiring(topology, rename=str):
    """The graph, with each hidden node called by its neighbours, so that ids do not matter."""

    def called(node):
        return frozenset(map(rename, topology.neighbours(node))) if node in topology.hidden else rename(node)

    return {frozenset(map(called, pair)) for pair in topology.pairs}
