"""Decides which cliques of a diffusive model are hidden nodes."""

import math

import numpy as np

from topostream import Indices
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.diffusive_fitting import (
    DiffusiveFit,
)
from topostream_plugins.resolvers.likelihood.diffusive_hidden import cliques, eliminated, shared_noise_z, with_star
from topostream_plugins.resolvers.likelihood.diffusive_links import (
    LinkPrices,
    candidates,
    conserves,
)
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.scoring import optimise

FAINT_LINK_Z = 2.5
"""Enough to complete a clique."""
TRIANGLE_Z = 3.8
FAKEABLE_SHARE = 0.45
"""Of the false scores of links, what the same errors can give to shared noise."""
LONGEST_ARM = 0.8
MAX_FAILURES = 6


def add_hidden(fit: DiffusiveFit, supports: list[float], prices: LinkPrices) -> tuple[DiffusiveFit, list[float]]:
    """The fit with every star that pays, and the support of each hidden node."""
    tried: set[frozenset[int]] = set()
    suspects = _suspects(fit, prices)
    while suspects and fit.model.n_hidden < prices.rules.max_hidden and len(tried) - len(supports) < MAX_FAILURES:
        if BUDGET.get().exhausted:
            break
        z, clique = suspects.pop()
        if frozenset(clique) not in tried:
            tried.add(frozenset(clique))
            if found := _try_star(fit, clique, z, prices):
                fit, supports = found[0], [*supports, found[1]]
                suspects = _suspects(fit, prices)
    return fit, supports


def _try_star(fit: DiffusiveFit, clique: Indices, z: float, prices: LinkPrices) -> tuple[DiffusiveFit, float] | None:
    """A star must need fewer links than its clique, or else show noise of its own."""
    node = fit.model.n_nodes
    star = prices.refine(optimise(Fit(with_star(fit.model, clique), fit.target), 8), 2)
    arms = star.model.weights[star.model.touching(node)]
    saved_links = len(fit.model.links) - len(star.model.links)
    support = (fit.objective - star.objective + prices.significant * (saved_links - 1)) / 2
    # A node that is tied this tightly to one neighbour cannot be told from it.
    if support <= 0 or len(arms) < 3 or arms.max() > LONGEST_ARM * arms.sum():
        return None
    if len(arms) > 3 and saved_links > 0:
        return star, support
    # The star may have gained only by completing the clique, so it is also held against the whole of that.
    whole = optimise(Fit(eliminated(star.model, node), fit.target), 8)
    shown = min(z, math.sqrt(max(whole.objective - star.objective, 0)))
    return (star, support) if shown > _least_shared_noise(fit, clique, prices) else None


def _suspects(fit: DiffusiveFit, prices: LinkPrices) -> list[tuple[float, Indices]]:
    """Cliques that may be stars, each with its score, the likeliest last."""
    n = fit.model.n_observed
    quadratic = Quadratic(fit, candidates(fit, prices.rules, prices.seen))
    adjacent = np.zeros((fit.model.n_nodes,) * 2, bool)
    adjacent[tuple(quadratic.links[quadratic.active | (quadratic.z > FAINT_LINK_Z), :2].T)] = True
    adjacent = (adjacent | adjacent.T)[:n, :n] & (prices.rules.known == 0)
    linked = fit.model.conductances() > 0
    groups = [
        group
        for group in cliques(adjacent)
        if prices.rules.core[group].mean() >= 0.5 and linked[np.ix_(group, group)].mean() > 0.4
    ]
    scored = zip(shared_noise_z(fit, groups), groups, strict=True) if groups else []
    suspects = [(z, group) for z, group in scored if len(group) > 3 or z > _least_shared_noise(fit, group, prices)]
    return sorted(suspects, key=lambda suspect: suspect[0] + 3 * len(suspect[1]))


def _least_shared_noise(fit: DiffusiveFit, clique: Indices, prices: LinkPrices) -> float:
    return max(TRIANGLE_Z, float(prices.false_z[clique].max()) * (FAKEABLE_SHARE if conserves(fit.model) else 1))
