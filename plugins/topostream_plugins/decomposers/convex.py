"""The ``cvxpy`` decomposer."""

from topostream import Decomposer, Split, hookimpl
from topostream_plugins.decomposers.scaled import ScaledDecomposer, UnitProblem


class Convex(ScaledDecomposer):
    """The paper's semidefinite program, solved by CVXPY with SCS: slow, and an independent reference."""

    name = "cvxpy"

    def solve(self, problem: UnitProblem, start: object) -> Split:
        from topostream_plugins.decomposers.program import Program

        program = start if isinstance(start, Program) and start.fits(problem) else Program(problem)
        return program.solve(problem.t, precision=self.precision, max_iterations=self.max_iterations)


@hookimpl
def topostream_decomposers() -> list[type[Decomposer]]:
    return [Convex]
