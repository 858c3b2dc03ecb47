"""Searches for the diffusive model that explains a spectrum most cheaply."""

import math
from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_hidden import cliques, eliminated, shared_noise_z, with_star
from topostream_plugins.resolvers.likelihood.diffusive_links import (
    LinkPrices,
    Sighting,
    candidates,
    conserves,
)
from topostream_plugins.resolvers.likelihood.diffusive_model import OWN_SHAPES, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive_own import reseated
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import noise_shapes
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Grid, Target, slow_amplitude

GRID = Grid(bands=10, stretch=0.25, trusted_gain=60.0)
NOISE_KNOTS = 4
ROUGH_ROUNDS = 4
CALIBRATIONS = 4
FAINT_LINK_Z = 2.5
"""Enough to complete a clique."""
TRIANGLE_Z = 3.8
FAKEABLE_SHARE = 0.45
"""Of the false scores of links, what the same errors can give to shared noise."""
LONGEST_ARM = 0.8
MOST_FAILURES = 6
CREDIBLE_DISPERSION = 3.0

DiffusiveFit = Fit[DiffusiveModel]


@dataclass(frozen=True)
class DiffusiveSearch:
    rules: Rules

    def solve(self, problem: Problem) -> tuple[DiffusiveFit, list[float]]:
        """The fit, and each hidden node's support."""
        target, seen = Target.of(problem, GRID, slow_amplitude(problem)), Sighting.of(problem, self.rules)
        fit = _fitted_roughly(_first_model(target, seen.likely, seen.coherency), target)
        if not is_credible(fit):
            return fit, []
        # A missing link shows as misfit too, so each round of links lowers the bar for the next.
        for _ in range(CALIBRATIONS):
            prices = LinkPrices.calibrated(fit, self.rules, seen)
            if (refined := self._refine(fit, prices, 2)) is fit:
                break
            fit = _polished(refined)
        return self._add_hidden(fit, [], prices)

    def update(self, problem: Problem, fit: DiffusiveFit, supports: list[float]) -> tuple[DiffusiveFit, list[float]]:
        """Continue from the last answer."""
        fit = optimise(_discounted(fit), 10, patience=1e-2)
        if not is_credible(fit):
            return fit, supports
        prices = LinkPrices.calibrated(fit, self.rules, Sighting.of(problem, self.rules))
        changed = self._refine(fit, prices, 4)
        if changed is fit:
            return fit, supports
        model = changed.model
        for node in reversed(range(model.n_observed, model.n_nodes)):
            if len(model.neighbours(node)) < 3:
                model, supports = eliminated(model, node), np.delete(supports, node - model.n_observed).tolist()
        return self._add_hidden(optimise(Fit(model, fit.target), 5), supports, prices)

    @staticmethod
    def _refine(fit: DiffusiveFit, prices: LinkPrices, rounds: int) -> DiffusiveFit:
        return prices.selector(fit.model).refine(fit, rounds)

    def _add_hidden(
        self, fit: DiffusiveFit, supports: list[float], prices: LinkPrices
    ) -> tuple[DiffusiveFit, list[float]]:
        tried: set[frozenset[int]] = set()
        suspects = self._suspects(fit, prices)
        while suspects and fit.model.n_hidden < self.rules.max_hidden and len(tried) - len(supports) < MOST_FAILURES:
            z, clique = suspects.pop()
            if frozenset(clique) not in tried:
                tried.add(frozenset(clique))
                if found := self._try_star(fit, clique, z, prices):
                    fit, supports = found[0], [*supports, found[1]]
                    suspects = self._suspects(fit, prices)
        return fit, supports

    def _try_star(
        self, fit: DiffusiveFit, clique: Indices, z: float, prices: LinkPrices
    ) -> tuple[DiffusiveFit, float] | None:
        """A star must need fewer links than its clique, or else show noise of its own."""
        node = fit.model.n_nodes
        star = self._refine(optimise(Fit(with_star(fit.model, clique), fit.target), 8), prices, 2)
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

    def _suspects(self, fit: DiffusiveFit, prices: LinkPrices) -> list[tuple[float, Indices]]:
        """Cliques that may be stars, each with its score, the likeliest last."""
        n = fit.model.n_observed
        quadratic = Quadratic(fit, candidates(fit, self.rules, prices.seen))
        adjacent = np.zeros((fit.model.n_nodes,) * 2, bool)
        adjacent[tuple(quadratic.links[quadratic.active | (quadratic.z > FAINT_LINK_Z), :2].T)] = True
        adjacent = (adjacent | adjacent.T)[:n, :n] & (self.rules.known == 0)
        linked = fit.model.conductances() > 0
        groups = [
            group
            for group in cliques(adjacent)
            if self.rules.core[group].mean() >= 0.5 and linked[np.ix_(group, group)].mean() > 0.4
        ]
        scored = zip(shared_noise_z(fit, groups), groups, strict=True) if groups else []
        suspects = [(z, group) for z, group in scored if len(group) > 3 or z > _least_shared_noise(fit, group, prices)]
        return sorted(suspects, key=lambda suspect: suspect[0] + 3 * len(suspect[1]))


def is_credible(fit: DiffusiveFit) -> bool:
    """A model that neither fits nor is pinned down by conservation would only turn its errors into links."""
    return fit.dispersion < CREDIBLE_DISPERSION or conserves(fit.model)


def _least_shared_noise(fit: DiffusiveFit, clique: Indices, prices: LinkPrices) -> float:
    return max(TRIANGLE_Z, float(prices.false_z[clique].max()) * (FAKEABLE_SHARE if conserves(fit.model) else 1))


def _fitted_roughly(model: DiffusiveModel, target: Target) -> DiffusiveFit:
    fit = optimise(Fit(model, target), 2, hold_links=True)
    for _ in range(ROUGH_ROUNDS):
        fit = optimise(Fit(reseated(fit) or fit.model, target), 3, patience=5e-3)
    return _polished(fit)


def _polished(fit: DiffusiveFit) -> DiffusiveFit:
    fit = optimise(_discounted(fit), 8, patience=1e-3)
    for _ in range(2):
        rival = reseated(fit)
        if rival is None or (trial := optimise(Fit(rival, fit.target), 5, patience=1e-3)).objective >= fit.objective:
            break
        fit = trial
    return fit


def _discounted(fit: DiffusiveFit) -> DiffusiveFit:
    """Bands that the model cannot explain, such as those that an anti-alias filter has shaped, count for less."""
    return Fit(fit.model, fit.target.discounted(fit.divergence / fit.target.chance_divergence))


def _first_model(target: Target, linked: Mask, coherency: RealArray) -> DiffusiveModel:
    """Rough sizes: a stiff node has little variance of its own, and sensor noise shows where signal is least."""
    n, variance, pairs = target.n_channels, target.own_variance, np.argwhere(np.triu(linked, 1))
    log_stiffness = -np.log(variance[:2]).mean(axis=0) / 4
    stiffness = np.exp(log_stiffness - np.median(log_stiffness))
    weights = coherency[tuple(pairs.T)].clip(min=0.02) ** 1.5 * stiffness[pairs].prod(axis=1)
    links, floor = np.c_[pairs, np.zeros(len(pairs), np.intp)], variance.min(axis=0)
    model = DiffusiveModel(
        n, links, weights, np.zeros((n, OWN_SHAPES)), np.zeros((n, NOISE_KNOTS)), 0.3 * floor, np.empty(0)
    )
    # Without a mode far stronger than the rest, nodes must be leaking.
    leaking = max(1 - 2 * target.floor.max(), 0)
    own = np.outer(model.degrees, [leaking, 0.03, 0, 0.03, 0.03])
    own[:, 0] += np.where(model.degrees > 0, 0.2 * leaking, 0.2) * stiffness**2
    noise = (variance - 0.8 * floor) * (model.degrees + own[:, 0]) ** 2
    log_noise = np.linalg.lstsq(noise_shapes(target.frequencies, NOISE_KNOTS).T, np.log(noise))[0].T
    return replace(model, own=own, log_noise=log_noise)
