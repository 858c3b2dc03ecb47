"""How much each signal usually moves from frame to frame, which is the yardstick for a jump."""

import numpy as np

from topostream import Mask, RealArray, State

BLOCKS = 3
"""The level is the least of this many blocks' means, so that a jump or a swing does not raise it."""
MEMORY_BLOCKS = 30
"""The covariance fades over this many blocks, about a minute."""


class AmbientNoise:
    """Running statistics of second differences, renewed at the end of each block of frames.

    The first ``n_angles`` signals are voltage angles less their common motion, and the next is that common motion.
    """

    def __init__(self, n_signals: int, n_angles: int) -> None:
        self.level: RealArray = np.full(n_signals, np.inf)
        """Each signal's mean absolute second difference; infinite until it has been seen for a block."""
        self.covariance: RealArray = np.zeros((n_angles, n_angles))
        """Of the second differences of the whole angles, common motion included."""
        self._means = np.full((BLOCKS, n_signals), np.inf)
        self._sums, self._counts = np.zeros(n_signals), np.zeros(n_signals)
        self._products, self._frames = np.zeros((n_angles, n_angles)), np.zeros(n_angles)
        self._angles = np.zeros((0, n_angles))
        """The block's frames, which are far quicker to multiply all at once."""

    def add(self, bends: RealArray, calm: Mask) -> None:
        """Take second differences of shape (frames, signals). Only ``calm`` frames count towards the covariance."""
        n, seen = len(self._frames), np.isfinite(bends)
        bends = np.where(seen, bends, 0)
        self._sums += np.abs(bends).sum(axis=0)
        self._counts += seen.sum(axis=0)
        angles = (bends[calm, :n] + bends[calm, n, None]) * seen[calm, :n]
        self._angles = np.concatenate([self._angles, angles])
        self._frames += seen[calm, :n].sum(axis=0)

    def end_block(self, frames: int) -> None:
        """Renew the level and the covariance. A signal that was mostly missing keeps its level."""
        seen = self._counts > frames / 4
        renewed = np.vstack([self._means[1:], self._sums / np.maximum(self._counts, 1)])
        self._means = np.where(seen, renewed, self._means)
        self.level = self._means.min(axis=0)
        self._products += self._angles.T @ self._angles
        self._angles = self._angles[:0]
        weight = 1 / np.sqrt(np.maximum(self._frames, 1))
        self.covariance = self._products * weight * weight[:, None]
        self._sums, self._counts = np.zeros_like(self._sums), np.zeros_like(self._counts)
        self._products *= 1 - 1 / MEMORY_BLOCKS
        self._frames *= 1 - 1 / MEMORY_BLOCKS

    def state(self) -> State:
        return {name.lstrip("_"): array.copy() for name, array in vars(self).items()}

    def restore(self, state: State) -> None:
        for name in vars(self):
            setattr(self, name, np.array(state[name.lstrip("_")]))
