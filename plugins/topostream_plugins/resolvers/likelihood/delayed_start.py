"""A first delayed model, from stepwise regression of each channel on the past of all.

With nothing hidden this is the maximum of the likelihood, and Fisher scoring is only reliable near one.
"""

from dataclasses import replace

import numpy as np

from topostream import Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.model import NO_LINKS
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.target import Target, comparable_psd

BANDS = 48
NARROW_BAND = 0.75 * np.pi
MAX_REGRESSORS = 12
MIN_CHI_SQUARE = 25.0
MIN_SHARE_OF_BEST = 0.01
"""A regressor this much weaker than the channel's best is left to the likelihood, which can blame noise instead."""


def is_narrow(problem: Problem) -> bool:
    """Within a narrow band any signal can be predicted, so a regression tells nothing of the links."""
    return problem.band[1] - problem.band[0] < NARROW_BAND


def unlinked_start(target: Target) -> DelayedModel:
    """Each channel with the memory that best flattens its own variance."""
    memories = np.linspace(-0.5, 0.95, 30)
    gains = np.abs(1 - np.outer(memories, np.exp(-1j * target.frequencies))) ** 2
    log_noise = np.log(gains[:, :, None] * target.own_variance)
    best, n = log_noise.var(axis=1).argmin(axis=0), target.n_channels
    noise = log_noise.mean(axis=1)[best, np.arange(n), None]
    return DelayedModel(n, NO_LINKS, np.empty(0), memories[best, None], noise, np.empty(0), np.empty(0))


def regression_start(problem: Problem, target: Target, rules: Rules) -> DelayedModel:
    n, lags = target.n_channels, rules.max_lag
    covariance = lagged_covariance(problem, target, lags)
    links, weights, own, noise = [], [], np.empty((n, 1)), np.empty((n, 1))
    for channel in range(n):
        # A reference common to all channels would make each of them a regressor of every other.
        allowed = (rules.known[channel] >= 0) & (not problem.relative) | (np.arange(n) == channel)
        required = [n + channel, *(n + np.flatnonzero(rules.known[channel, :channel] > 0))]
        chosen = _choose(
            covariance, channel, required, np.r_[np.zeros(n, bool), np.tile(allowed, lags)], target.samples
        )
        fitted = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen, channel])
        own[channel], noise[channel] = fitted[0], covariance[channel, channel] - fitted @ covariance[chosen, channel]
        lag, origin = np.divmod(np.array(chosen[1:], np.intp), n)
        links.append(np.c_[np.full(len(lag), channel), origin, lag])
        weights.append(fitted[1:])
    model = DelayedModel(n, np.vstack(links), np.concatenate(weights), own, np.log(noise), np.empty(0), np.empty(0))
    if np.isfinite(model.prior()):
        return model
    return replace(model.keeping(model.links[:, 0] != model.links[:, 1]), own=own.clip(-0.99, 0.99))


def lagged_covariance(problem: Problem, target: Target, lags: int) -> RealArray:
    """Of ``[x(t), x(t-1), …]``."""
    binned = problem.spectrum.binned(np.linspace(*problem.band, BANDS + 1))
    phases = np.exp(1j * np.outer(np.arange(lags + 1), binned.frequencies)) / len(binned.frequencies)
    by_lag = np.tensordot(phases, comparable_psd(binned, problem.relative), axes=1).real / np.outer(
        target.scale, target.scale
    )
    blocks = [[by_lag[j - i] if j >= i else by_lag[i - j].T for j in range(lags + 1)] for i in range(lags + 1)]
    covariance = np.block(blocks)
    covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
    return covariance


def _choose(covariance: RealArray, channel: int, required: list[int], allowed: Mask, samples: float) -> list[int]:
    """Forward selection, by growing a Cholesky factor one column at a time."""
    chosen: list[int] = []
    factor = np.empty((len(covariance), 0))
    variance, with_channel, best = np.diag(covariance).copy(), covariance[channel].copy(), 0.0
    while len(chosen) < MAX_REGRESSORS + len(required):
        if len(chosen) < len(required):
            pick = required[len(chosen)]
        else:
            usable = allowed * (variance > 1e-9 * np.diag(covariance))
            explained = usable * with_channel**2 / (variance.clip(min=1e-300) * variance[channel])
            pick, best = int(explained.argmax()), max(best, explained.max())
            if explained[pick] < max(MIN_CHI_SQUARE / samples, MIN_SHARE_OF_BEST * best):
                break
        column = (covariance[pick] - factor @ factor[pick]) / np.sqrt(variance[pick])
        variance -= column**2
        with_channel -= column * column[channel]
        factor = np.c_[factor, column]
        chosen.append(pick)
    return chosen
