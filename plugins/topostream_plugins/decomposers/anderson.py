"""Anderson acceleration of a fixed-point iteration."""

import numpy as np
from scipy.linalg.lapack import dposv

from topostream import Matrix, RealArray

RIDGE = 1e-10


class Anderson:
    """Mixes the latest iterates so that their residuals cancel as far as they can."""

    def __init__(self, size: int, memory: int) -> None:
        self._residual_steps = np.empty((memory, size))
        self._point_steps = np.empty((memory, size))
        self._gram = np.empty((memory, memory))
        self._count = 0
        self._last: tuple[RealArray, RealArray] | None = None

    def restart(self) -> None:
        self._count, self._last = 0, None

    def improve(self, plain: Matrix, along: Matrix) -> Matrix:
        """A better next iterate than ``plain``, which the plain iteration reached by moving ``along`` a residual."""
        point, residual = plain.ravel().view(float), along.ravel().view(float)
        last, self._last = self._last, (point, residual)
        if last is None:
            return plain
        slot = self._count % len(self._gram)
        self._count += 1
        used = min(self._count, len(self._gram))
        moved = np.subtract(point, last[0], out=self._point_steps[slot])
        changed = np.subtract(residual, last[1], out=self._residual_steps[slot])
        steps, gram = self._residual_steps[:used], self._gram[:used, :used]
        gram[slot] = gram[:, slot] = steps.dot(changed)
        gram[slot, slot] += RIDGE * moved.dot(moved)
        _, weights, failed = dposv(gram, steps.dot(residual))
        if failed:
            self.restart()
            return plain
        mixed: RealArray = point - weights.dot(self._point_steps[:used])
        return mixed.view(plain.dtype).reshape(plain.shape)
