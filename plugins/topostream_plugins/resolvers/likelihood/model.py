"""What the two kinds of network model share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from topostream import ComplexArray, Indices, Mask, Matrix, RealArray
from topostream_plugins.resolvers.likelihood.target import Target

LOG_NOISE_LIMIT = 25.0
NO_LINKS: Indices = np.empty((0, 3), np.intp)


@dataclass(frozen=True, eq=False)
class Slopes:
    """How the spectrum moves with a group of parameters, one for each column and shape.

    At frequency f, the derivative is ``shapes[k, f] * left[f, :, e] @ right[f, :, e]ᴴ`` plus its adjoint.
    """

    left: ComplexArray
    right: ComplexArray
    shapes: Matrix

    @classmethod
    def plain(cls, left: ComplexArray, right: ComplexArray) -> "Slopes":
        return cls(left, right, np.ones((1, len(left))))

    @classmethod
    def of_variance(cls, loadings: ComplexArray, shapes: RealArray) -> "Slopes":
        """For independent sources that reach the channels through ``loadings``."""
        return cls(loadings, loadings, shapes / 2)


@dataclass(frozen=True, eq=False)
class Responses:
    """Both of shape (frequencies, modes, nodes)."""

    to_input: ComplexArray
    """How the channels answer an input at each node."""
    with_state: ComplexArray
    """The channels' cross-spectrum with each node."""


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """A network ``A(ω) x = noise`` whose first nodes are measured, perhaps with white sensor noise and a drift."""

    positive_links: ClassVar[bool]

    n_observed: int
    links: Indices
    """Rows of (to, from, lag)."""
    weights: RealArray
    own: RealArray
    """Each node's own dynamics, shape (nodes, shapes); their meaning is the subclass's."""
    log_noise: RealArray
    """Each node's noise power at the knots of `noise_shapes`."""
    sensor: RealArray
    """Each channel's noise variance, or empty."""
    drift: RealArray
    """The powers of a random walk and of its integral along the slowest mode, or empty."""

    @abstractmethod
    def coupling(self, frequencies: RealArray) -> ComplexArray:
        """A, of shape (frequencies, nodes, nodes)."""

    @abstractmethod
    def link_slopes(self, links: Indices, responses: Responses, frequencies: RealArray) -> Slopes:
        """For the weights of ``links``, present or not."""

    @abstractmethod
    def own_shapes(self, frequencies: RealArray) -> ComplexArray:
        """What each column of ``own`` adds to A's diagonal."""

    @abstractmethod
    def link_units(self, links: Indices) -> RealArray:
        """What counts as a large weight for each."""

    @abstractmethod
    def own_units(self) -> RealArray:
        """What counts as a large change of each node's own dynamics."""

    @abstractmethod
    def prior(self) -> float:
        """The penalty for each sample."""

    @abstractmethod
    def prior_slope(self) -> tuple[RealArray, RealArray]:
        """The penalty's gradient and curvature. The curvature also pins any scale that the data cannot tell."""

    @property
    def n_nodes(self) -> int:
        return len(self.own)

    @property
    def n_hidden(self) -> int:
        return self.n_nodes - self.n_observed

    def pairs(self) -> dict[tuple[int, int], list[int]]:
        """The rows of ``links`` that join each pair of nodes, the lower number first."""
        rows: dict[tuple[int, int], list[int]] = {}
        for row, (to, origin) in enumerate(self.links[:, :2].tolist()):
            if to != origin:
                rows.setdefault((min(to, origin), max(to, origin)), []).append(row)
        return rows

    def neighbours(self, node: int) -> Indices:
        ends = self.links[self.touching(node), :2]
        return np.unique(ends[ends != node])

    def touching(self, node: int) -> Mask:
        return np.asarray((self.links[:, :2] == node).any(axis=1))

    @property
    def _parts(self) -> dict[str, RealArray]:
        return {name: getattr(self, name) for name in ("weights", "own", "log_noise", "sensor", "drift")}

    def parameters(self) -> RealArray:
        return np.concatenate([part.ravel() for part in self._parts.values()])

    def where(self) -> dict[str, slice]:
        """Each part's place among the parameters."""
        ends = np.cumsum([part.size for part in self._parts.values()]).tolist()
        return {name: slice(start, end) for name, start, end in zip(self._parts, [0, *ends], ends, strict=False)}

    def with_parameters(self, parameters: RealArray) -> Self:
        values = np.where(self.nonnegative(), parameters.clip(min=0), parameters)
        part = {name: values[place].reshape(self._parts[name].shape) for name, place in self.where().items()}
        return replace(
            self,
            weights=part["weights"],
            own=part["own"],
            log_noise=part["log_noise"].clip(-LOG_NOISE_LIMIT, LOG_NOISE_LIMIT),
            sensor=part["sensor"],
            drift=part["drift"],
        )

    def nonnegative(self) -> Mask:
        where = self.where()
        mask = np.zeros(where["drift"].stop, bool)
        mask[where["weights"]] = self.positive_links
        mask[where["sensor"].start :] = True
        return mask

    def units(self, target: Target) -> RealArray:
        """What counts as a large step for each parameter."""
        return np.concatenate(
            [
                self.link_units(self.links),
                np.repeat(self.own_units(), self.own.shape[1]),
                np.full(self.log_noise.size, 2.0),
                target.own_variance.min(axis=0)[: self.sensor.size],
                self.drift + drift_room(target)[: self.drift.size],
            ]
        )

    def with_links(self, links: Indices, weights: RealArray | None = None) -> Self:
        added = np.zeros(len(links)) if weights is None else weights
        return replace(self, links=np.vstack([self.links, links]), weights=np.r_[self.weights, added])

    def keeping(self, kept: Mask) -> Self:
        return replace(self, links=self.links[kept], weights=self.weights[kept])

    def with_drift(self, target: Target) -> Self:
        """With a random walk common to all channels, nearly as large as the spectrum leaves room for."""
        return replace(self, drift=drift_room(target) * [0.8, 0])

    def with_node(self, own: RealArray, log_noise: RealArray) -> Self:
        return replace(self, own=np.vstack([self.own, own]), log_noise=np.vstack([self.log_noise, log_noise]))

    def without_node(self, node: int) -> Self:
        model = self.keeping(~self.touching(node))
        links = model.links - (model.links > node) * [1, 1, 0]
        return replace(
            model, links=links, own=np.delete(self.own, node, 0), log_noise=np.delete(self.log_noise, node, 0)
        )


def noise_shapes(frequencies: RealArray, knots: int) -> RealArray:
    """Tents over log frequency, in which the spectra of real noises are nearly straight. One knot is white."""
    position = np.log(np.hypot(2 * np.sin(frequencies / 2), 0.02))
    return np.array([np.interp(position, np.linspace(np.log(0.025), np.log(2), knots), tent) for tent in np.eye(knots)])


def nearest_knots(frequencies: RealArray, log_power: RealArray, knots: int) -> RealArray:
    """The weights of `noise_shapes` that best follow ``log_power``, which has a row for each frequency."""
    return np.asarray(np.linalg.lstsq(noise_shapes(frequencies, knots).T, log_power)[0].T)


def drift_shapes(frequencies: RealArray) -> RealArray:
    return np.asarray((2 - 2 * np.cos(frequencies)) ** -np.array([[1], [2]]))


def drift_room(target: Target) -> RealArray:
    """For each drift parameter, the power at which it alone would fill some band of the spectrum."""
    gain = np.linalg.norm(target.whitening @ target.slowest_mode, axis=1) ** 2 + 1e-30
    return np.asarray(1 / (gain * drift_shapes(target.frequencies)).max(axis=1))
