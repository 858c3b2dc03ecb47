"""The form of a network model that the fitter works with."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import ClassVar, Self

import numpy as np

from topostream import ComplexArray, Indices, Mask, Matrix, RealArray
from topostream_plugins.resolvers.likelihood.whittle.caching import cached
from topostream_plugins.resolvers.likelihood.whittle.spectrum import WhitenedSpectrum

NO_LINKS: Indices = np.empty((0, 3), np.intp)
PARTS = ("weights", "self_dynamics", "log_noise", "sensor", "drift")
"""The fields of a model that hold its parameters, in their order."""


@dataclass(frozen=True, eq=False)
class SpectrumJacobian:
    """The spectrum's derivatives along a group of parameters, one for each column e and shape k.

    At frequency f, the derivative is ``shapes[k, f] * left[f, :, e] @ right[f, :, e]ᴴ`` plus its adjoint.
    """

    left: ComplexArray
    right: ComplexArray
    shapes: Matrix

    @classmethod
    def plain(cls, left: ComplexArray, right: ComplexArray) -> "SpectrumJacobian":
        """The Jacobian of one parameter a column."""
        return cls(left, right, np.ones((1, len(left))))

    @classmethod
    def of_variance(cls, loadings: ComplexArray, shapes: RealArray) -> "SpectrumJacobian":
        """The Jacobian of the variances of independent sources that reach the channels through ``loadings``."""
        return cls(loadings, loadings, shapes / 2)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return int(self.left.shape[2]) * len(self.shapes)

    @cached
    def left_conjugate(self) -> ComplexArray:
        return self.left.conj()

    @cached
    def right_conjugate(self) -> ComplexArray:
        return self.left_conjugate if self.right is self.left else self.right.conj()


@dataclass(frozen=True, eq=False)
class NodeResponses:
    """How the whitened channels relate to each node. Both arrays have shape (frequencies, modes, nodes)."""

    to_input: ComplexArray
    """How the channels answer an input at each node."""
    with_state: ComplexArray
    """The channels' cross-spectrum with each node."""


@dataclass(frozen=True, eq=False)
class WhittleModel(ABC):
    """A network ``A(ω) x = noise`` whose first nodes are measured, perhaps with sensor noise and a common drift.

    A subclass gives A, and how it depends on the weights of links and on the nodes' self-dynamics. The parameters of
    noise are the fitter's business. docs/likelihood.md has an example.
    """

    positive_links: ClassVar[bool] = False
    """Whether weights must stay positive, which makes their tests one-sided."""

    n_observed: int
    links: Indices
    """Rows of (to, from, lag)."""
    weights: RealArray
    self_dynamics: RealArray
    """Each node's weights of `self_shapes`, shape (nodes, shapes)."""
    log_noise: RealArray
    """Each node's noise power at the knots of `WhitenedSpectrum.noise_shapes`, shape (nodes, knots)."""
    sensor: RealArray = field(default_factory=lambda: np.empty(0))
    """Each channel's white noise variance, or empty."""
    drift: RealArray = field(default_factory=lambda: np.empty(0))
    """The powers of a random walk and of its integral along the slowest mode, or empty."""

    @abstractmethod
    def coupling(self, frequencies: RealArray) -> ComplexArray:
        """A, of shape (frequencies, nodes, nodes)."""

    @abstractmethod
    def link_jacobian(self, links: Indices, responses: NodeResponses, frequencies: RealArray) -> SpectrumJacobian:
        """The Jacobian of the weights of ``links``, present or not.

        A weight that subtracts ``u vᵀ`` from A has ``left = to_input @ u`` and ``right = with_state @ conj(v)``.
        """

    @abstractmethod
    def self_shapes(self, frequencies: RealArray) -> ComplexArray:
        """What each column of `self_dynamics` adds to A's diagonal, shape (shapes, frequencies)."""

    def link_units(self, links: Indices) -> RealArray:
        """What counts as a large weight for each link."""
        return np.ones(len(links))

    def self_units(self) -> RealArray:
        """What counts as a large change of each node's self-dynamics."""
        return np.ones(self.n_nodes)

    def prior(self) -> float:
        """The deviance for each sample that is added for unlikely parameters; infinite for impossible ones."""
        return 0.0

    def prior_derivatives(self) -> tuple[RealArray, RealArray]:
        """The gradient and curvature of `prior`. The curvature also pins any scale that the data cannot tell."""
        return np.zeros(self.n_parameters), np.zeros((self.n_parameters, self.n_parameters))

    @property
    def n_nodes(self) -> int:
        return len(self.self_dynamics)

    @property
    def n_hidden(self) -> int:
        return self.n_nodes - self.n_observed

    @property
    def hidden(self) -> range:
        """The numbers of the hidden nodes."""
        return range(self.n_observed, self.n_nodes)

    @property
    def n_parameters(self) -> int:
        return int(self.places["drift"].stop)

    @cached
    def pairs(self) -> dict[tuple[int, int], list[int]]:
        """The rows of `links` that join each pair of nodes, the lower number first."""
        rows: dict[tuple[int, int], list[int]] = {}
        for row, (to, origin) in enumerate(self.links[:, :2].tolist()):
            if to != origin:
                rows.setdefault((min(to, origin), max(to, origin)), []).append(row)
        return rows

    def neighbours(self, node: int) -> Indices:
        """The other nodes that a node is linked with, either way."""
        ends = self.links[self.touching(node), :2]
        return np.unique(ends[ends != node])

    def touching(self, node: int) -> Mask:
        """The rows of `links` with an end at a node."""
        return np.asarray((self.links[:, :2] == node).any(axis=1))

    @cached
    def parameters(self) -> RealArray:
        """All parameters as one vector. Do not change it in place."""
        return np.concatenate([getattr(self, name).ravel() for name in PARTS])

    @cached
    def places(self) -> dict[str, slice]:
        """Where each of `PARTS` lies among the parameters."""
        ends = list(accumulate(getattr(self, name).size for name in PARTS))
        return {name: slice(start, end) for name, start, end in zip(PARTS, [0, *ends], ends, strict=False)}

    @cached
    def nonnegative(self) -> Mask:
        """The parameters that may not fall below zero."""
        mask = np.zeros(self.n_parameters, bool)
        mask[self.places["weights"]] = self.positive_links
        mask[self.places["sensor"].start :] = True
        return mask

    def units(self, spectrum: WhitenedSpectrum) -> RealArray:
        """What counts as a large step for each parameter."""
        return np.concatenate(
            [
                self.link_units(self.links),
                np.repeat(self.self_units(), self.self_dynamics.shape[1]),
                np.full(self.log_noise.size, 2),
                spectrum.own_variance.min(axis=0)[: self.sensor.size],
                self.drift + spectrum.drift_room[: self.drift.size],
            ]
        )

    def with_parameters(self, parameters: RealArray) -> Self:
        """The same structure with other parameters, kept within their bounds."""
        values = np.where(self.nonnegative, np.maximum(parameters, 0), parameters)
        weights, dynamics, log_noise, sensor, drift = (
            values[place].reshape(getattr(self, name).shape) for name, place in self.places.items()
        )
        finite = log_noise.clip(-25, 25)
        return replace(self, weights=weights, self_dynamics=dynamics, log_noise=finite, sensor=sensor, drift=drift)

    def with_links(self, links: Indices, weights: RealArray | None = None) -> Self:
        """The model with more links, by default of zero weight."""
        added = np.zeros(len(links)) if weights is None else weights
        return replace(self, links=np.vstack([self.links, links]), weights=np.concatenate([self.weights, added]))

    def keeping(self, kept: Mask) -> Self:
        """The model with only some rows of `links`."""
        return replace(self, links=self.links[kept], weights=self.weights[kept])

    def with_node(self, dynamics: RealArray, log_noise: RealArray) -> Self:
        """The model with another hidden node, as yet unlinked."""
        all_dynamics = np.vstack([self.self_dynamics, dynamics])
        return replace(self, self_dynamics=all_dynamics, log_noise=np.vstack([self.log_noise, log_noise]))

    def without_node(self, node: int) -> Self:
        """The model without a hidden node and its links. Later nodes move up by one."""
        model = self.keeping(~self.touching(node))
        return replace(
            model,
            links=model.links - (model.links > node) * [1, 1, 0],
            self_dynamics=np.delete(self.self_dynamics, node, 0),
            log_noise=np.delete(self.log_noise, node, 0),
        )
