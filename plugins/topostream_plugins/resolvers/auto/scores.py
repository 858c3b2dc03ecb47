"""What the baselines say of each pair of channels, as signs that `weights` turns into odds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from topostream import Mask, Problem, RealArray
from topostream_plugins.resolvers.auto.stability import Stability
from topostream_plugins.resolvers.auto.weights import chance, log_odds
from topostream_plugins.resolvers.baselines.autoregression import SparseAutoregression
from topostream_plugins.resolvers.baselines.covariances import (
    MIN_ERROR,
    attracting_correlation,
    correlation,
    level_error,
    partial_correlation,
    spanning_tree,
    white_error,
)
from topostream_plugins.resolvers.significance import critical_z, pair_alpha

GRANGER_LAGS = (1, 3)
"""One lag suits smooth systems, whose own longer past would hide their inputs. Three find short delays."""
ENTRY_Z = 3.3
"""A term enters an autoregression from this normal score, which one in a thousand reaches by chance."""
CLEAR_STRENGTH = 2.0
"""In multiples of what is just significant. A channel's best tie counts as at least this, so noise never looks best."""
NETWORK_FROM = 0.15
"""Discoveries for each channel. A burst or two that unrelated channels share give fewer."""
SINGULAR = 1e-9
"""An eigenvalue of a correlation matrix below this shows an exact relation."""


@dataclass(frozen=True, eq=False)
class PairScores:
    """Symmetric matrices over ``channels``."""

    kind: Literal["attraction", "prediction"]
    channels: tuple[str, ...]
    strength: RealArray
    """A partial correlation."""
    error: RealArray
    """The standard error that the strength would have if the pair were unlinked."""
    tests: float | RealArray
    """Of how many one-sided tests each strength is the best."""
    signs: Mapping[str, RealArray]
    drives: RealArray | None = None
    """At ``[i, j]``, the strength with which i's past predicts j. Not symmetric."""

    @cached_property
    def log_odds(self) -> RealArray:
        """That the pair is linked, on this evidence alone."""
        return log_odds(self.kind, self.signs)

    @cached_property
    def p_values(self) -> RealArray:
        from scipy.special import ndtr

        return np.asarray((self.tests * ndtr(-self.strength / self.error)).clip(max=1))

    def discoveries(self, alpha: float) -> Mask:
        """The pairs that may be shown. Among unrelated channels, any are with chance ``alpha``.

        They pass Benjamini and Hochberg's test. Once that shows a network, a pair need only pass ``alpha`` itself.
        """
        ascending = np.sort(self.p_values[np.triu_indices(len(self.channels), 1)])
        passing = ascending[ascending <= alpha * np.arange(1, len(ascending) + 1) / len(ascending)]
        is_network = len(passing) >= max(NETWORK_FROM * len(self.channels), 2)
        return np.asarray(self.p_values <= (alpha if is_network else passing.max(initial=-1)))

    def seconded_by(self, prediction: "PairScores", lagging: float) -> Self:
        """With what the past predicts as a further sign, and each pair's test the better of the two.

        ``lagging`` is the share of the coupling that is not instant attraction, and the sign counts in proportion.
        """
        better = prediction.p_values < self.p_values
        return replace(
            self,
            strength=np.where(better, prediction.strength, self.strength),
            error=np.where(better, prediction.error, self.error),
            tests=2 * np.where(better, prediction.tests, self.tests),
            signs={**self.signs, "predicted": lagging * (chance(prediction.log_odds) - 0.5)},
        )


def attraction_scores(
    channels: Sequence[str], views: Sequence[RealArray], halves: Sequence[Sequence[RealArray]], problem: Problem
) -> PairScores:
    """Scores for channels that pull on each other within a sample.

    Args:
        channels: Their names. If ``problem.spectrum`` has fewer, the others are combinations of those.
        views: Covariances of the channels through different filters.
        halves: The same for each half of the recording, if there are halves.
        problem: Gives the samples and alpha.
    """
    n, rank = len(channels), len(problem.spectrum.channels)
    attracting = np.array([attracting_correlation(view) for view in views])
    # A view that sensor noise drowns shows no close partners, and counts for little.
    sharpness = (attracting.max(axis=2) ** 2).mean(axis=1) + np.finfo(float).eps

    def pooled(matrices: Sequence[RealArray] | RealArray) -> RealArray:
        return np.asarray(np.average(matrices, axis=0, weights=sharpness))

    partials = np.array([_partial_at_any_rank(view) for view in views])
    whole = pooled(partials)
    alike = (partials * np.sqrt(sharpness.mean() / sharpness)[:, None, None]).clip(-1, 1)
    first, second = [pooled([_partial_at_any_rank(view) for view in half]) for half in halves] or (whole, whole)
    # Parents of one child have a negative partial correlation too, but not a negative plain one.
    repulsion = np.minimum(-alike, [-correlation(view) for view in views]).min(axis=0)
    strength = np.maximum((whole + pooled(attracting)) / 2, repulsion).clip(min=0)
    sign = np.where(repulsion > 0, -1, 1)
    between_halves = math.sqrt(((first - second) ** 2).sum() / (n * (n - 1))) / 2
    error = max(between_halves, white_error(problem.spectrum, problem.band) * (1 if halves else 2))
    for_one, for_both = _against_best(strength, strength, error, problem.alpha)
    detour = np.array([np.minimum(row[:, None], strength).max(axis=0) for row in strength])
    signs = {
        "strength": np.sqrt(strength),
        "best for one end": np.sqrt(for_one),
        "best for both ends": np.sqrt(for_both),
        "in the spanning tree": pooled([spanning_tree(correlation(view)).astype(float) for view in views]),
        "in both halves": np.sqrt(np.minimum(sign * first, sign * second).clip(min=0)),
        "better than a detour": np.sqrt(strength / np.maximum(detour, strength).clip(min=MIN_ERROR)),
        "lacking rank": np.sqrt(for_one) * (1 - rank / n),
        "predicted": np.zeros((n, n)),
    }
    errors = error * (_slowness(problem) if rank == n else np.ones((n, n)))
    return PairScores("attraction", tuple(channels), strength, errors, 1, signs)


def prediction_scores(problem: Problem, stability: Stability) -> PairScores:
    """Scores for channels that act on each other with a delay, or with either sign."""
    spectrum = problem.spectrum
    error = white_error(spectrum, problem.band) * math.sqrt(stability.discount)
    fits = [SparseAutoregression.fit(spectrum, problem.band, lags, ENTRY_Z * error) for lags in GRANGER_LAGS]
    drives = np.max([fit.lagged.T for fit in fits], axis=0)
    lagged, instant = np.maximum(drives, drives.T), np.min([fit.instant for fit in fits], axis=0)
    strength = np.maximum(lagged, instant)
    signs = {
        "predicts": _against_best(lagged, strength, error, problem.alpha)[1],
        "coincides": _against_best(instant, strength, error, problem.alpha)[1],
        "in both halves": stability.repeated**0.25,
    }
    # Either sign, of each lag in each direction and of the same instant.
    tests = 2 * (2 * max(GRANGER_LAGS) + 1)
    return PairScores("prediction", spectrum.channels, strength, np.full_like(strength, error), tests, signs, drives)


def _slowness(problem: Problem) -> RealArray:
    """The factor by which each pair's error exceeds the usual one: slow channels meet by chance."""
    errors = level_error(problem.spectrum, problem.band)
    return np.asarray((errors / np.median(errors)).clip(min=1))


def _against_best(ties: RealArray, all_ties: RealArray, error: float, alpha: float) -> tuple[RealArray, RealArray]:
    """Each tie over the best of ``all_ties`` at its weaker end, and over that at its stronger end."""
    best = all_ties.max(axis=1).clip(min=CLEAR_STRENGTH * error * max(critical_z(pair_alpha(alpha, len(ties))), 1))
    return ties / np.minimum.outer(best, best), ties / np.maximum.outer(best, best)


def _partial_at_any_rank(covariance: RealArray) -> RealArray:
    """Exact relations leave the partial correlation undefined, unless the weights may not be negative."""
    singular = np.linalg.eigvalsh(correlation(covariance))[0] < SINGULAR
    return attracting_correlation(covariance) if singular else partial_correlation(covariance)
