"""Searches for the diffusive model that explains a spectrum most cheaply."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_hidden import cliques, eliminated, shared_noise_z, with_star
from topostream_plugins.resolvers.likelihood.diffusive_links import PLAIN_COHERENCY, LinkPrices, candidates, conserves
from topostream_plugins.resolvers.likelihood.diffusive_model import OWN_SHAPES, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive_own import reseated
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.model import noise_shapes
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.rules import Rules, critical_z
from topostream_plugins.resolvers.likelihood.scoring import optimise
from topostream_plugins.resolvers.likelihood.target import Grid, Target, slow_amplitude
from topostream_plugins.resolvers.pooling import pool_real_part

GRID = Grid(bands=10, stretch=0.25, trusted_gain=60.0)
NOISE_KNOTS = 4
ROUGH_ROUNDS = 4
STARTING_COHERENCY = 0.06
FAINT_LINK_Z = 2.5
"""Enough to complete a clique."""
WORTH_A_FIT_Z = 2.0
TRIANGLE_Z = 4.5
MOST_STARS_TRIED = 12
CREDIBLE_DISPERSION = 3.0

DiffusiveFit = Fit[DiffusiveModel]


@dataclass(frozen=True)
class DiffusiveSearch:
    rules: Rules

    def solve(self, problem: Problem) -> tuple[DiffusiveFit, list[float]]:
        """The fit, and each hidden node's support."""
        target = Target.of(problem, GRID, slow_amplitude(problem))
        coherency, error, plain = self._pool(problem)
        pairs = np.argwhere(
            np.triu((coherency > max(STARTING_COHERENCY, 3 * error)) & (self.rules.known >= 0) | (self.rules.known > 0))
        )
        fit = optimise(Fit(_first_model(target, pairs, coherency), target), 2, hold_links=True)
        for _ in range(ROUGH_ROUNDS):
            fit = optimise(Fit(reseated(fit) or fit.model, target), 3, patience=5e-3)
        fit = _polished(fit)
        if not is_credible(fit):
            return fit, []
        fit = self._refine(fit, LinkPrices.calibrated(fit, self.rules, plain), 4)
        fit = _polished(fit)
        prices = LinkPrices.calibrated(fit, self.rules, plain)
        return self._add_hidden(self._refine(fit, prices, 3), [], prices)

    def update(self, problem: Problem, fit: DiffusiveFit, supports: list[float]) -> tuple[DiffusiveFit, list[float]]:
        """Continue from the last answer."""
        fit = optimise(_discounted(fit), 10, patience=1e-2)
        if not is_credible(fit):
            return fit, supports
        prices = LinkPrices.calibrated(fit, self.rules, self._pool(problem)[2])
        changed = self._refine(fit, prices, 4)
        if changed is fit:
            return fit, supports
        model = changed.model
        for node in reversed(range(model.n_observed, model.n_nodes)):
            if len(model.neighbours(node)) < 3:
                model, supports = eliminated(model, node), np.delete(supports, node - model.n_observed).tolist()
        return self._add_hidden(optimise(Fit(model, fit.target), 5), supports, prices)

    def _pool(self, problem: Problem) -> tuple[RealArray, float, Mask]:
        pooled = pool_real_part(problem.spectrum, problem.band)
        least = max(PLAIN_COHERENCY, critical_z(self.rules.pair_alpha) * pooled.standard_error)
        return pooled.coherency, pooled.standard_error, pooled.coherency > least

    @staticmethod
    def _refine(fit: DiffusiveFit, prices: LinkPrices, rounds: int) -> DiffusiveFit:
        return prices.selector(fit.model).refine(fit, rounds)

    def _add_hidden(
        self, fit: DiffusiveFit, supports: list[float], prices: LinkPrices
    ) -> tuple[DiffusiveFit, list[float]]:
        tried: set[frozenset[int]] = set()
        suspects = self._suspects(fit)
        while (
            suspects
            and fit.model.n_hidden < self.rules.max_hidden
            and len(tried) < MOST_STARS_TRIED + 2 * len(supports)
        ):
            z, clique = suspects.pop()
            if frozenset(clique) in tried:
                continue
            tried.add(frozenset(clique))
            star = self._refine(optimise(Fit(with_star(fit.model, clique), fit.target), 8), prices, 2)
            saved_links = len(fit.model.links) - len(star.model.links)
            support = (fit.objective - star.objective + prices.significant * (saved_links - 1)) / 2
            arms = len(star.model.neighbours(star.model.n_nodes - 1))
            least_z = TRIANGLE_Z if conserves(fit.model) else max(TRIANGLE_Z, prices.doubtful**0.5)
            if support > 0 and ((arms == 3 and z > least_z) or (arms > 3 and (saved_links > 0 or z > least_z))):
                fit, supports = star, [*supports, support]
                suspects = self._suspects(fit)
        return fit, supports

    def _suspects(self, fit: DiffusiveFit) -> list[tuple[float, Indices]]:
        """Cliques that may be stars, each with its score, the likeliest last."""
        n = fit.model.n_observed
        quadratic = Quadratic(fit, candidates(fit, self.rules))
        adjacent = np.zeros((fit.model.n_nodes,) * 2, bool)
        adjacent[tuple(quadratic.links[quadratic.active | (quadratic.z > FAINT_LINK_Z), :2].T)] = True
        adjacent = (adjacent | adjacent.T)[:n, :n] & (self.rules.known == 0)
        linked = fit.model.conductances() > 0
        groups = [
            group
            for group in cliques(adjacent)
            if self.rules.core[group].any() and linked[np.ix_(group, group)].mean() > 0.4
        ]
        scored = zip(shared_noise_z(fit, groups), groups, strict=True) if groups else []
        suspects = [(z, group) for z, group in scored if z > WORTH_A_FIT_Z or len(group) > 3]
        return sorted(suspects, key=lambda suspect: suspect[0] + 3 * len(suspect[1]))


def is_credible(fit: DiffusiveFit) -> bool:
    """A model that neither fits nor is pinned down by conservation would only turn its errors into links."""
    return fit.dispersion < CREDIBLE_DISPERSION or conserves(fit.model)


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


def _first_model(target: Target, pairs: Indices, coherency: RealArray) -> DiffusiveModel:
    """Rough sizes, from a stiff node having little variance of its own and sensor noise showing where signal is least."""
    n, variance = target.n_channels, target.own_variance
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
