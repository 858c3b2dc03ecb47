"""A sparse autoregression: directed links of either sign, each at its own lag."""

from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Indices, RealArray
from topostream_plugins.resolvers.likelihood.model import Model, Responses, Slopes

OWN_LAGS = 1
PINNED = 100.0
LARGEST_POLE = 1.02


@dataclass(frozen=True, eq=False)
class DelayedModel(Model):
    """``x_to(t) += weight * x_from(t - lag)``. ``own`` holds a node's first lag; later ones are links to itself."""

    positive_links = False

    def coupling(self, frequencies: RealArray) -> ComplexArray:
        nodes, (to, origin, lag) = np.arange(self.n_nodes), self.links.T
        by_lag = np.zeros((max(lag.max(initial=0), OWN_LAGS) + 1, self.n_nodes, self.n_nodes))
        by_lag[0, nodes, nodes] = 1
        by_lag[1 : OWN_LAGS + 1, nodes, nodes] = -self.own.T
        by_lag[lag, to, origin] -= self.weights
        return np.asarray(np.tensordot(_delays(frequencies, np.arange(len(by_lag))), by_lag, axes=1))

    def link_slopes(self, links: Indices, responses: Responses, frequencies: RealArray) -> Slopes:
        to, origin, lag = links.T
        delays = _delays(frequencies, lag).astype(responses.to_input.dtype)
        return Slopes.plain(
            responses.to_input.take(to, axis=2) * delays[:, None], responses.with_state.take(origin, axis=2)
        )

    def own_shapes(self, frequencies: RealArray) -> ComplexArray:
        return -_delays(frequencies, np.arange(1, OWN_LAGS + 1)).T

    def link_units(self, links: Indices) -> RealArray:
        return np.ones(len(links))

    def own_units(self) -> RealArray:
        return np.ones(self.n_nodes)

    def largest_own_pole(self) -> float:
        to, origin, lag = self.links.T
        own = to == origin
        order = max(lag[own].max(initial=0), OWN_LAGS)
        companion = np.tile(np.eye(order, k=-1), (self.n_nodes, 1, 1))
        companion[:, 0, :OWN_LAGS] = self.own
        companion[to[own], 0, lag[own] - 1] = self.weights[own]
        return float(np.abs(np.linalg.eigvals(companion)).max())

    def prior(self) -> float:
        # A pole and its mirror image outside the unit circle give the same spectrum; only one is causal.
        return 0.0 if self.largest_own_pole() < LARGEST_POLE else np.inf

    def prior_slope(self) -> tuple[RealArray, RealArray]:
        # A hidden node's size cannot be told from its weights, so its noise is held still.
        noise, size = self.where()["log_noise"], len(self.parameters())
        curvature = np.zeros(size)
        curvature[noise.start + self.n_observed * self.log_noise.shape[1] : noise.stop] = PINNED
        return np.zeros(size), np.diag(curvature)


def _delays(frequencies: RealArray, lags: Indices) -> ComplexArray:
    return np.exp(-1j * np.outer(frequencies, lags))
