"""Chooses links: each must lower the deviance by more than its penalty."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Generic

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.whittle.fit import M, WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.optimiser import fisher_scoring
from topostream_plugins.resolvers.likelihood.whittle.quadratic import QuadraticDeviance
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


class LinkPenalties:
    """The deviance that a list of links must gain. A pair of nodes pays in full once, however many lags join it.

    Args:
        links: Rows of (to, from, lag).
        first: Each link's penalty as its pair's only one; infinite if forbidden, minus infinite if required.
        further: The penalty of each other link of a pair.

    Example:
        >>> links = np.array([[1, 0, 1], [1, 0, 2], [2, 1, 1]])
        >>> LinkPenalties(links, first=np.array([20, 22, 20]), further=8).total(np.ones(3, bool))
        48.0
    """

    def __init__(self, links: Indices, first: RealArray, further: float = 0) -> None:
        keys = links[:, :2].max(axis=1, initial=0) * (1 << 24) + links[:, :2].min(axis=1, initial=1 << 24)
        self.first, self.further, self._pairs = first, further, np.unique(keys, return_inverse=True)[1]

    def marginal(self, active: Mask) -> RealArray:
        """What each link adds to the total, given the other active ones."""
        others = np.bincount(self._pairs, active, len(active))[self._pairs] - active
        return np.where(others > 0, self.further, self.first)

    def total(self, active: Mask) -> float:
        """The penalty of the active links together."""
        cheapest = np.full(len(active), np.inf)
        np.minimum.at(cheapest, self._pairs[active], self.first[active].clip(0, 1e9))
        paid = cheapest[np.isfinite(cheapest)]
        return float(paid.sum() + self.further * (active.sum() - len(paid)))


@dataclass(frozen=True)
class LinkSelector(Generic[M]):
    """A stepwise search for a model's links.

    Args:
        candidates: Gives the absent links of a fit that are worth a test.
        penalties: Gives the penalties of a list of links.
    """

    candidates: Callable[[WhittleFit[M]], Indices]
    penalties: Callable[[Indices], LinkPenalties]

    def cost(self, fit: WhittleFit[M]) -> float:
        """The fit's objective plus the penalties of its links."""
        links = fit.model.links
        return fit.objective + self.penalties(links).total(np.ones(len(links), bool))

    def refine(self, fit: WhittleFit[M], rounds: int) -> WhittleFit[M]:
        """The fit with better links, or ``fit`` itself if there are none.

        Each round chooses links in the quadratic, and keeps them only if a real refit confirms their gain.
        """
        for _ in range(rounds):
            if not (np.isfinite(fit.objective) and fit.budget.allows_more()):
                break
            quadratic = QuadraticDeviance(fit, self.candidates(fit))
            penalties = self.penalties(quadratic.links)
            chosen = _swap(_descend(quadratic.fork(), penalties), penalties)
            moves = int((chosen.active != quadratic.active).sum())
            # Where the quadratic misleads, its most profitable moves are the least likely to.
            fewer = (_descend(quadratic.fork(), penalties, count) for count in (moves // 3, 1) if 0 < count < moves)
            enough = self.cost(fit) - WhittleTuning.min_profit
            trials = map(_refitted, chain([chosen] * (moves > 0), fewer))
            moved = next((trial for trial in trials if self.cost(trial) < enough), None)
            if moved is None:
                break
            fit = fit.after("a round of links", moved, keep=True)
        return fit


def _refitted(quadratic: QuadraticDeviance[M]) -> WhittleFit[M]:
    """A real fit of the active links, from a shorter step towards the quadratic's minimum if the whole one is bad."""
    fit = quadratic.fit
    start = fit.with_model(quadratic.model())
    for share in (1 / 3, 0):
        if start.objective > fit.objective + fit.deviance / 50:
            start = min(start, fit.with_model(quadratic.model(share)), key=lambda trial: trial.objective)
    return fisher_scoring(start, WhittleTuning.rough_steps) if np.isfinite(start.objective) else fit


def _profits(quadratic: QuadraticDeviance[M], penalties: LinkPenalties) -> RealArray:
    """What toggling each link gains, net of its penalty."""
    z = quadratic.z
    net = (z * np.abs(z) if quadratic.fit.model.positive_links else z**2) - penalties.marginal(quadratic.active)
    return np.where(quadratic.active, -net, net)


def _descend(quadratic: QuadraticDeviance[M], penalties: LinkPenalties, moves: int = 0) -> QuadraticDeviance[M]:
    """Toggles the most profitable link, ``moves`` times or until none is left."""
    for _ in range(moves or 3 * len(quadratic.links)):
        profits = _profits(quadratic, penalties)
        if not profits.size or profits.max() < WhittleTuning.min_profit:
            break
        quadratic.toggle(int(profits.argmax()))
    return quadratic


def _swap(quadratic: QuadraticDeviance[M], penalties: LinkPenalties) -> QuadraticDeviance[M]:
    """Adds a link that does not pay alone if others can then go, as when a hidden node's children stood in for it."""
    margin = WhittleTuning.min_profit
    weakened = quadratic.wald_after_adding() < penalties.marginal(quadratic.active)[quadratic.active, None] - margin
    best = quadratic.deviance + penalties.total(quadratic.active)
    for link in np.flatnonzero(~quadratic.active)[weakened.any(axis=0)][: WhittleTuning.max_swaps].tolist():
        if quadratic.active[link] or np.isposinf(penalties.first[link]) or not quadratic.z[link]:
            continue
        trial = quadratic.fork()
        trial.toggle(link)
        others = np.arange(len(trial.links)) != link
        while (profits := np.where(others & trial.active, _profits(trial, penalties), 0)).max() > margin:
            trial.toggle(int(profits.argmax()))
        _descend(trial, penalties)
        if (cost := trial.deviance + penalties.total(trial.active)) < best - margin:
            quadratic, best = trial, cost
    return quadratic
