"""First delayed models for a few channels that are measured against a reference.

A regression on differences gives the matrix of weights only up to a constant in every row and every column. Among a
few channels those constants look like links, so they are chosen to leave the fewest.
"""

from collections.abc import Iterator

import numpy as np

from topostream import Problem, RealArray
from topostream_plugins.resolvers.likelihood.delayed_model import DelayedModel
from topostream_plugins.resolvers.likelihood.delayed_start import lagged_covariance
from topostream_plugins.resolvers.likelihood.rules import Rules
from topostream_plugins.resolvers.likelihood.target import Target

MAX_STARTS = 3
GUESSES = 60
REWEIGHTINGS = 15
LINKED_Z = 4.0
BIAS = 0.03
"""Of the largest weight. The common motion is unseen but still acts, so the regression is never exact."""


def starts_from_differences(problem: Problem, target: Target, rules: Rules) -> Iterator[DelayedModel]:
    n, scale = target.n_channels, target.scale
    covariance = lagged_covariance(problem, target, 1) * np.tile(np.outer(scale, scale), (2, 2))
    precision = np.linalg.pinv(covariance[n:, n:], 1e-8, hermitian=True)
    fitted = covariance[:n, n:] @ precision
    noise = np.abs(np.diag(covariance[:n, :n] - fitted @ covariance[n:, :n]))
    chance = np.sqrt(np.median(noise) * np.median(np.diag(precision)) / target.samples)
    error = np.hypot(chance, BIAS * np.abs(fitted).max())
    seen: set[bytes] = set()
    for weights in _sparsest_first(fitted, error):
        linked = (np.abs(weights) > LINKED_Z * error) & (rules.known >= 0) & ~np.eye(n, dtype=bool)
        linked |= np.tril(rules.known > 0)
        if linked.tobytes() not in seen and len(seen) < MAX_STARTS:
            seen.add(linked.tobytes())
            links = np.c_[np.argwhere(linked), np.ones(linked.sum(), np.intp)]
            own, log_noise = np.diag(weights).clip(-0.99, 0.99)[:, None], np.log(noise / scale**2)[:, None]
            scaled = weights * scale / scale[:, None]
            yield DelayedModel(n, links, scaled[linked], own, log_noise, np.empty(0), np.empty(0))


def _sparsest_first(weights: RealArray, error: float) -> RealArray:
    """Equivalent ``weights``, by reweighted least squares from many guesses at which of them are zero."""
    n = len(weights)
    design, apart = np.hstack([np.repeat(np.eye(n), n, axis=0), np.tile(np.eye(n), (n, 1))]), 1 - np.eye(n).ravel()
    trust = np.random.default_rng(0).exponential(size=(GUESSES, n * n)) ** 2
    for _ in range(REWEIGHTINGS):
        weighted = design.T * (apart * trust / trust.max(axis=1, keepdims=True))[:, None]
        constants = np.linalg.solve(weighted @ design + 1e-9 * np.eye(2 * n), weighted @ weights.reshape(-1, 1))
        shifted = weights.ravel() - (design @ constants)[..., 0]
        trust = 1 / (1 + (shifted / error) ** 2)
    costs = ((shifted / error) ** 2).clip(max=LINKED_Z**2) @ apart
    return np.asarray(shifted[np.argsort(costs, kind="stable")].reshape(-1, n, n))
