"""Which links of a diffusive model are worth a test, and what they cost."""

from dataclasses import dataclass

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.diffusive_model import DiffusiveModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.rules import Rules, critical_z
from topostream_plugins.resolvers.likelihood.selection import Selector, Tariff
from topostream_plugins.resolvers.likelihood.target import adjoint

CANDIDATES_PER_NODE = 2
LEAST_CANDIDATES = 30
PLAIN_COHERENCY = 0.1
"""A pooled partial coherency that shows a link without any model."""
ERROR_MARGIN = 1.15
PLAIN_PRICE = 12.0
CONSERVING_OWN_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class LinkPrices:
    """Real systems are not quite diffusive, so a link that only the model sees must stand out from its errors."""

    rules: Rules
    plain: Mask
    """The pairs of channels whose link shows without any model."""
    doubtful: float
    """The price of any other link between channels."""

    @classmethod
    def calibrated(cls, fit: Fit[DiffusiveModel], rules: Rules, plain: Mask) -> "LinkPrices":
        # No link can be negative, so the scores for negative ones show how large a false score can get.
        false_z = -ERROR_MARGIN * Quadratic(fit, candidates(fit, rules, sign=-1)).z[len(fit.model.links) :].min(
            initial=0
        )
        strength = rules.min_strength if conserves(fit.model) else max(rules.min_strength, PLAIN_COHERENCY)
        return cls(rules, plain, max(critical_z(rules.pair_alpha), false_z, strength * fit.target.samples**0.5) ** 2)

    @property
    def significant(self) -> float:
        return critical_z(self.rules.pair_alpha) ** 2

    def selector(self, model: DiffusiveModel) -> Selector[DiffusiveModel]:
        n = model.n_observed
        # A hidden node makes its neighbours look plainly linked.
        arms = model.conductances()[n:, :n]
        prices = np.full((model.n_nodes, model.n_nodes), max(self.significant, self.doubtful / 2))
        prices[:n, :n] = np.where(self.plain & (arms.T @ arms == 0), PLAIN_PRICE, self.doubtful)

        def tariff(links: Indices) -> Tariff:
            return Tariff.of(links, self.rules.overruled(links, prices[links[:, 0], links[:, 1]]), further=0)

        return Selector(lambda fit: candidates(fit, self.rules), tariff)


def conserves(model: DiffusiveModel) -> bool:
    """Whether most nodes pass on what they receive, which pins the model down far better than sparsity alone."""
    return bool(np.quantile(model.own_shares, 0.4) < CONSERVING_OWN_SHARE)


def candidates(fit: Fit[DiffusiveModel], rules: Rules, sign: int = 1) -> Indices:
    """The absent links with the best rough scores for a weight of this sign; those of two hops are favoured."""
    model, weights, n = fit.model, fit.target.weights, fit.model.n_observed
    to_input, with_state = fit.responses.to_input, fit.responses.with_state
    gain = _across(np.tensordot(weights, adjoint(with_state) @ fit.residual @ to_input, axes=1).real)
    powers = _across((adjoint(to_input) @ to_input).real) * _across((adjoint(with_state) @ with_state).real)
    linked = model.conductances() > 0
    linked[model.links[:, 0], model.links[:, 1]] = True
    promise = sign * gain / np.sqrt(np.tensordot(weights, powers, axes=1).clip(min=1e-12))
    promise *= np.where(linked.astype(float) @ linked > 0, 3, 1) * ~linked
    promise[:n, :n] *= rules.known >= 0
    promise = np.triu(promise, 1)
    best = np.argsort(-promise, axis=None)[: max(CANDIDATES_PER_NODE * model.n_nodes, LEAST_CANDIDATES)]
    first, second = np.unravel_index(best[promise.flat[best] > 0], promise.shape)
    return np.c_[first, second, np.zeros_like(first)]


def _across(products: RealArray) -> RealArray:
    """From products of nodes' vectors to the products of their differences."""
    own = np.einsum("...ii->...i", products)
    return np.asarray(own[..., :, None] + own[..., None, :] - products - products.swapaxes(-1, -2))
