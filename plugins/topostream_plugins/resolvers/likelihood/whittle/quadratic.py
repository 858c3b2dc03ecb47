"""The deviance near a fit, as a quadratic in the weights of present and candidate links.

Every other parameter is profiled out. A link can then be added or dropped, with all the others refitted, by one
rank-one update. That gives score and Wald tests, as many as wanted, between two real fits.
"""

from copy import copy
from typing import Generic, Self

import numpy as np

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.likelihood.whittle.fit import M, WhittleFit, regularise
from topostream_plugins.resolvers.likelihood.whittle.model import NO_LINKS, SpectrumJacobian
from topostream_plugins.resolvers.likelihood.whittle.tuning import WhittleTuning


class QuadraticDeviance(Generic[M]):
    """A sweep-operator tableau of the deviance.

    Args:
        fit: The fit around which the deviance is expanded.
        candidates: Links that the fit lacks, as rows of (to, from, lag).

    Attributes:
        links: The fit's links, and then the candidates.
        active: Which of them are in the model; at first the fit's own.
    """

    def __init__(self, fit: WhittleFit[M], candidates: Indices = NO_LINKS) -> None:
        self.fit, present = fit, len(fit.model.links)
        self.links = np.vstack([fit.model.links, candidates])
        self._others = present + np.flatnonzero(fit.free[present:])
        size = len(self.links) + len(self._others)
        fit.budget.charge(calls=150, operations=size**2 * (20 + size / 20))
        jacobian = fit.link_jacobian(candidates)
        across, among = fit.information_with(jacobian), fit.information_between(jacobian, jacobian)
        regularise(among, fit.model.link_units(candidates))
        curvature = _bordered(fit.information[:present, :present], across[:, :present], among)
        self._least_pivot = WhittleTuning.rounding_ridge * np.diag(curvature) / 2
        gradient = np.concatenate([fit.gradient[:present], fit.gradient_along(jacobian)])
        with_others = np.vstack([fit.information[:present, self._others], across[:, self._others]])
        self._following = np.linalg.solve(
            fit.information[self._others][:, self._others], np.vstack([with_others, fit.gradient[self._others]]).T
        )
        curvature -= with_others @ self._following[:, :-1]
        self._start = np.concatenate([fit.model.weights, np.zeros(len(candidates))])
        pull = curvature @ self._start - gradient + with_others @ self._following[:, -1]
        self._tableau = _swept(_bordered(curvature, pull[None], np.zeros((1, 1))), present)
        self.active: Mask = np.arange(len(self.links)) < present

    @property
    def deviance(self) -> float:
        """The least deviance with the active links, up to a constant."""
        return float(self._tableau[-1, -1]) / 2

    @property
    def z(self) -> RealArray:
        """Signed test statistics. Their squares are what dropping an active link loses, or adding another gains."""
        pivots = self._tableau.diagonal()[:-1]
        sizes = np.where(self.active, np.abs(pivots), np.where(pivots > self._least_pivot, pivots, np.inf))
        return np.asarray(self._tableau[:-1, -1] / np.sqrt(2 * sizes))

    def z_of_sum(self, links: Indices) -> RealArray:
        """For each row of two inactive links, the score of adding both at once in the direction of their sum."""
        first, second = links.T
        pivots = np.maximum(np.abs(self._tableau.diagonal()[:-1]), self._least_pivot)
        correlation = self._tableau[first, second] / np.sqrt(pivots[first] * pivots[second])
        return np.asarray(self.z[links].sum(axis=1) / np.sqrt((2 + 2 * correlation).clip(min=1)))

    def chi_square(self, links: list[int]) -> float:
        """What dropping these active links together loses."""
        weights = self._tableau[links, -1]
        return max(float(weights @ np.linalg.solve(-self._tableau[links][:, links], weights)) / 2, 0)

    def wald_after_adding(self) -> RealArray:
        """The squared statistic of each active link (rows), were one inactive link (columns) added."""
        inside, outside = np.flatnonzero(self.active), np.flatnonzero(~self.active)
        tableau = self._tableau
        pivots = np.maximum(tableau[outside, outside], self._least_pivot[outside])
        overlap = tableau[inside][:, outside]
        weights = tableau[inside, -1, None] - overlap * tableau[outside, -1] / pivots
        return np.asarray(weights**2 / (2 * (overlap**2 / pivots - tableau[inside, inside, None])))

    def toggle(self, link: int) -> None:
        """Adds an inactive link or drops an active one."""
        from scipy.linalg.blas import dger

        self.fit.budget.charge(calls=15, operations=self._tableau.size)
        column, pivot = self._tableau[link].copy(), self._tableau[link, link]
        self._tableau = dger(-1 / pivot, column, column, a=self._tableau.T, overwrite_a=True).T
        self._tableau[link] = self._tableau[:, link] = column / abs(pivot)
        self._tableau[link, link] = -1 / pivot
        self.active[link] = not self.active[link]

    def fork(self) -> Self:
        """A copy whose links can be toggled separately."""
        twin = copy(self)
        twin._tableau, twin.active = self._tableau.copy(), self.active.copy()
        return twin

    def model(self, share: float = 1) -> M:
        """The model of the active links, ``share`` of the way from the fit to the quadratic's minimum."""
        model, present = self.fit.model, len(self.fit.model.links)
        change = np.where(self.active, self._tableau[:-1, -1], 0) - self._start
        parameters = model.parameters.copy()
        parameters[self._others] -= share * (self._following @ np.append(change, 1))
        moved = np.concatenate([self._start + share * change, parameters[present:]])
        return model.with_links(self.links[present:]).with_parameters(moved).keeping(self.active)


def score_test(fit: WhittleFit[M], jacobian: SpectrumJacobian) -> tuple[RealArray, RealArray]:
    """The gradient and information of new parameters, were the present ones refitted with them."""
    free = fit.free
    across = fit.information_with(jacobian)[:, free]
    following = np.linalg.solve(fit.information[free][:, free], across.T).T
    among = fit.information_between(jacobian, jacobian)
    regularise(among, np.inf)
    return fit.gradient_along(jacobian) - following @ fit.gradient[free], among - following @ across.T


def _bordered(first: RealArray, across: RealArray, second: RealArray) -> RealArray:
    """The symmetric matrix with two diagonal blocks, and ``across`` below the first."""
    return np.vstack([np.hstack([first, across.T]), np.hstack([across, second])])


def _swept(tableau: RealArray, count: int) -> RealArray:
    """The tableau with its first ``count`` variables made active in one go."""
    inverse = np.asarray(np.linalg.inv(tableau[:count, :count]), float)
    solved = inverse @ tableau[:count, count:]
    return _bordered(-inverse, solved.T, tableau[count:, count:] - tableau[count:, :count] @ solved)
