"""A sparse autoregression: directed links of either sign, each at its own lag."""

from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Indices, RealArray
from topostream_plugins.resolvers.likelihood.delayed.tuning import DelayedTuning
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.model import NodeResponses, SpectrumJacobian, WhittleModel


@dataclass(frozen=True, eq=False)
class DelayedModel(WhittleModel):
    """A model in which each link adds ``weight * x_from(t - lag)`` to ``x_to(t)``.

    A node's `self_dynamics` is its weight on its own last value. Its later lags are links to itself.
    """

    def coupling(self, frequencies: RealArray) -> ComplexArray:
        nodes, (to, origin, lag) = np.arange(self.n_nodes), self.links.T
        by_lag = np.zeros((lag.max(initial=1) + 1, self.n_nodes, self.n_nodes))
        by_lag[0, nodes, nodes] = 1
        by_lag[1, nodes, nodes] = -self.self_dynamics[:, 0]
        by_lag[lag, to, origin] -= self.weights
        return np.asarray(np.tensordot(delays(frequencies, np.arange(len(by_lag))), by_lag, axes=1))

    def link_jacobian(self, links: Indices, responses: NodeResponses, frequencies: RealArray) -> SpectrumJacobian:
        to, origin, lag = links.T
        turns = delays(frequencies, lag).astype(responses.to_input.dtype)
        return SpectrumJacobian.plain(
            responses.to_input.take(to, axis=2) * turns[:, None], responses.with_state.take(origin, axis=2)
        )

    def self_shapes(self, frequencies: RealArray) -> ComplexArray:
        return -delays(frequencies, np.array([1])).T

    @cached
    def largest_pole(self) -> float:
        """The largest modulus among the poles of the nodes' own autoregressions."""
        to, origin, lag = self.links.T
        own = to == origin
        if not own.any():
            return float(np.abs(self.self_dynamics).max())
        companion = np.tile(np.eye(lag[own].max(), k=-1), (self.n_nodes, 1, 1))
        companion[:, 0, 0] = self.self_dynamics[:, 0]
        companion[to[own], 0, lag[own] - 1] = self.weights[own]
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def prior(self) -> float:
        return 0 if self.largest_pole < DelayedTuning.max_pole else np.inf

    def prior_derivatives(self) -> tuple[RealArray, RealArray]:
        # A hidden node's size cannot be told from its weights, so a steep curvature holds its noise still.
        noise, curvature = self.places["log_noise"], np.zeros(self.n_parameters)
        curvature[noise.start + self.n_observed * self.log_noise.shape[1] : noise.stop] = 1e2
        return np.zeros(self.n_parameters), np.diag(curvature)

    def children(self, node: int) -> Indices:
        """The channels that a node drives."""
        to, origin, _ = self.links.T
        return np.unique(to[(origin == node) & (to != node) & (to < self.n_observed)])


DelayedFit = WhittleFit[DelayedModel]


def delays(frequencies: RealArray, lags: Indices) -> ComplexArray:
    """The response of each lag (columns) at each frequency (rows)."""
    return np.exp(-1j * np.outer(frequencies, lags))
