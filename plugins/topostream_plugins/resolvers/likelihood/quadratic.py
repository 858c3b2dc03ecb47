"""The deviance near a fit, as a quadratic in the weights of present and candidate links.

Every other parameter is profiled out. In it a link can be added or dropped, with all the others refitted, for the
price of a rank-one update: score and Wald tests, as many as wanted, between two real fits.
"""

from copy import copy
from typing import Generic, Self

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.budget import BUDGET
from topostream_plugins.resolvers.likelihood.fit import ROUNDING_RIDGE, VAGUE_PRIOR, Fit, M
from topostream_plugins.resolvers.likelihood.model import NO_LINKS, Slopes


class Quadratic(Generic[M]):
    """A sweep-operator tableau. ``active`` starts as the fit's own links."""

    def __init__(self, fit: Fit[M], candidates: Indices = NO_LINKS) -> None:
        self._fit, present = fit, len(fit.model.links)
        self.links = np.vstack([fit.model.links, candidates])
        self._others = present + np.flatnonzero(fit.free[present:])
        slopes = fit.link_slopes(candidates)
        across, among = fit.information_with(slopes), fit.information_between(slopes, slopes)
        among += np.diag(np.diag(among) * ROUNDING_RIDGE + VAGUE_PRIOR / fit.model.link_units(candidates) ** 2)
        curvature = np.block(
            [[fit.information[:present, :present], across[:, :present].T], [across[:, :present], among]]
        )
        gradient = np.r_[fit.gradient[:present], fit.gradient_along(slopes)]
        with_others = np.vstack([fit.information[:present, self._others], across[:, self._others]])
        self._following = np.linalg.solve(
            fit.information[np.ix_(self._others, self._others)], np.c_[with_others.T, fit.gradient[self._others]]
        )
        curvature -= with_others @ self._following[:, :-1]
        self._start = np.r_[fit.model.weights, np.zeros(len(candidates))]
        pull = curvature @ self._start - gradient + with_others @ self._following[:, -1]
        BUDGET.get().spent += 1e-3 + 1e-10 * (len(self._others) + len(self.links)) ** 3
        self._least_pivot = ROUNDING_RIDGE * np.r_[np.diag(fit.information)[:present], np.diag(among)] / 2
        self._tableau = _swept(np.block([[curvature, pull[:, None]], [pull, 0]]), present)
        self.active: Mask = np.arange(len(self.links)) < present

    @property
    def deviance(self) -> float:
        """Up to a constant."""
        return float(self._tableau[-1, -1]) / 2

    @property
    def z(self) -> RealArray:
        """Signed test statistics. Their squares are what dropping an active link loses, or adding another gains."""
        pivots = np.diag(self._tableau)[:-1]
        sizes = np.where(self.active, np.abs(pivots), np.where(pivots > self._least_pivot, pivots, np.inf))
        return np.asarray(self._tableau[:-1, -1] / np.sqrt(2 * sizes))

    def chi_square(self, links: list[int]) -> float:
        """What dropping these active links together loses."""
        weights = self._tableau[links, -1]
        return max(float(weights @ np.linalg.solve(-self._tableau[np.ix_(links, links)], weights)) / 2, 0.0)

    def wald_after_adding(self) -> RealArray:
        """The squared statistic of each active link (rows), were one inactive link (columns) added."""
        inside, outside = np.flatnonzero(self.active), np.flatnonzero(~self.active)
        tableau = self._tableau
        pivots = np.maximum(tableau[outside, outside], self._least_pivot[outside])
        overlap = tableau[np.ix_(inside, outside)]
        weights = tableau[inside, -1, None] - overlap * tableau[outside, -1] / pivots
        return np.asarray(weights**2 / (2 * (overlap**2 / pivots - tableau[inside, inside, None])))

    def toggle(self, link: int) -> None:
        BUDGET.get().spent += 8e-5 + 5e-9 * self._tableau.size
        column, pivot = self._tableau[link].copy(), self._tableau[link, link]
        self._tableau -= np.outer(column / pivot, column)
        self._tableau[link] = self._tableau[:, link] = column / abs(pivot)
        self._tableau[link, link] = -1 / pivot
        self.active[link] = not self.active[link]

    def fork(self) -> Self:
        twin = copy(self)
        twin._tableau, twin.active = self._tableau.copy(), self.active.copy()
        return twin

    def model(self, share: float = 1.0) -> M:
        """The model of the active links, ``share`` of the way from the fit to the quadratic's minimum."""
        model, present = self._fit.model, len(self._fit.model.links)
        change = np.where(self.active, self._tableau[:-1, -1], 0) - self._start
        parameters = model.parameters()
        parameters[self._others] -= share * (self._following @ np.r_[change, 1])
        extended = model.with_links(self.links[present:])
        return extended.with_parameters(np.r_[self._start + share * change, parameters[present:]]).keeping(self.active)


def score_test(fit: Fit[M], slopes: Slopes) -> tuple[RealArray, RealArray]:
    """The gradient and information of new parameters, were the present ones refitted with them."""
    free = fit.free
    across = fit.information_with(slopes)[:, free]
    following = np.linalg.solve(fit.information[np.ix_(free, free)], across.T).T
    among = fit.information_between(slopes, slopes)
    among += np.diag(np.diag(among) * ROUNDING_RIDGE)
    return fit.gradient_along(slopes) - following @ fit.gradient[free], among - following @ across.T


def _swept(tableau: RealArray, count: int) -> RealArray:
    """The tableau with its first ``count`` variables made active in one go."""
    inverse = np.linalg.inv(tableau[:count, :count])
    solved = inverse @ tableau[:count, count:]
    return np.block([[-inverse, solved], [solved.T, tableau[count:, count:] - tableau[count:, :count] @ solved]])
