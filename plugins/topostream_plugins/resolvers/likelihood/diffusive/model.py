"""Nodes that pull each other through symmetric links within a sample, as buses do through power lines."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from topostream import ComplexArray, Indices, RealArray
from topostream_plugins.resolvers.likelihood.diffusive.tuning import DiffusiveTuning
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.fit import WhittleFit
from topostream_plugins.resolvers.likelihood.whittle.model import NodeResponses, SpectrumJacobian, WhittleModel
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum


@dataclass(frozen=True, eq=False)
class DiffusiveModel(WhittleModel):
    """A model whose ``A(ω)`` is the links' weighted Laplacian, plus each node's leak, damping and inertia.

    Two soft priors make it identifiable. Most nodes only pass on what they receive, so self-dynamics carry a
    logarithmic penalty, which empties small ones and leaves large ones alone. And noises have much the same colour.
    """

    positive_links = True

    priors: tuple[float, float] = DiffusiveTuning.priors
    """The weights of those two priors."""

    @cached
    def degrees(self) -> RealArray:
        """The summed weight of each node's links."""
        return np.bincount(self.links[:, :2].ravel(), np.repeat(self.weights, 2), self.n_nodes).astype(float)

    @cached
    def self_shares(self) -> RealArray:
        """Each node's self-dynamics, from 0 if it only passes on what it receives to 1 if it ignores its links."""
        return np.asarray(np.sqrt((self.self_dynamics**2).sum(axis=1)) / self._sizes)

    @cached
    def conserves(self) -> bool:
        """Whether most nodes pass on what they receive, which pins the model down far better than sparsity does."""
        share = np.quantile(self.self_shares, DiffusiveTuning.conserving_nodes)
        return bool(share < DiffusiveTuning.conserving_self_share)

    def conductances(self) -> RealArray:
        """The symmetric matrix of the links' weights."""
        matrix = np.zeros((self.n_nodes, self.n_nodes))
        matrix[self.links[:, 0], self.links[:, 1]] = self.weights
        return matrix + matrix.T

    def coupling(self, frequencies: RealArray) -> ComplexArray:
        matrix = np.empty((len(frequencies), self.n_nodes, self.n_nodes), complex)
        matrix[:] = -self.conductances()
        # A tiny leak lets a network with no self-dynamics at all be inverted.
        diagonal = (1 + 1e-3) * self.degrees + (self.self_dynamics @ self.self_shapes(frequencies)).T
        np.einsum("fii->fi", matrix)[:] = diagonal
        return matrix

    def link_jacobian(self, links: Indices, responses: NodeResponses, frequencies: RealArray) -> SpectrumJacobian:
        def across(response: ComplexArray) -> ComplexArray:
            return response.take(links[:, 0], axis=2) - response.take(links[:, 1], axis=2)

        return SpectrumJacobian.plain(-across(responses.to_input), across(responses.with_state))

    def self_shapes(self, frequencies: RealArray) -> ComplexArray:
        delay = np.exp(-1j * frequencies)
        levelling = [(1 - delay) / (1 - knee * delay) * (1 + knee) / 2 for knee in DiffusiveTuning.knees]
        return np.array([np.ones_like(delay), (1 - delay) / 2, (1 / delay - 1) / 2, *levelling])

    def link_units(self, links: Indices) -> RealArray:
        return np.minimum(self._sizes[links[:, 0]], self._sizes[links[:, 1]])

    def self_units(self) -> RealArray:
        return self._sizes

    def prior(self) -> float:
        kept = np.log1p((self.self_shares / DiffusiveTuning.negligible_self_share) ** 2).sum()
        return float(self.priors[0] * kept + self.priors[1] * (self._unlike_colour**2).sum())

    def prior_derivatives(self) -> tuple[RealArray, RealArray]:
        weights, own, noise = (self.places[part] for part in ("weights", "self_dynamics", "log_noise"))
        gradient, curvature = np.zeros(self.n_parameters), np.zeros((self.n_parameters, self.n_parameters))
        (conservation, like_colour), shares = self.priors, self.self_shares
        pull = 2 * conservation / (DiffusiveTuning.negligible_self_share**2 + shares**2) / self._sizes**2
        stiffness = np.repeat(pull * (1 - shares**2), self.self_dynamics.shape[1])
        gradient[own], curvature[own, own] = stiffness * self.self_dynamics.ravel(), np.diag(stiffness)
        gradient[weights] = -(pull * shares**2 * self.degrees)[self.links[:, :2]].sum(axis=1)
        gradient[noise] = 2 * like_colour * self._unlike_colour
        curvature[noise, noise] = 2 * like_colour * _double_centring(*self.log_noise.shape)
        # All weights and noises could grow together unseen, so a steep curvature holds the weights' size still.
        overall = self.weights / self.link_units(self.links) ** 2
        overall /= max(float(overall @ self.weights), 1e-3)
        curvature[weights, weights] = 10 * np.outer(overall, overall)
        return gradient, curvature

    def with_drift(self, spectrum: WhitenedSpectrum) -> "DiffusiveModel":
        """The model with a random walk common to all channels, nearly as large as the spectrum leaves room for."""
        return replace(self, drift=spectrum.drift_room * [0.8, 0])

    def with_weak_priors(self) -> "DiffusiveModel":
        """The model with noises of one colour, and priors that leave it free to give any node self-dynamics."""
        colour = self.log_noise - self.log_noise.mean(axis=1, keepdims=True)
        alike = self.log_noise - colour + np.median(colour, axis=0)
        return replace(self, log_noise=alike, priors=DiffusiveTuning.weak_priors)

    @cached
    def _sizes(self) -> RealArray:
        return np.asarray(np.maximum(np.sqrt(self.degrees**2 + (self.self_dynamics**2).sum(axis=1)), 1e-6))

    @cached
    def _unlike_colour(self) -> RealArray:
        return _double_centring(*self.log_noise.shape) @ self.log_noise.ravel()


DiffusiveFit = WhittleFit[DiffusiveModel]


@lru_cache(maxsize=8)
def _double_centring(rows: int, columns: int) -> RealArray:
    """The projection that takes the means of its rows and columns out of a flattened matrix."""
    return np.asarray(np.kron(np.eye(rows) - 1 / rows, np.eye(columns) - 1 / columns), float)
