"""What a tree predicts of pairs of meters. Each model gives residuals and their derivatives to `fitting`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import linalg

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.tree.clades import contained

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

    def sizes(self, clades: Mask, parameters: RealArray) -> RealArray:
        """How large each edge is, in a unit that does not depend on which meters are fitted."""
        return parameters[: len(clades)]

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


class DropModel(PairModel):
    """The variance of the difference of two meters' voltage steps, on a feeder whose loads are not known.

    With R_ik the resistance that the paths from the root to meter i and to node k share, and ρ_k = R_ik − R_jk::

        var(Δv_i − Δv_j) = Σ_k ρ_k² d_k + (Σ_k ρ_k g_k √d_k)² + n_i + n_j

    d_k is the variance of node k's own load. Junctions have one too, for customers without a meter and for what
    other phases induce. g_k is a meter's part in what all share, such as sunshine, and n_i is its noise. The
    upstream voltage cancels. The parameters are the resistances, log d, log n and g; only their ratios mean anything.

    Pairs with a meter or a cable in common err together, so the residuals are turned to the principal axes of their
    sampling errors. With no misfit the fit is then as sharp as the Gaussian likelihood. Unlike that, it needs no
    inverse of the covariance, which missing days would ruin.
    """

    per_edge = 1
    max_odds = 30.0
    # Priors, as mean and standard deviation. Variances are logarithms, against a typical meter's.
    METER_LOAD = (0.0, 1.0)
    JUNCTION_LOAD = (-3.0, 1.5)
    NOISE = (-2.0, 1.5)
    SHARED = (0.1, 0.2)
    LENGTH = (0.3, 3.0)
    HEAVY_TAILS = 1.5
    """Successive steps share a reading, and appliances make them far from Gaussian. Both add to the sampling error."""

    def __init__(self, variogram: RealArray, error: RealArray) -> None:
        """``error`` is the relative standard error of each entry of ``variogram``."""
        super().__init__(variogram)
        self._nearest = nearest_distance(variogram)
        self._typical = float(np.median(self._nearest))
        self._nearest = self._nearest / self._typical
        self._observed = np.log(variogram[self.first, self.second] / self._typical)
        self._error = error[self.first, self.second]
        self.relative_error = float(np.median(self._error))
        variances, axes = linalg.eigh(_correlations(variogram, self.first, self.second) ** 2, driver="evd")
        self.sampling, self._turn = self.HEAVY_TAILS * variances.clip(0), axes.T / self._error

    def start(self, clades: Mask) -> RealArray:
        parameters, _ = self.prior(clades)
        edges, count = clades.shape
        parameters[:count] = 0.5 * np.sqrt(np.minimum(self._nearest, 1))
        parameters[count:edges] = 0.3 / np.sqrt(clades[count:].sum(axis=1))
        parameters[2 * edges : 2 * edges + count] = np.log(np.maximum(self._nearest - 1, 0.15 * self._nearest))
        return parameters

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        edges, count = clades.shape
        kinds = [self.LENGTH, self.METER_LOAD, self.JUNCTION_LOAD, self.NOISE, self.SHARED]
        mean, spread = np.repeat(kinds, [edges, count, edges - count, count, count], axis=0).T.copy()
        return mean, spread

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        edges, count = clades.shape
        length, log_load, log_noise, shared = np.split(parameters, [edges, 2 * edges, 2 * edges + count])
        load, noise = np.exp(log_load), np.exp(log_noise)
        sides, feeds = self.sides(clades), contained(clades, clades).astype(float)
        rho = sides @ (length[:, None] * feeds)
        together = shared * np.sqrt(load[:count])
        common = rho[:, :count] @ together
        predicted = rho**2 @ load + common**2 + noise[self.first] + noise[self.second]
        weight = 1 / predicted

        def with_loads() -> RealArray:
            """The covariance of each pair's difference with each node's load, weighted."""
            covariance = rho * load
            covariance[:, :count] += common[:, None] * together
            return np.asarray(covariance * weight[:, None])

        def jacobian() -> RealArray:
            covariance, pairs = with_loads(), np.arange(len(weight))
            by_noise = np.zeros((len(weight), count))
            for meters in self.first, self.second:
                by_noise[pairs, meters] = weight * noise[meters]
            by_shared = (2 * common * weight)[:, None] * rho[:, :count] * np.sqrt(load[:count])
            by_length = 2 * sides * (covariance @ feeds.T)
            return np.asarray(self._turn @ np.hstack([by_length, rho * covariance, by_noise, by_shared]))

        def by_new_edges(new: Mask) -> RealArray:
            return np.asarray(self._turn @ (2 * self.sides(new) * (with_loads() @ contained(new, clades).T)))

        return Linearised(self._turn @ (self._observed - np.log(predicted)), jacobian, by_new_edges)

    def sizes(self, clades: Mask, parameters: RealArray) -> RealArray:
        """The standard deviation of the steps of the drop along each edge."""
        length, log_load = np.split(parameters[: 2 * len(clades)], 2)
        return np.asarray(length * np.sqrt(self._typical * contained(clades, clades) @ np.exp(log_load)))


class ResistanceModel(PairModel):
    """The resistance from a meter up to where its path joins another's, as the first one's current shows it.

    A step of meter i's current lowers its own voltage by R_ii times as much, and meter j's by R_ij. The difference is
    the sum of the resistances that feed i but not j, times a gain of i's. The gain takes up reactive power that is
    not measured. The parameters are the resistances in ohms, and the gains.
    """

    GAIN_SPREAD = 0.05
    """Power factors of homes differ, which changes the drop for each watt by about this share."""

    def __init__(self, resistance: RealArray, error: RealArray, distance: RealArray) -> None:
        """``resistance[i, j]`` is R_ii − R_ij, and ``error`` its standard error; infinite where it is not known.

        ``distance`` only chooses the pairs.
        """
        super().__init__(distance, directed=True)
        usable = np.isfinite(error[self.first, self.second])
        self.first, self.second = self.first[usable], self.second[usable]
        self._observed, self._error = resistance[self.first, self.second], error[self.first, self.second]
        self._typical = float(np.median(np.abs(self._observed)))
        self.sampling, self.relative_error = np.ones(len(self._error)), float(np.median(self._error)) / self._typical

    def start(self, clades: Mask) -> RealArray:
        return self.prior(clades)[0]

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        kinds = [(self._typical / 3, 3 * self._typical), (1.0, self.GAIN_SPREAD)]
        mean, spread = np.repeat(kinds, clades.shape, axis=0).T.copy()
        return mean, spread

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        length, gain = np.split(parameters, [len(clades)])
        crossed = self.sides(clades) > 0
        along = crossed @ length
        weight = (gain[self.first] / self._error)[:, None]

        def jacobian() -> RealArray:
            by_gain = np.zeros((len(along), self.count))
            by_gain[np.arange(len(along)), self.first] = along / self._error
            return np.hstack([crossed * weight, by_gain])

        residual = (self._observed - gain[self.first] * along) / self._error
        return Linearised(residual, jacobian, lambda new: (self.sides(new) > 0) * weight)


class CorrelationModel(PairModel):
    """Channels of any kind, each of which follows its neighbour on the tree and adds something of its own.

    Correlations then multiply along a path, so −log |correlation| is the sum of the lengths of the path's edges.
    """

    def __init__(self, distance: RealArray, error: RealArray) -> None:
        super().__init__(distance)
        self._observed, self._error = distance[self.first, self.second], error[self.first, self.second]
        self._typical = float(np.median(self._observed))
        self.sampling, self.relative_error = np.ones(len(self._error)), float(np.median(self._error)) / self._typical

    def start(self, clades: Mask) -> RealArray:
        return self.prior(clades)[0]

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        return np.full(len(clades), self._typical / 3), np.full(len(clades), 3 * self._typical)

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        def crossed(edges: Mask) -> RealArray:
            return np.asarray(np.abs(self.sides(edges)) / self._error[:, None])

        jacobian = crossed(clades)
        return Linearised(self._observed / self._error - jacobian @ parameters, lambda: jacobian, crossed)


def nearest_distance(distance: RealArray) -> RealArray:
    """From each meter to the nearest other."""
    return np.asarray((distance + np.diag(np.full(len(distance), np.inf))).min(axis=1))


def _correlations(variogram: RealArray, first: Indices, second: Indices) -> RealArray:
    """Between the differences of each two pairs; 0 where some of the four meters share no rows."""
    known = np.where(np.isfinite(variogram), variogram, np.nan)
    change = known[first] - known[second]
    spread = np.sqrt(known[first, second])
    return np.asarray(np.nan_to_num((change[:, second] - change[:, first]) / np.outer(2 * spread, spread)).clip(-1, 1))
