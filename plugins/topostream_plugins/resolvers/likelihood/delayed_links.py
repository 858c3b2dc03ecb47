"""Which links of a delayed model are worth a test, and what they cost."""

import math
from typing import Literal

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.delayed_model import OWN_LAGS, DelayedModel
from topostream_plugins.resolvers.likelihood.fit import Fit
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.selection import Selector, Tariff
from topostream_plugins.resolvers.likelihood.target import adjoint
from topostream_plugins.resolvers.significance import critical_z

SameInstant = Literal["none", "linked", "any"]
"""Which pairs may get a link at lag 0. "linked" is for flows in continuous time, which act between samples too."""

CANDIDATES_PER_NODE = 3
MIN_CANDIDATES = 40
HIDDEN_LINK_LENIENCY = 10.0
"""Links of hidden nodes get this many times a pair's share of alpha: there are few of them to try."""


def selector(rules: Rules, samples: float, same_instant: SameInstant) -> Selector[DelayedModel]:
    further = math.log(samples) + 2
    # Alpha is spent on both signs and directions, and halves with each lag after the first.
    shares = [0.25 * 0.5 ** max(lag - 1, 1) if lag != 1 else 0.5 for lag in range(rules.max_lag + 1)]
    chances = rules.pair_alpha / 4 * np.array(shares)
    observed = np.array(
        [max(rules.inflation * critical_z(chance) ** 2, rules.min_strength**2 * samples) for chance in chances]
    )
    hidden = np.array([critical_z(min(HIDDEN_LINK_LENIENCY * chance, 0.01)) ** 2 for chance in chances])

    def tariff(links: Indices) -> Tariff:
        to, origin, lag = links.T
        prices = np.where(np.maximum(to, origin) < len(rules.known), observed[lag], hidden[lag])
        return Tariff.of(links, np.where(to == origin, further, rules.overruled(links, prices)), further)

    return Selector(lambda fit: _candidates(fit, rules, same_instant), tariff)


def _candidates(fit: Fit[DelayedModel], rules: Rules, same_instant: SameInstant) -> Indices:
    """Arrays here are indexed (lag, to, from)."""
    model, n = fit.model, fit.model.n_observed
    present = np.zeros((rules.max_lag + 1, model.n_nodes, model.n_nodes), bool)
    present[model.links[:, 2], model.links[:, 0], model.links[:, 1]] = True
    promise = _rough_scores(fit, rules.max_lag) * np.where(_akin(present), 3 if rules.thorough else 1.5, 1)
    around = _around_hidden(present, n) & rules.thorough
    promise[1:2] += 1e3 * around
    promise[2:3, :n] += 1e3 * (around & ~present[1])[:n]
    promise = rules.screened(promise)
    promise[: OWN_LAGS + 1, range(model.n_nodes), range(model.n_nodes)] = 0
    if same_instant != "any":
        promise[0] *= present[1] & (same_instant == "linked")
    promise[0, n:] *= present[1, n:]
    promise[0, :, n:] *= present[1, :, n:]
    promise[present] = 0
    count = max(CANDIDATES_PER_NODE * model.n_nodes, MIN_CANDIDATES) + int((promise >= 1e3).sum())
    best = np.argsort(-promise, axis=None)[:count]
    lag, to, origin = np.unravel_index(best[promise.flat[best] > 0], promise.shape)
    return np.column_stack([to, origin, lag])


def _rough_scores(fit: Fit[DelayedModel], max_lag: int) -> RealArray:
    """Score statistics that ignore the other parameters: cheap enough for every link, and too low if anything."""
    target, to_input, with_state = fit.target, fit.responses.to_input, fit.responses.with_state
    delays = np.exp(-1j * np.outer(np.arange(max_lag + 1), target.frequencies)) * target.weights
    gradient = np.tensordot(delays, (adjoint(with_state) @ fit.residual @ to_input).swapaxes(1, 2), axes=1).real
    input_power, state_power = (np.linalg.norm(part, axis=1) ** 2 for part in (to_input, with_state))
    return np.asarray(np.abs(gradient) / np.sqrt((input_power.T * target.weights) @ state_power + 1e-12))


def _akin(present: Mask) -> Mask:
    """Links that resemble present ones, which the rough score underrates the most."""
    akin = present.swapaxes(1, 2).copy()
    akin[1:] |= present[:-1]
    akin[:-1] |= present[1:]
    akin[OWN_LAGS + 1 : OWN_LAGS + 2] |= np.eye(present.shape[1], dtype=bool)
    return akin


def _around_hidden(present: Mask, n_observed: int) -> Mask:
    """Links between each hidden node and the nodes within two hops of it."""
    linked = np.asarray(present.any(axis=0))
    adjacent = (linked | linked.T).astype(float)
    near = np.zeros_like(linked)
    near[n_observed:] = adjacent[n_observed:] + adjacent[n_observed:] @ adjacent > 0
    return near | near.T
