"""Which links of a delayed model are worth a test, and their penalties."""

import math
from typing import Literal

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedFit, DelayedModel, delays
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.whittle.optimiser import roughly_refitted
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.selection import LinkPenalties, LinkSelector
from topostream_plugins.resolvers.likelihood.whittle.spectrum import adjoint
from topostream_plugins.resolvers.significance import critical_z

SameInstant = Literal["none", "linked", "any"]
"""Which pairs may get a link at lag 0. "linked" is for flows in continuous time, which act between samples too."""


def alpha_shares(max_lag: int) -> RealArray:
    """The share of a pair's alpha that each lag gets. An eighth is left for mutual links.

    >>> alpha_shares(4).tolist()
    [0.125, 0.5, 0.125, 0.0625, 0.03125]
    """
    return np.array([1 / 8, 1 / 2, *(1 / 2 ** (lag + 1) for lag in range(2, max_lag + 1))])


def selector(constraints: SearchConstraints, samples: float, same_instant: SameInstant) -> LinkSelector[DelayedModel]:
    """The search for links on a spectrum that counts for ``samples``."""
    further = math.log(samples) + 2
    # Each lag's share is spent on two signs and two directions.
    chances = constraints.pair_alpha * alpha_shares(constraints.max_lag) / 4
    observed = np.array([critical_z(chance) ** 2 for chance in chances]).clip(min=constraints.min_strength**2 * samples)
    lenient = (chances * DelayedTuning.hidden_link_leniency).clip(max=1 / 100)
    hidden = np.array([critical_z(chance) ** 2 for chance in lenient])

    def penalties(links: Indices) -> LinkPenalties:
        to, origin, lag = links.T
        first = np.where(np.maximum(to, origin) < len(constraints.known), observed[lag], hidden[lag])
        return LinkPenalties(links, np.where(to == origin, further, constraints.overruled(links, first)), further)

    return LinkSelector(lambda fit: _candidates(fit, constraints, same_instant), penalties)


def with_mutual_links(fit: DelayedFit, constraints: SearchConstraints) -> DelayedFit:
    """The fit with the pairs that pull each other at lag 1, each way too weakly to pass a test of its own.

    Heat and other flows act both ways. One test of their sum needs half the samples that a test of either way does.
    """
    model, n = fit.model, fit.model.n_observed
    least = max(critical_z(constraints.pair_alpha / 8), constraints.min_strength * math.sqrt(2 * fit.spectrum.samples))
    rough = _rough_scores(fit, 1)[1, :n, :n]
    promise = np.triu(rough + rough.T, 1) * (constraints.known >= 0)
    ends = model.links[(model.links[:, :2] < n).all(axis=1), :2]
    promise[ends.min(axis=1), ends.max(axis=1)] = 0
    pairs = np.argwhere(promise > least / 2)
    if not (len(pairs) and fit.budget.allows_more()):
        return fit
    pairs = pairs[np.argsort(-promise[tuple(pairs.T)])[: DelayedTuning.candidates_per_node * n]]
    both_ways = np.stack([pairs, pairs[:, ::-1]], axis=1).reshape(-1, 2)
    quadratic = QuadraticDeviance(fit, np.c_[both_ways, np.ones(len(both_ways), np.intp)])
    rows = len(model.links) + np.arange(len(both_ways)).reshape(-1, 2)
    while (scores := quadratic.z_of_sum(rows) * ~quadratic.active[rows[:, 0]]).max() > least:
        for row in rows[scores.argmax()].tolist():
            quadratic.toggle(row)
    if not quadratic.active[rows].any():
        return fit
    trial = roughly_refitted(fit, quadratic.model())
    return fit.after("mutual links", trial, trial.objective < fit.objective)


def _candidates(fit: DelayedFit, constraints: SearchConstraints, same_instant: SameInstant) -> Indices:
    """The absent links with the best rough scores, and all around hidden nodes. Arrays are indexed (lag, to, from)."""
    model, n = fit.model, fit.model.n_observed
    present = np.zeros((constraints.max_lag + 1, model.n_nodes, model.n_nodes), bool)
    present[model.links[:, 2], model.links[:, 0], model.links[:, 1]] = True
    promise = np.abs(_rough_scores(fit, constraints.max_lag))
    promise *= np.where(_akin(present), DelayedTuning.akin_boost, 1)
    around, certain = _around_hidden(present, n) & constraints.thorough, 1e3
    promise[1:2] += certain * around
    promise[2:3, :n] += certain * (around & ~present[1])[:n]
    promise = constraints.screened(promise)
    promise[:2, range(model.n_nodes), range(model.n_nodes)] = 0
    if same_instant != "any":
        promise[0] *= present[1] & (same_instant == "linked")
    promise[0, n:] *= present[1, n:]
    promise[0, :, n:] *= present[1, :, n:]
    promise[present] = 0
    count = max(DelayedTuning.candidates_per_node * model.n_nodes, DelayedTuning.min_candidates)
    best = np.argsort(-promise, axis=None)[: count + int((promise >= certain).sum())]
    lag, to, origin = np.unravel_index(best[promise.flat[best] > 0], promise.shape)
    return np.column_stack([to, origin, lag])


def _rough_scores(fit: DelayedFit, max_lag: int) -> RealArray:
    """Score statistics that ignore the other parameters: cheap enough for every link, and too small if anything."""
    spectrum, to_input, with_state = fit.spectrum, fit.responses.to_input, fit.responses.with_state
    turns = delays(spectrum.frequencies, np.arange(max_lag + 1)).T * spectrum.weights
    gradient = np.tensordot(turns, (adjoint(with_state) @ fit.residual @ to_input).swapaxes(1, 2), axes=1).real
    input_power, state_power = (np.linalg.norm(part, axis=1) ** 2 for part in (to_input, with_state))
    return np.asarray(-gradient / np.sqrt((input_power.T * spectrum.weights) @ state_power + 1e-12))


def _akin(present: Mask) -> Mask:
    """The links that resemble present ones, which the rough score underrates the most."""
    akin = present.swapaxes(1, 2).copy()
    akin[1:] |= present[:-1]
    akin[:-1] |= present[1:]
    akin[2:3] |= np.eye(present.shape[1], dtype=bool)
    return akin


def _around_hidden(present: Mask, n_observed: int) -> Mask:
    """The links between each hidden node and the nodes within two hops of it."""
    linked = np.asarray(present.any(axis=0))
    adjacent = (linked | linked.T).astype(float)
    near = np.zeros_like(linked)
    near[n_observed:] = adjacent[n_observed:] + adjacent[n_observed:] @ adjacent > 0
    return near | near.T
