"""The split as a CVXPY program."""

import warnings
from typing import cast

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.sum import sum as total
from cvxpy.atoms.affine.upper_tri import vec_to_upper_tri
from cvxpy.atoms.elementwise.abs import abs as magnitude
from cvxpy.atoms.norm import norm

from topostream import Split
from topostream_plugins.decomposers.scaled import UnitProblem


class Program:
    """One matrix's program, with t as a parameter: a sweep compiles it once, and SCS starts from its last answer."""

    def __init__(self, problem: UnitProblem) -> None:
        self._problem = problem
        self._t = cp.Parameter(nonneg=True)
        self._one_minus_t = cp.Parameter(nonneg=True)
        self._sparse = _unknown(problem)
        self._low_rank: cp.Expression = cp.Constant(problem.matrix) - self._sparse
        constraints = []
        if problem.tolerance:
            noise = _unknown(problem)
            self._low_rank -= noise
            constraints.append(norm(noise, "fro") <= problem.tolerance)
        cost = self._t * total(magnitude(self._sparse)) + self._one_minus_t * norm(self._low_rank, "nuc")
        self._program = cp.Problem(cp.Minimize(cost), constraints)

    def fits(self, problem: UnitProblem) -> bool:
        return problem.tolerance == self._problem.tolerance and np.array_equal(problem.matrix, self._problem.matrix)

    def solve(self, t: float, *, precision: float, max_iterations: int) -> Split:
        self._t.value, self._one_minus_t.value = t, 1 - t
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # The split says so itself.
            self._program.solve(cp.SCS, warm_start=True, eps=precision, max_iters=max_iterations)
        converged = self._program.status == cp.OPTIMAL
        iterations = self._program.solver_stats.num_iters or 0
        sparse, low_rank = np.array(self._sparse.value), np.array(self._low_rank.value)
        return Split(sparse, low_rank, t, converged, iterations, warm_start=self)


def _unknown(problem: UnitProblem) -> cp.Expression:
    """A matrix of variables with the symmetry of the problem's own."""
    shape, size = problem.matrix.shape, len(problem.matrix)
    if np.iscomplexobj(problem.matrix) and size > 1:
        return cp.Variable(shape, hermitian=True)
    if problem.parity > 0:
        return cp.Variable(shape, symmetric=True)
    upper: cp.Expression = vec_to_upper_tri(cp.Variable(size * (size - 1) // 2), strict=True)
    return cast(cp.Expression, upper - upper.T)
