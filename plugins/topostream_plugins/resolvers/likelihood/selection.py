"""Chooses links: each must lower the deviance by more than its price."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from typing import Generic

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.fit import Fit, M
from topostream_plugins.resolvers.likelihood.quadratic import Quadratic
from topostream_plugins.resolvers.likelihood.scoring import optimise

MARGIN = 0.5
"""What a move must gain, so that rounding cannot make the search circle."""
STEPS_PER_ROUND = 5
MAX_SWAPS = 60


@dataclass(frozen=True, eq=False)
class Tariff:
    """What a list of links costs. A pair of nodes pays in full once, however many lags join it."""

    first: RealArray
    """Each link's price as its pair's only one; infinite if forbidden, minus infinite if required."""
    further: float
    pairs: Indices

    @classmethod
    def of(cls, links: Indices, first: RealArray, further: float) -> "Tariff":
        keys = links[:, :2].max(axis=1, initial=0) * (1 << 24) + links[:, :2].min(axis=1, initial=1 << 24)
        return cls(first, further, np.unique(keys, return_inverse=True)[1])

    def marginal(self, active: Mask) -> RealArray:
        """What each link adds to the total, given the others."""
        others = np.bincount(self.pairs, active, len(active))[self.pairs] - active
        return np.where(others > 0, self.further, self.first)

    def total(self, active: Mask) -> float:
        cheapest = np.full(len(active), np.inf)
        np.minimum.at(cheapest, self.pairs[active], self.first[active].clip(0, 1e9))
        paid = cheapest[np.isfinite(cheapest)]
        return float(paid.sum() + self.further * (active.sum() - len(paid)))


@dataclass(frozen=True)
class Selector(Generic[M]):
    candidates: Callable[[Fit[M]], Indices]
    tariff: Callable[[Indices], Tariff]

    def cost(self, fit: Fit[M]) -> float:
        links = fit.model.links
        return fit.objective + self.tariff(links).total(np.ones(len(links), bool))

    def refine(self, fit: Fit[M], rounds: int) -> Fit[M]:
        """Choose links in the quadratic, fit them for real, and repeat while that pays."""
        for _ in range(rounds if np.isfinite(fit.objective) else 0):
            if BUDGET.get().exhausted:
                break
            quadratic = Quadratic(fit, self.candidates(fit))
            before, tariff = quadratic.active.copy(), self.tariff(quadratic.links)
            positive = fit.model.positive_links
            chosen = _swap(_descend(quadratic.fork(), tariff, positive), tariff, positive)
            moves = int((chosen.active != before).sum())
            # Where the quadratic misleads, its most profitable moves are the least likely to.
            fewer = (
                _descend(quadratic.fork(), tariff, positive, count) for count in (moves // 3, 1) if 0 < count < moves
            )
            trials = (self._realise(trial, fit) for trial in chain([chosen] * (moves > 0), fewer))
            moved = next((trial for trial in trials if self.cost(trial) < self.cost(fit) - MARGIN), None)
            if moved is None:
                break
            fit = moved
        return fit

    def _realise(self, quadratic: Quadratic[M], fit: Fit[M]) -> Fit[M]:
        start = Fit(quadratic.model(), fit.target)
        for share in (0.3, 0.0):
            if start.objective > fit.objective + 0.02 * fit.deviance:
                start = min(start, Fit(quadratic.model(share), fit.target), key=lambda trial: trial.objective)
        return optimise(start, STEPS_PER_ROUND) if np.isfinite(start.objective) else fit


def _profits(quadratic: Quadratic[M], tariff: Tariff, positive: bool) -> RealArray:
    z = quadratic.z
    worth = (z * np.abs(z) if positive else z**2) - tariff.marginal(quadratic.active)
    return np.where(quadratic.active, -worth, worth)


def _descend(quadratic: Quadratic[M], tariff: Tariff, positive: bool, moves: int | None = None) -> Quadratic[M]:
    for _ in range(moves or 3 * len(quadratic.links)):
        profits = _profits(quadratic, tariff, positive)
        if not profits.size or profits.max() < MARGIN:
            break
        quadratic.toggle(int(profits.argmax()))
    return quadratic


def _swap(quadratic: Quadratic[M], tariff: Tariff, positive: bool) -> Quadratic[M]:
    """Add a link that does not pay alone if others can then go, as when a hidden node's children stood in for it."""
    weakened = quadratic.wald_after_adding() < tariff.marginal(quadratic.active)[quadratic.active, None] - MARGIN
    for link in np.flatnonzero(~quadratic.active)[weakened.any(axis=0)][:MAX_SWAPS].tolist():
        if BUDGET.get().exhausted:
            break
        if quadratic.active[link] or np.isposinf(tariff.first[link]) or not quadratic.z[link]:
            continue
        trial = quadratic.fork()
        trial.toggle(link)
        droppable = trial.active & (np.arange(len(trial.links)) != link)
        while (profits := np.where(droppable & trial.active, _profits(trial, tariff, positive), 0)).max() > MARGIN:
            trial.toggle(int(profits.argmax()))
        _descend(trial, tariff, positive)
        if trial.deviance + tariff.total(trial.active) < quadratic.deviance + tariff.total(quadratic.active) - MARGIN:
            quadratic = trial
    return quadratic
