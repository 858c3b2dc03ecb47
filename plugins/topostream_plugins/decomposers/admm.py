"""The ``admm`` decomposer."""

import numpy as np
from pydantic import Field

from topostream import Decomposer, Split, hookimpl
from topostream_plugins.decomposers.scaled import ScaledDecomposer, UnitProblem, symmetrised


class Admm(ScaledDecomposer):
    """Accelerated alternating directions: one small eigendecomposition an iteration."""

    name = "admm"
    preference = 10

    max_iterations: int = Field(5000, ge=1)
    """A split that needs more is returned at its best, marked as not converged."""

    def solve(self, problem: UnitProblem, start: object) -> Split:
        from topostream_plugins.decomposers import alternating

        matrix, point = problem.matrix, np.zeros_like(problem.matrix)
        if problem.t >= 0.5 and not problem.tolerance:
            # No matrix has a nuclear norm above its ℓ₁ norm, so from here on L takes everything.
            return Split(np.zeros_like(matrix), matrix, problem.t, converged=True)
        if isinstance(start, np.ndarray) and (start.shape, start.dtype) == (matrix.shape, matrix.dtype):
            point = symmetrised(start, problem.parity)
        return alternating.solve(problem, point, precision=self.precision, max_iterations=self.max_iterations)


@hookimpl
def topostream_decomposers() -> list[type[Decomposer]]:
    return [Admm]
