"""The model of a feeder's voltages where its loads are not known."""

import numpy as np
from scipy import linalg

from topostream import Indices, Mask, RealArray
from topostream_plugins.resolvers.tree.clades import contained
from topostream_plugins.resolvers.tree.models import Linearised, PairModel
from topostream_plugins.resolvers.tree.voltages import Voltages

# Priors, as mean and standard deviation. They are wide, and variances are logarithms against a typical meter's.
LENGTH = (0.3, 3.0)
METER_LOAD = (0.0, 1.0)
JUNCTION_LOAD = (-3.0, 1.5)
NOISE = (-2.0, 1.5)
SHARED = (0.1, 0.2)
CLOCKS = (0.0, 1.5)
HEAVY_TAILS = 1.5
"""Successive steps share a reading, and appliances make them far from Gaussian. Both add to the sampling error."""


class DropModel(PairModel):
    """The variance of the difference of two meters' voltage steps.

    With R_ik the resistance that the paths from the root to meter i and to node k share, and ρ_k = R_ik − R_jk::

        var(Δv_i − Δv_j) = Σ_k ρ_k² d_k + (Σ_k ρ_k g_k √d_k)² + n_i + n_j + θ s_ij

    d_k is the variance of node k's own load. Junctions have one too, for customers without a meter and for what
    other phases induce. g_k is a meter's part in what all share, such as sunshine, and n_i is its noise. s_ij is
    `Voltages.smear`. The upstream voltage cancels. The parameters are the resistances, log d, log n, g and log θ.

    Pairs with a meter or a cable in common err together, so the residuals are turned to the principal axes of their
    sampling errors. With no misfit the fit is then as sharp as the Gaussian likelihood. Unlike that, it needs no
    inverse of the covariance, which missing days would ruin.
    """

    per_edge = 1
    max_odds = 30.0

    def __init__(self, voltages: Voltages) -> None:
        super().__init__(np.where(np.isfinite(voltages.variogram), voltages.distance, np.inf))
        pairs = self.first, self.second
        self._typical = float(np.median(voltages.nearest))
        self._nearest = voltages.nearest / self._typical
        self._observed = np.log(voltages.variogram[pairs] / self._typical)
        self._smear = voltages.smear[pairs] / self._typical
        self.relative_error = float(np.sqrt(2 / voltages.rows.max()))
        together = HEAVY_TAILS * _correlations(voltages.filled, *pairs) ** 2
        alone = (voltages.own_error[pairs] / self.relative_error) ** 2
        variances, axes = linalg.eigh(together + np.diag(alone), driver="evd")
        self.sampling, self._turn = variances.clip(0), axes.T / self.relative_error
        # Turning derivatives is most of the work, and they need few digits.
        self._quick_turn = self._turn.astype(np.float32)

    def start(self, clades: Mask) -> RealArray:
        parameters, _ = self.prior(clades)
        edges, count = clades.shape
        parameters[:count] = 0.5 * np.sqrt(np.minimum(self._nearest, 1))
        parameters[count:edges] = 0.3 / np.sqrt(clades[count:].sum(axis=1))
        parameters[2 * edges : 2 * edges + count] = np.log(np.maximum(self._nearest - 1, 0.15 * self._nearest))
        return parameters

    def prior(self, clades: Mask) -> tuple[RealArray, RealArray]:
        edges, count = clades.shape
        kinds = [LENGTH, METER_LOAD, JUNCTION_LOAD, NOISE, SHARED, CLOCKS]
        mean, spread = np.repeat(kinds, [edges, count, edges - count, count, count, 1], axis=0).T.copy()
        return mean, spread

    def at(self, clades: Mask, parameters: RealArray) -> Linearised:
        edges, count = clades.shape
        length, log_load, log_noise, shared = np.split(parameters[:-1], [edges, 2 * edges, 2 * edges + count])
        load, noise, smear = np.exp(log_load), np.exp(log_noise), np.exp(parameters[-1]) * self._smear
        sides, feeds = self.sides(clades), contained(clades, clades).astype(float)
        rho = sides @ (length[:, None] * feeds)
        together = shared * np.sqrt(load[:count])
        common = rho[:, :count] @ together
        predicted = rho**2 @ load + common**2 + noise[self.first] + noise[self.second] + smear

        def with_loads() -> RealArray:
            """The covariance of each pair's difference with each node's load."""
            covariance = rho * load
            covariance[:, :count] += common[:, None] * together
            return np.asarray(covariance)

        def turned(derivatives: RealArray) -> RealArray:
            return np.asarray(self._quick_turn @ (derivatives / predicted[:, None]).astype(np.float32), float)

        def jacobian() -> RealArray:
            covariance = with_loads()
            by_length, by_noise = 2 * sides * (covariance @ feeds.T), np.abs(sides[:, :count]) * noise
            by_shared = 2 * common[:, None] * rho[:, :count] * np.sqrt(load[:count])
            return turned(np.column_stack([by_length, rho * covariance, by_noise, by_shared, smear]))

        def by_new_edges(new: Mask) -> RealArray:
            return turned(2 * self.sides(new) * (with_loads() @ contained(new, clades).T))

        return Linearised(self._turn @ (self._observed - np.log(predicted)), jacobian, by_new_edges)

    def per_length(self, clades: Mask, parameters: RealArray) -> RealArray:
        """The spread of each edge's current, so that its size is the spread of the drop along it."""
        load = np.exp(parameters[len(clades) : 2 * len(clades)])
        return np.asarray(np.sqrt(self._typical * contained(clades, clades) @ load))


def _correlations(variogram: RealArray, first: Indices, second: Indices) -> RealArray:
    """Between the differences of each two pairs."""
    change, spread = variogram[first] - variogram[second], np.sqrt(variogram[first, second])
    return np.asarray(((change[:, second] - change[:, first]) / np.outer(2 * spread, spread)).clip(-1, 1))
