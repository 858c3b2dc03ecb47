"""The weighted mean and scatter of a stream of vectors."""

from dataclasses import dataclass

import numpy as np

from topostream import Indices, RealArray


@dataclass(frozen=True, eq=False)
class Moments:
    """Scatter is kept about the mean, so a large offset costs no precision. Never changed, so copies are free."""

    weight: float
    squared_weight: float
    mean: RealArray
    scatter: RealArray

    @classmethod
    def of(cls, rows: RealArray) -> "Moments":
        mean = rows.mean(axis=0)
        centred = rows - mean
        return cls(float(len(rows)), float(len(rows)), mean, centred.T @ centred)

    @property
    def samples(self) -> float:
        """How many equally weighted rows these are worth."""
        return self.weight**2 / self.squared_weight

    def __add__(self, other: "Moments") -> "Moments":
        weight = self.weight + other.weight
        shift = other.mean - self.mean
        scatter = np.outer(shift * (self.weight * other.weight / weight), shift)
        scatter += self.scatter
        scatter += other.scatter
        mean = self.mean + shift * (other.weight / weight)
        return Moments(weight, self.squared_weight + other.squared_weight, mean, scatter)

    def faded(self, factor: float) -> "Moments":
        return Moments(self.weight * factor, self.squared_weight * factor**2, self.mean, self.scatter * factor)

    def select(self, indices: Indices) -> "Moments":
        if np.array_equal(indices, np.arange(len(self.mean))):
            return self
        return Moments(self.weight, self.squared_weight, self.mean[indices], self.scatter[np.ix_(indices, indices)])
