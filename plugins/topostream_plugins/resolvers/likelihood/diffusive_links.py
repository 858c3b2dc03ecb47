"""Which links of a diffusive model are worth a test, and what they cost."""

from dataclasses import dataclass, replace

import numpy as np

from topostream import Indices, Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import USUAL_DISPERSION, Fit
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.selection import Selector, Tariff
from topostream_plugins.resolvers.likelihood.target import Target, adjoint
from topostream_plugins.resolvers.pooling import pool_real_part
from topostream_plugins.resolvers.significance import critical_z

CANDIDATES_PER_NODE = 2
MIN_CANDIDATES = 30
SLOW_SHARE = 0.05
LIKELY_COHERENCY = 0.06
PLAIN_COHERENCY = 0.1
"""A pooled partial coherency that shows a link without any model."""
FIRM_COHERENCY = 0.075
ERROR_MARGIN = 1.15
SEARCH_MARGIN = 15
"""Alpha is divided by this where the best of many searches is taken."""
GRANTED_Z = 8.0
PLAIN_PRICE = 12.0
CONSERVING_OWN_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Sighting:
    """What the pooled partial coherency shows of each pair of channels, without any model."""

    coherency: RealArray
    likely: Mask
    """Worth starting from."""
    plain: Mask
    possible: Mask
    """A link that does not show at all must have been cancelled by a shared neighbour."""
    trusted: bool = True
    """False where the loss of the common motion distorts it."""

    @classmethod
    def of(cls, problem: Problem, rules: Rules) -> "Sighting":
        pooled, (low, high) = pool_real_part(problem.spectrum, problem.band), problem.band
        # A line shows at the lowest frequencies too. Machines that only share a reference angle do not.
        slow = pool_real_part(problem.spectrum, (low, low + SLOW_SHARE * (high - low)), bands=2)
        coherency = np.minimum(pooled.coherency, slow.coherency + slow.standard_error)
        faint = coherency > 3 * pooled.standard_error
        likely = faint & (coherency > LIKELY_COHERENCY) & (rules.known >= 0) | (rules.known > 0)
        plain = coherency > max(PLAIN_COHERENCY, critical_z(rules.pair_alpha) * pooled.standard_error)
        return cls(coherency, likely, plain, faint | (likely.astype(float) @ likely > 0))

    def distrusted(self) -> "Sighting":
        return replace(self, plain=np.zeros_like(self.plain), possible=np.ones_like(self.possible), trusted=False)


@dataclass(frozen=True, eq=False)
class LinkPrices:
    """Real systems are not quite diffusive, so a link that only the model sees must stand out from its errors."""

    rules: Rules
    seen: Sighting
    false_z: RealArray
    """For each channel, the score that any other link of it must beat."""

    @classmethod
    def flat(cls, target: Target, rules: Rules, seen: Sighting) -> "LinkPrices":
        """As if the model were exact."""
        least = max(critical_z(rules.pair_alpha / SEARCH_MARGIN), rules.min_strength * target.samples**0.5)
        return cls(rules, seen, np.full(target.n_channels, least))

    @classmethod
    def calibrated(cls, fit: Fit[DiffusiveModel], rules: Rules, seen: Sighting) -> "LinkPrices":
        nearby = ERROR_MARGIN * false_scores(fit, rules, seen)
        # A patch's rim is cut off from its neighbours, so its errors say nothing about the core.
        usual = nearby[: fit.model.n_observed][rules.core].max()
        strength = max(rules.min_strength, _least_strength(fit, seen))
        everywhere = max(critical_z(rules.pair_alpha), usual, strength * fit.target.samples**0.5)
        return cls(rules, seen, nearby[: fit.model.n_observed].clip(min=everywhere))

    @property
    def significant(self) -> float:
        return critical_z(self.rules.pair_alpha) ** 2

    def refine(self, fit: Fit[DiffusiveModel], rounds: int) -> Fit[DiffusiveModel]:
        return self._selector(fit.model).refine(fit, rounds)

    def _selector(self, model: DiffusiveModel) -> Selector[DiffusiveModel]:
        n = model.n_observed
        # A hidden node makes its neighbours look plainly linked.
        arms = model.conductances()[n:, :n]
        doubt = np.r_[self.false_z**2, np.zeros(model.n_hidden)]
        prices = np.maximum.outer(doubt, doubt)
        prices[n:] = prices[:, n:] = self.significant
        prices[n:, :n] = np.maximum(doubt[:n] / 2, self.significant)
        prices[:n, n:] = prices[n:, :n].T
        prices[:n, :n][self.seen.plain & (arms.T @ arms == 0)] = PLAIN_PRICE

        def tariff(links: Indices) -> Tariff:
            return Tariff.of(links, self.rules.overruled(links, prices[links[:, 0], links[:, 1]]), further=0)

        return Selector(lambda fit: candidates(fit, self.rules, self.seen), tariff)


def _least_strength(fit: Fit[DiffusiveModel], seen: Sighting) -> float:
    """Weak links are believed only where conservation, or a fit as good as chance allows, pins the model down."""
    if seen.trusted:
        return 0 if conserves(fit.model) else PLAIN_COHERENCY
    return 0 if fit.dispersion < USUAL_DISPERSION else FIRM_COHERENCY


def false_scores(fit: Fit[DiffusiveModel], rules: Rules, seen: Sighting) -> RealArray:
    """Each node's best score for a negative link. None can exist, so it shows how large a false score gets there.

    A missing link gives such scores too, so the links that might be missing are granted first.
    """
    present = len(fit.model.links)
    positive, negative = candidates(fit, rules, seen), candidates(fit, rules, seen, sign=-1)
    quadratic = Quadratic(fit, np.vstack([positive, negative]))
    grantable = np.arange(len(quadratic.links)) < present + len(positive)
    while (z := np.where(grantable & ~quadratic.active, quadratic.z, 0)).max(initial=0) > GRANTED_Z:
        quadratic.toggle(int(z.argmax()))
    scores = np.zeros(fit.model.n_nodes)
    np.maximum.at(scores, negative[:, :2], -quadratic.z[~grantable, None])
    return scores


def conserves(model: DiffusiveModel) -> bool:
    """Whether most nodes pass on what they receive, which pins the model down far better than sparsity alone."""
    return bool(np.quantile(model.own_shares, 0.4) < CONSERVING_OWN_SHARE)


def candidates(fit: Fit[DiffusiveModel], rules: Rules, seen: Sighting, sign: int = 1) -> Indices:
    """The absent links with the best rough scores for a weight of this sign; those of two hops are favoured."""
    model, weights, n = fit.model, fit.target.weights, fit.model.n_observed
    to_input, with_state = fit.responses.to_input, fit.responses.with_state
    gain = _across(np.tensordot(weights, adjoint(with_state) @ fit.residual @ to_input, axes=1).real)
    powers = _across((adjoint(to_input) @ to_input).real) * _across((adjoint(with_state) @ with_state).real)
    linked = model.conductances() > 0
    linked[model.links[:, 0], model.links[:, 1]] = True
    promise = sign * gain / np.sqrt(np.tensordot(weights, powers, axes=1).clip(min=1e-12))
    promise *= np.where(linked.astype(float) @ linked > 0, 3, 1) * ~linked
    promise[:n, :n] *= seen.possible | (sign < 0)
    promise = np.triu(rules.screened(promise), 1)
    best = np.argsort(-promise, axis=None)[: max(CANDIDATES_PER_NODE * model.n_nodes, MIN_CANDIDATES)]
    first, second = np.unravel_index(best[promise.flat[best] > 0], promise.shape)
    return np.column_stack([first, second, np.zeros_like(first)])


def _across(products: RealArray) -> RealArray:
    """From products of nodes' vectors to the products of their differences."""
    own = np.einsum("...ii->...i", products)
    return np.asarray(own[..., :, None] + own[..., None, :] - products - products.swapaxes(-1, -2))
