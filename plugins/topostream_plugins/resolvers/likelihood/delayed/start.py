"""First delayed models. Fisher scoring is reliable only near an optimum, so a search starts from a regression."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from topostream import Mask, Problem, RealArray
from topostream_plugins.resolvers.likelihood.constraints import SearchConstraints
from topostream_plugins.resolvers.likelihood.delayed.model import DelayedModel
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.whittle.model import NO_LINKS
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum, centred_psd


def is_narrow(problem: Problem) -> bool:
    """Whether the band is too narrow for a regression to tell links."""
    return problem.band[1] - problem.band[0] < DelayedTuning.min_regression_band * np.pi


def unlinked_start(spectrum: WhitenedSpectrum) -> DelayedModel:
    """A model without links, in which each channel has the memory that best flattens its own variance."""
    memories = np.arange(-10, 20) / 20
    gains = np.abs(1 - np.outer(memories, np.exp(-1j * spectrum.frequencies))) ** 2
    log_noise = np.log(gains[:, :, None] * spectrum.own_variance)
    best, n = log_noise.var(axis=1).argmin(axis=0), spectrum.n_channels
    return DelayedModel(n, NO_LINKS, np.empty(0), memories[best, None], log_noise.mean(axis=1)[best, range(n), None])


def regression_start(problem: Problem, spectrum: WhitenedSpectrum, constraints: SearchConstraints) -> DelayedModel:
    """The stepwise regression of each channel on the past of all. With nothing hidden, it is the best model."""
    n, lags = spectrum.n_channels, constraints.max_lag
    covariance = _lagged_covariance(problem, spectrum, lags)
    links, weights, own, noise = [], [], np.empty((n, 1)), np.empty((n, 1))
    for channel in range(n):
        # A reference common to all channels would make each of them a regressor of every other.
        allowed = (constraints.known[channel] >= 0) & (not problem.relative) | (np.arange(n) == channel)
        required = [n + channel, *(n + np.flatnonzero(constraints.known[channel, :channel] > 0))]
        usable = np.r_[np.zeros(n, bool), np.tile(allowed, lags)]
        chosen = _forward_selection(covariance, channel, required, usable, spectrum.samples)
        fitted = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen, channel])
        own[channel], noise[channel] = fitted[0], covariance[channel, channel] - fitted @ covariance[chosen, channel]
        lag, origin = np.divmod(np.array(chosen[1:], np.intp), n)
        links.append(np.c_[np.full(len(lag), channel), origin, lag])
        weights.append(fitted[1:])
    model = DelayedModel(n, np.vstack(links), np.concatenate(weights), own, np.log(noise))
    if np.isfinite(model.prior()):
        return model
    between = model.links[:, 0] != model.links[:, 1]
    return replace(model.keeping(between), self_dynamics=_stable(own))


def starts_from_differences(
    problem: Problem, spectrum: WhitenedSpectrum, constraints: SearchConstraints
) -> Iterator[DelayedModel]:
    """The sparsest regressions of channels that are measured against a reference.

    A regression on differences gives the matrix of weights only up to a constant in every row and every column. Among
    a few channels those constants look like links, so they are chosen to leave the fewest.
    """
    n, scale = spectrum.n_channels, spectrum.scale
    covariance = _lagged_covariance(problem, spectrum, 1) * np.tile(np.outer(scale, scale), (2, 2))
    precision = np.linalg.pinv(covariance[n:, n:], 1e-8, hermitian=True)
    fitted = covariance[:n, n:] @ precision
    noise = np.abs(np.diag(covariance[:n, :n] - fitted @ covariance[n:, :n]))
    chance = np.sqrt(np.median(noise) * np.median(np.diag(precision)) / spectrum.samples)
    error = np.hypot(chance, DelayedTuning.difference_bias * np.abs(fitted).max())
    seen: set[bytes] = set()
    for weights, is_large in _sparsest_first(fitted, error):
        linked = is_large & (constraints.known >= 0) & ~np.eye(n, dtype=bool) | np.tril(constraints.known > 0)
        if linked.tobytes() not in seen and len(seen) < DelayedTuning.difference_starts:
            seen.add(linked.tobytes())
            links = np.c_[np.argwhere(linked), np.ones(linked.sum(), np.intp)]
            own, log_noise = _stable(np.diag(weights)), np.log(noise / scale**2)
            yield DelayedModel(n, links, (weights * scale / scale[:, None])[linked], own[:, None], log_noise[:, None])


def _stable(memories: RealArray) -> RealArray:
    """Weights on a node's own last value, as far inside the unit circle as the limit on poles lies outside it."""
    return memories.clip(-1 / DelayedTuning.max_pole, 1 / DelayedTuning.max_pole)


def _lagged_covariance(problem: Problem, spectrum: WhitenedSpectrum, lags: int) -> RealArray:
    """The covariance of ``[x(t), x(t-1), …]``."""
    binned = problem.spectrum.binned(np.linspace(*problem.band, DelayedTuning.max_bands + 1))
    phases = np.exp(1j * np.outer(np.arange(lags + 1), binned.frequencies)) / len(binned.frequencies)
    by_lag = np.tensordot(phases, centred_psd(binned, problem.relative), axes=1).real
    by_lag /= np.outer(spectrum.scale, spectrum.scale)
    blocks = [[by_lag[j - i] if j >= i else by_lag[i - j].T for j in range(lags + 1)] for i in range(lags + 1)]
    covariance = np.block(blocks)
    covariance[np.diag_indices_from(covariance)] *= 1 + 1e-10
    return covariance


def _forward_selection(
    covariance: RealArray, channel: int, required: list[int], allowed: Mask, samples: float
) -> list[int]:
    """The regressors of a channel, found by growing a Cholesky factor one column at a time."""
    chosen: list[int] = []
    factor = np.empty((len(covariance), 0))
    variance, with_channel = np.diag(covariance).copy(), covariance[channel].copy()
    while len(chosen) < DelayedTuning.max_regressors + len(required):
        if len(chosen) < len(required):
            pick = required[len(chosen)]
        else:
            usable = allowed * (variance > 1e-9 * np.diag(covariance))
            explained = usable * with_channel**2 / (variance.clip(min=1e-300) * variance[channel])
            pick = int(explained.argmax())
            if explained[pick] < DelayedTuning.regressor_chi_square / samples:
                break
        column = (covariance[pick] - factor @ factor[pick]) / np.sqrt(variance[pick])
        variance -= column**2
        with_channel -= column * column[channel]
        factor = np.c_[factor, column]
        chosen.append(pick)
    return chosen


def _sparsest_first(weights: RealArray, error: float, guesses: int = 60) -> Iterator[tuple[RealArray, Mask]]:
    """Equivalent ``weights`` and which are not zero, by reweighted least squares from random guesses at the zeros."""
    n = len(weights)
    design, apart = np.hstack([np.repeat(np.eye(n), n, axis=0), np.tile(np.eye(n), (n, 1))]), 1 - np.eye(n).ravel()
    trust = np.random.default_rng(0).exponential(size=(guesses, n * n)) ** 2
    for _ in range(15):
        weighted = design.T * (apart * trust / trust.max(axis=1, keepdims=True))[:, None]
        constants = np.linalg.solve(weighted @ design + 1e-9 * np.eye(2 * n), weighted @ weights.reshape(-1, 1))
        shifted = weights.ravel() - (design @ constants)[..., 0]
        trust = 1 / (1 + (shifted / error) ** 2)
    large = 4 * error
    ordered = shifted[np.argsort((shifted**2).clip(max=large**2) @ apart, kind="stable")].reshape(-1, n, n)
    return zip(ordered, np.abs(ordered) > large, strict=True)
