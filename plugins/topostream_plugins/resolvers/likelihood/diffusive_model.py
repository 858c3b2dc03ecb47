"""Nodes that pull each other through symmetric links within a sample, as buses do through power lines."""

from dataclasses import dataclass

import numpy as np

from topostream import ComplexArray, Indices, RealArray
from topostream_plugins.resolvers.likelihood.caching import cached
from topostream_plugins.resolvers.likelihood.model import Model, Responses, Slopes

OWN_SHAPES = 5
KNEES = (0.7, 0.92)
"""The poles of the own shapes that level off, as a machine behind a reactance does."""
NEGLIGIBLE_OWN = 0.02
CONSERVATION = 3e-3
LIKE_COLOUR = 3e-4
PINNED = 10.0
LEAK = 1e-3
"""Of each node's links, so that a network with no own dynamics at all can still be inverted."""


@dataclass(frozen=True, eq=False)
class DiffusiveModel(Model):
    """``A(ω)`` is the links' weighted Laplacian, plus each node's own leak, damping and inertia on the diagonal.

    Two soft priors make it identifiable. Most nodes only pass on what they receive, so own dynamics carry a
    logarithmic penalty, which empties small ones and leaves large ones alone. And noises have much the same colour.
    """

    positive_links = True

    conservation: float = CONSERVATION
    like_colour: float = LIKE_COLOUR

    @cached
    def degrees(self) -> RealArray:
        """The summed weight of each node's links."""
        return np.bincount(self.links[:, :2].ravel(), np.repeat(self.weights, 2), self.n_nodes).astype(float)

    @cached
    def own_shares(self) -> RealArray:
        """From 0 for a node that only passes on what it receives, to 1 for one that ignores its neighbours."""
        return np.asarray(np.linalg.norm(self.own, axis=1) / self.own_units())

    def conductances(self) -> RealArray:
        matrix = np.zeros((self.n_nodes, self.n_nodes))
        matrix[self.links[:, 0], self.links[:, 1]] = self.weights
        return matrix + matrix.T

    def coupling(self, frequencies: RealArray) -> ComplexArray:
        nodes = np.arange(self.n_nodes)
        matrix = np.tile(-self.conductances().astype(complex), (len(frequencies), 1, 1))
        matrix[:, nodes, nodes] = (1 + LEAK) * self.degrees + (self.own @ self.own_shapes(frequencies)).T
        return matrix

    def link_slopes(self, links: Indices, responses: Responses, frequencies: RealArray) -> Slopes:
        def across(response: ComplexArray) -> ComplexArray:
            return response.take(links[:, 0], axis=2) - response.take(links[:, 1], axis=2)

        return Slopes.plain(-across(responses.to_input), across(responses.with_state))

    def own_shapes(self, frequencies: RealArray) -> ComplexArray:
        delay = np.exp(-1j * frequencies)
        levelling = [(1 - delay) / (1 - knee * delay) * (1 + knee) / 2 for knee in KNEES]
        return np.array([np.ones_like(delay), (1 - delay) / 2, (1 / delay - 1) / 2, *levelling])

    def link_units(self, links: Indices) -> RealArray:
        return np.asarray(self.own_units()[links[:, :2]].min(axis=1))

    def own_units(self) -> RealArray:
        return np.asarray(np.sqrt(self.degrees**2 + (self.own**2).sum(axis=1)).clip(min=1e-6))

    def prior(self) -> float:
        kept = np.log1p((self.own_shares / NEGLIGIBLE_OWN) ** 2).sum()
        return float(self.conservation * kept + self.like_colour * (self._unlike_colour() ** 2).sum())

    def prior_slope(self) -> tuple[RealArray, RealArray]:
        where, size = self.where(), len(self.parameters())
        weights, own, noise = where["weights"], where["own"], where["log_noise"]
        gradient, curvature = np.zeros(size), np.zeros((size, size))
        units, shares = self.own_units(), self.own_shares
        pull = 2 * self.conservation / (NEGLIGIBLE_OWN**2 + shares**2) / units**2
        stiffness = np.repeat(pull * (1 - shares**2), self.own.shape[1])
        gradient[own], curvature[own, own] = stiffness * self.own.ravel(), np.diag(stiffness)
        gradient[weights] = -(pull * shares**2 * self.degrees)[self.links[:, :2]].sum(axis=1)
        gradient[noise] = 2 * self.like_colour * self._unlike_colour().ravel()
        curvature[noise, noise] = 2 * self.like_colour * np.kron(*(np.eye(k) - 1 / k for k in self.log_noise.shape))
        # All weights and noises could grow together unseen, so the weights' overall size is held still.
        overall = self.weights / self.link_units(self.links) ** 2
        overall /= max(float(overall @ self.weights), 1e-3)
        curvature[weights, weights] = PINNED * np.outer(overall, overall)
        return gradient, curvature

    def _unlike_colour(self) -> RealArray:
        colour = self.log_noise - self.log_noise.mean(axis=1, keepdims=True)
        return np.asarray(colour - colour.mean(axis=0))
