"""Which links of a diffusive model are worth a test, and their penalties."""

import math
from dataclasses import dataclass

import numpy as np

from topostream import Indices, Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.diffusive.model import DiffusiveFit, DiffusiveModel
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.selection import LinkPenalties, LinkSelector
from topostream_plugins.resolvers.likelihood.whittle.spectrum import adjoint
from topostream_plugins.resolvers.pooling import pool_real_part
from topostream_plugins.resolvers.significance import critical_z


@dataclass(frozen=True, eq=False)
class PairScreen:
    """What the pooled partial coherency shows of each pair of channels, without any model."""

    coherency: RealArray
    likely: Mask
    """The links that a search starts from."""
    plain: Mask
    """The links that need no model to be seen."""

    @classmethod
    def of(cls, problem: Problem, constraints: SearchConstraints) -> "PairScreen":
        """The screen of a problem's spectrum."""
        pooled, (low, high) = pool_real_part(problem.spectrum, problem.band), problem.band
        slow = pool_real_part(problem.spectrum, (low, low + DiffusiveTuning.slow_share * (high - low)), bands=2)
        coherency = np.minimum(pooled.coherency, slow.coherency + slow.standard_error)
        faint = coherency > 3 * pooled.standard_error
        likely = faint & (coherency > DiffusiveTuning.likely_coherency) & (constraints.known >= 0)
        likely |= constraints.known > 0
        plain = coherency > max(DiffusiveTuning.plain_coherency, constraints.pair_z * pooled.standard_error)
        return cls(coherency, likely, plain)


@dataclass(frozen=True, eq=False)
class DiffusiveLinks:
    """The search for links. Real systems are not quite diffusive, so a link must stand out from the model's errors."""

    constraints: SearchConstraints
    plain: Mask
    """The pairs whose link need only be confirmed."""
    least_scores: RealArray
    """For each channel, the score that a link of it must beat unless it is plain."""

    @classmethod
    def exact(cls, samples: float, constraints: SearchConstraints) -> "DiffusiveLinks":
        """The search as if the model were exact, for one of many guesses."""
        significant = critical_z(constraints.pair_alpha * DiffusiveTuning.guess_leniency)
        least, n = max(significant, constraints.min_strength * math.sqrt(samples)), len(constraints.core)
        return cls(constraints, np.zeros((n, n), bool), np.full(n, least))

    @classmethod
    def calibrated(cls, fit: DiffusiveFit, constraints: SearchConstraints, plain: Mask) -> "DiffusiveLinks":
        """The search whose bar lies above the scores that the fit's errors give to impossible links."""
        nearby = DiffusiveTuning.error_margin * _false_scores(fit, constraints)[: fit.model.n_observed]
        # A patch's rim is cut off from its neighbours, so its errors say nothing about the core.
        usual = nearby[constraints.core].max()
        # Weak links are believed only where conservation, or a good fit, pins the model down.
        weakest = 0 if fit.model.conserves or fit.is_good else DiffusiveTuning.plain_coherency
        strong = max(constraints.min_strength, weakest) * math.sqrt(fit.spectrum.samples)
        return cls(constraints, plain, nearby.clip(min=max(constraints.pair_z, usual, strong)))

    def refine(self, fit: DiffusiveFit, rounds: int) -> DiffusiveFit:
        """The fit with better links, or ``fit`` itself if there are none."""
        model, n = fit.model, fit.model.n_observed
        significant, doubt = self.constraints.pair_z**2, self.least_scores**2
        by_pair = np.full((model.n_nodes, model.n_nodes), significant)
        by_pair[:n, :n] = np.maximum.outer(doubt, doubt)
        by_pair[n:, :n] = np.maximum(doubt / 2, significant)
        by_pair[:n, n:] = by_pair[n:, :n].T
        # A hidden node makes its neighbours look plainly linked.
        arms = model.conductances()[n:, :n]
        by_pair[:n, :n][self.plain & (arms.T @ arms == 0)] = DiffusiveTuning.plain_penalty

        def penalties(links: Indices) -> LinkPenalties:
            return LinkPenalties(links, self.constraints.overruled(links, by_pair[links[:, 0], links[:, 1]]))

        return LinkSelector[DiffusiveModel](lambda fit: candidates(fit, self.constraints), penalties).refine(
            fit, rounds
        )


def candidates(fit: DiffusiveFit, constraints: SearchConstraints, sign: int = 1) -> Indices:
    """The absent links with the best rough scores for a weight of this sign; those of two hops are favoured."""
    model, weights = fit.model, fit.spectrum.weights
    to_input, with_state = fit.responses.to_input, fit.responses.with_state
    gain = _across(np.tensordot(weights, adjoint(with_state) @ fit.residual @ to_input, axes=1).real)
    powers = _across((adjoint(to_input) @ to_input).real) * _across((adjoint(with_state) @ with_state).real)
    linked = model.conductances() > 0
    linked[model.links[:, 0], model.links[:, 1]] = True
    promise = sign * gain / np.sqrt(np.tensordot(weights, powers, axes=1).clip(min=1e-12))
    promise *= np.where(linked.astype(float) @ linked > 0, 3, 1) * ~linked
    promise = np.triu(constraints.screened(promise), 1)
    count = max(DiffusiveTuning.candidates_per_node * model.n_nodes, DiffusiveTuning.min_candidates)
    best = np.argsort(-promise, axis=None)[:count]
    first, second = np.unravel_index(best[promise.flat[best] > 0], promise.shape)
    return np.column_stack([first, second, np.zeros_like(first)])


def _false_scores(fit: DiffusiveFit, constraints: SearchConstraints) -> RealArray:
    """Each node's best score for a negative link. None can exist, so it shows how large a false score gets there.

    A missing link gives such scores too, so the links that might be missing are granted first.
    """
    positive, negative = candidates(fit, constraints), candidates(fit, constraints, sign=-1)
    quadratic = QuadraticDeviance(fit, np.vstack([positive, negative]))
    grantable = np.arange(len(quadratic.links)) < len(fit.model.links) + len(positive)
    while (z := quadratic.z * (grantable & ~quadratic.active)).max(initial=0) > DiffusiveTuning.granted_score:
        quadratic.toggle(int(z.argmax()))
    scores = np.zeros(fit.model.n_nodes)
    np.maximum.at(scores, negative[:, :2], -quadratic.z[~grantable, None])
    return scores


def _across(products: RealArray) -> RealArray:
    """From products of nodes' vectors to the products of their differences."""
    own = np.einsum("...ii->...i", products)
    return np.asarray(own[..., :, None] + own[..., None, :] - products - products.swapaxes(-1, -2))
