"""What a tree predicts of pairs of meters: the interface between the three models and `fitting`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from topostream import Indices, Mask, RealArray

NEIGHBOURS = 12
"""Each meter is compared with this many nearest ones. Far pairs add little, and suffer most from a wrong model."""
FARTHER = 1.5
"""Beyond those, the ranks of the meters that it is compared with grow by this factor, so every edge is crossed."""


@dataclass(frozen=True)
class Linearised:
    """A model near one set of parameters. Everything is in units of the pairs' standard errors."""

    residual: RealArray
    jacobian: Callable[[], RealArray]
    """Gives the derivatives of the prediction, of shape (pairs, parameters)."""
    by_new_edges: Callable[[Mask], RealArray]
    """Gives the derivatives by the lengths of edges that the tree lacks, from their clades."""


class PairModel(ABC):
    """A model of some pairs of meters.

    Its parameters are one vector: each edge's length, then `per_edge` more values for each edge, then any others.
    """

    per_edge: ClassVar[int] = 0
    max_odds: ClassVar[float] = 1000.0
    """The most that it can say for a meter's own edge having no length."""
    sampling: RealArray
    """The variance that chance alone gives each residual."""
    relative_error: float
    """A typical pair's standard error, as a share of its value."""

    def __init__(self, distance: RealArray, *, directed: bool = False) -> None:
        self.count = len(distance)
        self.first, self.second = near_pairs(distance, directed=directed)

    @abstractmethod
    def start(self, clades: Mask) -> RealArray:
        """Parameters to start from."""

    @abstractmethod
    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        """The parameters' means and standard deviations before the data. They settle only what the data leave open."""

    @abstractmethod
    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        """The model near ``parameters``."""

    def per_length(self, clades: Mask, parameters: RealArray) -> RealArray:
        """What turns each edge's length into a size that does not depend on which meters are fitted."""
        return np.ones(len(clades))

    def sides(self, clades: Mask) -> RealArray:
        """For each pair and edge: 1 if the edge feeds only the first meter, −1 if only the second, or else 0."""
        members = clades.T.astype(float)
        return np.asarray(members[self.first] - members[self.second])


def near_pairs(distance: RealArray, *, directed: bool = False) -> tuple[Indices, Indices]:
    """The pairs that are worth fitting, among those whose distance is known."""
    count = len(distance)
    farther = NEIGHBOURS * FARTHER ** np.arange(1, 12)
    ranks = np.r_[np.arange(NEIGHBOURS), farther.astype(int)]
    nearest = np.argsort(distance + np.diag(np.full(count, np.inf)), axis=1, kind="stable")
    chosen = np.zeros((count, count), dtype=bool)
    np.put_along_axis(chosen, nearest[:, ranks[ranks < count]], True, axis=1)
    chosen = (chosen | chosen.T) & np.isfinite(distance) & ~np.eye(count, dtype=bool)
    first, second = np.nonzero(chosen if directed else np.triu(chosen))
    return first, second
