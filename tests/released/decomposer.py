"""Try it: topostream learn FILE --resolver imaginary --decomposer old_decomposer"""

import numpy as np
from pydantic import Field

from topostream import Decomposer, Matrix, Split, hookimpl


class OldDecomposer(Decomposer):
    """Douglas-Rachford splitting: shrink each part, then move both back to the constraint."""

    name = "old_decomposer"

    # Each field is an option: --set old_decomposer.max_iterations=500
    max_iterations: int = Field(5000, ge=1)
    """When to give up."""

    def split(self, matrix: Matrix, t: float, *, tolerance: float = 0.0, start: Split | None = None) -> Split:
        size = float(np.linalg.norm(matrix))
        step = size / len(matrix)
        point = np.array([start.sparse, start.low_rank] if start else [matrix / 2, matrix / 2])
        converged, iterations = False, 0
        while not converged and iterations < self.max_iterations:
            parts = np.array([shrink(point[0], step * t), shrink_singular_values(point[1], step * (1 - t))])
            move = nearest_feasible(2 * parts - point, matrix, tolerance) - parts
            point = point + move
            converged, iterations = bool(np.linalg.norm(move) <= 1e-6 * size), iterations + 1
        return Split(parts[0], parts[1], t, converged, iterations)


def shrink(values: Matrix, amount: float) -> Matrix:
    return np.sign(values) * np.maximum(np.abs(values) - amount, 0)


def shrink_singular_values(matrix: Matrix, amount: float) -> Matrix:
    left, values, right = np.linalg.svd(matrix)
    return left * shrink(values, amount) @ right


def nearest_feasible(parts: Matrix, matrix: Matrix, tolerance: float) -> Matrix:
    residual = parts.sum(axis=0) - matrix
    distance = np.linalg.norm(residual)
    return parts if distance <= tolerance else parts - residual * (1 - tolerance / distance) / 2


@hookimpl
def topostream_decomposers() -> list[type[Decomposer]]:
    return [OldDecomposer]
