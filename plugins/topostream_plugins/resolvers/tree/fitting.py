"""Fits the parameters of one tree, and says what each move would gain."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from topostream import Mask, RealArray
from topostream_plugins.resolvers.tree.clades import NO_EDGE, Move
from topostream_plugins.resolvers.tree.models import Linearised, PairModel

MAX_STEPS = 25
CONVERGED = 0.5
"""A step that lowers χ² by less than this, or than `CONVERGED_SHARE` of it, changes no decision."""
CONVERGED_SHARE = 0.01
MAX_CHANGE = 3.0
"""In one step, in standard deviations of the prior; it keeps the exponentials finite."""


@dataclass(frozen=True)
class TreeFit:
    """A tree with its best parameters."""

    clades: Mask
    parameters: RealArray
    local: Linearised
    cost: float
    """The weighted χ² of the pairs and of the priors."""

    @property
    def lengths(self) -> RealArray:
        return self.parameters[: len(self.clades)]


@dataclass(frozen=True)
class Appraisal:
    """What a linear model of a fit says."""

    gains: RealArray
    """By how much each move would lower χ²."""
    new_lengths: RealArray
    """The length of the edge that each move would add."""
    new_errors: RealArray
    """Its standard error."""
    length_errors: RealArray
    """The standard error of each edge's length."""
    freedom: float
    """The number of pairs, less the parameters that they settle."""


def fit_tree(model: PairModel, clades: Mask, parameters: RealArray, weights: RealArray) -> TreeFit:
    """Weighted least squares by Levenberg and Marquardt's method, with no length below zero.

    SciPy's bounded solver takes an SVD at each step, which is too slow for the many refits of a search.
    """
    mean, spread = model.prior(clades)

    def evaluated(values: RealArray) -> TreeFit:
        local = model.at(clades, values)
        cost = np.sum((weights * local.residual) ** 2) + np.sum(((values - mean) / spread) ** 2)
        return TreeFit(clades, values, local, float(cost))

    fit, damping = evaluated(parameters), 1e-4
    for _ in range(MAX_STEPS):
        _, normal, gradient, free = _normal_equations(model, fit, weights)
        normal, gradient = normal[np.ix_(free, free)], gradient[free]
        while damping < 1e3:
            step = np.zeros(len(mean))
            damped = normal + np.diag(damping * normal.diagonal())
            step[free] = linalg.cho_solve(linalg.cho_factor(damped, check_finite=False), gradient, check_finite=False)
            values = fit.parameters + np.clip(step, -MAX_CHANGE * spread, MAX_CHANGE * spread)
            values[: len(clades)] = values[: len(clades)].clip(0)
            if (trial := evaluated(values)).cost <= fit.cost:
                break
            damping *= 8
        else:
            break
        gain, fit = fit.cost - trial.cost, trial
        if gain < max(CONVERGED, CONVERGED_SHARE * fit.cost):
            break
        damping = max(damping / 8, 1e-9)
    return fit


def appraise(model: PairModel, fit: TreeFit, weights: RealArray, moves: list[Move]) -> Appraisal:
    """Score tests for the edges that moves add, and Wald tests for those they remove, without refitting."""
    edges = len(fit.clades)
    jacobian, normal, gradient, free = _normal_equations(model, fit, weights)
    _, spread = model.prior(fit.clades)
    length_errors = np.sqrt(_inverse(normal).diagonal()[:edges])
    covariance = np.zeros_like(normal)
    covariance[np.ix_(free, free)] = _inverse(normal[np.ix_(free, free)])

    columns = fit.local.by_new_edges(new_clades(fit.clades, moves)) * weights[:, None]
    overlap = jacobian.T @ columns
    displaced = covariance @ overlap
    information = np.maximum((columns**2).sum(axis=0) - (overlap * displaced).sum(axis=0), 0) + spread[0] ** -2
    length = ((weights * fit.local.residual) @ columns - gradient @ displaced) / information

    removed = np.array([move.removed for move in moves], dtype=int)
    coupling = displaced[removed, np.arange(len(moves))]
    left = np.where((removed != NO_EDGE) & free[removed], fit.parameters[removed] - coupling * length, 0)
    variance = np.where(left != 0, covariance[removed, removed] + coupling**2 / information, 1)
    gains = length**2 * information - left**2 / variance
    length = length + coupling / information * left / variance
    adds = np.array([bool(move.added) for move in moves], dtype=bool)
    gains[adds & (length <= 0)] = -np.inf
    freedom = len(weights) - free.sum() + np.sum(covariance.diagonal() / spread**2)
    return Appraisal(gains, length, information**-0.5, length_errors, float(freedom))


def new_clades(clades: Mask, moves: list[Move]) -> Mask:
    """The clade that each move adds; empty where it adds none."""
    chosen = np.zeros((len(moves), len(clades)), dtype=np.float32)
    for number, move in enumerate(moves):
        chosen[number, move.added] = 1
    return np.asarray(chosen @ clades.astype(np.float32) > 0)


def _normal_equations(
    model: PairModel, fit: TreeFit, weights: RealArray
) -> tuple[RealArray, RealArray, RealArray, Mask]:
    """The weighted Jacobian, the normal matrix, its right-hand side, and which parameters are not held at zero."""
    mean, spread = model.prior(fit.clades)
    jacobian = fit.local.jacobian() * weights[:, None]
    normal = jacobian.T @ jacobian
    # The small addition keeps the matrix definite in floating point where the data have almost no noise.
    normal += np.diag(spread**-2 + 1e-12 * normal.diagonal())
    gradient = jacobian.T @ (weights * fit.local.residual) - (fit.parameters - mean) / spread**2
    free = np.ones(len(mean), dtype=bool)
    free[: len(fit.clades)] = (fit.lengths > 0) | (gradient[: len(fit.clades)] > 0)
    return jacobian, normal, gradient, free


def _inverse(normal: RealArray) -> RealArray:
    factor = linalg.cho_factor(normal, check_finite=False)
    return np.asarray(linalg.cho_solve(factor, np.eye(len(normal)), check_finite=False))
